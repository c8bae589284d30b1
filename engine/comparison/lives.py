"""Life data as arrays, in the form that the descriptive statistics take."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Array
from engine.risk_sets.sweeps import SCAN


class Record(NamedTuple):
    """One unit. Groups and strata are numbered from 0, and the baseline is group 0."""

    group: int
    working_at: float
    """The last age at which it is known to have worked. For an exact failure, that age."""
    failed_by: float
    """Infinite if it has not failed."""
    entry: float = 0.0
    stratum: int = 0


class LifeTable(NamedTuple):
    """The fields of `Record`, with an item for each set of units that are alike."""

    group: Array
    working_at: Array
    failed_by: Array
    entry: Array
    stratum: Array
    units: Array

    @classmethod
    def of(cls, records: Iterable[Record]) -> "LifeTable":
        counts = Counter(records)
        columns = np.array([*counts], dtype=float).reshape(-1, len(Record._fields)).T
        group, working_at, failed_by, entry, stratum = columns
        units = np.array([*counts.values()], dtype=int)
        return cls(group.astype(int), working_at, failed_by, entry, stratum.astype(int), units)

    def where(self, chosen: Array) -> "LifeTable":
        return LifeTable(*(column[chosen] for column in self))

    @property
    def has_failed(self) -> Array:
        return np.isfinite(self.failed_by)

    @property
    def failures(self) -> int:
        return int(self.units[self.has_failed].sum())

    @property
    def last_seen(self) -> Array:
        """When each failure was found, or each other unit was last seen."""
        return np.where(self.has_failed, self.failed_by, self.working_at)

    def with_sweeps_tied(self) -> "LifeTable":
        """With the failures that a logger found in one sweep all at the first of its ages."""
        found_at, first = self.failed_by.copy(), (-np.inf, -np.inf)
        (in_intervals,) = (self.has_failed & (self.working_at < self.failed_by)).nonzero()
        for k in in_intervals[found_at[in_intervals].argsort(kind="stable")]:
            start, end = self.working_at[k], found_at[k]
            if max(abs(start - first[0]), end - first[1]) > float(SCAN) * (end - start):
                first = start, end
            found_at[k] = first[1]
        return self._replace(failed_by=found_at)

    def risk_sets(self, ages: Array) -> tuple[Array, Array]:
        """At each of these ages, the units that were at risk and those that were found failed."""

        def below(values: Array, weights: Array, side: str) -> Array:
            order = values.argsort()
            place = np.searchsorted(values[order], ages, "left" if side == "<" else "right")
            return np.asarray(np.append(0, weights[order].cumsum())[place])

        # A unit that was watched from new is at risk even of failing at age 0.
        entry, last_seen = np.where(self.entry > 0, self.entry, -1), self.last_seen
        failing = self.units * self.has_failed
        at_risk = below(entry, self.units, "<") - below(last_seen, self.units, "<")
        return at_risk, below(last_seen, failing, "<=") - below(last_seen, failing, "<")
