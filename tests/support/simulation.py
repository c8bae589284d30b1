"""Seeded labs: true lives, rigs that report them imperfectly, and a network that mangles the rest.

The oracles here work from the written rule and `tests.support.reference`, not from the engine.
"""

import random
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from math import ceil, inf

from engine.registry import solve
from monitor.common import codec
from monitor.fold import decisions
from monitor.fold.experiment import Experiment
from monitor.schema.events import parse_message
from monitor.schema.plan import Plan
from tests.support import reference

SMALL = [(4, 4, 2, "0.25", "extremes"), (5, 4, 3, "0.3", "increasing")]
USUAL = [(10, 10, 6, "0.05", "extremes")]
READINGS = ["exact", "withdrawals", "inspections", "rounded", "tied"]
STEP = Decimal("0.125")


@cache
def enumerated(statistic, request, sides):
    if sides == 2:  # the same level on each side
        return reference.TwoSided(statistic, *request[:3], 2 * Decimal(request[3]), request[4])
    return reference.Enumerated(statistic, *request)


solved = cache(solve)


@dataclass
class Lab:
    plan: dict
    reading: str
    numbered: bool
    lives: dict
    """(group, unit): the true life."""
    homes: dict
    streams: dict
    """rig: its messages in order, as (run of seq, events)."""
    test: object

    def verdict_of(self, order):
        if self.plan["test"]["sides"] == 2:
            direction = self.test.direction(order)
        else:
            direction = "better" if self.test.rejects(reference.placements(order)) else None
        return ("reject" if direction else "not_rejected", direction)

    @property
    def truth(self):
        """The verdict from the complete data."""
        tied = self.plan["test"]["ties"] == "baseline-first"
        age = (lambda life: round(life / STEP)) if tied else (lambda life: life)
        units = sorted((age(life), group) for (group, _), life in self.lives.items())
        return self.verdict_of("".join(group for _, group in units))


def draw_lab(rng, statistic, requests, sides=1, hazard=1, reading=None):
    request = n1, n2, r, alpha, spending = rng.choice(requests)
    reading = reading or rng.choice(READINGS)
    clock = "unit" if reading != "tied" and rng.random() < 0.25 else "rig"
    units = [("x", f"A{k}") for k in range(n1)] + [("y", f"B{k}") for k in range(n2)]
    lives = {u: Decimal(repr(rng.expovariate(hazard if u[0] == "x" else 1))) for u in units}
    rigs = [f"rig-{k}" for k in range(rng.randint(1, 3))]
    homes = {unit: rng.choice(rigs) for unit in units}
    rigs = sorted(set(homes.values()))
    ties = rng.choice(["conservative", "baseline-first"]) if reading == "tied" else "conservative"
    plan = {
        "id": "lab",
        "baseline": "x",
        "clock": clock,
        "resolution": STEP if reading == "rounded" else None,
        "groups": {"x": n1, "y": n2},
        "test": {
            "statistic": statistic,
            "r": r,
            "alpha": Decimal(alpha) * sides,
            "spending": spending,
            "ties": ties,
            "sides": sides,
        },
    }
    held = {rig: [unit for unit in units if homes[unit] == rig] for rig in rigs}
    if len(rigs) > 1:
        plan["rigs"] = {rig: {g: sum(u[0] == g for u in held[rig]) for g in "xy"} for rig in rigs}
    numbered = rng.random() < 0.7
    streams = {}
    for rig in rigs:
        messages = report(rng, {unit: lives[unit] for unit in held[rig]}, reading, clock)
        streams[rig] = number(rng, messages, numbered, may_reboot=reading in READINGS[:2])
    return Lab(
        plan, reading, numbered, lives, homes, streams, enumerated(statistic, request, sides)
    )


def report(rng, lives, reading, clock):
    """One rig's messages, in the order it sends them."""
    timed = []
    for (group, unit), life in lives.items():
        event = {"type": "failure", "group": group, "unit": unit}
        if reading == "withdrawals" and rng.random() < 0.2:
            life, event["type"] = life * Decimal(repr(rng.random())), "withdrawal"
        start = Decimal(repr(rng.random())) if clock == "unit" else 0  # a staggered start
        timed.append((start + life, life, event))
        if rng.random() < 0.6:
            seen = life * Decimal(repr(rng.random()))
            named = {"group": group, "unit": unit} if clock == "unit" else {}
            timed.append((start + seen, seen, {"type": "alive"} | named))
    messages = []
    for _, age, event in sorted(timed, key=lambda item: item[0]):
        if reading == "inspections" and event["type"] == "failure":
            age = ceil(age / STEP) * STEP
            event["after"] = age - STEP
        elif reading == "inspections":
            age = (ceil(age / STEP) - (clock == "unit")) * STEP
        elif reading in ("rounded", "tied"):
            age = round(age / STEP) * STEP
        event["age"] = age
        together = reading in ("inspections", "tied") and clock == "rig"
        if together and messages and messages[-1][0]["age"] == age:
            messages[-1].append(event)
        else:
            messages.append([event])
    return messages


def number(rng, messages, numbered, may_reboot):
    reboot = rng.randrange(3 * len(messages)) + 1 if may_reboot else None
    run, seq, stream = 0, 0, []
    for index, events in enumerate(messages):
        if index == reboot and numbered:
            run, seq = 1, 0
        if numbered:
            events = [event | {"seq": (seq := seq + 1)} for event in events]
        stream.append((run, events))
    return stream


