"""The papers' tables of power, each figure beside the one that precede computes."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from engine import design
from engine.core.alternatives import alternative
from engine.core.options import Options
from engine.core.state_graph import Graph
from engine.operating.exact import ExactAssessor
from engine.operating.simulation import simulate
from engine.pairs.barriers import Barrier
from engine.pairs.options import BETA
from engine.pairs.simulator import PairsSimulator
from engine.registry import Request, solve, spec_of
from tests.support import printed

ERRORS = 3.5
"""Of both simulations together. Chance alone then fails about one figure in 2,000."""
SHIFTS = {
    "Exp(1)": "expon():expon(1)",
    "N(0, 1)": "norm():norm(1)",
    "G(10)": "gamma(10):gamma(10, 3.162278)",
    "LN(0.1)": "lognorm(0.1):lognorm(0.1, 0.100753)",
    "EV": "gumbel_l():gumbel_l(1.282550)",
}
PROGRESSIVE = ("weighted", "weighted-maximal", "kaplan-meier")


class Figure(NamedTuple):
    table: str
    case: str
    printed: str
    computed: float
    error: float

    @property
    def agrees(self):
        rounding = 0.5 * 10 ** -len(self.printed.partition(".")[2])
        return abs(float(self.printed) - self.computed) <= ERRORS * self.error + rounding + 5e-5


def power_error(power, *runs):
    return sum(max(power * (1 - power), 1 / n) / n for n in runs if n) ** 0.5


def performance(simulator, against, runs):
    return simulate(simulator, alternative(against), runs, seed=1)


def table_5(runs):
    statistics = ("precedence", "wilcoxon-min", "young-modified")
    for against, rows in printed.TABLE_5.items():
        for spending, row in zip(("final", "constant", "increasing"), rows, strict=True):
            for k, statistic in enumerate(statistics):
                simulator = design(statistic, 15, 20, 5, "0.05", spending).simulator("anticipative")
                exact = ":" in against and ExactAssessor(simulator).under(alternative(against))
                found, ours = exact or performance(simulator, against, runs), 0 if exact else runs
                power, stage = row.split()[2 * k : 2 * k + 2]
                table, case = f"Table 5, {against}", f"{statistic}, {spending}"
                yield Figure(table, case, power, found.power, power_error(found.power, 1e5, ours))
                # No stage from 1 to 5 has a standard deviation above 2.
                error = 2 * ((1e-5 + (ours and 1 / ours)) / found.power) ** 0.5
                yield Figure(table, f"{case}: stage", stage, found.expected_stage, error)


def neighbours(spec):
    """For every critical value of a test with one look, its size and a simulator."""
    frozen, law = solve(Request(spec))
    (side,), tail = frozen.test.sides, law.sides[0][-1]

    def simulator(ticks):
        critical = (*side.critical[:-1], side.formula.from_ticks(int(ticks)))
        return replace(frozen.test, sides=(replace(side, critical=critical),)).simulator(
            "anticipative"
        )

    return [
        (size, lambda t=ticks: simulator(t))
        for ticks, size in zip(*vars(tail).values(), strict=True)
    ]


def nearest(statistic, n, r, size, **options):
    """The slides' test: that whose size is the one printed."""
    spec = spec_of(statistic, n, n, r, "0.2", "final", **options)
    return min(neighbours(spec), key=lambda pair: abs(pair[0] - float(size)))[1]()


def exact_power(graph, against):
    return float(graph.visits(graph.chances(alternative(against))) @ (graph.verdict > 0))


def slides_lehmann(_):
    rows = [(*key, {}, row) for key, row in printed.SLIDES_PLAIN.items()]
    for scheme, own in printed.SLIDES_PROGRESSIVE.items():
        rows += [
            (s, None, {"removals": scheme}, row) for s, row in zip(PROGRESSIVE, own, strict=True)
        ]
    for statistic, r, options, row in rows:
        graph = Graph.of(nearest(statistic, 10, r, row.split()[0], **options), 10**6, ghosts=True)
        for g, power in enumerate(row.split()[1:], 2):
            case = f"{statistic}, {r or options['removals']}, lehmann:{g}"
            yield Figure("Slides, Lehmann", case, power, exact_power(graph, f"lehmann:{g}"), 2e-5)


