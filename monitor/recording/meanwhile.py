"""Refusing what a person confirmed, if what they were shown has changed meanwhile.

Whatever shows an experiment also gives the mark of its log, which comes back as `seen`. Each entry
after that mark *touches* some subjects, and each action *rests on* some. If they share one, the
action is refused. The check runs in the transaction that would store it, so nothing can slip by.
"""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain, islice, takewhile
from typing import Any, NamedTuple

from monitor.common import checks, codec
from monitor.common.errors import ClashError, NotFoundError
from monitor.fold.actions import Abort, Acknowledge, Action, Enter, Waive, place_of
from monitor.fold.amendments import Correct, Difference, Resolve, Void
from monitor.fold.differences import as_failures
from monitor.fold.experiment import Experiment
from monitor.fold.rounds import Round, UndoRound
from monitor.recording.recorder import Recorder
from monitor.review import story
from monitor.schema import possible_endings
from monitor.schema.events import Event, parse_event, parse_sent
from monitor.schema.log_entries import ActionEntry, EventEntry
from monitor.schema.marks import Mark
from monitor.store import queries
from monitor.store.chain import Entry

_KINDS_READ = ("plan", "event", "refusal", "action", "draw", "alert", "decision", "rules")
_ENTRIES_NAMED = 3

Subject = tuple[object, ...]
_Sent = tuple[str, Event]
"""A rig, and what it sent."""

_PLAN: Subject = ("plan",)
"""Everything rests on it."""
_RECORD: Subject = ("record",)
"""All that a reviewer weighs: endings, what people did, new alerts and decisions."""
_DECISION: Subject = ("decision",)
_BY_HAND: Subject = ("by hand",)
"""The evidence that people have entered or changed."""
_LOST_ENDINGS: Subject = ("lost endings",)
"""Refused messages that may have held a failure or a withdrawal."""


class _Shown(NamedTuple):
    in_words: str
    subjects: Iterable[Subject]


def check_action(recorder: Recorder, experiment: Experiment, action: Action) -> None:
    if action.seen:
        _check(recorder, experiment, action.seen, _rests_on(action, experiment))


def check_replacement(recorder: Recorder, name: str, seen: Mark) -> None:
    """For a plan that is to replace the one that was seen."""
    if (experiment := recorder.find(name)) is None:
        raise NotFoundError(name)
    _check(recorder, experiment, seen, _Shown("the experiment", [_RECORD]))


def _check(recorder: Recorder, experiment: Experiment, seen: Mark, shown: _Shown) -> None:
    recorder.transaction.flush()  # a colleague's action may be in this very transaction
    db, plan = recorder.transaction.db, experiment.plan
    if Mark.of(seen.position, queries.hash_at(db, seen.position) or "") != seen:
        raise ClashError(
            f"nothing was stored, as the log has no entry {seen}: it is mistyped, or the database "
            "was restored after you looked. Look again first"
        )
    subjects = {_PLAN, *shown.subjects}
    later = queries.entries(db, plan.id, _KINDS_READ, after=seen.position)
    counted = list(takewhile(lambda entry: not story.is_action(entry, "archive"), later))
    known = _sent_before(counted, experiment)
    clashes = (one for one in counted if not subjects.isdisjoint(_touched(one, experiment, known)))
    if found := list(islice(clashes, _ENTRIES_NAMED + 1)):
        told = " ".join(_who_did_what(entry, plan.age_unit) for entry in found[:_ENTRIES_NAMED])
        more = " The audit log has more." if found[_ENTRIES_NAMED:] else ""
        raise ClashError(
            f"nothing was stored, as {shown.in_words} changed after you looked. {told}{more} "
            "Look again, and then start afresh."
        )


def _sent_before(later: Sequence[Entry], experiment: Experiment) -> Container[_Sent]:
    """The endings from before these entries. Some rigs repeat them with every heartbeat."""
    times = Counter(
        (submission.rig, event)
        for submission in experiment.history.logged
        if submission.source in ("message", "ordered")  # those that have an `event` entry
        for event in submission.events
        if event.type != "alive"
    )
    for body in (codec.loads(entry.body) for entry in later if entry.kind == "event"):
        times.subtract((body["rig"], event) for event in _events_in(body, experiment))
    return {sent for sent, count in times.items() if count > 0}


def _events_in(body: EventEntry, experiment: Experiment) -> Sequence[Event]:
    return as_failures(experiment.plan, [parse_sent(sent) for sent in body["events"]])


def _who_did_what(entry: Entry, age_unit: str) -> str:
    told = story.in_words(entry, age_unit)
    changes = "".join(f": {old}, to {new}" for old, new in told.changes)
    who = entry.actor.removeprefix("rig:")
    return f"By {who} at {entry.at[11:19]} UTC: {told.text}{changes}".rstrip(".") + "."


# What an action rests on


