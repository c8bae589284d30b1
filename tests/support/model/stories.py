"""The ways in which a lab reports.

Each starts the plan, tells the twin the truth, and gives the lab's own steps as functions.
"""

from decimal import Decimal
from functools import partial
from itertools import count, takewhile
from math import ceil

from tests.support.model import mistakes, rounds
from tests.support.model.bench import Bench, Mistake
from tests.support.model.lab import FAMILIES, PERIOD, SCAN
from tests.support.simulation import READINGS, STEP, number, report

ON_TRUE_LIVES = tuple(family for family in FAMILIES if family not in ("logrank", "adaptive"))
"""For stories whose intervals a mistake can widen. That would change those two tests' own data."""


def _interleaved(rng, streams):
    """Each rig's steps in order. A note about a mistake stays with the input that follows it."""
    turns = [index for index, steps in enumerate(streams) for _ in steps]
    rng.shuffle(turns)
    queues, merged = [iter(steps) for steps in streams], []
    for index in turns:
        for step in queues[index]:
            merged.append(step)
            if not _is_a_note(step):
                break
    return merged


def _is_a_note(step):
    return getattr(getattr(step, "func", None), "__func__", None) in (Bench.make, Bench.expose)


def _is_paired(lab):
    return lab.statistic.startswith("signed-rank")


def _event(kind, unit, age, **more):
    return {"type": kind, "group": unit[0], "unit": unit[1], "age": age} | more


def _rounds(lives, extra=0):
    last = (ceil(max(lives.values()) / PERIOD) + extra) * PERIOD
    return list(takewhile(lambda age: age <= last, (k * PERIOD for k in count(1))))


