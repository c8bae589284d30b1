"""What goes wrong with a rig's events. Each function rewrites the stream at one message.

A stream is a list of steps. A step is either a message, as a list of events, or a function to call.
A function here returns False, and changes nothing, if its mistake cannot happen at that message.
"""

from decimal import Decimal
from functools import partial

from tests.support.model.bench import Mistake


class Stream:
    def __init__(self, bench, rig, messages, plan):
        self.bench, self.rig, self.steps, self.plan = bench, rig, list(messages), plan
        self.messages = messages
        self.afterwards = []
        """Steps to take once every rig has sent its last message."""
        self.is_numbered = "seq" in messages[0][0]

    def single(self, at, kind):
        """The message's event, if it has just one and of that type."""
        events = self.messages[at] if 0 <= at < len(self.messages) else ()
        return events[0] if len(events) == 1 and events[0]["type"] == kind else None

    def age(self, at):
        return self.messages[at][0]["age"] if 0 <= at < len(self.messages) else None

    def tell(self, at, mistake, instead, shown_by, *mending):
        """Send the steps `instead` for the message. It shows at the message `shown_by`, which may
        be this one or None for never, and is mended a few messages after that."""
        bench, last = self.bench, at if shown_by is None else shown_by
        self.steps.insert(last + bench.rng.randint(1, 8), partial(bench.mend, mistake, *mending))
        exposure = [partial(bench.expose, mistake)]
        if last > at:
            self.steps[last:last] = exposure
        now = exposure if shown_by == at else []
        self.steps[at : at + 1] = [partial(bench.make, mistake), *now, *instead]
        return True

    def pick(self, event):
        return {key: event[key] for key in ("group", "unit", "age", "type") if key in event}

    def entry(self, event):
        claim = {key: value for key, value in event.items() if key != "seq"}
        return {"action": "enter", "rig": self.rig, "event": claim}

    @property
    def is_in_order_of_age(self):
        return self.plan["clock"] == "rig" and not self.bench.lab.is_blurred


def heartbeat_too_high(stream, at):
    event, following = stream.single(at, "alive"), stream.age(at + 1)
    if not (event and stream.is_in_order_of_age and following and following < 10 * event["age"]):
        return False
    typed = event | {"age": 10 * event["age"]}
    void = {"action": "void", "rig": stream.rig, "age": typed["age"]}
    mistake = Mistake("an age too high", ["backwards"], typed=typed["age"])
    return stream.tell(at, mistake, [[typed]], at + 1, void)


def failure_too_high(stream, at):
    event, following = stream.single(at, "failure"), stream.age(at + 1)
    if not (event and stream.is_in_order_of_age and following and following < 10 * event["age"]):
        return False
    typed = event | {"age": 10 * event["age"]}
    correct = {"action": "correct", **stream.pick(typed), "to": {"age": event["age"]}}
    passed_at = stream.rig, typed["age"]
    mistake = Mistake("an age too high", ["backwards"], passed_at, typed=typed["age"])
    return stream.tell(at, mistake, [[typed]], at + 1, correct)


def failure_too_low(stream, at):
    event, before = stream.single(at, "failure"), stream.age(at - 1)
    if not (event and stream.is_in_order_of_age and before and event["age"] / 10 < before):
        return False
    typed = event | {"age": event["age"] / 10}
    correct = {"action": "correct", **stream.pick(typed), "to": {"age": event["age"]}}
    mistake = Mistake("an age too low", ["backwards"], typed=typed["age"])
    return stream.tell(at, mistake, [[typed]], at, correct)


def counter_steps_back(stream, at):
    event, before = stream.single(at, "alive"), stream.age(at - 1)
    if not (event and stream.is_in_order_of_age and before):
        return False
    fallen = [event | {"age": before / 2}]
    return stream.tell(at, Mistake("a step back", ["backwards"]), [fallen], at)


def _earlier_failure(stream, at, group):
    earlier = (e for events in stream.messages[:at] for e in events if e["type"] == "failure")
    return next((event for event in earlier if event["group"] == group), None)


def named_as_another(stream, at):
    event = stream.single(at, "failure")
    if not (event and (other := _earlier_failure(stream, at, event["group"]))):
        return False
    is_tie = other["age"] == event["age"]
    if is_tie and not stream.is_numbered:  # which nothing could tell from a repeat
        return False
    typed = event | {"unit": other["unit"]}
    seq = {"seq": event["seq"]} if is_tie else {}
    correct = {"action": "correct", **stream.pick(typed), **seq, "to": {"unit": event["unit"]}}
    mistake = Mistake("a tie under one name", ["repeated"]) if is_tie else None
    return stream.tell(at, mistake or Mistake("a conflict", ["conflict"]), [[typed]], at, correct)


