"""A flag that is given twice counts twice, or else draws a warning."""

import pytest

from monitor.cli import main
from tests.support.samples import plan
from tests.support.servers import ROOT

ANALYZE = ["analyze", str(ROOT / "examples/fluid.csv"), "--baseline", "old"]


@pytest.mark.parametrize(
    ("arguments", "flag"),
    [
        ([*ANALYZE, "--alpha", "0.01", "--alpha=0.1"], "--alpha"),
        (["audit", "verify", "--bundle", "a.json", "--bundle", "b.json"], "--bundle"),
        (["export", "x", "-o", "a.txt", "--output", "b.txt"], "--output"),
        (["import", "none.csv", "--running", "--taken-off"], "--running or --taken-off"),
        ([*ANALYZE, "--json", "--json", "--failed-is", "F", "--failed-is", "F"], None),
        ([*ANALYZE, "--age-unit", "--age-unit"], None),
    ],
)
def test_a_flag_with_one_value_warns_if_it_is_repeated(arguments, flag, capsys):
    with pytest.raises(SystemExit):
        main(arguments)
    warnings = [line for line in capsys.readouterr().err.splitlines() if "more than once" in line]
    expected = f"warning: {flag} is given more than once, and only the last counts"
    assert warnings == ([expected] if flag else [])


def test_the_last_value_still_wins(precede):
    assert precede(*ANALYZE, "--alpha", 0.01, "--alpha", 0.1, "--json")["test"]["alpha"] == 0.1


@pytest.mark.parametrize("daemon", ["embedded"], indirect=True)
def test_an_action_is_taken_for_each_unit(daemon, precede):
    def act(action, units, *flags, code=0):
        named = [word for unit in units.split() for word in ("--unit", unit)]
        common = ["--reason", "checked", "--url", daemon.url, "--json"]
        return precede(action, "fluid", *named, *flags, *common, code=code)

    daemon.create(plan())
    entered = act("enter", "A1 A2 A3 A4", "--group", "old", "--age", 2, "--vouch")
    assert (entered["failures"]["old"], entered["alerts"]) == (4, [])
    assert act("correct", "A3 A4", "--to-type", "withdrawal")["withdrawals"]["old"] == 2
    assert act("void", "A1 A2 A1")["failures"]["old"] == 0
    assert act("acknowledge", "A1 A2", "--kind", "voided")["alerts"] == []

    refusal = act("enter", "A5 A6", "--group", "old", "--age", 3, "--age", 4, code=1)
    assert "--age takes one value for all the units" in refusal
    refusal = act("void", "A3 A9 A4", code=1)
    assert "A9: no stored event matches" in refusal and "done only for A3" in refusal
    status = daemon.get("fluid")
    assert (status["failures"]["old"], status["withdrawals"]["old"]) == (0, 1)
