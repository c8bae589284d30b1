"""The Kaplan-Meier curve, and the logrank test. Both count a failure when it was found."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.comparison.lives import LifeTable
from engine.core.arrays import Array

Z = 1.959963984540054
"""For every interval here, each of which has a confidence of 95%."""


class Curve(NamedTuple):
    """At each age at which some unit failed or was last seen, the share that outlived it."""

    ages: Array
    surviving: Array
    lower: Array
    upper: Array
    failures: Array
    suspensions: Array


def kaplan_meier(table: LifeTable) -> Curve:
    """With Greenwood's variance on the log-log scale, as R's `conf.type = "log-log"`."""
    ages, place = np.unique(table.last_seen, return_inverse=True)
    at_risk, failures = table.risk_sets(ages)
    surviving = np.cumprod(1 - failures / np.maximum(at_risk, 1))
    variance = np.cumsum(failures / np.maximum(at_risk * (at_risk - failures), 1))
    is_inside = (surviving > 0) & (surviving < 1)
    spread = Z * np.sqrt(variance) / -np.log(np.where(is_inside, surviving, 0.5)) * is_inside
    suspensions = np.bincount(place, table.units * ~table.has_failed)
    lower, upper = surviving ** np.exp(spread), surviving ** np.exp(-spread)
    return Curve(ages, surviving, lower, upper, failures, suspensions)


@dataclass(frozen=True)
class Logrank:
    """As R's `survdiff`. The p-value is two-sided."""

    chi_square: float
    degrees_of_freedom: int
    p_value: float
    observed: tuple[int, ...]
    expected: tuple[float, ...]
    """The failures in each group, and their mean if the groups were alike."""


def logrank(table: LifeTable, groups: int) -> Logrank | None:
    """Within each stratum. None if no failure came while two groups were at risk."""
    observed, expected, variance = np.zeros(groups), np.zeros(groups), np.zeros((groups, groups))
    for stratum in np.unique(table.stratum):
        own = table.where(table.stratum == stratum).with_sweeps_tied()
        ages = np.unique(own.failed_by[own.has_failed])
        by_group = [own.where(own.group == group).risk_sets(ages) for group in range(groups)]
        at_risk, failed = np.array(by_group).transpose(1, 0, 2)
        total, failing = at_risk.sum(0), failed.sum(0)
        share = at_risk / np.maximum(total, 1)
        weight = failing * (total - failing) / np.maximum(total - 1, 1)
        observed += failed.sum(1)
        expected += share @ failing
        variance += np.diag(share @ weight) - (share * weight) @ share.T
    freedom = int(np.linalg.matrix_rank(variance, tol=1e-9))
    if not freedom:
        return None
    from scipy.special import chdtrc  # slow to load

    excess = observed - expected
    chi_square = float(excess @ np.linalg.pinv(variance, rcond=1e-10) @ excess)
    return Logrank(
        chi_square,
        freedom,
        float(chdtrc(freedom, chi_square)),
        tuple(observed.astype(int).tolist()),
        tuple(expected.tolist()),
    )
