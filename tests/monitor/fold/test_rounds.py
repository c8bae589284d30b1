"""Inspection rounds. The usual plan rejects if five old units fail before the first new one."""

import random
from itertools import pairwise
from math import ceil

import pytest

from monitor.common.errors import ClashError, UserError
from monitor.review import story
from monitor.store import queries
from tests.support.samples import about, alive, asking, failure, plan

OLD, NEW = ([f"{letter}{k}" for k in range(1, 11)] for letter in "AB")
NAMED = {"old": OLD, "new": NEW}
OVENS = {
    "oven-1": {"old": OLD[:5], "new": NEW[:5]},
    "oven-2": {"old": OLD[5:], "new": NEW[5:]},
}
HOUR = 3_600


def look(lab, age, *failed, **fields):
    lab.act("round", age=age, failed=list(failed), **fields)


@pytest.mark.parametrize("clock", ["rig", "unit"])
def test_a_failure_is_dated_from_the_round_before(lab, clock):
    lab.start(plan(groups=NAMED, clock=clock))
    look(lab, 24, "A1")
    look(lab, 48)
    look(lab, 72, "A2", "B1", withdrawn=["B2"])
    lives = lab.lives()
    expected = {"A1": (0, 24), "A2": (48, 72), "B1": (48, 72), "B2": (None, 72), "B3": 72}
    assert {unit: lives[unit] for unit in expected} == expected
    assert (lab.alerts, len(lab.entries("action"))) == ([], 3)


@pytest.mark.parametrize("clock", ["rig", "unit"])
def test_a_unit_dead_from_another_cause_is_withdrawn_when_it_last_worked(lab, clock):
    lab.start(plan(groups=NAMED, clock=clock))
    look(lab, 24, other_cause=["B1"])
    look(lab, 48, "A1", other_cause=["B2"])
    assert (lab.lives()["B1"], lab.lives()["B2"], lab.alerts) == ((None, 0), (None, 24), [])


def test_two_ovens_whose_meters_differ_a_little_do_not_wait_for_each_other(lab):
    lab.start(asking("adaptive", NAMED, {"against": "ph:9"}, rigs=OVENS))
    look(lab, 70, rig="oven-1")
    look(lab, 80, *OLD[5:], rig="oven-2")
    assert (lab.verdict, lab.decision["age"]) == ("reject", 80)


def test_a_round_is_judged_whole(lab):
    """One at a time, A5 would give a stop and B1 would then withdraw it."""
    lab.start(plan(groups=NAMED))
    look(lab, 24, *OLD[:4])
    look(lab, 48, "A5", "B1")
    assert lab.entries("decision") == []


def test_undoing_a_round_withdraws_its_stop_and_it_can_be_made_again(lab):
    lab.start(plan(groups=NAMED))
    look(lab, 24, *OLD[:4])
    look(lab, 48, "A5")
    assert (lab.verdict, lab.decision["age"]) == ("reject", 48)
    lab.act("undo-round", age=48)
    assert (lab.decision["action"], lab.lives()["A5"]) == ("continue", 24)
    with pytest.raises(ClashError, match="the one at 24 h"):
        lab.act("undo-round", age=48)
    lab.restart()
    look(lab, 48, "A5")
    assert (lab.verdict, lab.decision["revision"], lab.alerts) == ("reject", 3, [])


def test_an_undone_failure_leaves_the_plan_frozen(lab):
    lab.start(plan(groups=NAMED))
    look(lab, 24, "A1")
    lab.act("undo-round")
    assert lab.lives() == {}
    with pytest.raises(ClashError, match="cannot change"):
        lab.start(plan(groups=NAMED, title="another"), replace=True)


@pytest.mark.parametrize(
    ("action", "fields"),
    [("resolve", {"age": 48}), ("void", {"age": 48}), ("correct", {"age": 30, "to": {"age": 31}})],
)
def test_a_round_whose_units_have_been_amended_is_not_undone(lab, action, fields):
    """After a resolve, the unit would be left running, though both had reported it failed."""
    lab.start(plan(groups=NAMED))
    look(lab, 24)
    look(lab, 48, "B1")
    lab.send(failure("B1", 30))
    lab.act(action, unit="B1", **fields)
    lab.restart()
    with pytest.raises(ClashError, match="corrected since"):
        lab.act("undo-round")


def test_an_undo_raises_the_doubts_that_the_round_had_hidden(lab):
    lab.start(plan(groups=NAMED, clock="unit"))
    look(lab, 70, "A5")
    lab.send(failure("A5", 30), about("alive", "A5", 60))
    lab.act("undo-round")
    assert [alert.get("holds") for alert in lab.get()["alerts"]] == [True]


