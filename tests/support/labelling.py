"""Small `adaptive` experiments, and every way in which their units could have been labelled."""

from decimal import Decimal
from functools import cache
from itertools import combinations, product

import engine
from engine.core import margin
from engine.core.interface import DecisionRules, Group
from engine.core.lives import Bound, Life, Lives


@cache
def designed(sizes=(20, 20), alpha="0.05", sides=1, **options):
    options = {"against": "ph:3"} | options
    return engine.design("adaptive", sizes[0], sizes[1:], alpha=alpha, sides=sides, **options)


def failed(age, after=None):
    return Life.failed(Decimal(age), None if after is None else Bound(Decimal(after), True))


def withdrawn(age):
    return Life.withdrawn(Bound(Decimal(age), True))


def group_of(name, units, rigs):
    """Each unit is (rig, life, entry)."""
    lives = Lives({rig: sum(unit[0] == rig for unit in units) for rig in rigs})
    entries = {rig: [u[2] for u in units if u[0] == rig and u[2]] for rig in rigs}
    for rig, life, _ in units:
        lives.replace(rig, None, life)
    return Group(name, lives, dict, entries)


def evaluated(test, samples, max_age=None, **rules):
    rigs = sorted({unit[0] for units in samples for unit in units})
    groups = [group_of(f"g{k}", units, rigs) for k, units in enumerate(samples)]
    return margin.evaluate(test, groups, DecisionRules(max_age=max_age, **rules), ())


def labellings(units, counts):
    """Every way to share the units among groups of these sizes."""
    if len(counts) == 1:
        yield [units]
        return
    for chosen in combinations(range(len(units)), counts[0]):
        rest = [unit for k, unit in enumerate(units) if k not in chosen]
        yield from (
            [[units[k] for k in chosen], *others] for others in labellings(rest, counts[1:])
        )


def awkward(rng, rig, count):
    """Ties, inspections that may overlap, withdrawals within and between them, and late entries."""
    kind = rng.choice(["exact", "inspected", "mixed"])
    for _ in range(count):
        entry, age = Decimal(rng.choice([0] * 7 + [1, 2])), rng.randint(3, 9)
        if rng.random() < 0.2:
            life = withdrawn(age - rng.choice([0, Decimal("0.5")]))
        elif kind == "exact":
            life = failed(age)
        else:
            life = failed(age, max(age - (1 if kind == "inspected" else rng.randint(1, 3)), entry))
        yield rig, life, entry


def labellings_within_rigs(rigs, layout):
    """`rigs` has each rig's units, and `layout` how many of them are of each group."""
    by_rig = [list(labellings(units, held)) for units, held in zip(rigs, layout, strict=True)]
    for labelled in product(*by_rig):
        yield [[unit for own in group for unit in own] for group in zip(*labelled, strict=True)]
