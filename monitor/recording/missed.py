"""Finding the endings that an experiment has missed with no alert to say so."""

from collections.abc import Callable, Iterator
from itertools import chain

from monitor.common import codec
from monitor.fold import uncounted, wording
from monitor.fold.experiment import Experiment
from monitor.fold.ledger import Ledger
from monitor.fold.uncounted import Report
from monitor.schema import possible_endings
from monitor.schema.alerts import Alert
from monitor.schema.possible_endings import UNREADABLE
from monitor.store import notes, queries
from monitor.store.transaction import Transaction

ENDINGS_LOST = "failures for unknown experiments were too many to log"
"""The daemon's note when it cannot even log which experiments they were for."""
_SECONDS_THAT_IT_MATTERS = 30 * 86_400

_REFUSED_EARLY = Alert("refused", "", wording.SENT_BEFORE_THE_PLAN)


def before_the_plan(transaction: Transaction, experiment: Experiment) -> list[Alert]:
    """For an experiment that has just been started."""
    transaction.flush()
    reports = _refused(transaction, experiment.plan.id)
    if notes.count_since(transaction.db, ENDINGS_LOST, transaction.now - _SECONDS_THAT_IT_MATTERS):
        reports = chain(reports, [Report(UNREADABLE, wording.PAST_THE_QUOTA)])
    found = uncounted.alerts(experiment, reports)
    return [_REFUSED_EARLY, *found] if found else []


def taken_back(transaction: Transaction, experiment: Experiment, before: Ledger) -> list[Alert]:
    """The reports that an ending had settled, until an action changed or removed that ending."""
    units = experiment.ledger.units
    endings = ((unit.ending, units.get(key)) for key, unit in before.units.items() if unit.ending)
    if all(unit and unit.ending == ending for ending, unit in endings):
        return []
    transaction.flush()
    stored = uncounted.in_history(experiment).values()
    refused = _refused(transaction, experiment.plan.id, wording.refused_earlier)
    return uncounted.unsettled(experiment, before, chain(stored, refused))


def _refused(
    transaction: Transaction,
    name: str,
    in_words: Callable[[int], str] = wording.refused_before_the_plan,
) -> Iterator[Report]:
    for entry in queries.entries(transaction.db, name, ["refusal"]):
        why = in_words(entry.position)
        sender = entry.actor.removeprefix("rig:")
        try:
            refusal = codec.loads(entry.body)
            endings = possible_endings.in_refusal(refusal)
        except (ValueError, LookupError, TypeError):  # the entry is damaged
            yield Report(UNREADABLE, why)
            continue
        yield from (Report(ending, why, sender) for ending in endings)
        if refusal.get("past_quota"):
            yield Report(UNREADABLE, wording.PAST_THE_QUOTA)


def under_earlier_rules(transaction: Transaction, experiment: Experiment) -> list[Alert]:
    """What an earlier release passed over. What it told a person of is not raised again."""
    told = {(kind, rig) for kind, rig, *_ in experiment.alerts_ever_raised}
    stored = uncounted.in_history(experiment).items()
    reports: Iterator[Report] = (one for (rig, _), one in stored if ("stray_rig", rig) not in told)
    if not told & {("refused", ""), ("isolated", "")}:
        reports = chain(reports, _refused(transaction, experiment.plan.id))
    return uncounted.alerts(experiment, reports)