@pytest.mark.parametrize(("clock", "selector"), [("rig", {}), ("unit", {"unit": "B1"})])
def test_a_failure_is_dated_from_the_sighting_as_corrected(lab, clock, selector):
    lab.start(plan(groups=NAMED, clock=clock))
    look(lab, 24)
    look(lab, 72)
    lab.act("correct", age=72, to={"age": 48}, **selector)
    look(lab, 96, "B1", confirm=True)
    assert (lab.lives()["B1"], lab.alerts) == ((48, 96), [])
    lab.act("void", age=48, **selector)
    (alert,) = lab.get()["alerts"]
    assert (alert["holds"], "worked only until 24 h" in alert["message"]) == (True, True)


def test_a_new_plan_cannot_drop_a_rig_that_has_entries(lab):
    lab.start(plan(groups=NAMED))
    look(lab, 24, withdrawn=["B1"])
    with pytest.raises(ClashError, match="undo or void them first"):
        lab.start(plan(rigs=OVENS), replace=True)
    lab.act("undo-round")
    assert lab.start(plan(rigs=OVENS), replace=True)


def test_timed_candidates_do_not_wait_behind_a_baseline_that_is_found_at_rounds(lab):
    """Half of each group fails, so nothing is shown, though each rig has only one failure."""
    rigs = {f"r{k}": {"old": [OLD[k]], "new": [NEW[k]]} for k in range(10)}
    lab.start(asking("adaptive", NAMED, {"against": "ph:9"}, rigs=rigs))
    for k in range(5, 10):
        lab.act("enter", event=failure(NEW[k], k))
    for k in range(10):
        look(lab, 50, *OLD[k : k + (k < 5)], rig=f"r{k}")
    assert lab.verdict == "not_rejected"


def test_an_age_that_was_undone_can_be_reached_later(lab):
    lab.start(plan(groups=NAMED))
    look(lab, 48)
    lab.act("undo-round")
    look(lab, 24, "A1")
    look(lab, 48)
    assert (lab.lives()["A1"], lab.alerts) == ((0, 24), [])


@pytest.mark.parametrize("planned", [{"inspect_every": 24}, {}])
def test_an_age_that_jumps_is_queried_and_one_that_steps_back_is_refused(lab, planned):
    lab.start(plan(groups=NAMED, **planned))
    look(lab, 24)
    look(lab, 96)  # a weekend
    with pytest.raises(ClashError, match="Is 1200 h right"):
        look(lab, 1200, "A1")
    for age in (69, 96):
        with pytest.raises(ClashError, match="last round of the rig was at 96 h"):
            look(lab, age, confirm=True)
    assert lab.lives()["A1"] == 96
    look(lab, 1200, confirm=True)
    assert lab.lives()["A1"] == 1200


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"failed": ["A1", "A11"]}, "no unit 'A11' in this test: did you mean A1"),
        ({"failed": ["a3"]}, "did you mean A3"),
        ({"failed": ["A6"]}, "A6 of old is on oven-2"),
        ({"failed": ["A2"]}, "A2 of old failed between 0 and 24 h already"),
        ({"failed": ["A1"], "withdrawn": ["A1"]}, "twice"),
        ({"failed": [{"group": "new", "unit": "A1"}]}, "it is in old"),
        ({"rig": "oven-3"}, "no rig 'oven-3'"),
        ({"rig": None}, "name the rig"),
    ],
)
def test_a_round_with_a_mistake_changes_nothing(lab, fields, cause):
    lab.start(plan(rigs=OVENS))
    look(lab, 24, "A2", rig="oven-1")
    before = lab.entries()
    with pytest.raises(UserError, match=cause):
        lab.act("round", **{"rig": "oven-1", "age": 48} | fields)
    assert lab.entries() == before


def test_units_that_the_plan_only_counts_need_their_group(lab):
    lab.start(plan())
    with pytest.raises(UserError, match="as old/7 or new/7"):
        look(lab, 24, "7")
    look(lab, 24, "old/7", {"group": "new", "unit": "8"})
    assert lab.get()["failures"] == {"old": 1, "new": 1}


def test_a_mistyped_unit_in_an_entry_is_not_blamed_on_the_rig(lab):
    lab.start(plan(rigs=OVENS))
    with pytest.raises(UserError, match="unknown unit 'A55'"):
        lab.act("enter", event={"group": "old", "unit": "A55", "age": 3})


def test_a_round_is_contact_and_silence_is_judged_by_the_interval(lab):
    lab.start(plan(rigs=OVENS, inspect_every=24))
    lab.pass_time(30 * HOUR)
    look(lab, 30, rig="oven-1")
    first, second = lab.get()["rigs"].values()
    assert (first["age"], bool(first["last_contact"]), second["last_contact"]) == (30, True, None)
    assert lab.alerts == []
    lab.pass_time(7 * HOUR)
    (alert,) = lab.get()["alerts"]
    assert (alert["rig"], "overdue" in alert["message"]) == ("oven-2", True)
    look(lab, 37, rig="oven-2")
    assert lab.alerts == []


def test_a_rig_that_only_people_report_on_is_not_expected_every_hour(lab):
    lab.start(plan(groups=NAMED))
    lab.pass_time(2 * HOUR)
    assert lab.alerts == ["silent"]
    look(lab, 2)
    lab.pass_time(200 * HOUR)
    assert lab.alerts == []


