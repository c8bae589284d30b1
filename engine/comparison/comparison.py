"""The groups of one test, compared on all their data.

Failures at age 0 are left out of the Weibull fits. Each group's own fit pools the strata. If one
group has no failure, the life ratio has no estimate, and its one bound is where the log likelihood
has fallen by 1.92. In the logrank test one sweep is one tie, and the test is null if no failure
came while two groups were at risk. The Kaplan-Meier bands are Greenwood's, on the log-log scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import exp
from typing import Any

import numpy as np

from engine.comparison.lives import LifeTable
from engine.comparison.survival import Curve, Logrank, kaplan_meier, logrank
from engine.comparison.weibull import Estimate, Fit, Likelihood, least_factor
from engine.core.arrays import Array

FEWEST_FAILURES = 2
"""To fit a shape."""
_AT_THE_SCALE = 1 - exp(-1)


@dataclass(frozen=True)
class WeibullFit:
    """One group's own Weibull distribution. Each pair of bounds has a confidence of 95%."""

    shape: float
    scale: float
    b10: float
    shape_bounds: tuple[float | None, float | None]
    scale_bounds: tuple[float | None, float | None]
    b10_bounds: tuple[float | None, float | None]
    fit: Fit = field(repr=False, compare=False)

    @classmethod
    def of(cls, fit: Fit) -> "WeibullFit":
        shape, scale, b10 = fit.shape, fit.life_at(_AT_THE_SCALE), fit.life_at(0.1)
        assert (
            shape.estimate is not None and scale.estimate is not None and b10.estimate is not None
        )
        bounds = [(found.lower, found.upper) for found in (shape, scale, b10)]
        return cls(
            shape.estimate, scale.estimate, b10.estimate, bounds[0], bounds[1], bounds[2], fit
        )

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "fit"}


@dataclass(frozen=True)
class LifeRatio(Estimate):
    """A candidate's life over the baseline's, if the two have one Weibull shape.

    If one of them has no failure there is no estimate, and only one bound.
    """

    shape: float | None
    shapes_p_value: float | None
    """For the likelihood-ratio test that the two shapes are one. None if it cannot be made."""

    @property
    def shapes_differ(self) -> bool:
        return self.shapes_p_value is not None and self.shapes_p_value < 0.05


@dataclass(frozen=True)
class Comparison:
    """Dictionaries are by the group's name, with the baseline first. None is too little data."""

    units: dict[str, int]
    failures: dict[str, int]
    logrank: Logrank | None
    weibull: dict[str, WeibullFit | None]
    life_ratios: dict[str, LifeRatio | None]
    strata: int
    """If there are several, the logrank test and the life ratios compare only within them."""
    table: LifeTable = field(repr=False, compare=False)

    @property
    def life_ratio(self) -> LifeRatio | None:
        """That of the first candidate."""
        return next(iter(self.life_ratios.values()))

    def of_group(self, name: str) -> LifeTable:
        return self.table.where(self.table.group == list(self.units).index(name))

    def curve(self, name: str) -> Curve:
        return kaplan_meier(self.of_group(name).with_sweeps_tied())

    def to_dict(self) -> dict[str, Any]:
        ratios = {name: own and dict(vars(own)) for name, own in self.life_ratios.items()}
        test = self.logrank and vars(self.logrank) | {
            "observed": dict(zip(self.units, self.logrank.observed, strict=True)),
            "expected": dict(zip(self.units, self.logrank.expected, strict=True)),
        }
        return {
            "units": self.units,
            "failures": self.failures,
            "strata": self.strata,
            "logrank": test,
            "weibull": {name: fit and fit.to_dict() for name, fit in self.weibull.items()},
            "life_ratio": next(iter(ratios.values())),
            "life_ratios": ratios,
        }


def compare(table: LifeTable, names: Sequence[str]) -> Comparison:
    """`names` are those of the table's groups, in order."""
    groups = [table.where(table.group == k) for k in range(len(names))]
    # A Weibull life is never 0, and a unit that was never watched tells nothing.
    fittable = table.where(table.last_seen > table.entry)
    fits = [_own_fit(fittable.where(fittable.group == k)) for k in range(len(names))]
    ratios = {
        name: _life_ratio(fittable.where(np.isin(fittable.group, (0, k))), fits[0], fits[k])
        for k, name in enumerate(names)
        if k
    }
    return Comparison(
        units={name: int(own.units.sum()) for name, own in zip(names, groups, strict=True)},
        failures={name: own.failures for name, own in zip(names, groups, strict=True)},
        logrank=logrank(table, len(names)),
        weibull={name: fit and WeibullFit.of(fit) for name, fit in zip(names, fits, strict=True)},
        life_ratios=ratios,
        strata=len(np.unique(table.stratum)),
        table=table,
    )


def _own_fit(table: LifeTable) -> Fit | None:
    if table.failures < FEWEST_FAILURES:
        return None
    return Likelihood(table, np.ones((len(table.units), 1))).fit()


def _covariates(table: LifeTable, last: Array | None = None) -> Array:
    """A column for each stratum, and then `last`."""
    columns = [table.stratum == stratum for stratum in np.unique(table.stratum)]
    return np.column_stack(columns if last is None else [*columns, last]).astype(float)


def _life_ratio(pair: LifeTable, baseline: Fit | None, candidate: Fit | None) -> LifeRatio | None:
    has_strata = len(np.unique(pair.stratum)) > 1
    pair = pair.where(np.isin(pair.stratum, pair.stratum[pair.has_failed]))
    if pair.failures < FEWEST_FAILURES:
        return None
    is_candidate = pair.group > 0
    for is_unfailed in (is_candidate, ~is_candidate):
        if not pair.where(is_unfailed).failures:
            return _one_bound(pair, is_unfailed, is_lower=is_unfailed is is_candidate)
    if (fit := Likelihood(pair, _covariates(pair, is_candidate)).fit()) is None:
        return None
    p_value = None
    if baseline and candidate and not has_strata:
        from scipy.special import chdtrc  # slow to load

        gained = baseline.log_likelihood + candidate.log_likelihood - fit.log_likelihood
        p_value = float(chdtrc(1, max(2 * gained, 0)))
    ratio = fit.last_factor
    return LifeRatio(ratio.estimate, ratio.lower, ratio.upper, fit.shape.estimate, p_value)


def _one_bound(pair: LifeTable, is_unfailed: Array, is_lower: bool) -> LifeRatio | None:
    others = pair.where(~is_unfailed)
    if not is_unfailed.any() or (fit := Likelihood(others, _covariates(others)).fit()) is None:
        return None
    if (least := least_factor(pair, _covariates(pair, is_unfailed), fit)) is None:
        return None
    lower, upper = (least, None) if is_lower else (None, 1 / least)
    return LifeRatio(None, lower, upper, fit.shape.estimate, None)
