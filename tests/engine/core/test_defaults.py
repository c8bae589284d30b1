"""What a family gets if it writes only `solve` and `judge`."""

from decimal import Decimal

import pytest

from engine import DesignError
from engine.core.interface import DecisionRules, Group, Progress
from engine.core.judging import Judgement
from engine.core.lives import Life, Lives
from engine.core.options import NO_OPTIONS, WholeOption
from engine.core.stored_design import StoredDesign


class Wins(StoredDesign):
    def judge(self, samples, names):
        wins = sum(old.latest < new.earliest for old, new in zip(*samples, strict=True))
        return Judgement(None, Progress(0, (), wins, None), "", "")


def test_named_units_are_judged_in_the_plans_order_whatever_order_they_failed_in():
    def group(name, ages):
        units = {str(k): Life.failed(Decimal(age)) for k, age in enumerate(ages)}
        return Group(name, Lives.of(sorted(units.values())), units.copy)

    design = Wins("wins", (6, 6), 0.05, 1, NO_OPTIONS, (6,), 1 / 64, 0, 0, {})
    groups = [group("old", [3, 5, 7, 9, 11, 1]), group("new", [2, 4, 6, 8, 10, 12])]
    assert design.evaluate(groups, DecisionRules(), ()).progress().statistic == 1


def test_an_option_without_a_default_is_asked_for_by_name():
    with pytest.raises(DesignError, match="needs wins"):
        NO_OPTIONS[WholeOption(name="wins", help=None)]
