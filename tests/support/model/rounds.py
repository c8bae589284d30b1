"""Inspection rounds, and what goes wrong with them.

A slip changes what is recorded of some rounds, and adds the steps by which a person mends that. It
returns False, and changes nothing, if it cannot happen at that round.
"""

from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial

from tests.support.model.bench import Mistake
from tests.support.model.lab import PERIOD


@dataclass
class Visit:
    age: Decimal
    failed: list = field(default_factory=list)
    withdrawn: list = field(default_factory=list)
    other_cause: list = field(default_factory=list)
    before: list = field(default_factory=list)
    """Steps to take before it is recorded."""
    after: list = field(default_factory=list)

    @property
    def ended(self):
        return [*self.failed, *self.withdrawn, *self.other_cause]

    def action(self, rig):
        fates = {"failed": self.failed, "withdrawn": self.withdrawn}
        fates["other_cause"] = self.other_cause
        named = {fate: list(map(_named, units)) for fate, units in fates.items()}
        return {"action": "round", "rig": rig, "age": self.age, "confirm": True, **named}


def _named(unit):
    return {"group": unit[0], "unit": unit[1]}


def true_visits(rng, lab, rig, ages, may_withdraw):
    """One for each age, until no unit is left. It notes each withdrawal in the lab's record."""
    visits, running = [], list(lab.on(rig))
    for age in ages:
        if not running:
            break
        visit = Visit(age)
        for unit in running:
            if lab.record[unit][0] == age:
                visit.failed.append(unit)
            elif may_withdraw and rng.random() < 0.03:
                visit.withdrawn.append(unit)
                lab.record[unit] = age, False
            elif may_withdraw and rng.random() < 0.03:
                visit.other_cause.append(unit)
                lab.record[unit] = age - PERIOD, False
        running = [unit for unit in running if unit not in visit.ended]
        visits.append(visit)
    return visits


class Logbook:
    """One rig's rounds. No two slips are about the same unit."""

    def __init__(self, bench, rig, visits, clock):
        self.bench, self.rig, self.visits, self.clock = bench, rig, visits, clock
        self._spoken_for = set()

    def steps(self):
        steps = []
        for visit in self.visits:
            steps += [*visit.before, partial(self.bench.act, **visit.action(self.rig))]
            steps += visit.after
        return steps

    def pick(self, units):
        free = [unit for unit in units if unit not in self._spoken_for]
        if not free:
            return None
        unit = self.bench.rng.choice(free)
        self._spoken_for.add(unit)
        return unit

    def survivors(self, at):
        ended = {unit for visit in self.visits[: at + 1] for unit in visit.ended}
        return [unit for unit in self.bench.lab.on(self.rig) if unit not in ended]

    def pick_survivor(self, at):
        """On unit clocks another must be left, or the later rounds would have nothing to say."""
        if self.clock == "unit" and not self.pick(self.survivors(at)):
            return None
        return self.pick(self.survivors(at))

    def later(self, at):
        return self.bench.rng.randrange(at, len(self.visits))

    def tell(self, name, made, mended, *mending):
        mistake = Mistake(name)
        self.visits[made].before.append(partial(self.bench.make, mistake))
        self.visits[mended].after.append(partial(self.bench.mend, mistake, *mending))
        return True

    def entry(self, kind, unit, age, **more):
        event = {"type": kind, **_named(unit), "age": age, **more}
        return {"action": "enter", "rig": self.rig, "event": event}

    def failure(self, unit, age):
        return self.entry("failure", unit, age, after=age - PERIOD)

    def seen_again(self, unit, at):
        """On its own clock, a unit that was taken for dead has not aged in the later rounds."""
        return [self.entry("alive", unit, self.visits[at].age)] if self.clock == "unit" else []


def failure_missed(book, at):
    visit = book.visits[at]
    if not (unit := book.pick(visit.failed)):
        return False
    visit.failed.remove(unit)
    entry = book.failure(unit, visit.age)
    mending = [entry]
    void = {"action": "void", **_named(unit), "type": "failure"}
    match book.bench.rng.randrange(4):
        case 0:
            dates = {"age": visit.age, "after": visit.age - PERIOD}
            correct = {"action": "correct", **_named(unit), "type": "failure", "to": dates}
            mending = [book.failure(unit, visit.age + PERIOD), correct]
        case 1:
            mending = [entry, void, entry]
    return book.tell("a failure missed in a round", at, book.later(at), *mending)


