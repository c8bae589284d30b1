"""More distribution-free life tests, done the slow and obvious way, in fractions.

Like reference.py, this is written from the definitions and imports nothing from the engine. An
order of two groups is a string of x (baseline) and y (candidate), earliest failure first. An order
of K groups is a tuple of group indexes, with 0 for the baseline.
"""

from collections import Counter
from fractions import Fraction
from functools import cache
from itertools import combinations, permutations, product
from math import comb, factorial, floor, prod

from tests.support.reference import orders, shares

STAGED = ["precedence", "maximal", "weighted", "weighted-maximal", "kaplan-meier"]


def law(values):
    """The distribution of equally likely values."""
    counts = Counter(values)
    total = counts.total()
    return {value: Fraction(count, total) for value, count in counts.items()}


# Progressive Type-II censoring: removals[i - 1] candidates come off test at their i-th failure.
# The statistics are from Balakrishnan's slides on precedence tests and the Kaplan-Meier estimator.


def progressive_law(n1, n2, removals):
    """The law of the placements under H0, from every order and every choice of units to remove.

    An order is the one in which the units would fail if none were removed. Each allows the same
    number of choices, so all outcomes are equally likely and counting them is enough.
    """
    assert len(removals) + sum(removals) == n2
    outcomes = Counter(((), order) for order in orders(n1, n2))
    # The last removal ends the test, so it changes no placement.
    for removal in (*removals[:-1], 0):
        following = Counter()
        for (m, order), count in outcomes.items():
            before, rest = order.split("y", 1)
            running = [k for k, group in enumerate(rest) if group == "y"]
            for removed in combinations(running, removal):
                left = "".join(group for k, group in enumerate(rest) if k not in removed)
                following[(*m, len(before)), left] += count
        outcomes = following
    counts = Counter()
    for (m, _), count in outcomes.items():
        counts[m] += count
    total = counts.total()
    return {m: Fraction(count, total) for m, count in counts.items()}


def staged_statistic(name, m, n1, n2, removals):
    """The statistic if the test ended at the stage that the placements `m` have reached."""
    at_risk = [n2 - i - sum(removals[:i]) for i in range(len(m))]
    weighted = [units * count for units, count in zip(at_risk, m, strict=True)]
    if name == "precedence":
        return sum(m)
    if name == "maximal":
        return max(m)
    if name == "weighted":
        return sum(weighted)
    if name == "weighted-maximal":
        return max(weighted)
    assert name == "kaplan-meier"
    # Q-bar is halfway between leaving out the baseline units still running and having them all
    # fail before the next candidate, which is imagined with nothing removed at the last stage.
    ignored = _ahead(m, n1, at_risk)
    assumed = _ahead((*m, n1 - sum(m)), n1, [*at_risk, at_risk[-1] - 1])
    return Fraction(ignored + assumed, 2)


def _ahead(m, n1, at_risk):
    """The baseline failures at which F_X is above F_Y at the next candidate failure.

    The slides write max(0, m_1 - 1) for the first stage, which takes n1 and n2 to be equal.
    """
    count, survival = 0, Fraction(1)
    for i, units in enumerate(at_risk):
        survival *= Fraction(units - 1, units) if units else 0
        ranks = range(sum(m[:i]) + 1, sum(m[: i + 1]) + 1)
        count += sum(Fraction(j, n1) > 1 - survival for j in ranks)
    return count


def staged_design(name, n1, n2, removals, alpha, spending):
    """The critical values, with None where a stage cannot reject, and the size.

    Each is the least on the grid that keeps the size so far within the alpha spent so far.
    """
    step = Fraction(1, 2) if name == "kaplan-meier" else 1
    surviving = progressive_law(n1, n2, removals)
    critical, budget, size = [], 0, Fraction(0)
    for i, share in enumerate(shares(spending, Fraction(alpha), len(removals)), 1):
        budget += share
        value = {m: staged_statistic(name, m[:i], n1, n2, removals) for m in surviving}
        mass = Counter()
        for m, chance in surviving.items():
            mass[value[m]] += chance
        d = max(mass) + step
        while size + mass[d - step] <= budget:
            d -= step
            size += mass[d]
        critical.append(d if d <= max(mass) else None)
        surviving = {m: chance for m, chance in surviving.items() if value[m] < d}
    return critical, size


