"""Failures and withdrawals that were reported, and that the evidence lacks.

Later messages vouch for such a unit as if it were running, so each raises an `uncounted` alert,
which holds any new stop. It clears once the unit has an ending that is no later, whether the rig
sends that again or a person enters it, or once the rig has sent a correction under the same `seq`.
Otherwise a person must dismiss it by its kind. If the ending is taken back, the alert returns.

The alerts are in the log like any others, so nothing here changes what a stored log concludes.
Failing readings raise the same kind of alert, in `readings`.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from decimal import Decimal
from typing import NamedTuple

from monitor.common.errors import RefusalError
from monitor.fold import wording
from monitor.fold.differences import as_failures
from monitor.fold.experiment import Experiment
from monitor.fold.ledger import Ledger
from monitor.fold.rules import TODAY
from monitor.fold.units import UnitKey, unit_key
from monitor.schema.alerts import Alert, AlertKey
from monitor.schema.events import Event
from monitor.schema.plan import Plan
from monitor.schema.possible_endings import UNREADABLE, PossibleEnding

_MOST_NAMED = 50
"""A faulty rig can name any number of units. Past this many, one alert stands for the rest."""


class Report(NamedTuple):
    ending: PossibleEnding
    why: str
    """Why it is not counted."""
    sender: str | None = None
    """The rig that sent it, if it was refused."""


def alerts(experiment: Experiment, reports: Iterable[Report]) -> list[Alert]:
    """For those that are not settled, and have no alert open."""
    found: dict[AlertKey, Alert] = {}
    room = _MOST_NAMED - sum(alert.kind == "uncounted" for alert in experiment.alerts.values())
    for report in _by_unit(experiment.plan, reports):
        if _is_a_strangers_noise(experiment, report):
            continue
        alert = _alert(experiment, report)
        if alert.key in found or not _is_news(experiment, alert):
            continue
        if len(found) >= room:
            the_rest = _alert(experiment, Report(UNREADABLE, wording.TOO_MANY_TO_NAME))
            return [*found.values(), the_rest]
        found[alert.key] = alert
    return list(found.values())


def _is_news(experiment: Experiment, alert: Alert) -> bool:
    """A report without an age cannot be told from the next, so its dismissal does not last."""
    if alert.key in experiment.alerts or is_settled(experiment.ledger, alert):
        return False
    return alert.age is None or (alert.group, alert.unit, alert.age) not in experiment.dismissed


def unsettled(experiment: Experiment, before: Ledger, reports: Iterable[Report]) -> list[Alert]:
    """The alerts that the earlier ledger settled and today's does not.

    One of the `reports` may have been settled when it came, and so never have had an alert.
    """
    earlier = (one for one in experiment.unacknowledged.values() if one.kind == "uncounted")
    found = [one for one in earlier if is_settled(before, one) and _is_news(experiment, one)]
    named = {(alert.group, alert.unit) for alert in found}
    never_raised = (
        report
        for report in _by_unit(experiment.plan, reports)
        if (report.ending.group, report.ending.unit) not in named
        and is_settled(before, _alert(experiment, report))
    )
    return found + alerts(experiment, never_raised)


def _by_unit(plan: Plan, reports: Iterable[Report]) -> Iterator[Report]:
    """A pair's difference stands for two failures."""
    for report in reports:
        if (event := report.ending.event) is None:
            yield report
            continue
        try:
            endings = [PossibleEnding.of(one) for one in as_failures(plan, [event])]
        except RefusalError:
            endings = [PossibleEnding(seq=event.seq)]
        yield from (report._replace(ending=ending) for ending in endings)


def _is_a_strangers_noise(experiment: Experiment, report: Report) -> bool:
    """Neither its sender nor a unit's name ties it to this test."""
    if report.sender is None or report.ending.unit:
        return False
    return experiment.ledger.place(report.sender) is None