def withdrawal_missed(book, at):
    visit = book.visits[at]
    if not (unit := book.pick(visit.withdrawn)):
        return False
    visit.withdrawn.remove(unit)
    entry = book.entry("withdrawal", unit, visit.age)
    return book.tell("a withdrawal missed in a round", at, book.later(at), entry)


def failure_found_a_round_late(book, at):
    visit = book.visits[at]
    if at + 1 == len(book.visits) or not (unit := book.pick(visit.failed)):
        return False
    visit.failed.remove(unit)
    book.visits[at + 1].failed.append(unit)
    dates = {"age": visit.age, "after": visit.age - PERIOD}
    correct = {"action": "correct", **_named(unit), "type": "failure", "to": dates}
    return book.tell("a failure found a round late", at, book.later(at + 1), correct)


def other_cause_taken_for_a_failure(book, at):
    visit = book.visits[at]
    if not (unit := book.pick(visit.other_cause)):
        return False
    visit.other_cause.remove(unit)
    visit.failed.append(unit)
    correct = {"action": "correct", **_named(unit), "type": "failure", "to": {"type": "withdrawal"}}
    return book.tell("a failure from another cause", at, book.later(at), correct)


def false_failure(book, at):
    mended = book.later(at)
    if not (unit := book.pick_survivor(mended)):
        return False
    book.visits[at].failed.append(unit)
    void = {"action": "void", **_named(unit), "type": "failure"}
    return book.tell("a false failure", at, mended, void, *book.seen_again(unit, mended))


def wrong_unit_tapped(book, at):
    visit, mended = book.visits[at], book.later(at)
    if not ((unit := book.pick(visit.failed)) and (other := book.pick_survivor(mended))):
        return False
    visit.failed[visit.failed.index(unit)] = other
    correct = {"action": "correct", **_named(other), "type": "failure", "to": _named(unit)}
    return book.tell("a wrong tap", at, mended, correct, *book.seen_again(other, mended))


def wrong_round_undone(book, at):
    visit, bench = book.visits[at], book.bench
    unit = book.pick(book.survivors(at - 1))
    wrong = Visit(visit.age * bench.rng.choice([1, 10]), failed=[unit] if unit else [])
    if book.clock == "unit" and not unit:
        return False
    mistake = Mistake("a wrong round")
    undo = {"action": "undo-round", "rig": book.rig}
    visit.before += [
        partial(bench.make, mistake),
        partial(bench.act, **wrong.action(book.rig)),
        partial(bench.mend, mistake, undo),
    ]
    return True


def age_mistyped_and_corrected(book, at):
    """It is noticed before the next round, and each of its events is corrected."""
    visit, true = book.visits[at], book.visits[at].age
    if book.clock == "unit" or visit.before or visit.after:
        return False
    visit.age = book.bench.rng.choice(
        [true - PERIOD / 5, true + PERIOD / 5, 10 * true + PERIOD / 5]
    )
    correct = {"action": "correct", "rig": book.rig, "age": visit.age, "to": {"age": true}}
    mending = [correct | _named(unit) for unit in [*visit.failed, *visit.withdrawn]]
    mending.insert(book.bench.rng.randint(0, len(mending)), correct)
    return book.tell("a round's age mistyped", at, at, *mending)


SLIPS = (
    failure_missed,
    failure_missed,
    withdrawal_missed,
    failure_found_a_round_late,
    other_cause_taken_for_a_failure,
    false_failure,
    wrong_unit_tapped,
    wrong_round_undone,
    age_mistyped_and_corrected,
)


def make_slips(rng, book):
    """Up to three. They are made in the order of `SLIPS`, as the last two need settled rounds."""
    chosen = rng.choices(SLIPS, k=rng.randint(0, 3))
    for slip in sorted(chosen, key=SLIPS.index):
        places = rng.sample(range(len(book.visits)), len(book.visits))
        any(slip(book, at) for at in places)  # until it happens