# Two groups, on a complete order. Chakraborti and van der Laan (1994) survey these tests.


def _place(order, group, k):
    """The index in the order of a group's k-th failure."""
    assert k >= 1
    return [place for place, failed in enumerate(order) if failed == group][k - 1]


def _ends(order, rho):
    """A and B: the y after X(n1 - s) and the x before Y(1 + r), where rho sets s and r."""
    n1, n2 = order.count("x"), order.count("y")
    rho = Fraction(str(rho))  # The float 0.3 is a little under 3/10, which would move the floor.
    s, r = floor(rho * n1), floor(rho * n2)
    exceeding = order[_place(order, "x", n1 - s) :].count("y")
    preceding = order[: _place(order, "y", 1 + r)].count("x")
    return exceeding, preceding


def sidak(order, rho):
    """V, which is large for a longer-lived y. At rho = 0 it is Šidák and Vondráček's (1957)."""
    return sum(_ends(order, rho))


def exceedance_max(order, rho):
    """M, which is small for a longer-lived y."""
    exceeding, preceding = _ends(order, rho)
    return max(order.count("y") - exceeding, order.count("x") - preceding)


def tukey(order):
    """Tukey (1959), one-sided: 0 unless an x fails first and a y fails last."""
    ends = _ends(order, 0)
    return sum(ends) if all(ends) else 0


def haga(order):
    """Haga (1959), with the sign that is positive for a longer-lived y."""
    return sidak(order, 0) - sidak(order[::-1], 0)


def control_count(order, k):
    """The y failures before the k-th x."""
    return order[: _place(order, "x", k)].count("y")


def joint_count(order, t):
    """The y failures among the first t."""
    return order[:t].count("y")


def bound_miss(n1, n2, j, i):
    """The chance that the lower bound Y(j) - X(i) is above the true shift.

    With the shift taken off every y, all orders are equally likely and a miss is Y(j) > X(i).
    """
    misses = law(_place(order, "y", j) > _place(order, "x", i) for order in orders(n1, n2))
    return misses.get(True, Fraction(0))


# K groups, from section 8 of Chakraborti and van der Laan (1994), who number the groups from 1.


def k_orders(sizes):
    """Every distinct order of failure."""
    if not any(sizes):
        yield ()
    for first, size in enumerate(sizes):
        if size:
            for rest in k_orders([n - (h == first) for h, n in enumerate(sizes)]):
                yield (first, *rest)


def _counts(order, t):
    """Each group's failures among the first t, with its size."""
    return [(order[:t].count(h), order.count(h)) for h in range(max(order) + 1)]


def mood_brown(order):
    """Formula (17)."""
    N = len(order)
    t = N // 2
    spread = sum((w - Fraction(n * t, N)) ** 2 / n for w, n in _counts(order, t))
    return Fraction(N * (N - 1), t * (N - t)) * spread


def sen(order, k):
    """Sen (1962). Formula (20) multiplies by p; the chi-square limit needs 1 / (p (1 - p))."""
    t = _place(order, 0, k) + 1
    p = Fraction(k, order.count(0) + 1)
    pooled = Fraction(t, len(order))
    return sum(n * (Fraction(v, n) - pooled) ** 2 for v, n in _counts(order, t)) / (p * (1 - p))


def before_control(order, k):
    """Each candidate's failures before the baseline's k-th."""
    return [v for v, _ in _counts(order, _place(order, 0, k))[1:]]


