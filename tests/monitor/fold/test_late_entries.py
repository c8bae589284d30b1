"""What a person enters or corrects after the rig has moved on."""

import pytest

from monitor.offline import export
from monitor.recording.cache import load
from tests.support.samples import about, alive, failure, plan

OLD, NEW = ([f"{letter}{k}" for k in range(1, 11)] for letter in "AB")
NAMED = {"old": OLD, "new": NEW}
FOUND = {168: ["A1"], 336: ["A2"], 504: ["A3"], 672: ["A4"], 840: []}
"""One more old failure by 840 h rejects."""


def inspect(lab):
    lab.start(plan(groups=NAMED))
    for age, failed in FOUND.items():
        lab.act("round", age=age, failed=failed)


def survivors_ages(lab):
    rows = export.rows_of(lab.read(load, "fluid"))
    return {row["age"] for row in rows if row["status"] == "running"}


@pytest.mark.parametrize("vouch", [False, True])
@pytest.mark.parametrize(
    "missed",
    [failure("A5", 336, after=168), failure("A5", 840, after=672), failure("A5", 250)],
    ids=["in an early round", "in the last round", "at a known age"],
)
def test_a_missed_failure_counts_as_if_on_time_once_it_is_acknowledged(lab, missed, vouch):
    inspect(lab)
    lab.act("enter", event=missed, vouch=vouch)
    assert (lab.decision, set(lab.alerts)) == (None, {"backwards"})
    lab.act("acknowledge")
    assert (lab.verdict, lab.alerts, survivors_ages(lab)) == ("reject", [], {840})
    assert lab.get()["caveats"] == []


def test_each_missed_failure_needs_its_own_acknowledgement(lab):
    inspect(lab)
    lab.act("enter", event=failure("A5", 336, after=168))
    lab.act("enter", event=failure("A6", 504, after=336))
    lab.act("acknowledge", unit="A5")
    assert (lab.decision, lab.alerts) == (None, ["backwards"])
    lab.act("acknowledge", unit="A6")
    assert (lab.verdict, survivors_ages(lab)) == ("reject", {840})


def test_a_missed_withdrawal_leaves_the_survivors_their_age(lab):
    inspect(lab)
    lab.act("enter", event=about("withdrawal", "B1", 336))
    lab.act("acknowledge")
    assert survivors_ages(lab) == {840}


def test_a_failure_found_after_the_rig_has_stopped_leaves_the_survivors_their_age(lab):
    lab.start(plan(groups=NAMED))
    lab.send(*(failure(f"A{k}", 100 * k) for k in range(1, 6)), alive(510))
    lab.act("enter", event=failure("A6", 250))
    lab.act("acknowledge")
    assert (lab.verdict, survivors_ages(lab)) == ("reject", {510})


def test_an_age_that_alone_contradicts_the_entry_stays_in_doubt_and_says_so(lab):
    """The last round was at 840 h."""
    inspect(lab)
    lab.act("undo-round")
    lab.act("round", age=8040, confirm=True)
    lab.act("enter", event=failure("A5", 840, after=672))
    lab.act("acknowledge")
    assert (lab.decision, lab.alerts, survivors_ages(lab)) == (None, [], {672})
    (warning,) = lab.get()["caveats"]
    assert "8040 h" in warning
    assert "only to 672 h" in warning
    lab.act("correct", age=8040, to={"age": 840})
    lab.act("enter", event=alive(840), vouch=True)
    assert (lab.verdict, lab.get()["caveats"], survivors_ages(lab)) == ("reject", [], {840})


def test_acknowledging_a_missed_failure_does_not_end_another_doubt(lab):
    lab.start(plan(groups=NAMED))
    lab.send(*(failure(f"A{k}", 100 * k) for k in range(1, 5)), alive(50))
    lab.act("enter", event=failure("A5", 250))
    lab.act("acknowledge")
    assert (lab.decision, survivors_ages(lab)) == (None, {50})


@pytest.mark.parametrize("typed", [405, 640])
def test_a_round_whose_age_is_corrected_counts_at_that_age(lab, typed):
    lab.start(plan(groups=NAMED))
    lab.act("round", age=336)
    lab.act("round", age=typed)
    lab.act("correct", age=typed, to={"age": 504})
    assert (survivors_ages(lab), lab.get()["rigs"][""]["age"]) == ({504}, 504)
    lab.act("round", age=600, failed=["A1"])
    assert (lab.lives()["A1"], lab.alerts) == ((504, 600), [])


def test_raising_a_rounds_age_does_not_leave_its_failures_dated_early(lab):
    """At 504 h they show nothing, as the candidates have not lasted 1.2 times as long."""
    lab.start(plan(test={"margin": 1.2}, groups=NAMED))
    lab.act("round", age=405, failed=OLD[:5])
    lab.act("correct", age=405, to={"age": 504})
    assert (lab.decision, lab.alerts) == (None, ["backwards"] * 5)
    for unit in OLD[:5]:
        lab.act("correct", unit=unit, to={"age": 504})
    assert (lab.decision, lab.alerts) == (None, [])
    lab.act("round", age=605)
    assert lab.verdict == "reject"
