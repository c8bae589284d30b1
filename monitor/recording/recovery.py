"""A database that has lost its latest entries must not stop a test on what is left.

`precede db restore` knows that it makes one. A file that is copied back, or a replica that is
promoted, is found out by what has outlived it: a signed checkpoint, or a decision that the broker
has retained. Either way every experiment is held until a person has made good what is missing.

A stop in the backup may since have been withdrawn, so it is not published. If the broker has kept a
later revision, the stop is withdrawn. A plan that is started in the next 30 days is held too, since
it may be one that was lost.
"""

from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime

from sqlalchemy.exc import SQLAlchemyError

from monitor import __version__
from monitor.common.errors import IsolatedError
from monitor.fold.actions import Restore
from monitor.recording import people
from monitor.recording.consequences import DAEMON
from monitor.recording.recorder import Recorder
from monitor.review import checkpoints
from monitor.schema.log_entries import ActionEntry, DaemonEntry
from monitor.store import notes, queries

DAYS_HELD_AFTER_A_RESTORE = 30
"""For this long a new plan may be one that was lost, and whose rigs have failures behind them."""
_SECONDS_IN_A_DAY = 86_400
_FIRST_REVISION_AFTER_A_RESTORE = 1_000


def hold(recorder: Recorder, name: str, by: str, reason: str, is_superseded: bool = False) -> None:
    """Let one experiment make no stop or draw, as some of its entries may have been lost.

    With `is_superseded`, a stop in force is known to have had a later revision.
    """
    transaction, revision = recorder.transaction, _revision_above_any_lost(recorder)
    action = Restore(by=by, reason=reason, revision=revision, superseded=is_superseded)
    try:
        people.act(recorder, name, action)
    except SQLAlchemyError:
        raise
    except Exception as error:
        # It is set aside, and will find the hold in its log when it has been mended.
        entry: ActionEntry = {
            "action": "restore",
            "reason": reason,
            "revision": revision,
            "stop": "unconfirmed",
        }
        transaction.append(name, "action", by, entry)
        transaction.unpost_decision(name)
        cause = error.cause if isinstance(error, IsolatedError) else error
        recorder.isolate(name, cause, withhold_stop=True)


def _revision_above_any_lost(recorder: Recorder) -> int:
    """Rigs ignore a revision that is not above the last one they heard, which may have been lost.

    The database's age in seconds is above any number of revisions made in that time, and above
    what any earlier restore chose.
    """
    transaction = recorder.transaction
    transaction.flush()
    first_entry = next(queries.entries(transaction.db, limit=1))
    seconds = transaction.now - datetime.fromisoformat(first_entry.at).timestamp()
    return _FIRST_REVISION_AFTER_A_RESTORE + max(int(seconds), 0)


def hold_everything(recorder: Recorder, by: str, reason: str, lacks: str | None = None) -> None:
    """Log the loss, and hold each experiment that is not archived.

    `lacks` is the hash in the checkpoint that revealed the loss, if one did.
    """
    transaction = recorder.transaction
    entry: DaemonEntry = {"event": "restored", "version": __version__, "note": reason}
    if lacks:
        entry["lacks"] = lacks
    transaction.append(None, "daemon", by, entry)
    transaction.flush()
    for name in queries.unarchived(transaction.db):
        hold(recorder, name, by, reason)


def hold_if_lately_restored(recorder: Recorder, name: str) -> None:
    """For an experiment that has just been started."""
    since = recorder.transaction.now - DAYS_HELD_AFTER_A_RESTORE * _SECONDS_IN_A_DAY
    if notes.count_since(recorder.transaction.db, "restored", since):
        hold(recorder, name, DAEMON, "It may have been under way before the restore")


def hold_if_behind(recorder: Recorder, checkpoint: checkpoints.Checkpoint) -> None:
    """Hold everything if the checkpoint covers entries that are gone, unless that is known."""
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
    """Hold everything if the broker has retained a decision that the log lacks.

    `retained` has the instance and the revision of each decision there, by experiment.
    """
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
            if experiment.stop_in_force and decision and revision > decision["revision"]:
                hold(recorder, name, DAEMON, reason, is_superseded=True)