def reported_again_in_capitals(stream, at):
    event, group = stream.single(at, "failure"), stream.messages[at][0].get("group")
    if not event or stream.is_numbered or not isinstance(stream.plan["groups"][group], int):
        return False
    earlier = (e for events in stream.messages[: at + 1] for e in events)
    named = {e["unit"] for e in earlier if e.get("group") == group}
    if len(named) == sum(own == group for own, _ in stream.bench.lab.on(stream.rig)):
        return False  # the group is full, so it would be refused
    again, mistake = (
        event | {"unit": event["unit"].upper()},
        Mistake("a name mistyped", ["lookalike"]),
    )
    bench, void = stream.bench, {"action": "void", **stream.pick(again)}
    told = partial(bench.make, mistake), partial(bench.expose, mistake), [again]
    stream.steps[at + 1 : at + 1] = [*told, partial(bench.mend, mistake, void)]
    return True


def fixture_fails(stream, at):
    """A unit is reported failed before its time. A person may void that before withdrawing it."""
    event, bench = stream.single(at, "withdrawal"), stream.bench
    if not event or "after" in event:
        return False
    typed, mistake = event | {"type": "failure"}, Mistake("a failure from another cause")
    if bench.rng.random() < 0.5:
        correct = {"action": "correct", **stream.pick(typed), "to": {"type": "withdrawal"}}
        return stream.tell(at, mistake, [[typed]], None, correct)
    voided = Mistake("a void", ["voided"])

    def void():
        bench.make(voided)
        bench.expose(voided)
        bench.act("void", **stream.pick(typed))

    steps = [[typed], void, partial(bench.mend, mistake)]
    stream.steps.insert(
        at + bench.rng.randint(1, 6), partial(bench.mend, voided, stream.entry(event))
    )
    stream.steps[at : at + 1] = [partial(bench.make, mistake), *steps]
    return True


def lost_in_a_reboot(stream, at):
    event = stream.single(at, "failure")
    if not (
        event and at and stream.is_numbered and stream.is_in_order_of_age and stream.age(at + 1)
    ):
        return False
    for seq, later in enumerate((e for events in stream.messages[at + 1 :] for e in events), 1):
        later["seq"] = seq
    return stream.tell(at, Mistake("a reboot", ["restart"]), [], at + 1, stream.entry(event))


def overlooked(stream, at):
    """A rig misses an ending, which a person finds when the test is over."""
    event = stream.single(at, "failure") or stream.single(at, "withdrawal")
    is_followed = any(e["type"] != "alive" for events in stream.messages[at + 1 :] for e in events)
    if not (event and is_followed and stream.is_in_order_of_age) or stream.is_numbered:
        return False
    mistake = Mistake("an ending overlooked")
    stream.steps[at] = partial(stream.bench.make, mistake)
    stream.afterwards.append(partial(stream.bench.mend, mistake, stream.entry(event)))
    return True


def lost_and_waived(stream, at):
    event = stream.single(at, "failure")
    if not (event and stream.is_numbered and stream.age(at + 1) is not None):
        return False
    waive = {"action": "waive", "rig": stream.rig}
    return stream.tell(at, Mistake("a gap", ["gap"]), [], at + 1, stream.entry(event), waive)


def refused(stream, at):
    if not (event := stream.single(at, "failure")) or stream.is_numbered:
        return False
    garbled = [event | {"age": f"{event['age']}".replace(".", ",")}]
    return stream.tell(at, Mistake("a refusal", ["refused"]), [garbled], at, stream.entry(event))


def sent_as_another_rig(stream, at):
    if not (event := stream.single(at, "failure")) or stream.is_numbered or not at:
        return False
    send = partial(stream.bench.send, f"{stream.rig} 2", [event])
    return stream.tell(at, Mistake("a stray rig", ["stray_rig"]), [send], at, stream.entry(event))


def late_and_twice(stream, at):
    if not stream.is_numbered:
        return False
    late = stream.steps.pop(at)
    for _ in range(2):
        stream.steps.insert(at + stream.bench.rng.randint(0, 5), late)
    return True


def add_noise(rng, messages):
    """As from subtracting a spreadsheet's dates."""
    for event in (event for events in messages for event in events if event["age"]):
        event["age"] += rng.randint(-9, 9) * Decimal("1e-12")


ALL = (
    heartbeat_too_high,
    failure_too_high,
    failure_too_low,
    counter_steps_back,
    named_as_another,
    reported_again_in_capitals,
    fixture_fails,
    lost_in_a_reboot,
    overlooked,
    lost_and_waived,
    refused,
    sent_as_another_rig,
    late_and_twice,
)