def test_an_entry_does_not_hide_that_a_rigs_messages_have_stopped(lab):
    lab.start(plan(groups=NAMED))
    lab.send(alive(1))
    lab.pass_time(2 * HOUR)
    lab.act("enter", event={"group": "old", "unit": "A1", "age": 2})
    assert lab.alerts == ["silent"]


@pytest.mark.parametrize("seed", range(8))
def test_rounds_with_mistakes_undone_give_what_a_rig_that_made_none_would(lab, seed):
    rng = random.Random(seed)
    for name in ("fluid", "by-rig"):
        lab.start(asking("adaptive", NAMED, {"against": "ph:5"}, name=name, rigs=OVENS))
    found_at = {unit: 24 * ceil(rng.expovariate(0.4 if unit in OLD else 0.1)) for unit in OLD + NEW}
    for age in range(24, 24 * 12, 24):
        for rig, held in OVENS.items():
            failed = [unit for unit in held["old"] + held["new"] if found_at[unit] == age]
            if rng.random() < 0.3:
                look(lab, age + rng.choice([0, 24]), *failed[1:], rig=rig)
                lab.restart()
                lab.act("undo-round", rig=rig)
            look(lab, age, *failed, rig=rig)
            events = [failure(unit, age, after=age - 24) for unit in failed]
            lab.send([*events, alive(age)], rig=rig, to="by-rig")
            by_hand, by_rig = lab.get(), lab.get("by-rig")
            for key in ("state", "verdict", "failures", "statistic", "alerts", "waiting_for"):
                assert by_hand[key] == by_rig[key], (age, key)
    assert lab.lives() == lab.lives("by-rig")


def in_words(lab):
    entries = lab.read(lambda db: list(queries.entries(db, "fluid", ["action"])))
    told = story.marking_outdated([story.in_words(entry, "h") for entry in entries])
    return [one.text for one in told], [one.text for one in story.for_review(entries, "h")]


def test_a_reviewer_is_shown_each_unit_that_died_from_another_cause(lab):
    lab.start(plan(groups=NAMED))
    look(lab, 24, withdrawn=["B3"])
    look(lab, 48, "A1", other_cause=["B2"])
    assert in_words(lab)[1] == [
        "Inspected the rig: B2 of new was found dead from another cause at 48 h, and counts as "
        "withdrawn at 24 h; A1 of old failed between 24 and 48 h"
    ]


def test_a_wrong_tap_is_mended_by_the_name_alone_and_its_round_is_marked(lab):
    lab.start(plan(groups=NAMED))
    look(lab, 24, "B1")
    look(lab, 48, "A2")
    with pytest.raises(UserError, match="not in new"):
        lab.act("correct", unit="B1", to={"group": "new", "unit": "A1"})
    lab.act("correct", unit="B1", to={"unit": "A1"})
    assert (lab.lives()["A1"], lab.lives()["B1"]) == ((0, 24), 48)
    first, second, _ = in_words(lab)[0]
    position = lab.entries("action")[-1]["position"]
    assert first.startswith(f"CORRECTED in entry {position}. Inspected")
    assert second.startswith("Inspected")


@pytest.mark.parametrize(
    ("periods", "old", "new", "reached", "cap"),
    [
        (
            (168, 24),
            [(168, 336, 336, 1008, 1008, 1008), (264, 504, 696, 792, 984, 1056)],
            [(672, 840, 1008, 1344, 1512, 2016), (528, 576, 600, 960, 2352, 2472)],
            [(672, 528), (672, 576)],
            {"max_age": 528},
        ),
        (
            (48, 48, 24),
            [(48, 48, 48, 48), (96, 96, 144, 144), (48, 96, 96, 96)],
            [(48, 48, 96, 96), (48, 144, 144, 192), (72, 96, 120, 168)],
            [(48, 144, 144), (96, 144, 144)],
            {},
        ),
    ],
    ids=["rounds past the cap", "a rig with one group left"],
)
def test_no_later_round_changes_a_stop(lab, periods, old, new, reached, cap):
    """For each rig, `old` and `new` have the round at which each unit is found failed."""
    found = {
        f"oven-{k}": {
            group: {f"{group}-{k}-{n}": age for n, age in enumerate(ages)}
            for group, ages in (("old", old[k]), ("new", new[k]))
        }
        for k in range(len(periods))
    }
    rigs = {rig: {group: [*own] for group, own in held.items()} for rig, held in found.items()}
    groups = {group: [unit for held in rigs.values() for unit in held[group]] for group in NAMED}
    lab.start(asking("adaptive", groups, {"against": "ph:4"}, rigs=rigs, **cap))
    for before, after in pairwise([[0] * len(periods), *reached]):
        for rig, period, start, end in zip(rigs, periods, before, after, strict=True):
            for age in range(start + period, end + 1, period):
                ages = found[rig]["old"] | found[rig]["new"]
                look(lab, age, *(unit for unit in ages if ages[unit] == age), rig=rig)
    assert len(lab.entries("decision")) == 1
