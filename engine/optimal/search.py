"""The cheapest rule that has the size and the power.

First, prices are put on size and power, and backward induction finds the best rule at those prices.
Cells are whole, so no such rule spends its allowances exactly. The best ones are then polished, a
few cells at a time.
"""

from collections.abc import Iterator
from functools import cache
from heapq import heappop, heappush
from itertools import combinations_with_replacement

import numpy as np

from engine.core.arrays import Array
from engine.optimal.grid import ACCEPT, GO, REJECT, Grid, Rules

_OFFSETS = np.mgrid[-2:3, -2:3].reshape(2, -1)
_MOVES = 60
_TRIED = 150
_ALIKE = 1e-3
"""Rules this close differ only in their tails, and would crowd out the others."""
_FINES = (1.5, 3.0, 10.0, 1e4)
"""The prices' multiples that a rule pays for missing the size or the power, in turn."""


class Search:
    def __init__(self, grid: Grid, alpha: float, power: float) -> None:
        self._grid, self._alpha, self._power = grid, alpha, power
        self._seen: dict[bytes, tuple[Rules, Array]] = {}
        self._prices = np.ones(2)

    def run(self, rounds: int) -> Rules | None:
        """None if no rule was found to reach the power."""
        self._find_prices()
        for fine in _FINES:
            self._polish(fine, rounds)
        fitting = [
            (found[0], k) for k, found in enumerate(self._results.T) if not any(self._misses(found))
        ]
        return list(self._seen.values())[min(fitting)[1]][0] if fitting else None

    @property
    def _results(self) -> Array:
        return np.array([found for _, found in self._seen.values()]).T

    @property
    def most_power(self) -> float:
        """Of the rules seen that have the size."""
        _, size, power = self._results
        return float(power.max(where=size <= self._alpha, initial=0))

    def _misses(self, found: Array) -> tuple[Array, Array]:
        return np.maximum(found[1] - self._alpha, 0), np.maximum(self._power - found[2], 0)

    def _merit(self, found: Array, fine: float) -> Array:
        over, under = self._misses(found)
        return np.asarray(found[0] + fine * (self._prices[0] * over + self._prices[1] * under))

    def _note(self, rules: Rules, found: Array) -> list[bytes]:
        """Rules that differ only where no path goes count as one."""
        fresh = []
        for k, result in enumerate(found.T):
            if (key := result.astype(np.float32).tobytes()) not in self._seen:
                self._seen[key] = rules.pick([k]), result
                fresh.append(key)
        return fresh

    def _find_prices(self) -> None:
        """Those that maximise the Lagrangian dual, by a pattern search over their logs."""
        grid = self._grid
        belief = np.repeat(grid.belief[:, :, None], _OFFSETS.shape[1], 2)
        endless = np.full((grid.columns + 1, 1), grid.rows)
        typical = grid.forward(grid.tidy(endless, endless * 0 - 1))[0, 0]
        centre, step = np.log([typical / self._alpha / 8, typical]), 1.0
        # If the power is out of reach its price has no end. Capping it finds the most power.
        caps = np.array([[np.inf], [np.log(typical) + 8]])
        for _ in range(18):
            prices = np.exp(np.minimum(centre[:, None] + step * _OFFSETS, caps))
            dual = np.full(prices.shape[1], np.inf)
            for _ in range(2):
                rules = self._best_at(prices, belief)
                found, visits = grid.visits(rules)
                self._note(rules, found)
                slack = found[1] - self._alpha, self._power - found[2]
                dual = np.minimum(dual, found[0] + (prices * slack).sum(0))
                either = visits.sum(1)
                np.divide(visits[:, 1], either, out=belief, where=either > 1e-200)
            best = int(dual.argmax())
            moved = np.abs(np.log(prices[:, best]) - centre).max() / step
            centre, belief[:] = np.log(prices[:, best]), belief[:, :, [best]]
            step /= 2 if moved < 1.5 else 1
            if step < 0.01:
                break
        self._prices = np.exp(centre)

    def _best_at(self, prices: Array, belief: Array) -> Rules:
        grid = self._grid
        reject = np.full(belief.shape[1:], grid.rows)
        accept = np.full(belief.shape[1:], -1)

        def choose(d: int, band: slice, going: Array) -> Array:
            h1, count = belief[d, band], grid.counts[d, band, None]
            rejecting, accepting = (1 - h1) * prices[0], h1 * prices[1]
            costs = (1 - h1) * going[0, 0] + h1 * going[0, 1]
            costs += rejecting * going[1, 0] + accepting * (1 - going[1, 1])
            last = d - count == grid.columns
            stops = (costs >= np.minimum(rejecting, accepting)) | last | (count == grid.rows)
            labels = np.where((rejecting < accepting) & ~last, REJECT, ACCEPT) * stops
            np.copyto(reject[band], count, where=labels == REJECT)
            np.maximum(accept[band], count, out=accept[band], where=labels == ACCEPT)
            return np.asarray(labels)

        grid.backward(prices.shape[1], choose)
        return grid.tidy(reject, accept)

    def _polish(self, fine: float, rounds: int) -> None:
        """Best first, through rules that may miss a little."""
        merits = self._merit(self._results, fine)
        waiting = sorted(zip(merits.tolist(), self._seen, strict=True))
        done = np.full((1, 3), np.inf)
        while waiting and len(done) <= rounds:
            rule, found = self._seen[heappop(waiting)[1]]
            place = np.array([np.log(found[0]), *(found[1:] * self._prices / found[0])])
            if np.abs(done - place).max(1).min() < _ALIKE:
                continue
            done = np.vstack([done, place])
            near = self._neighbours(rule, fine)
            for key in self._note(near, self._grid.forward(near)):
                heappush(waiting, (float(self._merit(self._seen[key][1], fine)), key))

    def _neighbours(self, rule: Rules, fine: float) -> Rules:
        """The most promising changes of up to three cells, supposing that their effects add up."""
        grid = self._grid
        found, visits = grid.visits(rule)
        worth = np.zeros((3, 2, *visits.shape[:3]))
        worth[REJECT, 1] = 1

        def follow(d: int, band: slice, going: Array) -> Array:
            worth[GO, :, d, :, band] = going[..., 0]
            return rule.label(grid.counts[d, band, None], band)

        grid.backward(1, follow)
        edge, column, sign, count, old, new = (
            np.array(list(self._moves(rule)), dtype=np.int64).reshape(-1, 6).T
        )
        d = count + column
        gains = (worth[new, :, d, :, column] - worth[old, :, d, :, column]) * visits[
            d, None, :, column, 0
        ]
        effects = np.array([gains[:, 0].sum(1), gains[:, 1, 0], gains[:, 1, 1]])
        weights = np.abs(effects).T @ [1, *self._prices]
        regrets = effects.T @ [1, self._prices[0], -self._prices[1]]
        order = np.argsort(
            np.where(weights > 1e-9 * found[0], regrets / (weights + 1e-300), np.inf), kind="stable"
        )
        kept = order[:_MOVES]
        effects = np.append(effects[:, kept], np.zeros((3, 1)), axis=1)
        triples = _triples(len(kept))
        merits = self._merit(found + sum(effects[:, part] for part in triples), fine)
        chosen = triples[:, np.argpartition(merits, min(_TRIED, len(merits) - 1))[:_TRIED]]
        steps = np.zeros((2, grid.columns + 1, len(kept) + 1), dtype=np.int64)
        steps[edge[kept], column[kept], np.arange(len(kept))] = sign[kept]
        return grid.tidy(*(np.array(rule) + sum(steps[:, :, part] for part in chosen)))

    def _moves(self, rule: Rules) -> Iterator[tuple[int, int, int, int, int, int]]:
        """Each corner that can move: its edge, column and direction, and the count and the old and
        new labels of the cell that changes."""
        reject, accept = ([-1, *edge[:, 0].tolist()] for edge in rule)
        for j in range(self._grid.columns):
            (high_before, high), (low_before, low, low_after) = reject[j : j + 2], accept[j : j + 3]
            is_open = high > low + 1
            if is_open and high < min(reject[j + 2], self._grid.rows):
                yield 0, j, 1, high, REJECT, GO
            if is_open and high > max(high_before, 1):
                yield 0, j, -1, high - 1, GO, REJECT
            if is_open and j and low < low_after:
                yield 1, j, 1, low + 1, GO, ACCEPT
            if low > low_before:
                yield 1, j, -1, low, ACCEPT, GO
            if j and low + 1 >= high_before:
                return


@cache
def _triples(moves: int) -> Array:
    """The index `moves` stands for no move, and is the only one that can repeat."""
    every = np.array(list(combinations_with_replacement(range(moves + 1), 3))).T
    return np.asarray(every[:, ((every[:2] < every[1:]) | (every[:2] == moves)).all(0)])
