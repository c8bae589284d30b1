"""The test statistics (Balakrishnan, Gouet, López and Sanz 2013, Table 1).

The placement m_j is the number of baseline failures between candidate failures j - 1 and j, and
the count at stage i is m_1 + ... + m_i. Each statistic is a function of the count and of one
integer of memory. Values are whole numbers of ticks, so no comparison is ever rounded.

To add a statistic, subclass `Statistic` and list it in `STATISTICS`.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, ClassVar

from engine.corridor import Corridor
from engine.memory import Area, Lead, LongestRun, Memory

Critical = Sequence[int | None]
"""The least value that rejects at each stage, in ticks. None where the stage cannot reject."""


class Statistic:
    ticks: ClassVar[int] = 1
    """Ticks to one unit of the statistic."""

    monotone: ClassVar[bool] = True
    """Whether an earlier baseline failure never lowers it."""

    memory: Memory = Memory()

    def __init__(self, n1: int, n2: int, r: int) -> None:
        self.n1, self.n2, self.r = n1, n2, r

    def value(self, stage: int, count: Any, memory: Any) -> Any:
        """The statistic in ticks. Takes integers, or arrays of them that broadcast."""
        return memory

    def from_ticks(self, ticks: int) -> float:
        return ticks / self.ticks if ticks % self.ticks else ticks // self.ticks

    def along(self, counts: Sequence[int]) -> Iterator[int]:
        """The value at each stage of the path with these counts."""
        memory, before = self.memory.start, 0
        for stage, count in enumerate(counts, 1):
            memory = self.memory.step(memory, stage, before, count)
            before = count
            yield self.value(stage, count, memory)

    def rejects(self, critical: Critical, counts: Sequence[int]) -> bool:
        pairs = zip(self.along(counts), critical, strict=True)
        return any(bound is not None and value >= bound for value, bound in pairs)

    # For a monotone statistic the corridor's edges settle these two. An override must likewise
    # lean towards one verdict as the edges close in, and accept edges that have crossed: that is
    # how `engine.verdict` looks ahead.

    def must_reject(self, critical: Critical, corridor: Corridor) -> bool:
        """Whether every path in the corridor rejects."""
        return self.rejects(critical, corridor.fewest)

    def may_reject(self, critical: Critical, corridor: Corridor) -> bool:
        """Whether any path in the corridor rejects."""
        return self.rejects(critical, corridor.most)


class Precedence(Statistic):
    """f1 = m_1 + ... + m_i."""

    def value(self, stage: int, count: Any, memory: Any) -> Any:
        return count


class Maximal(Statistic):
    """f2 = max(m_1, ..., m_i). An earlier failure can split a run, so it searches the corridor."""

    monotone = False
    memory = LongestRun()

    def _caps(self, critical: Critical) -> list[int]:
        """The largest placement at each stage that rejects neither there nor later."""
        caps = [self.n1 if bound is None else bound - 1 for bound in critical]
        return list(accumulate(reversed(caps), min))[::-1]

    def must_reject(self, critical: Critical, corridor: Corridor) -> bool:
        highest = 0  # the largest count that a path within its caps can have reached
        for cap, fewest, most in zip(self._caps(critical), *corridor, strict=True):
            if highest + cap < fewest:
                return True
            highest = min(highest + cap, most)
        return False

    def may_reject(self, critical: Critical, corridor: Corridor) -> bool:
        stages = zip(self._caps(critical), (0, *corridor.fewest), corridor.most, strict=False)
        return any(most - before > cap for cap, before, most in stages)


class WilcoxonMin(Statistic):
    """f3: minus the baseline's rank sum, were all its survivors to fail next."""

    memory = Area()

    def value(self, stage: int, count: Any, memory: Any) -> Any:
        return memory - self.n1 * (self.n1 + 2 * stage + 1) // 2


class WilcoxonMax(Statistic):
    """f4: minus the baseline's rank sum, were all its survivors to fail last."""

    memory = Area()

    def value(self, stage: int, count: Any, memory: Any) -> Any:
        largest = self.n1 * (self.n1 + 2 * self.n2 + 1) // 2
        return (self.n2 - stage) * count - largest + memory


class _WilcoxonBlend(Statistic):
    memory = Area()

    def __init__(self, n1: int, n2: int, r: int) -> None:
        super().__init__(n1, n2, r)
        self.f3 = WilcoxonMin(n1, n2, r).value
        self.f4 = WilcoxonMax(n1, n2, r).value


class WilcoxonExpected(_WilcoxonBlend):
    """f5 = (f3 + f4) / 2."""

    ticks = 2

    def value(self, stage: int, count: Any, memory: Any) -> Any:
        return self.f3(stage, count, memory) + self.f4(stage, count, memory)


class WilcoxonMixed(_WilcoxonBlend):
    """f8: f3 up to stage floor(r / 2), then f4."""

    def value(self, stage: int, count: Any, memory: Any) -> Any:
        return (self.f3 if stage <= self.r // 2 else self.f4)(stage, count, memory)


class Little(Statistic):
    """f6: the largest of m_1 + ... + m_l - (l - 1). Young's statistic, in Little's (1974) rule."""

    memory = Lead(lambda stage: stage - 1)


class YoungModified(Statistic):
    """f7: the largest of m_1 + ... + m_l - floor(l n1 / (n2 + 1))."""

    def __init__(self, n1: int, n2: int, r: int) -> None:
        super().__init__(n1, n2, r)
        self.memory = Lead(lambda stage: stage * n1 // (n2 + 1))


STATISTICS: dict[str, type[Statistic]] = {
    "precedence": Precedence,
    "maximal": Maximal,
    "wilcoxon-min": WilcoxonMin,
    "wilcoxon-max": WilcoxonMax,
    "wilcoxon-expected": WilcoxonExpected,
    "little": Little,
    "young-modified": YoungModified,
    "wilcoxon-mixed": WilcoxonMixed,
}
