"""The statistics that are looked at stage by stage: those of Balakrishnan, Gouet, López and Sanz
(2013, Table 1), the weighted ones of Ng and Balakrishnan (2005), and the Kaplan-Meier one.

The placement m_j is the number of baseline failures between candidate failures j - 1 and j, and
the count at stage i is m_1 + ... + m_i. Each statistic is a function of the count and of one
integer of memory. Values are whole numbers of ticks, so no comparison is ever rounded.

To add a statistic, subclass `Statistic` and list it in `engine.lattice.definitions`.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import accumulate
from math import floor
from typing import Any, ClassVar

from engine.core.options import NO_OPTIONS, Options
from engine.lattice.corridor import Corridor
from engine.lattice.options import ACCEPT_AT, REMOVALS
from engine.lattice.statistics.memory import Area, Lead, LongestRun, Memory, Sum, at

Critical = Sequence[int | None]
"""The least value that rejects at each stage, in ticks. None where the stage cannot reject."""


class Statistic:
    ticks: ClassVar[int] = 1
    """Ticks to one unit of the statistic. Negative if small values reject."""

    monotone: ClassVar[bool] = True
    """Whether an earlier baseline failure never lowers it."""

    one_look: ClassVar[bool] = False
    """Whether it is a function of the whole path, with `null_law` in place of a memory."""

    memory: Memory = Memory()

    floors: Sequence[int] = ()
    """If it gives up early: the counts at or below which it does, after 0 to r stages."""

    def __init__(self, n1: int, n2: int, r: int, options: Options = NO_OPTIONS) -> None:
        self.n1, self.n2, self.r, self.options = n1, n2, r, options
        removals = (options.get(REMOVALS) or [0] * r)[: r - 1]
        self.at_risk = tuple(accumulate(removals, lambda left, out: left - 1 - out, initial=n2))
        """The candidates on test during each stage."""

    def preset(self, level: Fraction) -> list[int] | None:
        """Its critical values, if they do not come from spending. Empty if it cannot reject."""
        return None

    def null_law(self) -> Counter[int]:
        """The number of paths with each value."""
        raise NotImplementedError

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
    # how `engine.lattice.verdict` looks ahead.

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


class Optimal(Precedence):
    """f1, but it also gives up. That is monotone too: a higher path gives up no sooner."""

    def __init__(self, n1: int, n2: int, r: int, options: Options = NO_OPTIONS) -> None:
        super().__init__(n1, n2, r, options)
        self.floors = [-1 if at is None else at for at in (options.get(ACCEPT_AT) or ())[: r + 1]]

    def rejects(self, critical: Critical, counts: Sequence[int]) -> bool:
        for count, bound, lowest in zip(counts, critical, self.floors[1:], strict=True):
            if bound is not None and count >= bound:
                return True
            if count <= lowest:
                break
        return False


class Maximal(Statistic):
    """f2 = max(m_1, ..., m_i). An earlier failure can split a run, so it searches the corridor."""

    monotone = False

    def __init__(self, n1: int, n2: int, r: int, options: Options = NO_OPTIONS) -> None:
        super().__init__(n1, n2, r, options)
        self._weights = self.weights()
        self.memory = LongestRun(self._weights)

    def weights(self) -> Sequence[int]:
        return (1,) * self.r

    def _caps(self, critical: Critical) -> list[int]:
        """The largest placement at each stage that rejects neither there nor later."""
        caps = [self.n1 * self.n2 if bound is None else bound - 1 for bound in critical]
        lowest = list(accumulate(reversed(caps), min))[::-1]
        return [cap // weight for cap, weight in zip(lowest, self._weights, strict=True)]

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

    def __init__(self, n1: int, n2: int, r: int, options: Options = NO_OPTIONS) -> None:
        super().__init__(n1, n2, r, options)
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
        if stage <= self.r // 2:
            return self.f3(stage, count, memory)
        return self.f4(stage, count, memory)


class Little(Statistic):
    """f6: the largest of m_1 + ... + m_l - (l - 1). Young's statistic, in Little's (1974) rule."""

    memory = Lead(lambda stage: stage - 1)


class YoungModified(Statistic):
    """f7: the largest of m_1 + ... + m_l - floor(l n1 / (n2 + 1))."""

    def __init__(self, n1: int, n2: int, r: int, options: Options = NO_OPTIONS) -> None:
        super().__init__(n1, n2, r, options)
        self.memory = Lead(lambda stage: stage * n1 // (n2 + 1))


class Weighted(Statistic):
    """P*: each baseline failure counts for the candidates that were on test when it came."""

    def __init__(self, n1: int, n2: int, r: int, options: Options = NO_OPTIONS) -> None:
        super().__init__(n1, n2, r, options)
        # Summed by parts: each count is multiplied by the candidates that leave at its stage.
        self._staying = (*self.at_risk[1:], self.at_risk[-1] - 1)
        leaving = [now - later for now, later in zip(self.at_risk, self._staying, strict=True)]
        self.memory = Sum(lambda stage, count: at(leaving, stage) * count)

    def value(self, stage: int, count: Any, memory: Any) -> Any:
        return memory + self._staying[stage - 1] * count


class WeightedMaximal(Maximal):
    """M*: the largest placement times the candidates that were on test."""

    def weights(self) -> Sequence[int]:
        return self.at_risk


class KaplanMeier(Statistic):
    """Q-bar: the baseline failures at which its estimated distribution is above the candidate's at
    the end of that stage. A survivor counts a half, if it would count by failing in the next."""

    ticks = 2

    def __init__(self, n1: int, n2: int, r: int, options: Options = NO_OPTIONS) -> None:
        super().__init__(n1, n2, r, options)
        # Baseline failure j counts in a stage if j is above its par, floor(n1 F).
        surviving, pars, self._next_pars = Fraction(1), [], []
        for left in self.at_risk:
            surviving *= Fraction(left - 1, left)
            pars.append(floor(n1 * (1 - surviving)))
            self._next_pars.append(floor(n1 * (1 - surviving * Fraction(left - 2, left - 1 or 1))))
        self._pars = later = [*pars[1:], self._next_pars[-1]]
        # A failure above the next par counts whenever it comes, so needs no remembering.
        self.memory = Sum(lambda k, count: _above(count, at(pars, k)) - _above(count, at(later, k)))

    def value(self, stage: int, count: Any, memory: Any) -> Any:
        counted, par = memory + _above(count, self._pars[stage - 1]), self._next_pars[stage - 1]
        return 2 * counted + self.n1 - par - _above(count, par)


def _above(count: Any, par: Any) -> Any:
    """max(count - par, 0), for integers and arrays alike."""
    return (count - par) * (count > par)