def events(bench):
    """Rigs send events, with ages of each kind, and most make one mistake."""
    lab, rng = bench.lab, bench.rng
    reading = rng.choice(["exact", "exact", "withdrawals", *READINGS])
    if reading == "tied" and _is_paired(lab):  # rounded ages that the plan calls exact
        reading = "rounded"
    clock = "unit" if reading != "tied" and rng.random() < 0.25 else "rig"
    rounded = {"resolution": STEP} if reading == "rounded" else {}
    plan = lab.plan(bench.name, _is_paired(lab) or rng.random() < 0.5, clock=clock, **rounded)
    lab.is_blurred = reading != "exact"
    bench.start(plan)
    streams, ends, afterwards = [], [], []
    lab.is_cut_short = reading in ("exact", "withdrawals") and rng.random() < 0.5
    for rig in lab.rigs:
        sent = number(rng, report(rng, lab.on(rig), reading, clock), rng.random() < 0.6, False)
        messages = [own for _, own in sent]
        for e in (event for own in messages for event in own if event["type"] != "alive"):
            lab.record[e["group"], e["unit"]] = e["age"], e["type"] == "failure"
        last = {"type": "alive", "age": max(e["age"] for own in messages for e in own) + STEP}
        if lab.is_cut_short and len(messages) > 1:
            kept = rng.randrange(len(messages) // 2, len(messages))
            last["age"] = (messages[kept - 1][0]["age"] + messages[kept][0]["age"]) / 2
            del messages[kept:]
        if reading == "tied":
            mistakes.add_noise(rng, messages)
        truth = [event | {"seq": None} for own in messages for event in own]
        bench.twin.send(rig, [*truth, last] if clock == "rig" else truth)
        stream = mistakes.Stream(bench, rig, messages, plan)
        places = rng.sample(range(len(messages)), len(messages))
        tried = rng.sample(mistakes.ALL, rng.choice([0, 3, 3]))
        any(mistake(stream, at) for mistake in tried for at in places)  # until one happens
        last |= {"seq": messages[-1][-1]["seq"] + 1} if stream.is_numbered else {}
        ends += [partial(bench.send, rig, last)] * (clock == "rig")
        streams.append([s if callable(s) else partial(bench.send, rig, s) for s in stream.steps])
        afterwards += stream.afterwards
    return _interleaved(rng, streams) + ends + afterwards


def inspections(bench):
    """A technician records each inspection as a round, and makes up to three slips on each rig."""
    lab, rng = bench.lab, bench.rng
    lab.inspected(PERIOD)
    lab.is_cut_short = rng.random() < 0.7
    clock = rng.choice(["rig", "rig", "unit"])
    is_named = _is_paired(lab) or clock == "unit" or rng.random() < 0.5
    bench.start(lab.plan(bench.name, is_named, clock=clock))
    streams, may_withdraw = [], rng.random() < 0.5
    if may_withdraw and lab.statistic == "adaptive":
        # The engine plans a step as if a unit withdrawn at its start might yet fail.
        lab.has_reference = False
    for rig in lab.rigs:
        ages = _rounds(lab.on(rig))[: rng.randint(2, 6) if lab.is_cut_short else None]
        visits = rounds.true_visits(rng, lab, rig, ages, may_withdraw)
        for visit in visits:
            bench.twin.act(**visit.action(rig))
        book = rounds.Logbook(bench, rig, visits, clock)
        rounds.make_slips(rng, book)
        streams.append(book.steps())
    return _interleaved(rng, streams)


def rounds_by_hand(bench):
    """A technician enters each round's failures, and then vouches for the rest."""
    lab, rng = bench.lab, bench.rng
    lab.inspected(PERIOD)
    bench.start(lab.plan(bench.name, _is_paired(lab) or rng.random() < 0.5, clock="rig"))
    streams = []
    for rig in lab.rigs:
        enter, steps, later = partial(bench.act, "enter", rig=rig), [], []
        ages = _rounds(lab.on(rig), 2)
        slip = rng.choice([None, "mistyped", "overlooked"]), rng.choice(ages[:-2])
        for age in ages:
            found = [u for u in lab.on(rig) if lab.record[u][0] == age]
            failures = [_event("failure", unit, age, after=age - PERIOD) for unit in found]
            due, later, seen = later, [], {"type": "alive", "age": age}
            for failure in failures:
                bench.twin.act("enter", rig=rig, event=failure)
            bench.twin.act("enter", rig=rig, event=seen, vouch=True)
            steps += due[:1]
            if slip == ("overlooked", age) and failures:
                mistake, missed = Mistake("a failure overlooked"), failures.pop()
                mend = {"action": "enter", "rig": rig, "event": missed}
                later = [lambda: None, partial(bench.mend, mistake, mend)]
                steps.append(partial(bench.make, mistake))
            steps += [partial(enter, event=failure) for failure in failures]
            if slip == ("mistyped", age):
                mistake, seen["age"] = Mistake("an age too high", ["backwards"]), 10 * age
                void = {"action": "void", "rig": rig, "age": 10 * age}
                later = [partial(bench.expose, mistake), partial(bench.mend, mistake, void)]
                steps.append(partial(bench.make, mistake))
            steps += [partial(enter, event=seen, vouch=True), *due[1:]]
        streams.append(steps)
    return _interleaved(rng, streams)


def scanned_sweeps(bench):
    """A logger reads one channel after another, the baseline's first, and reports each alone."""
    lab, clock = bench.lab, bench.rng.choice(["unit", "rig"])
    lab.inspected(PERIOD)
    bench.start(lab.plan(bench.name, True, clock=clock))
    channels, streams = list(lab.lives), []
    for rig in lab.rigs:
        steps, truth, send = [], [], partial(bench.send, rig)
        for age in _rounds(lab.on(rig)):
            found = []
            for unit in (unit for unit in lab.on(rig) if lab.record[unit][0] >= age):
                now = age + channels.index(unit) * SCAN
                if lab.record[unit][0] == age:
                    after = now - PERIOD if age > PERIOD else Decimal(0)
                    found.append(partial(send, _event("failure", unit, now, after=after)))
                elif clock == "unit":
                    found.append(partial(send, _event("alive", unit, now)))
            truth += [step.args[-1] for step in found]
            if clock == "unit":
                steps += found
                continue
            # On the rig's clock, the sweep's first failure vouches for channels not yet read.
            done = partial(send, {"type": "alive", "age": age + len(channels) * SCAN})
            if len(found) > 1:
                mistake = Mistake("a sweep sent piecemeal", ["backwards"])
                told = partial(bench.make, mistake), found[0], partial(bench.expose, mistake)
                found = [*told, *found[1:], partial(bench.mend, mistake)]
            steps += [*found, done]
            truth.append(done.args[-1])
        bench.twin.send(rig, truth)
        streams.append(steps)
    return _interleaved(bench.rng, streams)


def capacities(bench):
    """A cycler publishes each sweep's readings, and the plan's limit is 80% of the first."""
    lab, rng, hold = bench.lab, bench.rng, bench.rng.randint(1, 2)
    lab.inspected(PERIOD)
    source = {"topic": "cycler", "match": {"of": "{group}", "id": "{unit}"}, "hold": hold}
    source |= {"age": "at", "value": "ah", "fails_below": "80%"}
    bench.start(lab.plan(bench.name, True, readings=[source]))
    sweeps = [
        [
            {"of": group, "id": name, "at": age + k * SCAN * bool(age)}
            | {"ah": Decimal("1.1") if age < life else Decimal("0.5")}
            for k, ((group, name), life) in enumerate(lab.lives.items())
        ]
        for age in [Decimal(0), *_rounds(lab.lives, 5)]
    ]
    before = [[] for _ in sweeps]
    channel, unit = rng.choice(list(enumerate(lab.lives)))
    own, working = [sweep[channel] for sweep in sweeps], ceil(lab.lives[unit] / PERIOD)
    void = {"action": "void", "group": unit[0], "unit": unit[1], "type": "failure"}

    def tell(mistake, made, shown, *mending):
        before[made].append(partial(bench.make, mistake))
        before[shown].append(partial(bench.expose, mistake))
        mended = shown + rng.randint(1, 2)
        before[mended].append(partial(bench.mend, mistake, *mending))
        # A unit's readings are not followed while it counts as failed, so its range may be wider.
        lab.is_truth_lost = bool(mending) and mended >= working

    fault = rng.randrange(5) if lab.statistic in ON_TRUE_LIVES and working > hold + 2 else None
    if fault == 3:  # nobody can mend this, so the twin has it too
        own[rng.randrange(3, working)]["at"] -= 2 * PERIOD
    for sweep in sweeps:
        bench.twin.publish("cycler", sweep)
    if fault == 0:
        own[0]["ah"] = Decimal("0.3")
        tell(Mistake("a partial first cycle", ["reading"]), 0, 1)
    elif fault == 1:
        own[0]["ah"] = Decimal("2.2")
        tell(Mistake("a doubled first cycle", ["reading"]), 0, hold, void)
    elif fault == 2:
        start = rng.randint(2, working - hold - 1)
        for reading in own[start : start + hold]:
            reading["ah"] = 0
        tell(Mistake("a dropout", ["backwards"]), start, start + hold, void)
    publish = (partial(bench.publish, "cycler", sweep) for sweep in sweeps)
    return [step for notes, sweep in zip(before, publish, strict=True) for step in (*notes, sweep)]


def states(bench):
    """A controller publishes its hours on one topic, and each unit's state when that changes."""
    lab, rng = bench.lab, bench.rng
    lab.is_blurred = True
    source = {"topic": "{group}/{unit}", "age_topic": "hours", "on_change": True}
    source |= {"fails_when": "FAIL", "works_when": "RUN"}
    # Pairs subtract ages, so a plan for them is told to give the counter's step.
    rounded = {"resolution": PERIOD} if _is_paired(lab) else {}
    bench.start(lab.plan(bench.name, True, readings=[source], **rounded))
    fault, unlucky = rng.choice([None, "lost", "overtaken"]), rng.choice(list(lab.lives))
    publish = partial(bench.publish, qos=int(fault != "lost"))
    steps = [partial(publish, "/".join(unit), "RUN") for unit in lab.lives]
    for unit in lab.lives:
        bench.twin.publish("/".join(unit), "RUN")
    later = []
    for age in [Decimal(0), *_rounds(lab.lives, 4)]:
        bench.twin.publish("hours", age)
        steps.append(partial(publish, "hours", age, hastily=fault == "overtaken" and bool(later)))
        steps += later.pop(0) if later else []
        for unit in (unit for unit, life in lab.lives.items() if age <= life < age + PERIOD):
            bench.twin.publish("/".join(unit), "FAIL")
            fail = partial(publish, "/".join(unit), "FAIL")
            if unit != unlucky or fault is None:
                steps.append(partial(fail, hastily=bool(later)))
                continue
            true = {"age": age, "after": max(age - PERIOD, Decimal(0))}
            mistake = Mistake(f"a failure {fault}", ["delivery"])
            steps += [partial(bench.make, mistake), partial(bench.expose, mistake)][
                : 1 + (fault == "lost")
            ]
            if fault == "lost":
                mend = {"action": "enter", "event": _event("failure", unit, **true)}
                later = [[], [], [partial(bench.mend, mistake, mend)]]
            else:
                mend = {"action": "correct", "group": unit[0], "unit": unit[1], "to": true}
                arrives = [partial(bench.expose, mistake), partial(fail, qos=2)]
                later = [[], arrives, [partial(bench.mend, mistake, mend)]]
    return steps


STORIES = {
    events: (12, FAMILIES),
    inspections: (6, FAMILIES),
    rounds_by_hand: (1, FAMILIES),
    scanned_sweeps: (1, FAMILIES),
    capacities: (2, FAMILIES),
    states: (1, ON_TRUE_LIVES),
}
"""Each with how often it is told, and for which tests."""