def slides_shifted(runs):
    for scheme, rows in printed.SLIDES_SHIFTED.items():
        for statistic, row in zip(PROGRESSIVE, rows, strict=True):
            size, *powers = row.split()
            simulator = nearest(statistic, len(scheme) + sum(scheme), None, size, removals=scheme)
            for (column, against), power in zip(SHIFTS.items(), powers, strict=True):
                found, case = performance(simulator, against, runs).power, f"{statistic}, {scheme}"
                yield Figure(f"Slides, {column}", case, power, found, power_error(found, 1e5, runs))


def sidak(runs):
    for table, m in ((6, 10), (7, 20), (8, 40), (9, 100)):
        for k, row in enumerate(printed.SIDAK[table]):
            for column, power in enumerate(row.split()):
                n, h = (m, 2 + column) if m < 40 else (m // 2 + column * m // 10, 2)
                rho = Fraction(k, min(m, 20))
                each = neighbours(spec_of("sidak", m, n, None, "0.05", None, rho=rho))
                at = next(at for at, (size, _) in enumerate(each) if size <= 0.05)
                (high, loose), (low, strict) = each[at - 1 : at + 1]
                # The paper randomises between two critical values, for a size of just 0.05.
                share, ours = (0.05 - low) / (high - low), runs * (m > 40)
                one, other = (
                    performance(p(), f"ph:{h}", runs).power
                    if ours
                    else exact_power(Graph.of(p(), 10**7), f"ph:{h}")
                    for p in (loose, strict)
                )
                found, case = (
                    share * one + (1 - share) * other,
                    f"rho = {float(rho)}, n = {n}, ph:{h}",
                )
                yield Figure(
                    f"Sidak, Table {table}", case, power, found, power_error(found, 1e5, ours)
                )


def miller(runs):
    """With his constants. The difference of two exponential lives is double exponential."""
    cases = []
    for (sides, n, alpha), (constant, *rows) in printed.MILLER.items():
        barrier = Barrier(
            "signed-rank-linear", n, Fraction(alpha), sides, Options(), Fraction(constant)
        )
        step = 0.5 if n == 20 else 0.25
        cases.append(
            ("IIIa to VIa", barrier, [f"expon():expon({k * step})" for k in range(5)], rows)
        )
    models = ["ph:1", "ph:1.333333", "ph:2", "ph:4", *(f"expon():expon({k / 2})" for k in range(4))]
    ratio, alpha = Options(hazard_ratio=Fraction(2), beta=Fraction("0.432")), Fraction("0.048")
    for statistic, n, options, constant in (
        ("signed-rank-sqrt", 20, Options(), Fraction("2.17")),
        ("signed-rank-linear", 20, Options(), Fraction(5)),
        ("signed-rank-lr", 50, ratio, (1 - ratio[BETA]) / alpha),
    ):
        barrier = Barrier(statistic, n, alpha, 1, options, constant)
        cases.append(("VII", barrier, models, printed.MILLER_VII[statistic]))
    for table, barrier, models, rows in cases:
        for against, power, pairs in zip(models, *map(str.split, rows), strict=False):
            if power == "-":
                continue
            found, n = performance(PairsSimulator(barrier), against, runs // 10), barrier.pairs
            mean = found.expected_last_stage
            if barrier.sides == 2:  # he did not accept early
                mean = found.power * found.expected_stage + (1 - found.power) * n
            case = f"{barrier.statistic}, {barrier.sides}, {n}, {float(barrier.alpha)}, {against}"
            error, name = power_error(found.power, 500, runs // 10), f"Miller, {table}"
            yield Figure(name, case, power, found.power, error)
            yield Figure(name, f"{case}: pairs", pairs, mean, n / 4 * (1 / 500 + 10 / runs) ** 0.5)


SOURCES = (table_5, slides_lehmann, slides_shifted, sidak, miller)
