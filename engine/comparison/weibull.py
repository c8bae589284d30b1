"""Weibull regression by maximum likelihood, with suspensions, intervals and delayed entry.

A unit's log cumulative hazard at age t is z = shape * log(t) - covariates . coefficients. That is
linear in the parameters, so the likelihood's derivatives are simple, and without delayed entry it
has a single peak. Bounds are by the delta method on the log scale, as from R's `survreg`.

scipy is imported late, as it is slow to load. Its own `weibull_min.fit` has no delayed entry, no
covariates and no covariance, so its optimiser is used instead.
"""

from dataclasses import dataclass
from math import exp, log
from typing import NamedTuple

import numpy as np

from engine.comparison.lives import LifeTable
from engine.comparison.survival import Z
from engine.core.arrays import Array

_SHAPES = (0.02, 300)
"""A fit that runs beyond these has no peak."""
_WIDEST_LOG_ERROR = 50


@dataclass(frozen=True)
class Estimate:
    """With its 95% bounds. None stands for no limit, or for no estimate."""

    estimate: float | None
    lower: float | None
    upper: float | None


class _Terms(NamedTuple):
    """Of the negative log likelihood."""

    value: float
    gradient: Array
    hessian: Array


class Likelihood:
    def __init__(self, table: LifeTable, covariates: Array) -> None:
        """`covariates` has a row for each item of the table. No failure may be at age 0."""
        self._centre = float(np.log(table.failed_by[table.has_failed]).mean())
        """Taken from every log age, to keep the parameters small."""
        self.size = 1 + covariates.shape[1]

        def rows(ages: Array, chosen: Array) -> tuple[Array, Array]:
            logs = np.log(ages[chosen]) - self._centre
            return np.column_stack([logs, -covariates[chosen]]), table.units[chosen]

        is_exact = table.working_at == table.failed_by
        in_interval = table.has_failed & ~is_exact
        self._survived = rows(table.working_at, table.working_at > 0)
        self._entered = rows(table.entry, table.entry > 0)
        self._exact = rows(table.failed_by, is_exact)
        self._ends = rows(table.failed_by, in_interval)
        self._has_start = table.working_at[in_interval] > 0
        self._starts, _ = rows(np.where(table.working_at > 0, table.working_at, 1), in_interval)

    def at(self, parameters: Array) -> _Terms:
        shape, gradient, hessian = parameters[0], np.zeros(self.size), np.zeros((self.size,) * 2)
        if shape <= 0:
            return _Terms(np.inf, gradient, hessian)

        def hazard(rows: Array) -> Array:
            return np.asarray(np.exp((rows @ parameters).clip(-300, 200)))

        value = 0.0
        for (rows, units), sign in ((self._survived, 1), (self._entered, -1)):
            weight = sign * units * hazard(rows)
            value += weight.sum()
            gradient += weight @ rows
            hessian += (rows.T * weight) @ rows

        rows, units = self._exact
        value -= units @ (rows @ parameters) + units.sum() * log(shape)
        gradient -= units @ rows
        gradient[0] -= units.sum() / shape
        hessian[0, 0] += units.sum() / shape**2

        # Having survived to the start of its interval, a unit fails with chance 1 - exp(-gained).
        (ends, units), starts = self._ends, self._starts
        at_end, at_start = hazard(ends), hazard(starts) * self._has_start
        gained = (at_end - at_start).clip(1e-100)
        chance = -np.expm1(-gained)
        odds = np.exp(-gained) / chance
        slope = ends * at_end[:, None] - starts * at_start[:, None]
        value -= units @ np.log(chance)
        gradient -= (units * odds) @ slope
        hessian += (slope.T * (units * odds / chance)) @ slope
        hessian -= (ends.T * (units * odds * at_end)) @ ends
        hessian += (starts.T * (units * odds * at_start)) @ starts
        return _Terms(float(value), gradient, hessian)

    def lowest(self, start: Array, directions: Array) -> tuple[Array, _Terms]:
        """The best parameters that can be reached from `start` along these columns."""
        from scipy.optimize import minimize

        known: dict[bytes, _Terms] = {}

        def terms(step: Array) -> _Terms:
            if (key := step.tobytes()) not in known:
                known[key] = self.at(start + directions @ step)
            return known[key]

        found = minimize(
            lambda step: terms(step).value,
            np.zeros(directions.shape[1]),
            jac=lambda step: terms(step).gradient @ directions,
            hess=lambda step: directions.T @ terms(step).hessian @ directions,
            method="trust-exact",
            options={"gtol": 1e-8, "maxiter": 200},
        )
        return start + directions @ found.x, terms(found.x)

    def fit(self) -> "Fit | None":
        """None if the data do not fix every parameter."""
        every = np.eye(self.size)
        parameters, (value, gradient, hessian) = self.lowest(every[0], every)
        is_peak = (
            np.linalg.eigvalsh(hessian).min() > 1e-6 and _SHAPES[0] < parameters[0] < _SHAPES[1]
        )
        if not is_peak:
            return None
        covariance = np.linalg.inv(hessian)
        if gradient @ covariance @ gradient > 1e-8:
            return None
        return Fit(parameters, covariance, -value, self._centre)


