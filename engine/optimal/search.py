"""The cheapest rule that has the size and the power.

A rule labels each cell of the lattice: go on, reject or give up. Its cost is the mean time (or the
mean units destroyed) under H0, plus that under H1. The search has two parts.

1. Prices. With a price on size and a price on lost power, the constraints become costs, and
   backward induction finds the best rule at those prices: each cell takes the cheapest of its three
   labels. `_find_prices` moves the prices until that rule about meets both constraints. They are
   Lagrange multipliers.

2. Polishing. Cells are whole, so no such rule spends its allowances exactly, and what it leaves
   unspent is wasted. `_polish` takes the best rules so far, and tries moving up to three corners of
   their boundaries by one cell. A rule may miss a constraint on the way, at a penalty, which rises
   from one pass to the next until only rules that meet both are worth keeping.

Every rule that is tried is remembered, and the answer is the cheapest that meets both constraints.
It is not proved to be the best of all.
"""

from collections.abc import Iterator
from functools import cache
from heapq import heappop, heappush
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Array
from engine.optimal.grid import ACCEPT, COST, GO, POWER, REJECT, SIZE, SearchGrid, StoppingRules

_OFFSETS = np.mgrid[-2:3, -2:3].reshape(2, -1)
"""The 5 by 5 pattern of steps that is tried around the logs of the two prices."""
_MOVES = 60
"""The single moves that are kept, to be combined in threes."""
_TRIED = 150
"""The combinations whose true cost, size and power are then found."""
_ALIKE = 1e-3
"""StoppingRules this close differ only in their tails, and would crowd out the others."""
_PENALTIES = (1.5, 3.0, 10.0, 1e4)
"""For each pass, the multiple of the prices that a rule pays for missing the size or the power."""


_REJECT_EDGE, _ACCEPT_EDGE = 0, 1


class _Move(NamedTuple):
    """One corner of a boundary, moved by one cell."""

    edge: int
    column: int
    sign: int
    baseline_failures: int
    """Of the cell whose label changes."""
    old_label: int
    new_label: int


class _TriedRule(NamedTuple):
    rule: StoppingRules
    result: Array
    """Its cost, size and power."""