def deliver(rng, lab, reorder=False):
    """Every message at least once: interleaved, some late, some twice.

    Without numbers a late message puts its rig's earlier word in doubt until the rig gives its age
    again, so by default only numbered ones are reordered. None is reordered across a reboot, which
    no receiver could see.
    """
    reorder = reorder or lab.numbered
    arrivals = []
    for rig, stream in lab.streams.items():
        now, pace, latest, current = rng.uniform(0, 10), rng.uniform(0.3, 3), 0, 0
        for run, events in stream:
            rebooted, current = run != current, run
            now = (max(now, latest) if rebooted else now) + rng.expovariate(1 / pace)
            late = reorder and not rebooted and rng.random() < 0.3
            at = now + (rng.expovariate(0.15) if late else 0)
            latest = max(latest, at)
            arrivals.append((at, rig, run, events))
            if rng.random() < 0.2:
                arrivals.append((at + rng.expovariate(0.1) * reorder, rig, run, events))
        if reorder and not lab.numbered:
            oldest = max(event["age"] for _, events in stream for event in events)
            arrivals.append((inf, rig, 0, [{"type": "alive", "age": oldest}]))
    return [arrival[1:] for arrival in sorted(arrivals, key=lambda arrival: arrival[0])]


def play(lab, arrivals):
    """The decisions that the fold publishes, as (index of the message, verdict, direction)."""
    plan = Plan.parse(lab.plan)
    design, law = solved(plan.request)
    experiment = Experiment.unstored(lab.plan, design)
    published = []
    for index, (rig, _, events) in enumerate(arrivals):
        experiment.receive(rig, parse_message(codec.dumps(events).encode())[1])
        late = [alert.to_dict() for alert in experiment.ledger.conditions()]
        if late := [alert for alert in late if alert["kind"] == "backwards"]:
            experiment.replay("action", {"action": "acknowledge", "alerts": late})
        if decision := decisions.next_decision(experiment, lambda: law):
            experiment.take_decision(decision)
            published.append((index, decision["verdict"], decision["direction"]))
    return published


def check(rng, lab):
    """One verdict, the true one or inconclusive, in any order of arrival. Gives the verdict."""
    published = play(lab, deliver(rng, lab))
    assert len(published) == 1, f"revised: {published}"
    found = published[0][1:]
    assert found == lab.truth or (found[0] == "inconclusive" and lab.reading != "exact")
    assert play(lab, deliver(rng, lab, reorder=True))[-1][1:] == found
    return found[0]


def intervals(lab, arrivals):
    """Each unit's earliest and latest end, as (age, just after it), from the messages so far."""
    rounded = lab.reading == "rounded"
    known = {unit: [(0, False), (inf, False)] for unit in lab.lives}
    ended = set()
    for rig, stream in lab.streams.items():
        arrived = [(run, events) for name, run, events in arrivals if name == rig]
        floor, unbroken = (0, False), True
        for message in stream:
            unbroken &= message in arrived
            for event in message[1] if message in arrived else ():
                age, unit = event["age"], (event.get("group"), event.get("unit"))
                working = (age, not rounded)
                if event["type"] == "failure":
                    known[unit] = [(event.get("after", age), "after" in event), (age, False)]
                    working = (age - STEP, True) if rounded else working
                elif unit in known and unit not in ended:
                    known[unit][0] = max(known[unit][0], working)
                if event["type"] != "alive":
                    ended.add(unit)
                if unbroken and lab.plan["clock"] == "rig":
                    floor = max(floor, working)
        for unit in known.keys() - ended:
            if lab.homes[unit] == rig:
                known[unit][0] = max(known[unit][0], floor)
    return known


def possible_orders(lab, known):
    """Every order of failure that the intervals allow, by trying each unit next."""
    tied = lab.plan["test"]["ties"] == "baseline-first"

    def precedes(a, b):
        latest, earliest = known[a][1], known[b][0]
        return latest < earliest or (tied and latest == earliest and (a[0], b[0]) == ("x", "y"))

    before = {u: {other for other in known if precedes(other, u)} for u in known}

    @cache
    def orders(left):
        first = (u for u in left if left.isdisjoint(before[u]))
        return {u[0] + rest for u in first for rest in orders(left - {u})} if left else {""}

    return orders(frozenset(known))


def first_certain(lab, arrivals):
    """The index of the first message after which all possible orders agree, if there is one."""
    verdict_of = cache(lab.verdict_of)
    for index in range(len(arrivals)):
        orders = possible_orders(lab, intervals(lab, arrivals[: index + 1]))
        if len({verdict_of(order) for order in orders}) == 1:
            return index
    return None


def lateness(rng, lab):
    """Messages from the first certain one to the decision. inf if it ended inconclusive."""
    arrivals = deliver(rng, lab)
    ((index, verdict, _),) = play(lab, arrivals)
    certain = first_certain(lab, arrivals)
    if certain is None:
        assert verdict == "inconclusive"
        return 0
    return inf if verdict == "inconclusive" else index - certain


def seeded(*parts):
    return random.Random(":".join(map(str, parts)))
