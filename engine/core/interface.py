"""What every test offers, whatever its mathematics. Callers need to know nothing else of it.

A request is solved into a `Procedure`, which is frozen before any unit fails. Each time that news
comes, `Procedure.evaluate` gives an `Evaluation` of what is known now. Its `finding` is the verdict
in short, and its `outcome` is the full account, which costs more.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, Protocol

from msgspec import Struct

from engine.core.lives import NEVER, Bound, Life, Lives
from engine.core.null_law import NullLaw
from engine.core.simulator import Simulator

Verdict = Literal["reject", "not_rejected", "inconclusive"]
Timing = Literal["anticipative", "y-failure"]
Direction = Literal["better", "worse"]
"""How the candidate's life compares with the baseline's."""


@dataclass(frozen=True)
class DecisionRules:
    ties: Literal["conservative", "baseline-first"] = "conservative"
    timing: Timing = "anticipative"
    max_age: Decimal | None = None
    resolution: Decimal | None = None
    """Ages are rounded to multiples of this. That keeps their order, but not their differences."""
    margin: Decimal = Decimal(1)
    """The life ratio to beat. `engine.core.margin` applies it before any test sees the lives."""
    is_baseline_known: bool = False
    """Whether the baseline's lives come from an earlier test, so that it takes no rig time."""
    inspect_every: Decimal | None = None
    """The planned time between inspections."""
    adaptive_version: Literal[1, 2] = 2
    """Version 1 makes no new decision. It is kept so that its stored decisions can be checked."""
    trusts_every_scan: bool = False
    """For old decisions too: a sweep counted as a tie, whichever group it was unfair to."""

    @cached_property
    def has_one_calendar(self) -> bool:
        """Whether ages that were rounded or inspected alike are still alike when compared."""
        return self.margin == 1 and not self.is_baseline_known

    @property
    def pace(self) -> Decimal:
        """The age that the test has reached, as it counts ages, for each unit of age on a rig."""
        return Decimal(1) if self.is_baseline_known else min(self.margin, Decimal(1))

    @property
    def grid(self) -> Decimal | None:
        """Without one calendar, the shorter of the groups' planned intervals, as it counts ages."""
        if self.has_one_calendar or self.inspect_every is None or self.adaptive_version == 1:
            return None
        return self.inspect_every * self.pace

    @property
    def horizon(self) -> Bound:
        return NEVER if self.max_age is None else Bound(self.max_age)


class Group(NamedTuple):
    """The baseline comes first among a test's groups."""

    name: str
    lives: Lives
    units: Callable[[], Mapping[str, Life]]
    """Its named units, in the plan's order. Only pairs and removals need them."""
    entries: Mapping[Hashable, Sequence[Decimal]] = MappingProxyType({})
    """By pool, the ages at which units were first watched, for those that were not new then."""

    def mapped(self, change: Callable[[Life], Life]) -> "Group":
        """A copy in which each life has been changed."""

        def units() -> dict[str, Life]:
            return {name: change(life) for name, life in self.units().items()}

        return self._replace(lives=self.lives.mapped(change), units=units)

    def without(self, names: Container[str]) -> "Group":
        kept = {name: life for name, life in self.units().items() if name not in names}
        return Group(self.name, Lives.of(kept.values()), kept.copy)


class Draw(NamedTuple):
    """Candidates to be withdrawn at a candidate failure."""

    stage: int
    age: Decimal
    units: tuple[str, ...]


class DueDraw(NamedTuple):
    """A draw that is due: `size` of these units, at random."""

    stage: int
    age: Decimal
    size: int
    among: tuple[str, ...]


class Finding(NamedTuple):
    """A verdict, with just those details whose change would make it another decision."""

    verdict: Verdict
    direction: Direction | None = None
    winners: tuple[str, ...] = ()