class Search:
    def __init__(self, grid: SearchGrid, alpha: float, power: float) -> None:
        self._grid, self._alpha, self._power = grid, alpha, power
        self._seen: dict[bytes, _TriedRule] = {}
        self._prices = np.ones(2)
        """Of size, and of lost power."""

    def run(self, rounds: int) -> StoppingRules | None:
        """None if no rule was found to reach the power."""
        self._find_prices()
        for penalty in _PENALTIES:
            self._polish(penalty, rounds)
        fitting = [tried for tried in self._seen.values() if not any(self._misses(tried.result))]
        return min(fitting, key=lambda tried: tried.result[COST]).rule if fitting else None

    @property
    def _results(self) -> Array:
        return np.array([tried.result for tried in self._seen.values()]).T

    @property
    def most_power(self) -> float:
        """Of the rules seen that have the size."""
        _, size, power = self._results
        return float(power.max(where=size <= self._alpha, initial=0))

    def _misses(self, found: Array) -> tuple[Array, Array]:
        """How far the size is above alpha, and how far the power is short."""
        return np.maximum(found[SIZE] - self._alpha, 0), np.maximum(self._power - found[POWER], 0)

    def _penalised_cost(self, found: Array, penalty: float) -> Array:
        over, under = self._misses(found)
        return np.asarray(
            found[COST] + penalty * (self._prices[0] * over + self._prices[1] * under)
        )

    def _remember(self, rules: StoppingRules, found: Array) -> list[bytes]:
        """Remember the rules, and give the keys of the new ones. The key is the result, so rules
        that differ only where no path goes count as one."""
        fresh = []
        for k, result in enumerate(found.T):
            if (key := result.astype(np.float32).tobytes()) not in self._seen:
                self._seen[key] = _TriedRule(rules.pick([k]), result)
                fresh.append(key)
        return fresh

    def _find_prices(self) -> None:
        """Those that maximise the Lagrangian dual, by a pattern search over their logs."""
        grid = self._grid
        h1_share = np.repeat(grid.h1_share[:, :, None], _OFFSETS.shape[1], 2)
        endless = np.full((grid.columns + 1, 1), grid.rows)
        typical = grid.forward(grid.tidy(endless, np.full_like(endless, -1)))[COST, 0]
        centre, step = np.log([typical / self._alpha / 8, typical]), 1.0
        # If the power is out of reach its price has no end. Capping it finds the most power.
        caps = np.array([[np.inf], [np.log(typical) + 8]])
        for _ in range(18):
            prices = np.exp(np.minimum(centre[:, None] + step * _OFFSETS, caps))
            dual = np.full(prices.shape[1], np.inf)
            # H1's share of a cell depends on the rule that leads there, so it is found twice.
            for _ in range(2):
                rules = self._best_at(prices, h1_share)
                found, visits = grid.visits(rules)
                self._remember(rules, found)
                slack = found[SIZE] - self._alpha, self._power - found[POWER]
                dual = np.minimum(dual, found[COST] + (prices * slack).sum(0))
                either = visits.sum(1)
                np.divide(visits[:, 1], either, out=h1_share, where=either > 1e-200)
            best = int(dual.argmax())
            moved = np.abs(np.log(prices[:, best]) - centre).max() / step
            centre, h1_share[:] = np.log(prices[:, best]), h1_share[:, :, [best]]
            if moved < 1.5:  # the best is inside the pattern, so look more closely
                step /= 2
            if step < 0.01:
                break
        self._prices = np.exp(centre)

    def _best_at(self, prices: Array, h1_share: Array) -> StoppingRules:
        """For each column of prices, the best rule, by backward induction."""
        grid = self._grid
        reject = np.full(h1_share.shape[1:], grid.rows)
        accept = np.full(h1_share.shape[1:], -1)

        def choose(d: int, band: slice, going: Array) -> Array:
            h1, count = h1_share[d, band], grid.counts[d, band, None]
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

    def _polish(self, penalty: float, rounds: int) -> None:
        """Try the neighbours of up to `rounds` rules, the best first. They may miss a little."""
        costs = self._penalised_cost(self._results, penalty)
        waiting = sorted(zip(costs.tolist(), self._seen, strict=True))
        done = np.full((1, 3), np.inf)
        while waiting and len(done) <= rounds:
            _, best = heappop(waiting)
            rule, found = self._seen[best]
            place = np.array([np.log(found[COST]), *(found[SIZE:] * self._prices / found[COST])])
            if np.abs(done - place).max(1).min() < _ALIKE:
                continue
            done = np.vstack([done, place])
            near = self._neighbours(rule, penalty)
            for key in self._remember(near, self._grid.forward(near)):
                heappush(
                    waiting, (float(self._penalised_cost(self._seen[key].result, penalty)), key)
                )

    def _neighbours(self, rule: StoppingRules, penalty: float) -> StoppingRules:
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
        # A move's effect is the change in its cell's worth, times the chance of getting there.
        d = count + column
        gains = (worth[new, :, d, :, column] - worth[old, :, d, :, column]) * visits[
            d, None, :, column, 0
        ]
        effects = np.array([gains[:, 0].sum(1), gains[:, 1, 0], gains[:, 1, 1]])
        weights = np.abs(effects).T @ [1, *self._prices]
        regrets = effects.T @ [1, self._prices[0], -self._prices[1]]
        # The moves that cost least at these prices, for the size of their effect, come first.
        order = np.argsort(
            np.where(weights > 1e-9 * found[COST], regrets / (weights + 1e-300), np.inf),
            kind="stable",
        )
        kept = order[:_MOVES]
        effects = np.append(effects[:, kept], np.zeros((3, 1)), axis=1)
        triples = _triples(len(kept))
        costs = self._penalised_cost(found + sum(effects[:, part] for part in triples), penalty)
        chosen = triples[:, np.argpartition(costs, min(_TRIED, len(costs) - 1))[:_TRIED]]
        steps = np.zeros((2, grid.columns + 1, len(kept) + 1), dtype=np.int64)
        steps[edge[kept], column[kept], np.arange(len(kept))] = sign[kept]
        reject, accept = np.array(rule) + sum(steps[:, :, part] for part in chosen)
        return grid.tidy(reject, accept)

    def _moves(self, rule: StoppingRules) -> Iterator[_Move]:
        """Each corner that can move and leave boundaries that never fall."""
        reject, accept = ([-1, *edge[:, 0].tolist()] for edge in rule)
        for j in range(self._grid.columns):
            high_before, high, high_after = reject[j : j + 3]
            low_before, low, low_after = accept[j : j + 3]
            is_open = high > low + 1
            if is_open and high < min(high_after, self._grid.rows):
                yield _Move(_REJECT_EDGE, j, 1, high, REJECT, GO)
            if is_open and high > max(high_before, 1):
                yield _Move(_REJECT_EDGE, j, -1, high - 1, GO, REJECT)
            if is_open and j and low < low_after:
                yield _Move(_ACCEPT_EDGE, j, 1, low + 1, GO, ACCEPT)
            if low > low_before:
                yield _Move(_ACCEPT_EDGE, j, -1, low, ACCEPT, GO)
            if j and low + 1 >= high_before:  # no path gets past this column
                return


@cache
def _triples(moves: int) -> Array:
    """Every choice of up to three different moves. The index `moves` stands for no move."""
    every = np.array(list(combinations_with_replacement(range(moves + 1), 3))).T
    return np.asarray(every[:, ((every[:2] < every[1:]) | (every[:2] == moves)).all(0)])
