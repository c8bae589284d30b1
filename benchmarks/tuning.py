"""Finds the settings with which a rival has the size and power of `adaptive` in the least time."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from tests.support import rivals

_LINES = [(0.5, 6), (-5, -0.2), (0.1, 1.2), (10, 40), (0, 1)]
_BOUNDS_ON_Z = [*[(-0.5, 1.5)] * 4, (-1.5, 1), (-1, 1.5), (-0.5, 2), (0, 2.5)]
_RANGES = {
    rivals.fixed: [(1, 2.5), (10, 38)],
    rivals.five_looks: [(1, 2.5), (-5, 5), *_BOUNDS_ON_Z, *[(1, 12)] * 5],
    rivals.wald: _LINES,
    rivals.triangular: [*_LINES, (0, 0.5)],
}
_SEARCHES = {rivals.fixed: 1, rivals.five_looks: 6, rivals.wald: 4, rivals.triangular: 1}
"""Failures come in whole numbers, so a search can end on a ledge. Two of these rivals have many."""
_PENALTIES = np.geomspace(0.5, 30, 40)
"""On the squared miss of the size and power, in each round. A heavy one at first would hold the
search wherever it first met them."""
_DRAWS_PER_SETTING = 8
_NUDGE = 0.04
"""The share of a setting's range over which its effect is measured."""


class Figures(NamedTuple):
    size: float
    power: float
    time: float
    """The mean without the gain, plus the mean with it."""

    @classmethod
    def of(cls, null, gained):
        time = null.age.mean(dtype=float) + gained.age.mean(dtype=float)
        return cls(null.claims.mean(), gained.claims.mean(), time)


class Sample(NamedTuple):
    """Runs without the gain and with it, and how `adaptive` fared on those very runs."""

    null: rivals.Paths
    gained: rivals.Paths
    target: Figures

    def figures(self, rival, settings):
        return Figures.of(rival(settings, self.null), rival(settings, self.gained))

    def miss(self, found):
        """In normal deviates, on which the size and the power are nearly linear in the settings."""
        return ndtri(np.clip(found[:2], 1e-4, 1 - 1e-4)) - ndtri(self.target[:2])

    def cost(self, rival, settings, penalty):
        """The log of the time as it would be on target, and a penalty for being off it. The
        failures that a test needs grow as the square of the distance between the two deviates."""
        found = self.figures(rival, settings)
        miss = self.miss(found)
        distance = ndtri(self.target.power) - ndtri(self.target.size)
        return np.log(found.time) - 2 * (miss[1] - miss[0]) / distance + penalty * miss @ miss


def _search(rival, sample, random):
    """By the cross-entropy method, which draws settings ever closer around the best so far."""
    least, most = np.transpose(_RANGES[rival])
    centre = (least + most) / 2
    spread = np.diag((most - least) ** 2 / 16)
    for penalty in _PENALTIES:
        drawn = random.multivariate_normal(centre, spread, _DRAWS_PER_SETTING * len(centre))
        drawn = drawn.clip(least, most)
        costs = [sample.cost(rival, settings, penalty) for settings in drawn]
        steps = drawn[np.argsort(costs)[: len(drawn) // 4]] - centre
        centre += steps.mean(0)
        spread = (spread + steps.T @ steps / len(steps)) / 2
    return centre


def matched(rival, settings, sample):
    """With the first two settings moved, by Newton's method, to meet the size and the power."""

    def moved(move):
        return np.concatenate([settings[:2] + move, settings[2:]])

    def miss(move):
        return sample.miss(sample.figures(rival, moved(move)))

    nudges = np.diag(_NUDGE * np.ptp(_RANGES[rival][:2], axis=1))
    slopes = np.column_stack([(miss(nudge) - miss(-nudge)) / (2 * nudge.sum()) for nudge in nudges])
    moves = [np.zeros(2)]
    misses = [miss(moves[0])]
    for _ in range(15):
        moves.append(moves[-1] - 0.7 * np.linalg.solve(slopes, misses[-1]))
        misses.append(miss(moves[-1]))
    return moved(moves[np.square(misses).sum(1).argmin()])


def quickest(rival, searched, checked):
    """Of several searches on one sample, the one that does best when matched on another."""
    random = np.random.RandomState(0)
    found = [_search(rival, searched, random) for _ in range(_SEARCHES[rival])]
    found = [matched(rival, settings, checked) for settings in found]
    return min(found, key=lambda settings: checked.cost(rival, settings, _PENALTIES[-1]))