@dataclass(frozen=True)
class Outcome:
    finding: Finding
    stage: int
    """The candidate failure that has just come or is awaited: the paper's stopping time.
    In the direction "worse" the groups change places, here and in `placements`."""
    age: Decimal
    """The age by which the verdict was certain."""
    placements: tuple[int, ...]
    """Where the order is in doubt, those of the path least favourable to the verdict."""
    p_value: float | None = None
    causes: tuple[str, ...] = ()
    """For `inconclusive`: "max_age", or any of "ties", "inspections" and "withdrawals"."""
    claim: str = ""
    """What was shown, or could not be: "new lasts longer than old"."""
    grounds: str = ""
    """What showed it, as a clause."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """JSON values that only this kind of test has."""


class Progress(Struct, frozen=True):
    """The test on the failures reported so far."""

    stage: int
    """How far it has got, in its own steps, such as failures or pairs."""
    placements: tuple[int, ...]
    """The baseline failures before each candidate failure. Empty if it does not use them."""
    statistic: float
    critical: float | None
    """The value at which the statistic rejects. None if it cannot at this stage."""


@dataclass(frozen=True)
class Outlook:
    """What would end the test. This is advice for people, and no verdict depends on it."""

    hint: str = ""
    failures_to_stop: int | None = None
    awaited_age: Decimal | None = None
    """Set if the verdict only waits for running units to be known to have outlived this age."""
    awaited_groups: tuple[str, ...] = ()


class Trace(NamedTuple):
    """The statistic so far and its bounds, as points to draw."""

    along: str
    """The label of the horizontal axis."""
    values: Sequence[tuple[float, float]]
    rejects: Sequence[tuple[float, float]]
    other: Sequence[tuple[float, float]] = ()
    """A second bound, below the statistic."""
    other_name: str = "Gives up"
    name: str = "Statistic"
    is_ratio: bool = False
    """Whether to draw it on a log scale."""
    more: Mapping[str, Sequence[tuple[float, float]]] = MappingProxyType({})
    """By name, the values of any further statistics that have the same bounds."""


class CandidateState(NamedTuple):
    """For a test that judges each candidate by itself."""

    state: Literal["running", "better", "worse", "out"]
    age: Decimal | None
    """At which it was settled."""
    evidence: float


class Prospect(NamedTuple):
    """What lies ahead of a test, if the gain that it was designed for is real."""

    power: float
    exposure: float
    """The mean cumulative hazard that the baseline has still to go through."""


class Evaluation(ABC):
    """A test and what is known of its groups. Make a new one when that changes."""

    finding: Finding | None
    """The verdict, or None while the test must go on."""
    is_steady = False
    """Whether this evaluation can be kept while running units only grow older."""
    due_draw: DueDraw | None = None
    draws: Sequence[Draw] = ()
    """The draws that are in force. A correction can make an earlier one lapse."""

    @abstractmethod
    def outcome(self, law: NullLaw | None) -> Outcome | None:
        """The verdict in full. Without `law` it may have no p-value."""

    @abstractmethod
    def progress(self) -> Progress: ...

    @abstractmethod
    def outlook(self, oldest: Decimal) -> Outlook:
        """For a test without a verdict. `oldest` is the highest age that has been reported."""

    @abstractmethod
    def trace(self) -> Trace: ...

    def warning(self) -> str | None:
        """Set if the candidate is doing worse, and the test cannot say so."""
        return None

    def candidates(self) -> dict[str, CandidateState]:
        """Empty unless the test can settle one candidate while it goes on with the others."""
        return {}

    def caveats(self) -> list[str]:
        """What the test had to allow for in these data, and what that cost, in sentences."""
        return []

    def prospect(self) -> Prospect | None:
        """For a test that knows its own. Advice for any other comes from its simulator."""
        return None

    def complete(self, law: NullLaw | None) -> dict[str, Any] | None:
        """The `statistic` and `p_value`, if the data go on far enough to fix them."""
        return None


class Section(NamedTuple):
    """A part of a design's description, for people."""

    text: str
    headings: Sequence[str] = ()
    rows: Sequence[Sequence[Any]] = ()


class Procedure(Protocol):
    """A solved test."""

    @property
    def size(self) -> float:
        """The chance of a false claim: of rejecting when the groups are alike."""

    def to_dict(self) -> dict[str, Any]: ...

    def evaluate(
        self, groups: Sequence[Group], rules: DecisionRules, draws: Sequence[Draw]
    ) -> Evaluation: ...

    def simulator(self, decide: str) -> Simulator:
        """For power and time. `decide` is a timing, as in `DecisionRules`."""

    def describe(self, names: Sequence[str]) -> list[Section]: ...


def plural(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
