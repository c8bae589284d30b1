"""Many paired experiments at once, with every pair on test from the start."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from engine.core.arrays import Array
from engine.core.conditions import FOR_EVER, Endings, Observations
from engine.core.simulator import Simulator, first_settled
from engine.pairs.barriers import Barrier


class PairsSimulator(Simulator):
    def __init__(self, barrier: Barrier) -> None:
        self._barrier, self.sizes = barrier, (barrier.pairs, barrier.pairs)

    @property
    def runs(self) -> int:
        return min(100_000, 20_000_000 // self._barrier.pairs**2)

    def _exits(self, differences: Array) -> tuple[Array, Array, Array]:
        """The statistic by pair, where it is beyond each barrier (1 or -1), and the first pair."""
        barrier, values = self._barrier, self._barrier.walk.simulate(differences)
        sides = np.array(
            [
                barrier.high(n, v).astype(np.int8) - barrier.low(n, v)
                for n, v in enumerate(values, 1)
            ]
        )
        return values, sides, (sides != 0).argmax(0)

    def _settled(self, x: Array, y: Array, now: Array) -> Array:
        """As the live test judges it, by the lowest and the highest that each difference can be."""
        each = np.arange(len(now))
        lowest = np.where(x <= now, np.minimum(y, now) - x, -np.inf)
        highest = np.where(y <= now, y - np.minimum(x, now), np.inf)
        # A unit that is still running outlives one that has only just failed.
        _, lows, first_low = self._exits(np.where(lowest == 0, 1e-30, lowest).astype(np.float32))
        _, highs, first_high = self._exits(
            np.where(highest == 0, -1e-30, highest).astype(np.float32)
        )
        low, high = lows[first_low, each], highs[first_high, each]
        if self._barrier.sides == 1:
            return np.asarray((low == 1) | (high != 1))
        return np.asarray((low == 1) | (high == -1) | ~((lows < 0) | (highs > 0)).any(0))

    def simulate(self, lives: Sequence[Array], random: np.random.RandomState) -> Endings:
        x, y = (np.ascontiguousarray(group.T) for group in lives)
        ages, each = np.sort(np.hstack(lives)), np.arange(x.shape[1])
        now = first_settled(ages, partial(self._settled, x, y))
        values, sides, first = self._exits((y - x).astype(np.float32))
        side = sides[first, each]
        rejected = (side == 1) | ((side == -1) & (self._barrier.sides == 2))
        stage = np.where(side != 0, first + 1, self._given_up(values))
        return Endings(rejected, stage, now, (ages <= now[:, None]).sum(1))

    def simulate_seen(self, seen: Observations, random: np.random.RandomState) -> Endings:
        if seen.is_exact or self._barrier.sides == 2:
            return super().simulate_seen(seen, random)

        def is_settled(now: Array) -> Array:
            """Whether it is sure to reject, or to give up, or can no longer do either."""
            x, y = seen.as_of(now)
            may_reject = self._rejects(x.shortest_long(), y.longest_short(), 1)[0]
            may_give_up = ~self._rejects(y.shortest_long(), x.longest_short(), -1)[0]
            must_reject = self._rejects(x.seen.as_long(), y.seen.as_short(), 1)[0]
            gives_up = ~self._rejects(y.seen.as_long(), x.seen.as_short(), -1)[0]
            return np.asarray(must_reject | gives_up | ~(may_reject | may_give_up))

        real = first_settled(seen.moments(), is_settled)
        x, y = seen.as_of(real)
        rejected, stage = self._rejects(x.seen.as_long(), y.seen.as_short(), 1)
        return seen.endings(rejected, real)._replace(stage=stage)

    def _rejects(self, longest: Array, shortest: Array, sign: int) -> tuple[Array, Array]:
        """Whether the test rejects at one extreme, and at which pair it ends there. `sign` is 1 if
        it is the baseline's lives that are at their longest, and -1 if it is the candidate's."""
        lowest = np.where(longest < FOR_EVER, shortest - longest, -FOR_EVER)
        values, sides, first = self._exits(np.ascontiguousarray(sign * lowest.T))
        side = sides[first, np.arange(len(first))]
        return side == 1, np.where(side != 0, first + 1, self._given_up(values))

    def _given_up(self, values: Array) -> Array:
        """Miller's early acceptance: the first pair after which the largest ranks cannot reject."""
        barrier, pairs = self._barrier, np.arange(1, len(values) + 1)
        if barrier.is_ratio:
            return np.full(values.shape[1], len(values))
        most = pairs * (pairs + 1) // 2
        spare = np.array([np.inf if c is None else c for c in barrier.critical]) - most
        needed = np.append(np.minimum.accumulate(spare[::-1])[::-1][1:], np.inf) + most
        reach = np.abs(values) if barrier.sides == 2 else values
        return np.asarray(1 + (reach < needed[:, None]).argmax(0))
