"""Labs in which `adaptive`'s options meet, and any claim of a gain is false.

A `Cell` is one choice of each option. Its units' lives are drawn, seen as that lab would see them,
and given to the rule that a live experiment runs.
"""

import random
from bisect import bisect_left
from dataclasses import replace
from decimal import Decimal
from functools import cache
from math import log
from typing import NamedTuple

import engine
from engine.core import margin
from engine.core.interface import DecisionRules, Group
from engine.core.lives import Bound, Life, Lives

ALPHA = 0.05
CAP = 1_000
"""The `max_age`, where there is one. Every other age is chosen to suit it."""
EVERY = 200
"""The planned time between inspections."""
LAST_INSPECTION = 12 * CAP
ROUNDED_TO = 20
OWN_CALENDARS = (168, 250, 500, 336, 200, 100)

OPTIONS = {
    "sizes": [(12, 12), (42, 42), (96, 96), (18, 54), (18, 96), (54, 18)],
    "shape": [0.4, 1, 2, 5],
    "hazard_ratio": [1.5, 3],
    "failed_by_the_cap": [0.1, 0.25, 0.6],
    "has_cap": [True, True, True, False],
    "scale_guess": [None, 1, 0.5, 2],
    "margin": ["1", "1", "0.8", "1.25"],
    "known_baseline": [None] * 4 + ["exact", "rounded, and ended early"],
    "inspections": [
        "exact",
        "rounded",
        "shared",
        "shared, and late",
        "shared, and early",
        "lined up for the margin",
        "in a scan",
        "once, the baseline later",
        "candidate seldom",
        "baseline seldom",
        "by rig",
    ],
    "rigs": [1, 1, 2, 6],
    "entry": ["none"] * 5 + ["both", "baseline", "candidate", "candidate burnt in"],
    "withdrawals": ["none", "both", "baseline", "candidate", "half the candidate at once"],
    "sides": [1, 1, 2],
    "candidates": [1, 1, 1, 3],
    "lives": ["equal", "equal", "equal", "defective", "worse", "defective and worse"],
    "defective_share": [0.04, 0.1],
}
"""A choice that is listed twice is drawn twice as often."""


class Cell(NamedTuple):
    """With a margin, the candidate's lives are what `lives` says, times the margin."""

    sizes: tuple = (96, 96)
    shape: float = 2
    hazard_ratio: float = 1.5
    failed_by_the_cap: float = 0.25
    has_cap: bool = True
    scale_guess: float | None = None
    """The plan's `scale`, as a multiple of the true one."""
    margin: str = "1"
    known_baseline: str | None = None
    inspections: str = "exact"
    rigs: int = 1
    entry: str = "none"
    withdrawals: str = "none"
    sides: int = 1
    candidates: int = 1
    lives: str = "equal"
    defective_share: float = 0.1

    @property
    def scale(self):
        return CAP / (-log(1 - self.failed_by_the_cap)) ** (1 / self.shape)

    @property
    def is_baseline_known(self):
        return self.known_baseline is not None

    @property
    def can_be_planned(self):
        return self.margin == "1" or self.sides == 1

    def __str__(self):
        unusual = (k for k, usual in self._field_defaults.items() if getattr(self, k) != usual)
        return "; ".join(f"{key} {getattr(self, key)}" for key in unusual)


ONCE_WRONG = [
    Cell(margin="0.8", inspections="shared", sizes=(42, 42)),
    Cell(known_baseline="exact", inspections="shared, and late"),
    Cell(inspections="candidate seldom", failed_by_the_cap=0.1),
    Cell(lives="defective and worse", failed_by_the_cap=0.1),
    Cell(inspections="once, the baseline later", shape=8, failed_by_the_cap=0.6),
]
"""Version 1 of `adaptive` made too many false claims in each of these."""


def under_version_1(rules):
    return replace(rules, adaptive_version=1, trusts_every_scan=True)


def drawn_cells(count, seed):
    rng, cells = random.Random(seed), []
    while len(cells) < count:
        cell = Cell(**{key: rng.choice(choices) for key, choices in OPTIONS.items()})
        if cell.can_be_planned:
            cells.append(cell)
    return cells


@cache
def designed(cell):
    baseline, candidate = cell.sizes
    return engine.design(
        "adaptive",
        baseline,
        [candidate] * cell.candidates,
        alpha=ALPHA,
        sides=cell.sides,
        life_ratio=round(float(cell.margin) * cell.hazard_ratio ** (1 / cell.shape), 3),
        shape=cell.shape,
        scale=cell.scale_guess and round(cell.scale_guess * cell.scale),
        margin=cell.margin,
        max_age=CAP if cell.has_cap else None,
        strata="none" if cell.is_baseline_known else "rig",
    )


def rules_of(cell):
    return DecisionRules(
        max_age=Decimal(CAP) if cell.has_cap else None,
        resolution=Decimal(ROUNDED_TO) if cell.inspections == "rounded" else None,
        margin=Decimal(cell.margin),
        is_baseline_known=cell.is_baseline_known,
        inspect_every=None if cell.inspections in ("exact", "rounded") else Decimal(EVERY),
    )


