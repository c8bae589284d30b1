"""Finding the prices at which the table's rule has the power that is wanted.

Dearer errors make the rule more patient, and so more powerful. The ratio of the two prices is set
so that the test starts near a likelihood ratio of 1. It then weighs its time under each hypothesis
alike. Only the whole numbers that come out are stored, so this need not be repeatable to the bit.
"""

from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from math import exp, log
from statistics import NormalDist
from typing import NamedTuple

from engine.adaptive.evidence import CERTAIN, Strategy, within_depth
from engine.adaptive.table import PORTABLE, Recipe, Table

MOST_CELLS = 1_600
"""Up to this product of the sizes, the table has a row for every pair of counts."""
_AMPLE = 4
"""A test gains nothing from more than this many times the information that a fixed one needs."""
_DEAREST = 3_000
"""The highest price of a miss, for each failure that a fixed test needs."""
_NEAR_ENOUGH = 0.0005
_SHORT_OF_THE_MOST = 0.004
"""The last of the power takes very long to get, so the most powerful design forgoes this."""


class Aim(NamedTuple):
    """One claim, and what is wanted of its test."""

    short_units: int
    long_units: int
    hazard_ratio: Decimal
    alpha: Decimal
    power: Decimal
    counts_units: bool
    wear: int


class Tuning(NamedTuple):
    """What the search finds. With the `Aim`, it fixes the test."""

    short_units: int
    long_units: int
    is_complete: int
    claim_price: int
    miss_price: int
    depth: int


def strategy_of(aim: Aim, tuning: Tuning) -> Strategy:
    miss = PORTABLE.subtract(1, aim.power)
    recipe = Recipe(
        short_units=tuning.short_units,
        long_units=tuning.long_units,
        is_complete=bool(tuning.is_complete),
        hazard_ratio=aim.hazard_ratio,
        lowest=PORTABLE.divide(miss, 40),
        highest=PORTABLE.divide(4, aim.alpha),
        claim_price=tuning.claim_price,
        miss_price=tuning.miss_price,
        counts_units=aim.counts_units,
        wear=aim.wear,
    )
    start = int(PORTABLE.multiply(aim.alpha, CERTAIN))
    floor = max(int(PORTABLE.multiply(start, miss)) // 20, 1)
    return Strategy(recipe, start, floor, tuning.depth)


class _Trial(NamedTuple):
    tuning: Tuning
    power: float
    level: float
    """The likelihood ratio at which the test starts."""


class _Search:
    def __init__(self, aim: Aim, depth: int, expected_failures: int) -> None:
        self._aim, self._depth, self._expected = aim, depth, expected_failures
        normal = NormalDist()
        z_alpha, z_power = normal.inv_cdf(1 - float(aim.alpha)), normal.inv_cdf(float(aim.power))
        self.needed = max((2 * (z_alpha + z_power) / log(aim.hazard_ratio)) ** 2, 4)
        self.ratio = normal.pdf(z_power) / normal.pdf(z_alpha)
        """Of the two prices. This first guess is right for a test that is not sequential."""

    def trial(self, log_price: float) -> _Trial:
        aim = self._aim
        short, long = aim.short_units, aim.long_units
        is_complete = short * long <= MOST_CELLS
        ample = _AMPLE * max(self.needed, 25) / 4 * (short + long) / (short * long)
        scale = 1 if is_complete else min(ample, 1)
        miss = 1000 * exp(log_price)
        prices = round(self.ratio * miss), round(miss)
        sizes = round(short * scale), round(long * scale)
        tuning = Tuning(*sizes, int(is_complete), *prices, self._depth)
        strategy = strategy_of(aim, tuning)
        table = Table(strategy.recipe)
        counts = within_depth(strategy._replace(depth=self._expected), (short, long), 0)
        alpha = float(aim.alpha)
        return _Trial(tuning, table.prospect(alpha, *counts).power, table.level(alpha, *counts))

    def rebalance(self, trial: _Trial) -> None:
        aim = self._aim
        # The point at which a rule that must stop would change its verdict has to be in the table.
        least, most = float(1 - aim.power) / 10, 1 / float(aim.alpha)
        self.ratio = min(max(self.ratio / trial.level, least), most)


def _reaching(trial: Callable[[float], _Trial], power: float, guess: float, most: float) -> _Trial:
    """The trial at about the lowest log price that has the power, by the method of false position.

    If none has, the one at `most`.
    """
    low = high = min(guess, most)
    at_low = at_high = trial(low)
    stride = 0.3
    while at_high.power < power:
        if high == most:
            return at_high
        low, at_low, high, stride = high, at_high, min(high + stride, most), 2 * stride
        at_high = trial(high)
    while at_low.power >= power:
        if low < -3:
            return at_low
        high, at_high, low, stride = low, at_low, low - stride, 2 * stride
        at_low = trial(low)
    while at_high.power > power + _NEAR_ENOUGH and high - low > 0.004:
        share = (power + _NEAR_ENOUGH / 2 - at_low.power) / (at_high.power - at_low.power)
        middle = low + (high - low) * min(max(share, 0.1), 0.9)
        at_middle = trial(middle)
        if at_middle.power >= power:
            high, at_high = middle, at_middle
        else:
            low, at_low = middle, at_middle
    return at_high


class Tuned(NamedTuple):
    tuning: Tuning
    most_power: float | None
    """Set if the wanted power cannot be had. The tuning then comes close to this."""


@lru_cache(maxsize=256)
def tune(aim: Aim, depth: int = 0, expected_failures: int = 0) -> Tuned:
    """With a `max_age`, `depth` is as in `Strategy`, and so many failures are expected by then."""
    search = _Search(aim, depth, expected_failures)
    power, most_power = float(aim.power), None
    guess, dearest = log(8 * search.needed), log(_DEAREST * search.needed)
    search.rebalance(search.trial(guess))
    patient = search.trial(dearest)
    if patient.power < power:
        search.rebalance(patient)
        patient = search.trial(dearest)
    if patient.power < power:
        power, most_power = patient.power - _SHORT_OF_THE_MOST, patient.power
    found = _reaching(search.trial, power, guess, dearest)
    if not 0.8 < found.level < 1.25:
        search.rebalance(found)
        again = _reaching(search.trial, power, log(found.tuning.miss_price / 1000), dearest)
        found = again if again.power >= power else found
    return Tuned(found.tuning, most_power)
