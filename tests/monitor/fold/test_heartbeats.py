"""Heartbeats stay out of the log, yet a restart and a replay lose nothing by it."""

import pytest

from monitor.common.errors import UserError
from monitor.store import queries
from tests.support.harness import Harness
from tests.support.samples import OVENS, about, alive, failure, plan
from tests.support.simulation import seeded


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("clock", ["rig", "unit"])
def test_the_log_does_not_grow_with_heartbeats(lab, clock, numbered):
    lab.start(plan(clock=clock))
    for k in range(1, 301):
        beat = about("alive", f"B{k % 10}", k) if clock == "unit" else alive(k)
        assert lab.send(beat | ({"seq": k} if numbered else {}))["status"] == "stored"
    assert [entry["kind"] for entry in lab.entries()] == ["plan", "event", "evaluation"]
    assert len(lab.read(queries.waiting_heartbeats, "fluid")) == (10 if clock == "unit" else 1)
    assert lab.cache.experiments["fluid"].history.logged[1:] == []


@pytest.mark.parametrize("numbered", [True, False])
def test_nor_with_snapshots_that_repeat_every_failure(lab, numbered):
    lab.start(plan())
    for k in range(1, 50):
        snapshot = [alive(2 * k), alive(2 * k + 1), failure("A1", 1)]
        lab.send([e | {"seq": 3 * k - 2 + i} if numbered else e for i, e in enumerate(snapshot)])
    assert (len(lab.entries("event")), lab.alerts) == (1, [])
    lab.restart()
    lab.send([failure(f"A{k}", 100) for k in range(2, 6)])
    assert lab.verdict == "reject"


def test_the_heartbeat_that_a_decision_rests_on_survives_a_restart_and_is_logged(lab):
    lab.start(plan(rigs=OVENS))
    lab.send(*(alive(age, seq=age) for age in range(1, 8)), rig="oven-2")
    lab.restart()
    lab.send([failure(f"A{k}", k) for k in range(1, 6)], rig="oven-1")
    assert lab.verdict == "reject"
    assert [e["body"] for e in lab.entries("heartbeats")] == [
        {"rigs": {"oven-2": [alive(7, seq=7)]}}
    ]


def mischief(rng):
    """What sane and broken rigs and people might do, all mixed up."""
    ages, seqs = {}, {}
    for _ in range(60):
        rig = rng.choice(["oven-1", "oven-1", "oven-2", "oven-2", "stray"])
        events = []
        for _ in range(rng.choice([1, 1, 1, 3])):
            ages[rig] = max(0, ages.get(rig, 0) + rng.choice([0, 1, 1, 2, 2, 3, -2]))
            seqs[rig] = rng.choices([seqs.get(rig, 0) + d for d in (1, 2, 0)] + [1], [30, 1, 1, 1])[
                0
            ]
            unit = rng.choice("AAB") + str(
                rng.randrange(4) + 4 * (rig == "oven-2") + rng.randrange(2)
            )
            kind = rng.choice(["alive"] * 6 + ["failure"] * 2 + ["withdrawal"])
            bare = kind == "alive" and rng.random() < 0.6
            event = alive(ages[rig]) if bare else about(kind, unit, ages[rig])
            events.append(event | ({"seq": seqs[rig]} if rng.random() < 0.8 else {}))
        yield rig, events
        if rng.random() < 0.15:
            seqs[rig] += 1
            yield rig, [event | {"seq": seqs[rig]} for event in events]
        if rng.random() < 0.2:
            yield rng.choice(
                [
                    ("void", {"unit": unit}),
                    ("void", {"rig": rig, "age": ages[rig]}),
                    ("correct", {"unit": unit, "to": {"age": rng.randrange(30)}}),
                    ("resolve", {"unit": unit, "age": ages[rig]}),
                    ("enter", {"event": failure(unit + "x", 3), "rig": rig}),
                    ("waive", {"rig": rig}),
                    ("acknowledge", {}),
                ]
            )


@pytest.mark.parametrize("seed", range(12))
def test_a_daemon_that_keeps_restarting_agrees_with_one_that_never_does(lab, tmp_path, seed):
    rng, forgetful = seeded("mischief", seed), Harness(str(tmp_path / "other.db"))
    forgetful.now = lab.now
    settings = {"rigs": rng.choice([OVENS, OVENS, {}]), "clock": rng.choice(["rig", "rig", "unit"])}
    for one in (lab, forgetful):
        one.start(plan(**settings, test={"alpha": 0.3, "r": 3}))
    for what, how in mischief(rng):
        forgetful.restart()
        results = []
        for one in (lab, forgetful):
            try:
                results.append(
                    one.act(what, **how) if isinstance(how, dict) else one.send(how, rig=what)
                )
            except UserError as error:
                results.append(type(error))
        assert results[0] == results[1]
        assert lab.get() == forgetful.get()
    forgetful.database.close()
