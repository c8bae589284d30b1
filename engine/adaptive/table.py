"""The table that says how boldly to move the evidence at each failure.

It comes from the rule that is quickest on exact data. That rule watches the likelihood ratio L. It
pays a price for a false claim, a price times L for a miss, and the time that it waits under each
hypothesis. Working back from the last failure gives the cheapest choice at each state and level of
L, and with it the chance under H0 of going on to reject. The table holds those chances.

The size of the test does not depend on the table, so a coarse one costs only time. But a stored
decision must come out the same when it is verified. So the table is built from whole numbers in the
design, with only the four operations of arithmetic and square roots, which every machine rounds
alike. Never add an `exp`, a `log`, a power or a sum along an axis here, and never change a result.
"""

from bisect import bisect_left
from collections.abc import Iterator
from decimal import Context, Decimal
from functools import lru_cache
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engine.core.arrays import Array
from engine.core.interface import Prospect

PORTABLE = Context(prec=20)
"""For logs and powers. Decimals, unlike floats, give the same digits on every machine."""

_MOST_CHAIN_ROWS = 400
_LEVEL_WIDTH = Decimal("0.025")
"""Roughly the step from one level to the next, in the log of L."""
_FEWEST_LEVELS_A_FAILURE = 8
_COST, _NULL, _POWER, _TIME = range(4)


class Recipe(NamedTuple):
    """All that a table depends on. The *short* group is the one that should fail sooner."""

    short_units: int
    long_units: int
    is_complete: bool
    """Whether it has a row for every pair of counts. If not, the sizes may be scaled down."""
    hazard_ratio: Decimal
    lowest: Decimal
    highest: Decimal
    """The span of L. Beyond it the rule always stops."""
    claim_price: int
    miss_price: int
    """In thousandths of the mean wait for the first failure."""
    counts_units: bool
    """Whether each failure costs the same, however long it takes."""
    wear: int
    """1 - 1 / shape, in eighths. With wear, a later wait is shorter in age than in hazard."""


class _Layer(NamedTuple):
    """States that have the same number of failures to come. Each array has an item for each."""

    rows: Array
    """Their places in the table, or -1 for one that is not kept."""
    short: Array
    long: Array
    after_short: Array
    after_long: Array
    """The place, in the layer before, of the state to which each failure leads."""


class _Lattice:
    """A row for every pair of counts."""

    def __init__(self, short_units: int, long_units: int) -> None:
        self._short, self._long = short_units, long_units
        self.rows = (short_units + 1) * (long_units + 1)

    def layers(self) -> Iterator[_Layer]:
        for left in range(self._short + self._long + 1):
            short = np.arange(max(left - self._long, 0), min(left, self._short) + 1)
            first, last = max(left - 1 - self._long, 0), min(left - 1, self._short)
            same = short - first
            places = (same - 1).clip(0, last - first), same.clip(0, last - first)
            yield _Layer(self.rows_of(short, left - short), short, left - short, *places)

    def row(self, short: int, long: int) -> int:
        return short * (self._long + 1) + long

    def rows_of(self, short: Array, long: Array) -> Array:
        return np.asarray(short * (self._long + 1) + long)

    def slowness(self, short: int, long: int) -> float:
        return 1.0


class _Chain:
    """For large groups, a row for some of the states along one typical path.

    Other counts take the row with the most nearly equal a b / (a + b). That is the variance still
    to come in a logrank statistic, and so says how much more the units can tell.
    """

    def __init__(self, short_units: int, long_units: int, hazard_ratio: float) -> None:
        between = sqrt(hazard_ratio)  # a test that goes on has data between the two hypotheses
        short, long, path = float(short_units), float(long_units), []
        while min(short, long) >= 0.5:
            path.append((short, long))
            share = between * short / (between * short + long)
            short, long = short - share, long - (1 - share)
        self._path = [(0.0, 0.0), *reversed(path)]
        stride, last = ceil(len(path) / _MOST_CHAIN_ROWS), len(path)
        kept = [k for k in range(last + 1) if k < 50 or (last - k) % stride == 0]
        self._places = {k: row for row, k in enumerate(kept)}
        self._information = [_information(*self._path[k]) for k in kept]
        self.rows = len(kept)

    def layers(self) -> Iterator[_Layer]:
        only = np.zeros(1, dtype=int)
        for k, (short, long) in enumerate(self._path):
            row = np.array([self._places.get(k, -1)])
            yield _Layer(row, np.array([short]), np.array([long]), only, only)

    def row(self, short: int, long: int) -> int:
        return min(bisect_left(self._information, _information(short, long)), self.rows - 1)

    def rows_of(self, short: Array, long: Array) -> Array:
        information = short * long / np.maximum(short + long, 1)
        return np.asarray(np.searchsorted(self._information, information).clip(max=self.rows - 1))

    def slowness(self, short: int, long: int) -> float:
        """The row's waits over those of these counts, which may be far more than it stands for."""
        return self._information[self.row(short, long)] / (_information(short, long) or 1)


def _information(short: float, long: float) -> float:
    return short * long / max(short + long, 1)


