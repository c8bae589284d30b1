"""A database that has lost its latest entries must not stop a test on what is left.

`precede db restore` knows that it makes one. A file that is copied back, or a replica that is
promoted, is found out by what has outlived it: a signed checkpoint, or a decision that the broker
has retained. Either way every experiment is held until a person has made good what is missing.
"""

from collections.abc import Mapping
from contextlib import suppress

from monitor import __version__
from monitor.common.codec import Json
from monitor.common.errors import IsolatedError
from monitor.recording.recorder import DAEMON, Recorder
from monitor.review import checkpoints
from monitor.store import notes, queries


def hold_everything(recorder: Recorder, by: str, reason: str, **facts: object) -> None:
    """Log the loss, and hold each experiment that is not archived."""
    transaction = recorder.transaction
    body = {"event": "restored", "version": __version__, "note": reason} | facts
    transaction.append(None, "daemon", by, body)
    transaction.flush()
    for name in queries.unarchived(transaction.db):
        recorder.hold(name, by, reason)


def hold_if_behind(recorder: Recorder, checkpoint: Json) -> None:
    """If this database was signed with entries that it no longer has, and that is news."""
    recorder.transaction.flush()
    db = recorder.transaction.db
    if checkpoints.fault(checkpoint) or checkpoint["database"] != queries.read_head(db).id:
        return
    if queries.hash_at(db, checkpoint["position"]) == checkpoint["hash"]:
        return
    known = notes.last(db, "restored")
    if known and (known["at"] > str(checkpoint["at"]) or known.get("lacks") == checkpoint["hash"]):
        return
    reason = f"The log lacks entries that the checkpoint of {str(checkpoint['at'])[:19]}Z covers"
    hold_everything(recorder, DAEMON, reason, lacks=checkpoint["hash"])


def hold_if_outrun(recorder: Recorder, retained: Mapping[str, tuple[str, int]]) -> None:
    """Given the instance and the revision of decisions at the broker, by experiment."""
    is_loss_known = False
    for name, (instance, revision) in retained.items():
        with suppress(IsolatedError):
            experiment = recorder.find(name)
            if not experiment or experiment.archived or experiment.instance != instance:
                continue
            reason = f"The broker has revision {revision} of {name}, which the log lacks"
            if revision > experiment.last_revision and not is_loss_known:
                hold_everything(recorder, DAEMON, reason)
                is_loss_known = True
            decision = experiment.decision
            if experiment.published and decision and revision > decision["revision"]:
                recorder.hold(name, DAEMON, reason, is_superseded=True)
