"""Many rules at once, carried over the lattice one diagonal at a time, under H0 and H1.

Cell (i, j) has i baseline and j candidate failures, and is on diagonal i + j. Arrays are indexed by
diagonal, hypothesis, column j and rule.

The search needs its own recursion because it compares hundreds of rules at a step, under both
hypotheses, and needs their time as well. It works in floating point, so the size of the rule that
it ends with is counted again by `engine.lattice.boundary`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engine.core.alternatives import Weibull
from engine.core.arrays import Array

GO, REJECT, ACCEPT = range(3)
"""What a rule does in a cell: its label."""

COST, SIZE, POWER = range(3)
"""The rows of a result, which has a column for each rule."""


class StoppingRules(NamedTuple):
    """By column and rule: reject from this count up, and give up from that one down."""

    reject: Array
    accept: Array

    def pick(self, which: Array | list[int]) -> "StoppingRules":
        return StoppingRules(self.reject[:, which], self.accept[:, which])

    def label(self, count: Array, columns: slice = slice(None)) -> Array:
        rejects, accepts = count >= self.reject[columns], count <= self.accept[columns]
        return np.asarray(rejects * REJECT + accepts * ACCEPT)


Chooser = Callable[[int, slice, Array], Array]
"""From a diagonal, its columns and the worth of going on there, to each cell's label."""


class SearchGrid:
    def __init__(
        self, n1: int, n2: int, rows: int, columns: int, against: Weibull, by_time: bool
    ) -> None:
        """Every rule ends by `rows` baseline failures, or by `columns` of the candidate."""
        self.rows, self.columns = rows, columns
        self.counts = np.arange(rows + columns + 1)[:, None] - np.arange(columns + 1)
        i, j = np.broadcast_arrays(self.counts.clip(0, rows), np.arange(columns + 1))
        models = against.null, against
        # The chance that the next failure is the baseline's.
        self._baseline_next = np.stack([m.baseline_next(n1 - i, n2 - j, n1, n2) for m in models], 1)
        self._logs = self._log_visits()
        # What going on from a cell costs: one unit, or else the mean time spent in it.
        self._costs = np.ones(self._baseline_next.shape)
        if by_time:
            for k, model in enumerate(models):
                stays = _log_stays(model, n1, n2, rows, columns)[i, j] - self._logs[:, k]
                self._costs[:, k] = np.exp(np.where(np.isfinite(stays), stays, 0).clip(max=50))

    def _log_visits(self) -> Array:
        """The log chance of passing through each cell, if the test never stopped."""
        logs = np.full(self._baseline_next.shape, -np.inf)
        logs[0, :, 0] = 0
        with np.errstate(divide="ignore"):
            x, y = np.log(self._baseline_next), np.log1p(-self._baseline_next)
        for d in range(1, len(logs)):
            logs[d] = logs[d - 1] + x[d - 1]
            logs[d, :, 1:] = np.logaddexp(logs[d, :, 1:], (logs[d - 1] + y[d - 1])[:, :-1])
        return logs

    @property
    def h1_share(self) -> Array:
        """For each cell, H1's share of the chance of getting there."""
        finite = np.where(np.isfinite(self._logs), self._logs, -1e6)
        return np.asarray(1 / (1 + np.exp((finite[:, 0] - finite[:, 1]).clip(-700, 700))))

    def tidy(self, reject: Array, accept: Array) -> StoppingRules:
        """Boundaries that never fall, never cross, and end within the grid."""
        accept = accept.clip(-1, self.rows)
        accept[0], accept[-1] = -1, self.rows
        accept = np.maximum.accumulate(accept)
        reject = np.maximum.accumulate(reject.clip(1, self.rows))
        return StoppingRules(np.maximum(reject, accept + 1), accept)

    def forward(self, rules: StoppingRules, visits: Array | None = None) -> Array:
        """Each rule's cost over both hypotheses, its size and its power. Fills in `visits`."""
        columns, rule_count = np.arange(self.columns + 1), rules.reject.shape[1]
        diagonals = np.arange(len(self.counts))
        # Only a narrow band of each diagonal is ever reached.
        firsts = (columns + rules.reject.max(1)).searchsorted(diagonals).tolist()
        lasts = (columns[1:] + rules.accept.min(1)[:-1]).searchsorted(diagonals).tolist()
        here = np.zeros((2, self.columns + 2, rule_count))
        here[:, 0] = 1
        costs, rejected = np.zeros((2, 1, rule_count)), np.zeros((2, rule_count))
        for d, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
            band = slice(first, last + 1)
            cells, count = here[:, band], self.counts[d, band, None]
            if not cells.any():
                break
            if visits is not None:
                visits[d, :, band] = cells
            rejects = count >= rules.reject[band]
            rejected += (cells * rejects).sum(1)
            cells *= ~rejects & (count > rules.accept[band])
            costs += self._costs[d, :, None, band] @ cells
            moving = cells * (1 - self._baseline_next[d, :, band, None])
            cells *= self._baseline_next[d, :, band, None]
            here[:, first + 1 : last + 2] += moving
        return np.vstack([costs.sum(0), rejected])

    def visits(self, rules: StoppingRules) -> tuple[Array, Array]:
        """`forward`, and the chance of reaching each cell."""
        visits = np.zeros((*self._baseline_next.shape, rules.reject.shape[1]))
        return self.forward(rules, visits), visits

    def backward(self, rule_count: int, choose: Chooser) -> None:
        """Backward induction, in which `choose` labels each diagonal's cells.

        A cell's worth is the cost still to come and the chance of rejecting, by hypothesis.
        """
        later = np.zeros((2, 2, self.columns + 2, rule_count))
        for d in range(len(self.counts) - 1, -1, -1):
            first, last = max(d - self.rows, 0), min(d, self.columns)
            band = slice(first, last + 1)
            x, y = later[:, :, band], later[:, :, first + 1 : last + 2]
            going = y + self._baseline_next[d, :, band, None] * (x - y)
            going[0] += self._costs[d, :, band, None]
            labels = choose(d, band, going)
            later[:, :, band] = going * (labels == GO)
            later[1, :, band] += labels == REJECT


def _log_stays(model: Weibull, n1: int, n2: int, rows: int, columns: int) -> Array:
    """The log of the mean time spent in each cell: the integral of a product of two binomials."""
    from scipy.special import gammaln  # late, as it is slow to load and only a search needs it

    step = min(0.25, 0.7 / (rows + columns) ** 0.5)
    exposure = np.exp(np.arange(-25 - 12 * model.shape, 11, step))
    logs, terms = model.logs(exposure), []
    for n, last, (failed, surviving) in ((n1, rows, logs[:2]), (n2, columns, logs[2:])):
        k = np.arange(last + 1)[:, None]
        ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
        terms.append(np.exp(ways + k * failed + (n - k) * surviving))
    lengths = model.age(exposure) * step / model.shape
    return np.asarray(np.log(np.maximum(terms[0] * lengths @ terms[1].T, 1e-300)))
