"""The sentences in decisions, alerts and statuses. Programs should read the fields instead."""

from collections.abc import Iterable
from decimal import Decimal
from itertools import islice

from engine.interface import Outcome
from engine.interface import plural as plural
from monitor.events import Event
from monitor.plan import Plan

_CAUSES = {
    "ties": "ties between the groups",
    "inspections": "failures known only between inspections",
    "withdrawals": "unplanned withdrawals",
}

RESTORED = (
    "The database was restored from a backup, so later events and corrections may be missing. "
    "No stop is published until a person has made them good and acknowledged this."
)


def rig(name: str) -> str:
    return name or "the rig"


def ending(plan: Plan, event: Event) -> str:
    if event.type == "failure" and event.after is not None:
        return f"failed between {event.after:f} and {plan.at(event.age)}"
    verb = {"failure": "failed", "withdrawal": "withdrawn", "alive": "working"}[event.type]
    return f"{verb} at {plan.at(event.age)}"


def event(plan: Plan, event: Event) -> str:
    if event.unit is None:
        return f"a heartbeat at {plan.at(event.age)}"
    return f"{event.unit} of {event.group} {ending(plan, event)}"


def reason(plan: Plan, outcome: Outcome) -> str:
    verdict, at = outcome.finding.verdict, plan.at(outcome.age)
    if verdict == "reject":
        return (
            f"{outcome.claim}: by {at}, {outcome.grounds}, which is significant at alpha "
            f"{plan.test.alpha:f} whatever fails next."
        )
    if verdict == "not_rejected":
        return (
            f"By {at} the test could no longer show that {outcome.claim}, which is not evidence "
            "that they are equal."
        )
    if outcome.causes == ("max_age",):
        return f"The test reached its max_age of {at} before the verdict was certain."
    causes = " and ".join(_CAUSES[cause] for cause in outcome.causes) or "the data"
    advice = "; next time, logrank can use such data" if len(plan.groups) == 2 else ""
    return (
        f"No further data can settle the test: {causes} leave the order of failures open{advice}."
    )


def withdrawn(revision: int, verdict: str, then: str | None) -> str:
    notice = f"WITHDRAWN: the stop of revision {revision} ({verdict}) no longer holds"
    return f"{notice}. {then}" if then else f"{notice} on the evidence, so the test must go on."


def missing(gaps: Iterable[tuple[int, int]]) -> str:
    shown = [str(a) if a == b else f"{a} to {b}" for a, b in islice(gaps, 4)]
    return ", ".join(shown[:3]) + (" and more" if shown[3:] else "")


def gap(name: str, gaps: Iterable[tuple[int, int]]) -> str:
    return (
        f"There is a gap in the messages from {name}: seq {missing(gaps)} is missing. Later ones "
        "vouch for nothing until the gap is filled or waived."
    )


def amended(plan: Plan, name: str, sent: Event) -> str:
    return (
        f"{name} again reported {event(plan, sent)}, which a person has voided or corrected. It "
        "does not count: if it is true this time, enter it."
    )


def restart(name: str, seq: int | None) -> str:
    return (
        f"{name} restarted its numbering (seq {seq} came again): check that no failure went "
        "unreported around the reboot."
    )


def stray(name: str, sole_rig: str | None) -> str:
    why = (
        f"the plan has one rig, and that is {sole_rig}" if sole_rig else "the plan has no such rig"
    )
    return f"Events from {name} are stored but not counted: {why}."


def conflict(plan: Plan, home: str, standing: Event | None, other: str, rival: Event) -> str:
    unit, claim = f"{rival.unit} of {rival.group}", ending(plan, rival)
    if standing is None or home != other:
        return f"Conflict: {other} reports {unit} {claim}, but that unit is on {home}."
    return f"Conflict: {unit} is reported {ending(plan, standing)}, and also {claim}."


def backwards(plan: Plan, name: str, late: Event, vouched: Decimal) -> str:
    hint = "a late message, or a counter that stepped back"
    if late.age == vouched:
        hint = "send failures at one age in one array, or set `resolution`"
    return (
        f"The age went backwards on {rig(name)}: it reported {event(plan, late)} but had vouched "
        f"for {plan.at(vouched)} ({hint})."
    )


def silent(name: str, seconds: float) -> str:
    return f"Nothing has been heard from {rig(name)} for {seconds:g} seconds."


def refused(entry: int | None, why: str) -> str:
    where = f"audit entry {entry}" if entry else "one of too many to log"
    return (
        f"A message was refused ({where}: {why}). If it, or a later one like it, held "
        "a failure, send that again or enter it."
    )


def isolated(cause: str) -> str:
    return (
        f"{cause}. Its messages are refused and kept in the audit log, and it makes no stop. Once "
        "it is mended, restart the daemon, enter any refused failure, and acknowledge this."
    )
