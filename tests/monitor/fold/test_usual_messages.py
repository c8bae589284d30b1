"""A new message may take a short cut through the ledger. It must end where a replay would."""

import random
from decimal import Decimal

import pytest

from monitor.common.errors import RefusalError
from monitor.fold.first_rules import FirstRules
from monitor.fold.ledger import Ledger
from monitor.fold.rules import TODAY
from monitor.fold.submissions import Submission
from monitor.schema.events import Event
from monitor.schema.plan import Plan
from tests.support.harness import as_sent
from tests.support.samples import plan

NAMES = {"old": [f"A{k}" for k in range(10)], "new": [f"B{k}" for k in range(10)]}
OVENS = {
    rig: {group: names[half::2] for group, names in NAMES.items()}
    for half, rig in enumerate(("rig", "other"))
}
PLANS = {
    "counted": {},
    "two rigs": {"groups": NAMES, "rigs": OVENS},
    "rounded": {"resolution": 2},
    "own clocks": {"clock": "unit"},
    "own clocks, rounded": {"clock": "unit", "groups": NAMES, "rigs": OVENS, "resolution": 2},
    "a margin": {"test": {"margin": 0.8}, "inspect_every": 5},
}
NO_STATE = "_plan", "_ages", "ages"


def state(held):
    """All that an object holds, as values that can be compared."""
    if isinstance(held, RefusalError):
        return str(held)
    if isinstance(held, dict):
        return {key: state(value) for key, value in held.items()}
    if isinstance(held, list | tuple):
        return [state(one) for one in held]
    if not type(held).__module__.startswith(("monitor", "engine")):
        return held
    fields = getattr(held, "__dict__", None) or type(held).__slots__
    return {name: state(getattr(held, name)) for name in fields if name not in NO_STATE}


def submissions(rng, clock):
    """In good order, with every kind of slip now and then. On a rig's clock they are mostly
    numbered failures. On their own clocks they are mostly heartbeats of a few units."""
    ages, numbers = {"rig": 0, "other": 0}, {"rig": 0, "other": 0}
    units = [(group, name) for group, names in NAMES.items() for name in names]
    rng.shuffle(units)

    def usually(usual, *others):
        return rng.choice(others) if rng.random() < 0.07 else usual

    for group, unit in units[:14] if clock == "rig" else units[:3] * 5:
        rig = usually("rig", "other")
        group, unit = usually((group, unit), *units[:3], (units[0][0], units[0][1].lower()))
        group = usually(group, "unknown")
        ages[rig] = max(ages[rig] + usually(rng.choice((1, 3)), 0, -4, 20), 1)
        numbers[rig] = max(numbers[rig] + usually(1, 0, 2, -1, -20), 1)
        kind = usually("failure" if clock == "rig" else "alive", "failure", "alive", "withdrawal")
        age = Decimal(ages[rig])
        age += usually(0, Decimal("1e-12"), Decimal("0.5"))
        after = usually(None, age - 1) if kind == "failure" else None
        source = usually("message", "person", "person-vouching")
        is_numbered = usually(clock == "rig", clock != "rig") and source == "message"
        seq = numbers[rig] if is_numbered else None
        if source != "message":
            age, numbers[rig] = age + rng.choice((0, 9)), numbers[rig] - 1
        yield Submission(source, rig, [Event(kind, age, group, unit, after, seq)])


@pytest.mark.parametrize("changes", PLANS.values(), ids=PLANS)
def test_a_new_message_leaves_the_ledger_as_its_replay_does(changes, monkeypatch):
    parsed, taken, short_cut = Plan.parse(as_sent(plan(**changes))), [], Ledger._take_if_usual

    def noting(*arguments):
        taken.append(short_cut(*arguments))
        return taken[-1]

    monkeypatch.setattr(Ledger, "_take_if_usual", noting)
    for seed in range(600):
        rng = random.Random(seed)
        stream, rules = list(submissions(rng, parsed.clock)), TODAY if seed % 5 else FirstRules()
        voided = rng.choice(stream)
        amendments = {} if seed % 9 else {(voided.rig, voided.events[0].identity): None}
        live, replayed = rules.ledger(parsed, amendments), rules.ledger(parsed, amendments)
        for one in stream:
            try:
                effect = live.receive(one) if one.source == "message" else live.apply(one)
            except RefusalError:  # it might have been stored under an earlier plan
                effect = live.apply(one)
            assert effect == replayed.apply(one), seed
            assert (live.rigs, live.sole_rig) == (replayed.rigs, replayed.sole_rig), seed
        assert state(live) == state(replayed), seed
    least = 1_000 if parsed.clock == "rig" else 500
    assert sum(map(bool, taken)) > least if parsed.rules.has_one_calendar else not any(taken)
