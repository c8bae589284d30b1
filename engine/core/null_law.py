"""The null law of the statistic at each stage, kept so that a p-value needs no new recursion.

P-values order the outcomes stage-wise. A path that never rejects is ranked by its statistic at
stage r, so with `final` spending this is the usual p-value of the statistic.

- A rejection usually comes before its stage ends. Its p-value is that of the least extreme path
  still possible, so it is at most the size.
- `not_rejected` has a p-value only if the whole path to stage r was known by the decision's age,
  and never for `optimal`. `maximal` has none while the order of its placements is in doubt.
- With two sides it is twice the smaller one-sided p-value, and at most 1.
- It is exact to about ten digits. It is rounded up by the error of a large design, and where the
  statistic overshoots an early critical value by more than 2,048 attainable values.

The other families have their own. A test with one look has its usual p-value, and `slivka` that of
its best candidate, adjusted for the family. A paired test's is the alpha spent by its stopping
pair, and that of `logrank` is 1 over its statistic. Neither of the last two has one without a
rejection.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.core.arrays import Array

EXACT_VALUES = 2_048
"""How many values above a stage's critical value are kept. Beyond them, p-values round up."""

_SPARSE_VALUES = 256


@dataclass(frozen=True)
class Tail:
    """The chance under H0 of reaching a stage with the statistic at each value or above it."""

    values: Array
    chances: Array

    @classmethod
    def of(cls, top: int, from_top: Array, whole: bool) -> "Tail":
        """From the chances of `top`, `top` - 1 and so on. Keeps the values that some path takes."""
        taken = np.append(True, from_top[1:] > from_top[:-1]).nonzero()[0][::-1]
        if not whole:
            stride = 1 + len(taken) // _SPARSE_VALUES
            taken = np.append(taken[:EXACT_VALUES], taken[EXACT_VALUES::stride])
        return cls(top - taken, from_top[taken])

    def at(self, value: int) -> float:
        """The chance of the value or more. Between the values that are kept, it rounds up."""
        return float(self.chances[max(int(self.values.searchsorted(value, side="right")) - 1, 0)])


NO_TAIL = Tail(np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class NullLaw:
    """The tail at each stage of each side. Kept apart from the design, as it can be megabytes."""

    sides: tuple[tuple[Tail, ...], ...]

    def to_bytes(self) -> bytes:
        """Little-endian doubles: r, then for each tail its length, values and chances. A side with
        fewer stages than r is padded."""
        if not self.sides:
            return b""
        r = max(map(len, self.sides))
        parts: list[Any] = [[r]]
        for side in self.sides:
            for tail in (*side, *[NO_TAIL] * (r - len(side))):
                parts += [[len(tail.values)], tail.values, tail.chances]
        return np.concatenate(parts).astype("<f8").tobytes()

    @classmethod
    def from_bytes(cls, packed: bytes) -> "NullLaw":
        numbers = np.frombuffer(packed, dtype="<f8")

        def unpack(rest: Array) -> Iterator[Tail]:
            while len(rest):
                end = 1 + 2 * int(rest[0])
                values, chances = rest[1:end].reshape(2, -1)
                yield Tail(values, chances)
                rest = rest[end:]

        r, tails = int(numbers[0]), tuple(unpack(numbers[1:]))
        return cls(tuple(tails[start : start + r] for start in range(0, len(tails), r)))


NO_LAW = NullLaw(())