def chakraborti_desu(order, k):
    """Chakraborti and Desu (1988a). Small when the candidates outlive the baseline."""
    return sum(before_control(order, k))


def chakraborti_desu_ordered(order, k):
    """Chakraborti and Desu (1988b). Small when life grows with the group's index."""
    return sum(weight * v for weight, v in enumerate(before_control(order, k), 2))


def gore(order):
    """Gore, Rao and Sahasrabudhe (1986). Small when life grows with the group's index."""
    counts = _counts(order, len(order) // 2)
    return sum(Fraction(weight * w, n) for weight, (w, n) in enumerate(counts, 1))


# Pairs, from Miller's paper on sequential signed rank tests in the Sixth Berkeley Symposium.


def signed_rank(differences):
    """SR: the ranks of the positive differences, less those of the negative ones.

    Ties share their mean rank, and a zero is ranked but has no sign, as in Miller's formula (4).
    """
    sizes = sorted(abs(d) for d in differences)
    total = Fraction(0)
    for d in differences:
        ranks = [rank for rank, size in enumerate(sizes, 1) if size == abs(d)]
        total += ((d > 0) - (d < 0)) * Fraction(sum(ranks), len(ranks))
    return total


def weed_ratio(differences, B):
    """Weed, Bradley and Govindarajulu (1969). B below 1 bets on positive differences."""
    assert all(differences), "the model has no zero difference"
    B, n = Fraction(B), len(differences)
    hazards = [sum(B if e > 0 else 1 for e in differences if abs(e) >= abs(d)) for d in differences]
    return (2 * B / (1 + B)) ** n * factorial(n) / prod(hazards)


def signed_sequences(N):
    """Every sequence of signed ranks. All 2^N N! are equally likely under H0."""
    for ranks in permutations(range(1, N + 1)):
        yield from product(*((rank, -rank) for rank in ranks))


def pair_size(N, rejects):
    """The chance under H0 that `rejects` holds for the whole sequence of N differences."""
    return law(bool(rejects(sequence)) for sequence in signed_sequences(N)).get(True, Fraction(0))


# The anytime-valid logrank test.


def e_values(units, h):
    """The likelihood ratio after each distinct failure age, as (age, ratio).

    Units are (group, age, failed), and h is the baseline's hazard over the candidate's. Given the
    number that fail at an age, the baseline's share has Fisher's noncentral hypergeometric law,
    with odds h against odds 1 under H0. A unit withdrawn at that age is still at risk.
    """
    ratio, path = Fraction(1), []
    for now in sorted({age for _, age, failed in units if failed}):
        at_risk = [group for group, age, _ in units if age >= now]
        failing = [group for group, age, failed in units if failed and age == now]
        ratio *= _fisher(at_risk, failing, Fraction(h)) / _fisher(at_risk, failing, Fraction(1))
        path.append((now, ratio))
    return path


def _fisher(at_risk, failing, odds):
    a, b, d = at_risk.count("x"), at_risk.count("y"), len(failing)
    weights = [comb(a, k) * comb(b, d - k) * odds**k for k in range(d + 1)]
    return weights[failing.count("x")] / sum(weights)


def fares(rule, n1, n2, h):
    """The chance of rejecting, the mean time and the mean failures."""

    @cache
    def at(i, j):
        if (verdict := rejects(rule, i, j)) is not None:
            return int(verdict), 0, 0
        a, b = n1 - i, Fraction(n2 - j, h)
        ways = zip(at(i + 1, j) if a else (0, 0, 0), at(i, j + 1), (0, 1, a + b), strict=True)
        return tuple((a * x + b * y + own) / (a + b) for x, y, own in ways)

    return at(0, 0)


def rejects(rule, i, j):
    """None to go on."""
    high, low = rule["reject_at"][j], rule["accept_at"][j]
    return (
        True if high is not None and i >= high else False if low is not None and i <= low else None
    )
