"""The sentences in decisions, alerts and statuses. Programs should read the fields instead."""

from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from itertools import islice

from engine.core.interface import CandidateState, Finding, Outcome
from engine.core.interface import plural as plural
from monitor.common import durations
from monitor.schema.events import Event
from monitor.schema.plan import Plan
from monitor.schema.possible_endings import PossibleEnding
from monitor.schema.verdicts import VERDICTS, percent

_GAPS_NAMED = 3
_ENDINGS_NAMED = 10
_CAUSES = {
    "ties": "ties between the groups",
    "inspections": "failures known only between inspections",
    "withdrawals": "unplanned withdrawals",
}

RESTORED = (
    "The database was restored from a backup, so later plans, events and corrections may be "
    "missing. No stop is published, even one that the backup holds, until a person has made them "
    "good and acknowledged this."
)
HELD = "No new stop is published until a person has looked into the alert and acknowledged it."
SENT_BEFORE_THE_PLAN = (
    "Messages came before this plan was started, with failures or withdrawals that did not count. "
    "Have the rig send them again, or enter them."
)

# Why an ending is not counted
DOES_NOT_FIT = "it no longer fits the plan"
TOO_MANY_TO_NAME = "there are more than can be listed here"
PAST_THE_QUOTA = "it may have come before the plan, while there were too many refusals to log"


def rig(name: str) -> str:
    return name or "the rig"


def _ending(plan: Plan, event: Event) -> str:
    if event.type == "failure" and event.after is not None:
        return f"failed between {event.after:f} and {plan.at(event.age)}"
    verb = {"failure": "failed", "withdrawal": "withdrawn", "alive": "working"}[event.type]
    return f"{verb} at {plan.at(event.age)}"


def event(plan: Plan, event: Event) -> str:
    if event.unit is None:
        return f"a heartbeat at {plan.at(event.age)}"
    return f"{event.unit} of {event.group} {_ending(plan, event)}"


def reason(plan: Plan, outcome: Outcome) -> str:
    """`monitor.schema.verdicts` finds the claim in that of a rejection."""
    verdict, at = outcome.finding.verdict, plan.at(outcome.age)
    if verdict == "reject":
        return (
            f"{outcome.claim}: by {at}, {outcome.grounds}. Nothing that fails next "
            "can change that, and the chance of a false claim is at most "
            f"{percent(plan.test.alpha)}."
        )
    if verdict == "not_rejected":
        return _no_gain(plan, outcome)
    if outcome.causes == ("max_age",):
        return f"The test reached its last age, {at}, before the verdict was certain."
    causes = " and ".join(_CAUSES[cause] for cause in outcome.causes) or "the data"
    could_adapt = not (plan.is_paired or plan.family.accepts_unknown_order)
    advice = "; next time, the adaptive test can use such data" if could_adapt else ""
    return (
        f"No further data can settle the test: {causes} leave the order of failures open{advice}."
    )


def _no_gain(plan: Plan, outcome: Outcome) -> str:
    at, claim = plan.at(outcome.age), outcome.claim
    if plan.family.needs_gain and outcome.age != plan.max_age:  # such a test gives up early
        return (
            f"By {at}, a gain of the size that was planned for had come to look unlikely. So the "
            f"test gave up on showing that {claim}, as its rule provides, to save time. A gain is "
            "still possible, above all a smaller one."
        )
    return (
        f"By {at} the test could no longer show that {claim}. A gain is still possible, so this is "
        "not evidence that they are equal."
    )


def settled(plan: Plan, name: str, candidate: CandidateState) -> str:
    assert candidate.age is not None
    found = {
        "better": f"{name} has won",
        "worse": f"{name} is out, as it fails sooner than {plan.baseline}",
        "out": f"{name} is out, as it can no longer show a gain",
    }
    return (
        f"By {plan.at(candidate.age)}, {found[candidate.state]}. The test goes on without it: take "
        "its units off to free their slots, and report them as withdrawn."
    )


def withdrawn(revision: int, verdict: str, then: str | None) -> str:
    notice = f"WITHDRAWN: the stop of revision {revision} ({VERDICTS[verdict]}) no longer holds"
    return f"{notice}. {then}" if then else f"{notice} on the evidence, so the test must go on."