def _alert(experiment: Experiment, report: Report) -> Alert:
    ending, sender = report.ending, report.sender
    message = wording.uncounted(experiment.plan, ending, report.why)
    age = ending.event.age if ending.event else None
    alert = Alert("uncounted", "", message, ending.group, ending.unit, holds=True, age=age)
    if sender and ending.seq is not None and experiment.ledger.place(sender) is not None:
        numbered = alert._replace(rig=sender, seq=ending.seq)
        # A number that an ending has taken already, as before a reboot, can show no correction.
        return alert if _ended_under_its_number(experiment.ledger, numbered) else numbered
    return alert


def _ended_under_its_number(ledger: Ledger, alert: Alert) -> list[UnitKey]:
    rig = ledger.rigs.get(alert.rig)
    if rig is None or alert.seq is None:
        return []
    endings = rig.numbered_endings
    return [(group or "", unit or "") for group, unit, seq in endings if seq == alert.seq]


def is_open(experiment: Experiment) -> bool:
    return any(alert.kind == "uncounted" and alert.holds for alert in experiment.alerts.values())


def is_settled(ledger: Ledger, alert: Alert) -> bool:
    """A number can be used again for something else, so a correction must fit in age or in name."""
    corrected = _ended_under_its_number(ledger, alert)
    if alert.age is None and alert.unit:
        corrected = [(group, unit) for group, unit in corrected if unit == alert.unit]
    named = alert.group or "", alert.unit or ""
    return any(_has_ended_by(ledger, key, alert.age) for key in (named, *corrected))


def _has_ended_by(ledger: Ledger, key: UnitKey, age: Decimal | None) -> bool:
    """A later ending will not do, as when a unit is taken off long after it failed."""
    unit = ledger.units.get(key)
    if unit is None or unit.ending is None:
        return False
    ending = unit.ending
    earliest = ending.age if ending.after is None else ending.after
    return age is None or earliest <= age


def from_a_stray_rig(experiment: Experiment, rig: str, events: Iterable[Event]) -> list[Alert]:
    """Call before the events are taken in. One that the rig has sent before is not told again."""
    ledger = experiment.ledger
    if ledger.place(rig) is not None:
        return []
    earlier = ledger.rigs[rig].endings if rig in ledger.rigs else set()
    new = (event for event in events if event.type != "alive" and event.claim not in earlier)
    why = wording.sent_by_a_stray(rig)
    return alerts(experiment, (Report(PossibleEnding.of(event), why) for event in new))


def in_history(experiment: Experiment) -> dict[tuple[str, Event], Report]:
    """By sender and event: the stored endings that nobody has voided, and that count for nothing.

    An amendment can make one so, by changing which rig was first or which names have room. One that
    is in conflict is left out, as it has an alert of its own.
    """
    ledger, found = experiment.ledger, dict[tuple[str, Event], Report]()
    for submission in experiment.history.logged:
        for sent in submission.events:
            event = ledger.amended(submission.rig, sent)
            if event and event.type != "alive" and not _is_known(ledger, event):
                is_stray = ledger.place(submission.rig) is None
                why = wording.sent_by_a_stray(submission.rig) if is_stray else wording.DOES_NOT_FIT
                found[submission.rig, event.claim] = Report(PossibleEnding.of(event), why)
    return found


def _is_known(ledger: Ledger, ending: Event) -> bool:
    unit = ledger.units.get(unit_key(ending))
    if unit is None:
        return False
    return ending.claim == unit.ending or any(ending.claim == one for _, one in unit.conflicting)


def lost_under(experiment: Experiment, plan: Plan) -> list[Event]:
    """The endings that count now, and would not if this plan replaced the experiment's."""
    trial = copy(experiment.history)
    trial.refold(plan, TODAY)
    kept = {unit.ending for _, unit in trial.ledger.units.items()}
    endings = (unit.ending for _, unit in experiment.ledger.units.items())
    return [ending for ending in endings if ending and ending not in kept]
