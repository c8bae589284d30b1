"""True lives, and the verdict that they give by the references in `tests`, not by the engine."""

from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from functools import cache
from math import ceil

from engine import design
from engine.adaptive.evidence import CERTAIN
from engine.adaptive.table import table_of
from monitor.fold.amendments import Correct
from monitor.schema.plan import Plan
from monitor.store.chain import KINDS
from tests.support import brute, reference
from tests.support.conditional_error import rejection_age
from tests.support.simulation import STEP, enumerated

NAMES = sorted(
    {"commands", "alerts", "removals", "rigs", "items", "values", "get", "status", "decision"}
    | {"candidate_worse", "stop_withheld", "readings", "precede", "ping"}
    | {*Plan.model_fields, *Correct.model_fields, *KINDS}
)
"""For groups, rigs and units: the product's own keys."""

UNITS = 5
ALPHA = Decimal("0.25")
STAGED = (UNITS, UNITS, 3, str(ALPHA), "increasing")
FAMILIES = (
    *reference.STATISTICS[:4],
    "logrank",
    "signed-rank-linear",
    "chakraborti-desu",
    *["adaptive"] * 4,
)
PERIOD = 2 * STEP
"""The time between inspections."""
MAX_AGES = (3 * PERIOD, Decimal("1.1"))
"""One at an inspection, and one between two."""
SCAN = Decimal("0.000005")
"""The time from one channel's reading to the next."""


@dataclass
class Lab:
    statistic: str
    groups: list
    lives: dict
    """(group, unit): the true life. The k-th units of the groups are a pair."""
    homes: dict
    record: dict = field(default_factory=dict)
    """(group, unit): its age and whether it failed, as a faultless lab would have written them."""
    is_blurred: bool = False
    is_cut_short: bool = False
    """Whether the story ends while some units are running, and so perhaps before any stop."""
    is_truth_lost: bool = False
    """Whether a mistake loses data that nobody enters again, so that no twin can be equalled."""
    max_age: Decimal | None = None
    has_reference: bool = True
    """If not, the twin's verdict is taken for the true one."""

    @property
    def rigs(self):
        return sorted(set(self.homes.values()))

    def on(self, rig):
        return {unit: life for unit, life in self.lives.items() if self.homes[unit] == rig}

    def inspected(self, period):
        """Each unit's life will be known only as the inspection that finds it failed."""
        self.is_blurred = True
        self.record = {u: (ceil(life / period) * period, True) for u, life in self.lives.items()}

    def plan(self, name, named, **more):
        def share(units):
            names = {g: [unit for group, unit in units if group == g] for g in self.groups}
            return {g: own if named else len(own) for g, own in names.items()}

        test = {"statistic": self.statistic, "alpha": ALPHA}
        if self.statistic in reference.STATISTICS:
            test |= {"r": STAGED[2], "spending": STAGED[4]}
        if self.statistic in ("logrank", "adaptive"):
            test["hazard_ratio"] = 3
        plan = {"id": name, "baseline": self.groups[0], "groups": share(self.lives), "test": test}
        if len(self.rigs) > 1:
            plan["rigs"] = {rig: share(self.on(rig)) for rig in self.rigs}
        if self.max_age:
            plan["max_age"] = self.max_age
        return plan | more

    def wrong_plan(self, rng, plan):
        """What is wrong with it, and a plan that the lab might have started in its place."""
        other_test = {"statistic": "logrank", "alpha": ALPHA, "hazard_ratio": 3}
        faults = {"resolution": {"resolution": PERIOD}, "max_age": {"max_age": Decimal(99)}}
        if len(self.groups) == 2:
            faults["test"] = {"test": other_test}
        if not self.statistic.startswith("signed-rank") and plan["clock"] == "rig":
            is_named = isinstance(plan["groups"][self.groups[0]], list)
            other = self.plan(plan["id"], not is_named)
            faults["names"] = {key: other[key] for key in ("groups", "rigs") if key in other}
        if isinstance(plan["groups"][self.groups[0]], list):
            faults["clock"] = {"clock": "unit" if plan["clock"] == "rig" else "rig"}
        fault = rng.choice(list(faults))
        return fault, plan | {"max_age": None} | faults[fault]  # a stop would freeze it

    @property
    def verdict(self):
        return "reject" if self._rejects() else "not_rejected"

    def _rejects(self):
        letter = dict(zip(self.groups, "xyz", strict=False))
        order = "".join(letter[group] for group, _ in sorted(self.lives, key=self.lives.get))
        if self.statistic == "logrank":  # it is defined on the ties and withdrawals themselves
            units = [(letter[group], *seen) for (group, _), seen in self.record.items()]
            return any(ratio >= 1 / ALPHA for _, ratio in brute.e_values(units, 3))
        if self.statistic == "adaptive":
            units = [
                (self.homes[u], u[0] == self.groups[0], *seen) for u, seen in self.record.items()
            ]
            return rejection_age(*_adaptive_rule(), units) is not None
        if self.statistic == "signed-rank-linear":
            lives = list(self.lives.values())
            gaps = [y - x for x, y in zip(lives[:UNITS], lives[UNITS:], strict=True)]
            return _highest_barrier(gaps) > _millers_constant()
        if self.statistic == "chakraborti-desu":
            return _before_the_median(map("xyz".index, order)) <= _most_before_the_median()
        return enumerated(self.statistic, STAGED, 1).rejects(reference.placements(order))


@cache
def _adaptive_rule():
    """Its table may hold anything, so the reference takes the engine's."""
    (claim,) = design("adaptive", UNITS, UNITS, alpha=ALPHA, hazard_ratio=3).claims
    return table_of(claim.strategy.recipe), ALPHA, Fraction(claim.strategy.floor, CERTAIN)


def _highest_barrier(gaps):
    return max(Fraction(brute.signed_rank(gaps[:n]), n) for n in range(1, len(gaps) + 1))


@cache
def _millers_constant():
    law = brute.law(map(_highest_barrier, brute.signed_sequences(UNITS)))
    return min(c for c in law if sum(p for v, p in law.items() if v > c) <= Fraction(ALPHA))


def _before_the_median(order):
    return brute.chakraborti_desu(tuple(order), 3)


@cache
def _most_before_the_median():
    law = brute.law(map(_before_the_median, brute.k_orders((UNITS, 3, 2))))
    return max(c for c in law if sum(p for v, p in law.items() if v <= c) <= Fraction(ALPHA))


def draw_lab(rng, families=FAMILIES):
    statistic = rng.choice(families)
    sizes = (UNITS, 3, 2) if statistic == "chakraborti-desu" else (UNITS, UNITS)
    groups, rigs = (
        rng.sample(NAMES, len(sizes)),
        rng.sample([*NAMES, '"commands":{"'], rng.randint(1, 3)),
    )
    gain, lives = rng.choice([1, 1.5]), {}
    for index, (group, size) in enumerate(zip(groups, sizes, strict=True)):
        for unit in rng.sample(NAMES, size):
            life = Decimal(0)
            while life % STEP < 20 * SCAN:  # no unit fails during a sweep
                life = Decimal(f"{rng.weibullvariate(gain if index else 1, 2):.7f}")
            lives[group, unit] = life
    homes = {unit: rng.choice(rigs) for unit in lives}
    lab = Lab(statistic, groups, lives, homes, {u: (life, True) for u, life in lives.items()})
    if statistic == "adaptive":
        first, *_, last = lives
        homes[last] = homes[first]  # it is refused unless some rig holds both groups
        lab.max_age = rng.choice([None, None, *MAX_AGES])
        lab.has_reference = lab.max_age is None  # the reference has no last look
    return lab
