"""The ways in which a lab's reports reach the log. Each takes a `Setting` and a `Log`."""

from collections import Counter

from tests.support.freezing.labs import Lab
from tests.support.freezing.log import require


def started(setting, log):
    lab = Lab(setting, log.rng)
    log.start(lab.plan)
    return lab


def until_stopped(log, reports):
    for report in reports:
        yield report
        if log.has_stopped:
            return


def record_round(log, report):
    def units(kind):
        return [event["unit"] for event in report.events if event["type"] == kind]

    ended = {"failed": units("failure"), "withdrawn": units("withdrawal")}
    log.act("round", rig=_named(log, report.rig), age=report.time, confirm=True, **ended)


def _named(log, rig):
    return rig if log.experiment.plan.rigs else None


def numbered(reports):
    sent = Counter()
    for report in reports:
        sent[report.rig] += 1
        yield report._replace(events=[event | {"seq": sent[report.rig]} for event in report.events])


def sent(setting, log):
    for report in until_stopped(log, started(setting, log).reports):
        log.send(report.rig, report.events)


def still_running(setting, log):
    reports = started(setting, log).reports
    for report in reports[: log.rng.randint(2, len(reports) // 2 + 2)]:
        log.send(report.rig, report.events)
    require(log.experiment.decision is None)


def shown_by_the_last_look(setting, log):
    sent(setting, log)
    require(log.has_stopped and "last look" in log.experiment.decision["reason"])


def not_shown_by_the_last_look(setting, log):
    """Though the evidence has risen, so that the look is taken."""
    sent(setting, log)
    decision = log.experiment.decision
    require(decision and decision["verdict"] == "not_rejected" and decision["statistic"] > 0.05)


def just_short_of_the_last_look(setting, log):
    """A heartbeat at `max_age` from each rig is all that it lacks."""
    for report in started(setting, log).reports:
        if report.time < setting.plan["max_age"]:
            log.send(report.rig, report.events)
    require(
        log.experiment.decision is None and log.experiment.evaluation.progress().statistic > 0.2
    )


def with_removals(setting, log):
    """The rig takes off the units that are drawn, but sometimes too late."""
    taken_off = set()
    for report in until_stopped(log, started(setting, log).reports):
        if events := [event for event in report.events if event.get("unit") not in taken_off]:
            log.send(report.rig, events)
        for removal in log.experiment.removals:
            if removal["state"] == "pending" and log.rng.random() < 0.7:
                unit = {"group": removal["group"], "unit": removal["unit"]}
                log.send(removal["rig"], unit | {"type": "withdrawal", "age": report.time})
                taken_off.add(removal["unit"])


def as_differences(setting, log):
    log.start(Lab(setting, log.rng).plan | {"groups": {"old": 10, "new": 10}})
    for pair in until_stopped(log, range(1, 11)):
        value = round(log.rng.gauss(1, 1), 1)
        log.send("oven-1", {"type": "difference", "pair": pair, "value": value})
    log.act("difference", pair=2, value=-0.75)


def as_readings(setting, log):
    lab = Lab(setting, log.rng)
    source = {"topic": "cycler", "match": {"id": "{unit}"}, "age": "at", "value": "ah"}
    source |= {"fails_below": "80%", "hold": log.rng.randint(1, 2)}
    log.start(lab.plan | {"clock": "unit", "readings": [source]})
    for age in until_stopped(log, range(0, 3_000, 200)):
        sweep = [
            {"id": unit.name, "at": age + place / 10, "ah": 1.1 if age < unit.end else 0.7}
            for place, unit in enumerate(lab.units)
        ]
        log.publish("cycler", sweep)


def in_rounds(setting, log):
    for report in until_stopped(log, started(setting, log).reports):
        record_round(log, report)


def with_rounds_undone(setting, log):
    """Some are first recorded at too high an age."""
    for report in until_stopped(log, started(setting, log).reports):
        if log.rng.random() < 0.4:
            record_round(log, report._replace(time=report.time + 300))
            log.act("undo-round", rig=_named(log, report.rig))
        record_round(log, report)


def with_a_failure_entered_late(setting, log):
    """It was missed in its round, and is entered after later ones."""
    reports = started(setting, log).reports
    reports = [report for report in reports if report.time <= 5 * setting.every[0]]
    early = [report for report in reports[: len(reports) // 2] if len(report.events) > 1]
    require(early)
    missed = log.rng.choice(early).events.pop(0)
    for report in reports:
        record_round(log, report)
    log.act("enter", event=missed)
    if log.rng.random() < 0.8:
        acknowledge_all(log)


def acknowledge_all(log):
    kinds = {alert.kind for alert in log.experiment.alerts.values()}
    for kind in sorted(kinds - {"gap", "conflict", "settled"}):
        if any(alert.kind == kind for alert in log.experiment.alerts.values()):
            log.act("acknowledge", kind=kind)


def imported(setting, log):
    lab = Lab(setting, log.rng)
    reports = lab.reports
    past = {rig if len(lab.rigs) > 1 else "": [] for rig in lab.rigs}
    cut = log.rng.randint(2, len(reports))
    for report in reports[:cut]:
        past[report.rig if len(lab.rigs) > 1 else ""] += report.events
    log.start_under_way(lab.plan, past)
    for report in until_stopped(log, reports[cut:]):
        log.send(report.rig, report.events)


def with_a_gap(setting, log):
    """A message is lost. It comes late, or is waived, or stays missing."""
    reports = list(numbered(started(setting, log).reports))
    lost = reports.pop(log.rng.randint(2, 4))
    for report in reports[:14]:
        log.send(report.rig, report.events)
    require(any(alert.kind == "gap" for alert in log.experiment.alerts.values()))
    match log.rng.choice(["late", "waived", "missing"]):
        case "late":
            log.send(lost.rig, lost.events)
        case "waived":
            log.act("waive", rig=lost.rig)


def under_a_replaced_plan(setting, log):
    """The first plan has another test, and a unit was taken off under it."""
    lab = Lab(setting, log.rng)
    first = lab.plan | {"test": {"statistic": "logrank", "alpha": 0.05}}
    taken_off = lab.units[-1]
    log.start(first)
    log.send("oven-1", {"type": "alive", "age": 0.2})
    log.send("oven-1", taken_off.event("withdrawal", 0.5))
    log.send("oven-1", {"type": "alive", "age": 0.7})
    log.start(lab.plan, replace=True)
    for report in until_stopped(log, lab.reports):
        log.send(report.rig, report.events)


def signed_off(setting, log):
    """Then more failures come, or one is voided, or it is archived."""
    reports = iter(started(setting, log).reports)
    for report in until_stopped(log, reports):
        log.send(report.rig, report.events)
    require(log.has_stopped and report.events[0]["type"] == "failure")
    log.act("sign-off", by="bob", revision=1)
    sequel = log.rng.choice(["more", "void", "archive"])
    if sequel == "void":
        log.act("void", unit=report.events[0]["unit"])
    if sequel == "archive":
        log.act("archive")
    for later in list(reports)[:4]:
        log.send(later.rig, later.events)


def aborted(setting, log):
    still_running(setting, log)
    log.act("abort")


def restored(setting, log):
    reports = started(setting, log).reports
    cut = log.rng.randint(3, 14)
    for report in reports[:cut]:
        log.send(report.rig, report.events)
    log.restore(is_superseded=log.rng.random() < 0.3)
    for report in reports[cut:14]:
        log.send(report.rig, report.events)
    if log.rng.random() < 0.6:
        acknowledge_all(log)
