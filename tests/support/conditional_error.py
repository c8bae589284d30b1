"""The adaptive test from its definition, in fractions, for any table of chances."""

from fractions import Fraction
from math import comb


def evidence_after(table, evidence, own, others, short_failures, failures):
    """`own` and `others` are the (short, long) units of the stratum, and of the rest."""
    a, b = own
    splits = range(max(failures - b, 0), min(failures, a) + 1)
    chance = {
        x: Fraction(comb(a, x) * comb(b, failures - x), comb(a + b, failures)) for x in splits
    }

    def row(x):
        left = [own for own in (*others, (a - x, b - failures + x)) if all(own)]
        return table.chances[table.states.row(sum(s for s, _ in left), sum(n for _, n in left))]

    def values(level):
        found, highest = {}, Fraction(0)
        for x in splits:
            column = min(max(level + table.stride * x, 0), len(row(x)) - 1)
            found[x] = highest = max(highest, Fraction(float(row(x)[column])))
        return found

    def mean(level):
        return sum(chance[x] * value for x, value in values(level).items())

    low, high = -table.stride * failures, len(table.levels)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if mean(middle) <= evidence else (low, middle)
    weight = (evidence - mean(low)) / (mean(high) - mean(low))
    return (1 - weight) * values(low)[short_failures] + weight * values(high)[short_failures]


def rejection_age(table, alpha, floor, units):
    """Each unit is (stratum, is short, age, failed). None if it does not reject."""
    evidence, strata = Fraction(alpha), sorted({unit[0] for unit in units})
    for age, stratum in sorted({(age, stratum) for stratum, _, age, failed in units if failed}):

        def at_risk(k, age=age, stratum=stratum):
            later = [unit for unit in units if unit[0] == k and unit[2] >= age]
            left = [u[1] for u in later if not (k < stratum and u[2:] == (age, True))]
            return sum(left), len(left) - sum(left)

        failing = [u[1] for u in units if u[0] == stratum and u[2:] == (age, True)]
        others = [at_risk(k) for k in strata if k != stratum]
        own = at_risk(stratum)
        evidence = evidence_after(table, evidence, own, others, sum(failing), len(failing))
        if evidence > 1 - Fraction(1, 10**12):
            return age
        if evidence < floor:
            return None
    return None
