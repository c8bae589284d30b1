"""Progressive censoring, live: the draws, the commands and what becomes of drawn units."""

import json
from collections import Counter

import pytest
from sqlalchemy import text

from monitor.common.errors import UserError
from tests.support.samples import about, alive, failure, progressive
from tests.support.tampering import edit, rewrite_chain

NEW = [f"B{k}" for k in range(1, 11)]
OVENS = {"oven-1": {"old": 5, "new": NEW[:5]}, "oven-2": {"old": 5, "new": NEW[5:]}}


def drawn(lab):
    return [entry["body"]["units"] for entry in lab.entries("draw")]


def states(lab):
    return {removal["unit"]: removal["state"] for removal in lab.get()["removals"]}


def commands(lab):
    notices = (n for n in lab.recorder.notices if n.channel.startswith("commands/"))
    return {notice.channel: json.loads(notice.payload) for notice in notices}


def test_a_draw_is_audited_commanded_and_confirmed(lab):
    lab.start(progressive())
    lab.send(failure("A1", 1), failure("B1", 2))
    (entry,) = lab.entries("draw")
    units = entry["body"]["units"]
    assert entry["body"] == {"stage": 1, "age": 2, "units": units, "among": NEW[1:]}
    assert len(set(units) & set(NEW[1:])) == 4
    assert commands(lab)["commands/rig"] == {
        "experiment": "fluid",
        "instance": lab.get()["instance"],
        "action": "withdraw",
        "stage": 1,
        "age": 2,
        "group": "new",
        "units": units,
    }

    lab.restart()
    lab.send(failure("B1", 2), about("withdrawal", units[0], 2.5), failure(units[1], 3))
    assert drawn(lab) == [units]
    assert list(states(lab).values()) == ["confirmed", "failed", "pending", "pending"]
    now = lab.get()
    assert now["commands"]["rig"]["units"] == units[2:]
    # The drawn unit that failed is not the second failure.
    assert (now["failures"]["new"], now["withdrawals"]["new"], now["placements"]) == (1, 4, [1])


def test_the_slides_worked_example(lab):
    """m = (0, 3, 4, 1) gives Q-bar = 6, whenever the drawn units fail."""
    lab.start(progressive(test={"alpha": 0.2, "spending": "final"}))
    lab.send(failure("B1", 1))
    (units,) = drawn(lab)
    left, old = [u for u in NEW[1:] if u not in units], iter(f"A{k}" for k in range(1, 11))
    order = [units[0], *(next(old) for _ in range(3)), left[0], units[1]]
    order += [*(next(old) for _ in range(4)), left[1], next(old), units[2], left[2]]
    lab.send(*(failure(unit, age) for age, unit in enumerate(order, 2)))
    assert (lab.get()["placements"], lab.get()["statistic"]) == ([0, 3, 4, 1], 6)


def test_draws_are_even(unchecked):
    counts = Counter()
    for k in range(90):
        unchecked.start(progressive(f"t{k}"))
        unchecked.send(failure("B1", 1), to=f"t{k}")
    for units in drawn(unchecked):
        counts.update(units)
    # Each is binomial (90, 4/9): outside this range less than once in ten million runs.
    assert all(12 < counts[unit] < 69 for unit in NEW[1:])


def test_a_draw_waits_for_the_slower_rig(lab):
    lab.start(progressive(rigs=OVENS))
    lab.send(failure("B1", 5), rig="oven-1")
    assert (drawn(lab), "the draw waits" in lab.get()["waiting_for"]) == ([], True)
    lab.send(failure("B6", 3), rig="oven-2")
    (entry,) = lab.entries("draw")
    assert (entry["body"]["age"], "B1" in entry["body"]["among"]) == (3, True)
    told = {(to, unit) for to, command in commands(lab).items() for unit in command["units"]}
    running = set(entry["body"]["units"]) - {"B1"}
    assert told == {(f"commands/oven-{1 + (unit in NEW[5:])}", unit) for unit in running}


def test_no_unit_is_drawn_for_a_test_that_is_over(lab):
    lab.start(progressive())
    lab.send([failure(f"A{k}", k) for k in range(1, 10)] + [failure("B1", 11)])
    assert (lab.verdict, drawn(lab), lab.get()["commands"]) == ("reject", [], {})


def test_a_draw_outlasts_the_voiding_of_its_failure(lab):
    """Its units may be off the rig by then, so it stands for the failure that does come."""
    lab.start(progressive())
    lab.send(failure("B1", 2))
    (units,) = drawn(lab)
    lab.act("void", group="new", unit="B1")
    assert lab.get()["commands"] == {}
    lab.send(failure("B1", 3))
    assert (drawn(lab), list(states(lab))) == ([units], units)


def test_a_draw_is_made_again_if_one_of_its_units_had_failed_first(lab):
    lab.start(progressive())
    lab.send(failure("B1", 2))
    lab.send(failure(drawn(lab)[0][0], 1), alive(3))
    first, second = lab.entries("draw")
    assert (first["body"]["age"], second["body"]["age"]) == (2, 1)
    assert list(states(lab)) == second["body"]["units"]


def test_a_forged_draw_is_caught(unchecked):
    unchecked.start(progressive())
    unchecked.send(failure("B1", 2))
    (entry,) = unchecked.entries("draw")
    with unchecked.database.writing() as db:
        db.execute(text("DROP TRIGGER audit_no_update"))
        db.exec_driver_sql(
            edit(entry["position"], f'"units":["{entry["body"]["units"][0]}",', '"units":[')
        )
        rewrite_chain(db)
    assert "has 3 units, and not 4" in unchecked.problems()[0]["problem"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"clock": "unit"}, 'need clock = "rig"'),
        ({"groups": {"old": 10, "new": 10}}, "listed by name"),
        ({"rigs": {"a": {"old": 10, "new": 5}, "b": {"new": 5}}}, "on each rig"),
        ({"test": {"removals": [4, 0, 0, 1]}}, "do not add up"),
        ({"test": {"statistic": "little"}}, "does not suit little"),
        ({"estimate": {}}, "without removals"),
    ],
)
def test_a_scheme_that_does_not_suit_is_refused(lab, changes, cause):
    with pytest.raises(UserError, match=cause):
        lab.start(progressive(**changes))


def test_a_verdict_waits_while_a_drawn_unit_may_have_failed_first(lab):
    lab.start(progressive(test={"statistic": "weighted"}))
    lab.send(*(failure(f"A{k}", k + 1) for k in range(1, 5)), failure("B1", 6))
    unit = drawn(lab)[0][0]
    lab.send(about("withdrawal", unit, 6.5), failure(unit, 1))
    lab.send(*(failure(f"A{k}", k + 2) for k in range(5, 9)))
    assert (lab.verdict, "conflict" in lab.get()["waiting_for"]) == (None, True)
    lab.act("resolve", unit=unit, age=6.5)
    assert lab.verdict == "reject"


def test_a_draw_comes_with_the_withdrawal_of_a_stop(lab):
    lab.start(progressive())
    lab.send(*(failure(f"A{k}", k) for k in range(1, 7)), failure("B1", 9))
    while lab.verdict:
        assert drawn(lab) == []
        lab.act("void", unit=f"A{lab.get()['failures']['old']}")
    assert list(commands(lab)) == ["commands/rig"]