def missing(gaps: Iterable[tuple[int, int]]) -> str:
    remaining = iter(gaps)
    named = [
        str(first) if first == last else f"{first} to {last}"
        for first, last in islice(remaining, _GAPS_NAMED)
    ]
    return ", ".join(named) + (" and more" if next(remaining, None) else "")


def gap(name: str, gaps: Iterable[tuple[int, int]]) -> str:
    return (
        f"There is a gap in the messages from {name}: seq {missing(gaps)} is missing. Later ones "
        "do not show that the other units still work until the gap is filled or waived."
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
    unit, claim = f"{rival.unit} of {rival.group}", _ending(plan, rival)
    if standing is None or home != other:
        return f"Conflict: {other} reports {unit} {claim}, but that unit is on {home}."
    return f"Conflict: {unit} is reported {_ending(plan, standing)}, and also {claim}."


def backwards(plan: Plan, name: str, late: Event, vouched: Decimal) -> str:
    hint = "a late message, a typing mistake, or a counter that stepped back"
    if late.age == vouched or (late.after is not None and late.age > vouched):
        hint = (
            "send all that one inspection finds in one array, or set the plan's resolution or clock"
        )
    return (
        f"The age went backwards on {rig(name)}: it reported {event(plan, late)}, but its units "
        f"had been reported working at {plan.at(vouched)} ({hint})."
    )


def late_entry(plan: Plan, name: str, entered: Event, vouched: Decimal) -> str:
    return (
        f"It was entered that {event(plan, entered)}, but the units of {rig(name)} had been "
        f"reported working at {plan.at(vouched)}. If either age is mistyped, correct it. If this "
        "was overlooked, enter any others that were, and then acknowledge it."
    )


def age_in_doubt(plan: Plan, name: str, reported: Decimal, sure: Decimal) -> str:
    return (
        f"The units of {rig(name)} were reported working at {plan.at(reported)}, but a later "
        f"report contradicts that. So the fits and the export count them only to {plan.at(sure)}. "
        "Correct the age that is wrong, or enter the age at which they were all seen working."
    )


def overtaken(plan: Plan, name: str, latest: Event, entered: Decimal) -> str:
    return (
        f"An age of {plan.at(entered)} was entered for {rig(name)}, which has since reported "
        f"{event(plan, latest)}. If that entry was a typing mistake, correct it."
    )


def outlived(plan: Plan, failure: Event, working: Decimal) -> str:
    return (
        f"{event(plan, failure)}, but was reported working at {plan.at(working)}. No new stop is "
        "published until this is acknowledged: first void whichever is wrong."
    )


def still_held(group: str | None, unit: str | None) -> str:
    return (
        f"What was reported of {unit} of {group} raised a doubt, and a person has since changed "
        "the data. No new stop is published until this is acknowledged: first check that unit."
    )


def without_interval(plan: Plan, failure: Event) -> str:
    sign = "the plan has inspections" if plan.inspect_every else "so did another"
    return (
        f"{event(plan, failure)}, and {sign}. With a margin or a known baseline, a failure found "
        "at an inspection must say when it was last seen working. No new stop is published "
        "until this is acknowledged: first correct each such failure."
    )


def repeated(plan: Plan, ending: Event, numbers: Sequence[int]) -> str:
    if numbers:
        how = (
            f"as seq {numbers[0]} and {numbers[1]}. If one was another unit, correct it by its seq"
        )
    else:
        how = "in one message. If one was another unit, enter that"
    return f"It was reported twice that {event(plan, ending)}, {how}. Until then it counts once."


def lookalike(group: str, name: str, earlier: str) -> str:
    return (
        f"{name} and {earlier} count as two units of {group}. If they are one, void what was "
        "reported under the wrong name."
    )


def voided(plan: Plan, ending: Event) -> str:
    was = "" if ending.type == "failure" else "was "
    return (
        f"{ending.unit} of {ending.group} now counts as running, since the report that it "
        f"{was}{_ending(plan, ending)} is void. If it is dead or "
        "off the rig for another cause, enter it as withdrawn."
    )


def silent(plan: Plan, name: str, seconds: float) -> str:
    said = f"Nothing has been heard from {rig(name)} for {durations.in_words(seconds)}"
    if plan.inspect_every and plan.silent_after is None:
        return f"{said}, so its inspection is overdue."
    return f"{said}."


def misdated(plan: Plan, failure: Event, seen: Decimal) -> str:
    return (
        f"A round says that {event(plan, failure)}, but that unit is now known to have worked only "
        f"until {plan.at(seen)}. Correct when it last worked, check any stop, and acknowledge this."
    )


def left_at_the_old_age(plan: Plan, failure: Event, corrected: Decimal) -> str:
    return (
        f"A round says that {event(plan, failure)}, but its age has been corrected to "
        f"{plan.at(corrected)}. Correct this failure's age too, or acknowledge it if it is right."
    )


def round_not_later(plan: Plan, name: str, age: Decimal, since: Decimal) -> str:
    if not since:
        return "the age of a round must be above 0"
    return (
        f"Is {plan.at(age)} right? The last round of {rig(name)} was at {plan.at(since)}, and each "
        "must be later than the one before. If it is the last one that is wrong, undo it first."
    )


def round_jumps(plan: Plan, age: Decimal, gap: Decimal, usual: Decimal) -> str:
    return (
        f"Is {plan.at(age)} right? That is {plan.at(gap)} since the units were last seen, where "
        f"{plan.at(usual)} is usual."
    )


def round_of_unequal_ages(plan: Plan, age: Decimal) -> str:
    return f"These units were last seen at different ages. Has every one reached {plan.at(age)}?"


def round_of_units_behind(plan: Plan, age: Decimal, units: int) -> str:
    return (
        f"{plural(units, 'unit')} on this rig {'has' if units == 1 else 'have'} never been seen, "
        f"or not nearly at the age of its oldest. Has every one reached {plan.at(age)}? If not, "
        "enter each unit by itself."
    )


def _where_logged(entry: int | None) -> str:
    return f"audit entry {entry}" if entry else "one of too many to log"


def refused(entry: int | None, why: str) -> str:
    return (
        f"A message was refused ({_where_logged(entry)}: {why}). If it, or a later one like it, "
        "held a failure, send that again or enter it."
    )


def was_refused(entry: int | None, code: str) -> str:
    return f"it was refused as {code} ({_where_logged(entry)})"


def refused_earlier(entry: int) -> str:
    return f"it was refused ({_where_logged(entry)})"


def refused_before_the_plan(entry: int) -> str:
    return f"it came before the plan was started ({_where_logged(entry)})"


def sent_by_a_stray(name: str) -> str:
    return f"it came from {name}, which is not one of this test's rigs"


def uncounted(plan: Plan, ending: PossibleEnding, why: str) -> str:
    if not ending.unit:
        return (
            f"A failure or withdrawal may be missing: {why}. No new stop is published until this "
            "is acknowledged: first check the rig's own record, and enter all that is missing."
        )
    what = f"that {ending.unit} of {ending.group} has ended"
    if ending.event:
        was = "" if ending.event.type == "failure" else "was "
        what = f"that {ending.unit} of {ending.group} {was}{_ending(plan, ending.event)}"
    return (
        f"The report {what} is not counted: {why}. No new stop is published until it is sent "
        "again or entered. If it is false, acknowledge this."
    )


def lost_by_replacing(plan: Plan, endings: Sequence[Event]) -> str:
    named = "; ".join(event(plan, ending) for ending in endings[:_ENDINGS_NAMED])
    more = f"; and {len(endings) - _ENDINGS_NAMED} more" if endings[_ENDINGS_NAMED:] else ""
    return (
        f"under the new plan, this would no longer count: {named}{more}. Keep the names of those "
        "units and their rigs. Or void each one, replace the plan, and enter it under its new name"
    )


def isolated(cause: str) -> str:
    return (
        f"{cause}. Its messages are refused and kept in the audit log, and it makes no stop. Once "
        "it is mended, restart the daemon, enter any refused failure, and acknowledge this."
    )


def outdated(version: int, today: Finding | None, is_in_doubt: bool) -> str:
    instead = "they would wait for more evidence"
    if today:
        instead = f"their verdict would be “{VERDICTS[today.verdict]}”"
    elif is_in_doubt:
        instead = "they would hold it for a person, as the evidence contradicts itself"
    return (
        f"This stop was made under version {version} of precede's rules. Today's rules would not "
        f"make it: {instead}. Review it before relying on it."
    )


def delivery(name: str, levels: Collection[int]) -> str:
    how = " and ".join(f"QoS {level}" for level in sorted(levels))
    return (
        f"{name} sends events at {how} without seq. A failure could be lost or overtaken, and its "
        "unit counted as running. Send at QoS 1 alone, or number the events."
    )