def _multiples(period, offset=0):
    return {Decimal(offset) + period * k for k in range(1, int(LAST_INSPECTION / period))}


@cache
def _calendar(inspections, margin, role, rig):
    """The ages at which a unit is looked at, from 0."""
    usual, cap, ratio = _multiples(EVERY), {Decimal(CAP)}, Decimal(margin)
    ages = {
        "shared, and late": _multiples(EVERY, 6),
        "shared, and early": _multiples(EVERY, -6) | cap,
        "lined up for the margin": usual | _multiples(EVERY * min(ratio, 1 / ratio)),
        "in a scan": _multiples(EVERY, -3 if role == "candidate" else 0) | cap,
        "once, the baseline later": _multiples(CAP, 18 if role == "baseline" else 0),
        "candidate seldom": _multiples(500 if role == "candidate" else 50),
        "baseline seldom": _multiples(500 if role == "baseline" else 50),
        "by rig": _multiples(OWN_CALENDARS[rig]) | cap,
    }.get(inspections, usual)
    return [Decimal(0), *sorted(ages)]


def _true_life(cell, role, rig, rng):
    """Rigs differ, unless the test pools them."""
    life = rng.weibullvariate(cell.scale, cell.shape)
    if "defective" in cell.lives:
        life = rng.uniform(CAP / 2, CAP) if rng.random() < cell.defective_share else 10 * life
    if not cell.is_baseline_known:
        life *= (1, 0.8, 1.25)[rig % 3]
    if role == "baseline":
        return life
    worse_by = {"worse": 0.97, "defective and worse": 0.5}.get(cell.lives, 1)
    return life * worse_by * float(cell.margin)


def _due_off(cell, role, number, rng):
    if cell.withdrawals == "half the candidate at once" and role == "candidate" and number % 4 < 2:
        return 0.7 * CAP
    if cell.withdrawals in ("both", role) and rng.random() < 0.2:
        return rng.uniform(0, 1.2 * CAP)
    return LAST_INSPECTION / 2


def _age(number):
    return Decimal(f"{number:.4f}")


def _seen(cell, role, rig, life, entry, due_off):
    if role == "baseline" and cell.known_baseline == "rounded, and ended early":
        ended = min(due_off, 1.1 * CAP)
        return Life.failed(Decimal(round(life))) if life < ended else _withdrawn(_age(ended))
    if cell.inspections == "exact" or (cell.is_baseline_known and role == "baseline"):
        return Life.failed(_age(life)) if life < due_off else _withdrawn(_age(due_off))
    if cell.inspections == "rounded":
        if life < due_off:
            return Life.failed(Decimal(round(life / ROUNDED_TO) * ROUNDED_TO))
        return Life.withdrawn(Bound(Decimal(int(due_off / ROUNDED_TO) * ROUNDED_TO)))
    if life >= due_off:
        return _withdrawn(_age(due_off))
    calendar = _calendar(cell.inspections, cell.margin, role, rig)
    found = bisect_left(calendar, _age(life), 1)
    return Life.failed(calendar[found], Bound(max(calendar[found - 1], entry), True))


def _withdrawn(age):
    return Life.withdrawn(Bound(age, True))


def _group(cell, name, role, size, rng):
    lives = Lives(dict.fromkeys(range(cell.rigs), size // cell.rigs))
    entries = {rig: [] for rig in lives.pools}
    has_used_units = cell.entry in ("both", role)
    has_used_units &= not (cell.is_baseline_known and role == "baseline")
    for number in range(size):
        rig, entry = number * cell.rigs // size, Decimal(0)
        if has_used_units and rng.random() < 0.3:
            entry = _age(rng.uniform(1, CAP / 2))
        elif cell.entry == f"{role} burnt in":
            entry = Decimal(3)
        if entry:
            entries[rig].append(entry)
        life = _true_life(cell, role, rig, rng)
        while life <= entry:  # a unit that had already failed would not have been put on test
            life = _true_life(cell, role, rig, rng)
        due_off = max(_due_off(cell, role, number, rng), float(entry) + 1)
        lives.replace(rig, None, _seen(cell, role, rig, life, entry, due_off))
    return Group(name, lives, dict, entries)


def drawn_groups(cell, rng):
    baseline = _group(cell, "old", "baseline", cell.sizes[0], rng)
    names = (f"new-{k}" for k in range(cell.candidates))
    return [baseline, *(_group(cell, name, "candidate", cell.sizes[1], rng) for name in names)]


def false_claims(cell, runs, seed, rules=None):
    """With two sides, it is true to say that a worse candidate is worse."""
    rng, count = random.Random(seed), 0
    test, rules = designed(cell), rules or rules_of(cell)
    false_directions = ("better",) if "worse" in cell.lives else ("better", "worse")
    for _ in range(runs):
        finding = margin.evaluate(test, drawn_groups(cell, rng), rules, ()).finding
        count += finding.direction in false_directions
    return count
