"""One name for all the spellings of a name: "Old" among "old" must not become a third group."""

import unicodedata
from collections import Counter
from collections.abc import Sequence

from monitor.common import checks


def _key(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(text.split()).rstrip(".,;:").removesuffix(".0")


def unified(names: Sequence[str], what: str, understood: list[str]) -> list[str]:
    """Each of the names in its commonest spelling. `what` is "group" or "unit"."""
    counts = Counter(names)
    commonest: dict[str, str] = {}
    for spelling, _ in counts.most_common():
        commonest.setdefault(_key(spelling), spelling)
    if len(commonest) < 2:
        return list(names)  # a test needs two, so here the spelling must be what tells them apart
    usual = {spelling: commonest[_key(spelling)] for spelling in counts}
    understood += (
        f"{checks.quoted(spelling)} is the {what} {checks.quoted(name)}"
        for spelling, name in usual.items()
        if name != spelling
    )
    return [usual[name] for name in names]