class Table:
    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        sizes, ratio = (recipe.short_units, recipe.long_units), float(recipe.hazard_ratio)
        self.states = _Lattice(*sizes) if recipe.is_complete else _Chain(*sizes, ratio)

        log_ratio = PORTABLE.ln(recipe.hazard_ratio)
        self.stride = max(round(PORTABLE.divide(log_ratio, _LEVEL_WIDTH)), _FEWEST_LEVELS_A_FAILURE)
        """How many levels higher L is after a short unit's failure than after a long unit's."""
        width = PORTABLE.divide(log_ratio, self.stride)
        self._growth = float(PORTABLE.exp(width))
        span = PORTABLE.ln(PORTABLE.divide(recipe.highest, recipe.lowest))
        self.levels = self._series(float(recipe.lowest), ceil(PORTABLE.divide(span, width)))
        """The value of L in each column."""

        shape = self.states.rows, len(self.levels)
        self.chances = np.empty(shape, dtype=np.float32)
        """Under H0, of going on to reject. The first column is 0 and the last is 1."""
        self._powers, self._times = np.empty((2, *shape), dtype=np.float32)
        self._work_back()

    def _series(self, first: float, count: int) -> Array:
        values = [first]
        for _ in range(count):
            values.append(values[-1] * self._growth)
        return np.array(values)

    def _stopping(self, levels: Array) -> Array:
        """The cost, the two chances and the time, for a rule that stops at each level."""
        claim, miss = self.recipe.claim_price / 1000, self.recipe.miss_price / 1000
        rejects = claim < miss * levels
        return np.array([np.minimum(claim, miss * levels), rejects, rejects, 0 * levels])

    def _wait(self, short: Array, long: Array, ratio: float) -> Array:
        """The mean wait for the next failure, roughly, beside that for the first under H0."""
        recipe = self.recipe
        units, rate = recipe.short_units + recipe.long_units, short + long / ratio
        wait = units / rate
        if recipe.wear:
            mean_rate = (recipe.short_units + recipe.long_units / ratio + rate) / 2
            hazard_so_far = (units - short - long + 1) * units / mean_rate
            root = np.sqrt(np.sqrt(np.sqrt(hazard_so_far)))
            for _ in range(recipe.wear):
                wait = wait / root
        return np.asarray(wait)

    def _work_back(self) -> None:
        recipe, ratio, reach = self.recipe, float(self.recipe.hazard_ratio), self.stride + 1
        count = len(self.levels)
        below = 1 / self._series(1.0, reach)[::-1]
        # With margins for the levels that a failure leads to from either end.
        padded = [self.levels[0] * below[:-1], self._series(self.levels[0], count + reach - 1)]
        stopping = self._stopping(np.concatenate(padded))[:, None]
        inner = slice(reach, reach + count)
        values = stopping
        for layer in self.states.layers():
            short, long = (np.maximum(own, 1e-9)[:, None] for own in (layer.short, layer.long))
            null, gain = short / (short + long), ratio * short / (ratio * short + long)
            # A long unit's failure multiplies L by this, which lies between two of `below`.
            factor = (short + long) / (ratio * short + long)
            drop = (np.searchsorted(below, factor[:, 0], "right") - 1).clip(0, reach - 1)
            part = (factor - below[drop, None]) / (below[drop + 1, None] - below[drop, None])
            windows = sliding_window_view(values, count + 1, axis=2)
            chance = np.array([null, null, gain, gain])
            reached = windows[:, layer.after_short, drop + self.stride] * chance
            reached += windows[:, layer.after_long, drop] * (1 - chance)
            going = reached[..., :-1] * (1 - part) + reached[..., 1:] * part

            going[_TIME] += 1 / (short + long / ratio)
            if recipe.counts_units:
                going[_COST] += 1 + self.levels
            else:
                going[_COST] += (
                    self._wait(short, long, 1) + self._wait(short, long, ratio) * self.levels
                )
            can_tell_more = (layer.short * layer.long > 0)[:, None]
            goes_on = can_tell_more & (going[_COST] < stopping[_COST, :, inner])
            values = stopping.repeat(len(layer.rows), axis=1)
            np.copyto(values[..., inner], going, where=goes_on)
            if layer.rows[0] >= 0:
                _, *kept = values[..., inner]
                self.chances[layer.rows], self._powers[layer.rows], self._times[layer.rows] = kept
        self.chances[:, 0], self.chances[:, -1] = 0, 1

    def _place(self, evidence: float, short: int, long: int) -> tuple[int, int, float]:
        """The row, the column below that evidence, and how far it is towards the next."""
        row = self.states.row(short, long)
        chances = self.chances[row]
        column = min(int(chances.searchsorted(evidence, "right")), len(chances) - 1) - 1
        low, high = chances[column : column + 2].tolist()
        return row, column, min((evidence - low) / (high - low or 1), 1)

    def level(self, evidence: float, short: int, long: int) -> float:
        """The L at which the table's rule has this chance under H0 of rejecting."""
        _, column, _ = self._place(evidence, short, long)
        return float(self.levels[column])

    def prospect(self, evidence: float, short: int, long: int) -> Prospect:
        row, column, part = self._place(evidence, short, long)
        power, time = (
            own.item(row, column) * (1 - part) + own.item(row, column + 1) * part
            for own in (self._powers, self._times)
        )
        return Prospect(power, time * self.states.slowness(short, long))


table_of = lru_cache(maxsize=32)(Table)
"""Designs with one recipe share a table."""