class Fit(NamedTuple):
    parameters: Array
    """The shape, and then a coefficient for each covariate."""
    covariance: Array
    log_likelihood: float
    centre: float

    def _estimate(self, log_value: float, gradient: Array) -> Estimate:
        reach = Z * float(np.sqrt(gradient @ self.covariance @ gradient))
        if reach > _WIDEST_LOG_ERROR or abs(log_value) > 600:
            return Estimate(exp(min(log_value, 600)), None, None)
        return Estimate(exp(log_value), exp(log_value - reach), exp(log_value + reach))

    @property
    def shape(self) -> Estimate:
        shape = self.parameters[0]
        return self._estimate(log(shape), np.eye(len(self.parameters))[0] / shape)

    def _over_shape(self, coefficient: int, plus: float, offset: float) -> Estimate:
        shape, gradient = self.parameters[0], np.zeros(len(self.parameters))
        value = (self.parameters[coefficient] + plus) / shape
        gradient[0], gradient[coefficient] = -value / shape, 1 / shape
        return self._estimate(float(value) + offset, gradient)

    def life_at(self, share_failed: float) -> Estimate:
        """For a fit whose first covariate is 1: the age by which this share have failed."""
        return self._over_shape(1, log(-log(1 - share_failed)), self.centre)

    @property
    def last_factor(self) -> Estimate:
        """How many times longer the units with a last covariate of 1 live."""
        return self._over_shape(-1, 0, 0)


def least_factor(table: LifeTable, covariates: Array, others: Fit) -> float | None:
    """The lower bound on `last_factor`, if none of the units with that covariate has failed.

    The likelihood then rises for ever towards that of `others`, the fit without those units. The
    bound is where it is still within the usual 95% of that.
    """
    from scipy.optimize import brentq

    likelihood = Likelihood(table, covariates)

    def shortfall(log_factor: float) -> float:
        directions = np.eye(likelihood.size)[:, :-1]
        directions[-1, 0] = log_factor  # the last coefficient is the shape times this
        _, terms = likelihood.lowest(directions[:, 0], directions)
        return 2 * (others.log_likelihood + terms.value) - Z**2

    low, high = -1.0, 1.0
    while shortfall(high) > 0 and high < _WIDEST_LOG_ERROR:
        low, high = high, 2 * high
    while shortfall(low) < 0 and low > -_WIDEST_LOG_ERROR:
        low, high = 2 * low, low
    if not shortfall(low) > 0 > shortfall(high):
        return None
    return exp(brentq(shortfall, low, high, xtol=1e-7))
