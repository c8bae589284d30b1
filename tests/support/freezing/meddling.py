"""A lab in which anything may go wrong at any report, and is not always put right."""

from collections import Counter
from contextlib import suppress

from monitor.common.errors import UserError
from tests.support.freezing.labs import Lab, tenths
from tests.support.freezing.stories import acknowledge_all, numbered, record_round, started

MOST_REPORTS = 14


def meddled_with(setting, log):
    reports = started(setting, log).reports[:MOST_REPORTS]
    if log.rng.random() < 0.5:
        reports = list(numbered(reports))
    is_by_hand = setting.every and log.rng.random() < 0.5
    for done, report in enumerate(reports, 1):
        with suppress(UserError):
            if is_by_hand:
                record_round(log, report)
            else:
                log.send(report.rig, report.events)
        if log.rng.random() < 0.45:
            earlier = log.rng.choice(reports[:done])
            event = log.rng.choice(earlier.events)
            with suppress(UserError):  # a refused action leaves nothing in the log
                log.rng.choice(MEDDLINGS)(log, earlier.rig, event)


def carelessly_sent(setting, log):
    """The plan names no units. The rig reboots, repeats itself, and misnumbers its messages."""
    rng = log.rng
    lab = Lab(setting, rng)
    log.start(lab.plan | {"groups": lab.groups})
    next_seq = Counter()
    sent = []
    for report in lab.reports[:MOST_REPORTS]:
        rig = report.rig
        for events in (report.events, [{"type": "alive", "age": report.time + 1}]):
            next_seq[rig] += rng.choice([1] * 12 + [0, 2])
            if rng.random() < 0.08:
                next_seq[rig] = 1
            events = [_garbled(rng, event) | {"seq": next_seq[rig]} for event in events]
            if sent and rng.random() < 0.15:
                events += [event | {"seq": next_seq[rig]} for event in rng.choice(sent)[1]]
            sent.append((rig, events))
            if rng.random() < 0.92:
                log.send(rig, events)
        if rng.random() < 0.25:
            log.send(*rng.choice(sent))
        if rng.random() < 0.3:
            with suppress(UserError):
                rng.choice([waive, waive, acknowledge, void])(log, rig, report.events[0])


def _garbled(rng, event):
    if "unit" not in event or rng.random() < 0.85:
        return event
    misspelt = event | {"unit": rng.choice(["a1", "A-2", "B01"])}
    without_its_interval = {key: value for key, value in event.items() if key != "after"}
    return rng.choice([misspelt, without_its_interval])


def _picked(event):
    return {key: event[key] for key in ("type", "group", "unit", "age") if key in event}


def _unnumbered(event):
    return {key: value for key, value in event.items() if key != "seq"}


def _mistyped(log, event):
    return tenths(float(event["age"]) * log.rng.choice([0.1, 0.9, 1.1, 10]))


def _running_unit(log):
    units = log.experiment.ledger.units.items()
    group, name = log.rng.choice([key for key, unit in units if not unit.ending] or [("old", "A1")])
    return {"group": group, "unit": name}


def void(log, rig, event):
    log.act("void", **_picked(event))


def void_and_repeat(log, rig, event):
    void(log, rig, event)
    log.send(rig, _unnumbered(event))


def void_and_enter(log, rig, event):
    void(log, rig, event)
    log.act("enter", event=_unnumbered(event))


def correct_the_age(log, rig, event):
    log.act("correct", **_picked(event), to={"age": _mistyped(log, event)})


def correct_the_unit(log, rig, event):
    log.act("correct", **_picked(event), to=_running_unit(log))


def correct_to_a_withdrawal(log, rig, event):
    log.act("correct", **_picked(event), to={"type": "withdrawal"})


def enter_another_failure(log, rig, event):
    log.act("enter", event=_unnumbered(event) | _running_unit(log) | {"type": "failure"})


def enter_a_sighting(log, rig, event):
    log.act("enter", event=_running_unit(log) | {"type": "alive", "age": _mistyped(log, event)})


def vouch(log, rig, event):
    named = rig if log.experiment.plan.rigs else None
    log.act("enter", rig=named, event={"type": "alive", "age": _mistyped(log, event)}, vouch=True)


def send_another_age(log, rig, event):
    log.send(rig, _unnumbered(event) | {"age": _mistyped(log, event)})


def send_another_age_and_resolve(log, rig, event):
    send_another_age(log, rig, event)
    log.act("resolve", **_picked(event))


def send_a_late_failure(log, rig, event):
    log.send(rig, _unnumbered(event) | _running_unit(log) | {"type": "failure"})


def send_as_working(log, rig, event):
    log.send(rig, _picked(event) | {"type": "alive", "age": event["age"] + 50})


def send_under_another_number(log, rig, event):
    log.send(rig, event | {"seq": log.rng.choice([1, 2, 20])})


def send_from_another_rig(log, rig, event):
    log.send(log.rng.choice(["oven-2", "stray"]), _unnumbered(event))


def waive(log, rig, event):
    log.act("waive", rig=rig)


def undo_a_round(log, rig, event):
    log.act("undo-round", rig=rig if log.experiment.plan.rigs else None)


def acknowledge(log, rig, event):
    acknowledge_all(log)


MEDDLINGS = (
    void,
    void_and_repeat,
    void_and_enter,
    correct_the_age,
    correct_the_unit,
    correct_to_a_withdrawal,
    enter_another_failure,
    enter_a_sighting,
    vouch,
    send_another_age,
    send_another_age_and_resolve,
    send_a_late_failure,
    send_as_working,
    send_under_another_number,
    send_from_another_rig,
    waive,
    undo_a_round,
    acknowledge,
    acknowledge,
    acknowledge,
)
