"""Making sure that a form confirms the very thing that its preview was made from.

A preview carries a fingerprint in the field `previewed`. Whether the experiment itself has changed
meanwhile is for `recording.meanwhile` to say.
"""

from hashlib import sha256

from monitor.common import codec
from monitor.common.errors import ClashError
from monitor.web.bodies import Form


def of(content: object) -> str:
    return sha256(codec.dumps(content).encode()).hexdigest()


def differs(form: Form, content: object) -> bool:
    return form.fields.get("previewed") not in (None, of(content))


def check(form: Form, content: object) -> None:
    if differs(form, content):
        raise ClashError(
            "nothing was stored, as a field or a file changed after the preview. Look again first."
        )