def _rests_on(action: Action, experiment: Experiment) -> _Shown:
    match action:
        case Round():
            return _Shown("the rig's units", [("rig", place_of(experiment, action.rig))])
        case UndoRound():
            return _Shown("the rig's rounds", _last_round(experiment, action))
        case Enter():
            group, unit = action.event.get("group"), action.event.get("unit")
            return _Shown("that unit", _named(experiment, group, unit))
        case Correct() | Void() | Resolve():
            return _Shown("that unit" if action.unit else "the rig", _selected(experiment, action))
        case Difference():
            pair = Event("difference", Decimal(0), unit=action.pair)
            return _Shown("that pair", map(_unit_of, as_failures(experiment.plan, [pair])))
        case Waive():
            return _Shown("the gaps in the rig's messages", _gaps(experiment, action.rig))
        case Acknowledge():
            return _Shown("the alerts", _alerts(experiment, action))
        case Abort():  # not on the rigs' failures, as a flood of them may be the very reason
            return _Shown("the record", [_DECISION, _BY_HAND])
    return _Shown("the record", [_RECORD])


def _unit_of(event: Event) -> Subject:
    return "unit", event.group, event.unit


def _named(experiment: Experiment, group: object, unit: object) -> Iterator[Subject]:
    """A name without a group may be that of a unit in any."""
    for own in [group] if group else experiment.plan.groups:
        with suppress(ValueError):  # the action itself refuses what is not a name
            yield "unit", checks.name(own), checks.name(unit)


def _last_round(experiment: Experiment, action: UndoRound) -> Iterator[Subject]:
    place = place_of(experiment, action.rig)
    yield "rounds", place
    for last in experiment.history.rounds(place)[-1:]:
        yield from (_unit_of(event) for event in last.events if event.type != "alive")


def _selected(experiment: Experiment, action: Correct | Void | Resolve) -> Iterator[Subject]:
    if action.unit is None:
        places = [experiment.ledger.place(action.rig)] if action.rig else experiment.plan.layout
        yield from (("rig", place) for place in places)
        return
    yield from _named(experiment, action.group, action.unit)
    if isinstance(action, Correct):
        unit = action.to.get("unit", action.unit)
        usual_group = action.group if unit == action.unit else None
        yield from _named(experiment, action.to.get("group", usual_group), unit)


def _gaps(experiment: Experiment, rig: str) -> Iterator[Subject]:
    """A gap is opened by the message that follows it."""
    yield "waiver", rig
    if state := experiment.ledger.rigs.get(rig):
        yield from (("seq", rig, last + 1) for _, last in state.clock.gaps())


def _alerts(experiment: Experiment, action: Acknowledge) -> Iterator[Subject]:
    """An open alert is not raised again when its cause recurs, so it rests on that cause too."""
    yield "alert", action.message
    for alert in action.alerts(experiment):
        yield "alert", alert.message
        if alert.unit:
            yield "unit", alert.group, alert.unit
        elif alert.kind in ("refused", "uncounted"):
            yield _LOST_ENDINGS


# What an entry touches


def _touched(entry: Entry, experiment: Experiment, known: Container[_Sent]) -> Iterable[Subject]:
    body = codec.loads(entry.body)
    match entry.kind:
        case "plan":
            return [_PLAN]
        case "event":
            return _touched_by_message(body, experiment, known)
        case "action":
            return _touched_by_action(body, experiment)
        case "refusal":
            is_a_reading = "topic" in body
            return [_LOST_ENDINGS] if is_a_reading or possible_endings.in_refusal(body) else []
        case "alert":
            return [_RECORD, ("alert", body["message"])] if body["state"] == "raised" else []
        case "decision":
            return [_RECORD, _DECISION]
    return [_RECORD]


def _touched_by_message(
    body: EventEntry, experiment: Experiment, known: Container[_Sent]
) -> Iterator[Subject]:
    """A heartbeat, or an ending that is known, touches nothing but its number."""
    rig = body["rig"]
    for event in _events_in(body, experiment):
        yield "seq", rig, event.seq
        if event.type != "alive" and (rig, event) not in known:
            yield _RECORD
            yield from _touched_by_event(rig, event, experiment)


def _touched_by_action(body: ActionEntry, experiment: Experiment) -> Iterator[Subject]:
    match body["action"]:
        case "sign-off":  # two reviewers can sign side by side
            return
        case "restore":
            yield _PLAN
        case "round" | "undo-round":
            yield "rounds", body["rig"]
        case "waive":
            yield _BY_HAND
            yield "waiver", body["rig"]
        case "acknowledge":
            yield from (("alert", alert["message"]) for alert in body["alerts"])
    yield _RECORD
    for rig, events in _events_by_rig(body):
        yield _BY_HAND
        for event in filter(None, events):
            yield from _touched_by_event(rig, parse_event(event), experiment)


def _events_by_rig(body: ActionEntry) -> Iterable[tuple[str, Sequence[Any]]]:
    """Those that an action added, changed or took back. A void one is None."""
    return chain(
        [(body["rig"], [body["event"]])] if "event" in body else [],
        body.get("events", {}).items(),
        ((half["rig"], [half["event"]]) for half in body.get("entered", ())),
        ((change["rig"], [change["old"], change["new"]]) for change in body.get("changes", ())),
    )


def _touched_by_event(rig: str, event: Event, experiment: Experiment) -> Iterator[Subject]:
    yield "rig", experiment.ledger.place(rig)
    if event.group and event.unit:
        yield _unit_of(event)
        if unit := experiment.ledger.units.get((event.group, event.unit)):
            yield "rig", unit.rig
