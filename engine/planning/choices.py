"""The design that meets the requirements with given sizes, and how it fares in the lab.

`adaptive` and `optimal` are designed for a power on exact data. Withdrawals lower the true power,
and inspections can raise it. So the power that they are asked for is moved until the true one,
under the lab's conditions, is the one that is wanted.
"""

from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

from engine.core.interface import Procedure
from engine.core.request import Spec
from engine.errors import DesignError, UnreachableError
from engine.operating.assessment import Assessor, Characteristics
from engine.operating.result import Operation
from engine.operating.simulation import MAX_RUNS
from engine.optimal.design import OptimalDesign, check_limits
from engine.planning.requirements import PINNABLE, Requirements, Sizes
from engine.registry import Request, solve

_HIGHEST_POWER = Fraction(995, 1_000)


class Effort(NamedTuple):
    rounds: int
    """Of polishing, in the search for `optimal`."""
    runs: int
    trials: int
    """Of the power to ask for."""
    spare_errors: float
    """The standard errors by which a simulated power must pass, to be sure of it in more runs."""


QUICK = Effort(rounds=1, runs=3_000, trials=3, spare_errors=2)
THOROUGH = Effort(rounds=30, runs=MAX_RUNS, trials=5, spare_errors=0)


class Choice(NamedTuple):
    """A design, and how well it meets the requirements."""

    spec: Spec
    design: Procedure
    performance: Characteristics
    cost: float
    """What is minimised: its mean under H0, plus that under the alternative."""
    time_90: float
    faults: tuple[str, ...]
    """The requirements that it misses: any of "power" and "time"."""
    power_if_two_lost: float | None = None
    """Only in the final ranking."""

    @property
    def power(self) -> float:
        return self.performance.alternative.power_each

    @property
    def label(self) -> str:
        """What tells it from the other choices in a table."""
        if Request(self.spec).family.has_stages:
            return f"{self.spec.statistic}, r = {self.spec.r}"
        return self.spec.statistic


def _surplus(requirements: Requirements, gained: Operation, effort: Effort) -> float:
    """The power beyond what is needed."""
    error = gained.simulation["errors"]["power_each"] if gained.simulation else 0
    return float(gained.power_each - effort.spare_errors * error - requirements.power + 1e-9)


def assessed(
    requirements: Requirements,
    spec: Spec,
    design: Procedure,
    effort: Effort = THOROUGH,
    gained: Operation | None = None,
) -> Choice:
    """`gained` is how it fares under the alternative, if that is known already."""
    assessor = Assessor(design, most_runs=effort.runs // requirements.candidates)
    against, conditions = requirements.against, requirements.conditions(spec.sizes)
    gained = gained or assessor.under(against, conditions)
    both = assessor.under(against.null, conditions), gained
    cost = sum(
        o.units_destroyed if requirements.minimise == "units" else o.expected_time for o in both
    )
    time_90 = max(o.time_90 for o in both)
    faults = {
        "power": _surplus(requirements, gained, effort) < 0,
        "time": requirements.max_time is not None and time_90 > requirements.max_time,
    }
    missed = tuple(name for name in faults if faults[name])
    return Choice(spec, design, Characteristics(*both), cost, time_90, missed)


def solved(
    requirements: Requirements, sizes: Sizes, r: int | None, power: Fraction, effort: Effort
) -> tuple[Spec, Procedure]:
    """Raises `DesignError`."""
    statistic = requirements.statistic
    if requirements.is_paired:
        spec = requirements.spec(sizes, statistic, None)
    else:
        spec = requirements.spec(sizes, statistic, r, power=power, minimise=requirements.minimise)
    if statistic != PINNABLE:
        return spec, solve(Request(spec))[0].test
    check_limits(spec)
    return spec, OptimalDesign.solve(spec, effort.rounds)[0]


def _with_the_power(
    requirements: Requirements, sizes: Sizes, r: int | None, effort: Effort
) -> Choice | None:
    """The one with the least power that is enough, or else the most powerful."""
    tried: dict[Fraction, tuple[float, Spec, Procedure, Operation]] = {}
    asked, highest, normal = requirements.power, _HIGHEST_POWER, NormalDist()
    surplus_before = -1.0
    for _ in range(1 if requirements.is_paired else effort.trials):
        try:
            spec, design = solved(requirements, sizes, r, asked, effort)
        except UnreachableError as error:
            asked = highest = Fraction(int(error.most_power * 1_000) - 2, 1_000)
            if tried:
                continue
            break
        except DesignError:
            break
        assessor = Assessor(design, most_runs=effort.runs // requirements.candidates)
        gained = assessor.under(requirements.against, requirements.conditions(sizes))
        surplus = _surplus(requirements, gained, effort)
        tried[asked] = surplus, spec, design, gained
        error_in_power = gained.simulation["errors"]["power_each"] if gained.simulation else 0
        if surplus >= 0 and (not error_in_power or surplus < 2.5 * error_in_power):
            break
        if surplus < min(surplus_before + error_in_power, 0) and asked > requirements.power:
            break  # asking for more has gained nothing
        surplus_before = surplus
        found = min(max(gained.power_each, 0.01), 0.999)
        goal = min(max(gained.power_each - surplus + error_in_power, 0.01), 0.999)
        shift = normal.inv_cdf(goal) - normal.inv_cdf(found)
        thousandths = round(1_000 * normal.cdf(normal.inv_cdf(float(asked)) + shift))
        asked = min(Fraction(thousandths, 1_000), highest)
        if asked in tried:
            break
    if not tried:
        return None
    _, spec, design, gained = min(tried.values(), key=lambda one: (one[0] < 0, abs(one[0])))
    return assessed(requirements, spec, design, effort, gained)


@lru_cache(maxsize=256)
def best_for(requirements: Requirements, sizes: Sizes, effort: Effort = QUICK) -> Choice | None:
    """If `optimal` takes too long, caps on the candidate failures are tried, to cut its tail."""
    if requirements.known_units:
        # How far the earlier test got says something of its ages, which must not shape the design.
        lab = replace(requirements.lab, known_failures=requirements.known_units)
        if lab != requirements.lab:
            return best_for(replace(requirements, lab=lab), sizes, effort)
    tried, r = list[Choice](), None
    while len(tried) < 5 and r != 0 and all(choice.faults for choice in tried):
        if (choice := _with_the_power(requirements, sizes, r, effort)) is None:
            break
        tried.append(choice)
        is_near = requirements.max_time and choice.time_90 <= 1.25 * requirements.max_time
        if not (is_near and isinstance(choice.design, OptimalDesign)):
            break
        r = int(choice.design.sides[0].r * 0.8)
    return min(tried, key=lambda choice: (choice.faults, choice.time_90), default=None)
