"""The pictures of one experiment, from what is known of its units."""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import accumulate
from math import log10

from engine.core.interface import Group, Trace
from engine.core.lives import NEVER, START, Bound, Life, last_word
from engine.operating import pictures
from engine.operating.advice import Keyed
from engine.operating.pictures import Cell, Cells
from monitor.fold.experiment import Experiment
from monitor.present import design_charts
from monitor.present.svg import Axis, Chart, Point, Shape, short

_COLOURS, _DASHES = ("poor", "main", "good", "other", "strong"), ("", " dashed", " dotted", " thin")
_STYLES = [_COLOURS[k % 5] + _DASHES[k % 4] for k in range(20)]
_MOST_ROWS, _NAMED_ROWS = 200, 40


def of_the_test(experiment: Experiment) -> list[Chart]:
    plan, groups = experiment.plan, experiment.counted_groups
    found = []
    match plan.family.picture:
        case "path":
            found.append(_lattice(experiment, groups))
        case "counts":
            found.append(_counts(experiment))
        case "differences":
            found.append(_differences(groups, plan.age_unit))
    if not plan.request.definition.names_winners:
        found.append(_statistic(experiment.evidence.trace()))
    return found


def charts(experiment: Experiment) -> list[Chart]:
    """The test, and then the lives. Pairs sent as differences have no lives to show."""
    groups, unit = experiment.counted_groups, experiment.plan.age_unit
    pairs = (
        zip(*(g.units().values() for g in groups), strict=True) if experiment.plan.is_paired else ()
    )
    if {min(x.latest, y.latest) for x, y in pairs} - {NEVER} == {START}:
        return of_the_test(experiment)
    return [*of_the_test(experiment), _survival(groups, unit), _timeline(experiment)]


@lru_cache(maxsize=32)
def _cells(design: Keyed, decide: str) -> Cells | None:
    return pictures.cells(design.test, decide)


def _path(baseline: Sequence[Bound], candidate: Sequence[Bound], ties: int) -> list[Cell]:
    """`ties` is the group that goes first in one."""
    steps = sorted(
        [(end, ties, 1, 0) for end in baseline] + [(end, 1 - ties, 0, 1) for end in candidate]
    )
    return list(
        accumulate(steps, lambda at, step: (at[0] + step[2], at[1] + step[3]), initial=(0, 0))
    )


def _lattice(experiment: Experiment, groups: Sequence[Group]) -> Chart:
    now, decision = Bound(experiment.ledger.oldest), experiment.published and experiment.decision
    lives = [group.lives.each() for group in groups]
    now = max([now, *(life.latest for own in lives for life in own if life.latest != NEVER)])
    now = min(now, Bound(Decimal(decision["age"]))) if decision else now
    soonest = [[life.earliest for life in own if life.earliest <= now] for own in lives]
    reported = [[life.latest for life in own if life.latest <= now] for own in lives]
    path = _path(reported[0], reported[1], 1)
    high, low = _path(soonest[0], reported[1], 0), _path(reported[0], soonest[1], 1)
    cells = _cells(Keyed.of(experiment.design.test), experiment.plan.rules.timing)
    blank = Cells(set(), set(), set())
    more = [path[-1], (3, 3)] if cells else [path[-1], (groups[0].lives.size, groups[1].lives.size)]
    chart = design_charts.boundary(cells or blank, experiment.plan.order, more)
    chart.title = "The path and the boundary" if cells else "The path of failures"
    if high != low and now.age:
        outline = [*high, (high[-1][0], low[-1][1]), *reversed(low)]
        chart.areas([[(j, i) for i, j in outline]], "main", "Order still unknown")
    chart.line([(j, i) for i, j in path], "main", "Reported")
    chart.marks([path[-1][::-1]], "square", "main", "At the stop" if decision else "Now")
    return chart


def _statistic(trace: Trace) -> Chart:
    def scaled(points: Sequence[Point]) -> list[Point]:
        return [(x, log10(max(y, 1e-300)) if trace.is_ratio else y) for x, y in points]

    values, upper, lower = map(scaled, (trace.values, trace.rejects, trace.other))
    xs, ys = zip(*values, *upper, *lower, strict=True)
    margin = (max(ys) - min(ys)) / 12 or 1
    whole = all(float(y).is_integer() for y in ys)
    chart = Chart(
        "The statistic and its critical values",
        Axis(trace.along, min(*xs, 1) - 0.3, max(xs) + 0.3, True),
        Axis(
            f"log₁₀ of the {trace.name.lower()}" if trace.is_ratio else trace.name,
            min(ys) - margin,
            max(ys) + margin,
            whole,
        ),
    )
    chart.line(upper, "good dashed", "Rejects")
    chart.marks(upper if len(upper) <= 30 else (), "dot", "good")
    chart.line(lower, "poor dotted", trace.other_name)
    chart.line(values, "main", "So far")
    chart.marks(values if len(values) <= 30 else values[-1:], "square", "main")
    return chart


def _counts(experiment: Experiment) -> Chart:
    counts, names = experiment.evidence.progress().placements, experiment.plan.order
    names, design = names[len(names) - len(counts) :], experiment.design.to_dict()
    chart = Chart(
        f"Failures known to come before failure {design['rule']['rank']} of "
        + (
            "all the groups"
            if len(names) == len(design["sizes"])
            else short(experiment.plan.baseline)
        ),
        Axis("Units", 0, max(design["sizes"][-len(names) :]), True),
        Axis("", len(names) - 0.4, -0.6, names=[short(name, 12) for name in names]),
        left=100,
    )

    def bars(lengths: Sequence[float]) -> Iterator[list[Point]]:
        for row, length in enumerate(lengths):
            yield [(0, row - 0.25), (length, row - 0.25), (length, row + 0.25), (0, row + 0.25)]

    chart.areas(bars(design["sizes"][-len(names) :]), "quiet", "On test at the start")
    chart.areas(bars(counts), "main solid", "Failed")
    if experiment.plan.request.definition.names_winners:
        cuts = [(cut, row) for row, cut in enumerate(design["critical"]) if cut is not None]
        runs = ([(cut + 0.5, row - 0.38), (cut + 0.5, row + 0.38)] for cut, row in cuts)
        chart.lines(runs, "good dashed", "Wins if it stays left of this")
    return chart


def _differences(groups: Sequence[Group], unit: str) -> Chart:
    known, at_least, at_most = (list[Point]() for _ in range(3))
    for k, (x, y) in enumerate(zip(*(group.units().values() for group in groups), strict=True), 1):
        gap = k, float(last_word(y).age - last_word(x).age)
        if x.latest != NEVER != y.latest:
            known.append(gap)
        elif (x.latest, y.latest) != (NEVER, NEVER):
            (at_least if y.latest == NEVER else at_most).append(gap)
    every, pairs = known + at_least + at_most, groups[0].lives.size
    reach = 1.1 * max((abs(gap) for _, gap in every), default=0) or 1
    label = f"{short(groups[1].name, 14)} less {short(groups[0].name, 14)}{unit and f' ({unit})'}"
    chart = Chart(
        "The difference in each pair",
        Axis("Pair", 0.5, pairs + 0.5, True),
        Axis(label, -reach, reach),
    )
    chart.lines([[(0, 0), (pairs + 1, 0)], *([(k, 0), (k, gap)] for k, gap in every)], "quiet thin")
    chart.marks(known, "dot", "main", "Both failed")
    chart.marks(at_least, "ring", "good", "At least this")
    chart.marks(at_most, "cross", "poor", "At most this")
    return chart


def _ages(lives: Sequence[Life], unit: str) -> Axis:
    oldest = max(float(last_word(life).age) for life in lives)
    return Axis(f"Age ({unit})" if unit else "Age", 0, oldest * 1.04 or 1)


def _survival(groups: Sequence[Group], unit: str) -> Chart:
    """A failure counts at the age at which it was found."""
    lives = [group.lives.each() for group in groups]
    ages = _ages([life for own in lives for life in own], unit)
    chart = Chart("Survival (Kaplan-Meier)", ages, Axis("Share still working", 0, 1.02))
    for k, (group, own) in enumerate(zip(groups, lives, strict=True)):
        leaving = Counter(float(last_word(life).age) for life in own)
        failing = Counter(float(life.latest.age) for life in own)
        at_risk, share, curve, censored = len(own), 1.0, [(0.0, 1.0)], []
        for age in sorted(leaving):
            curve.append((age, share))
            share *= 1 - failing[age] / at_risk
            curve.append((age, share))
            censored += [(age, share)] * (leaving[age] > failing[age])
            at_risk -= leaving[age]
        style = _STYLES[k % len(_STYLES)]
        chart.line(curve, style, short(group.name))
        chart.marks(censored, "ring", style.split()[0])
    return chart


def _timeline(experiment: Experiment) -> Chart:
    units, order, rows = experiment.ledger.units, experiment.plan.order, []
    for (group, name), unit in units.items():
        rows.append((order.index(group), units.lives[group].floored(unit.rig, unit.life), name))
    for (rig, group), number in units.unnamed.items():
        rows.append((order.index(group), units.lives[group].floored(rig, None), f"{number} more"))
    rows.sort(key=lambda row: (row[0], last_word(row[1]), row[1].state == "running"))
    stride = -(-len(rows) // _MOST_ROWS)
    shown = [row for k, row in enumerate(rows) if not k % stride or row[2].endswith(" more")]
    names = [short(name, 10) if len(shown) <= _NAMED_ROWS else "" for *_, name in shown]
    chart = Chart(
        "Units" if shown == rows else f"Units (one in {stride} of those named)",
        _ages([life for _, life, _ in rows], experiment.plan.age_unit),
        Axis("", len(shown) - 0.3, -0.7, names=names),
        height=min(max(320, 50 + 14 * len(shown)), 50 + 14 * _NAMED_ROWS),
        left=80,
    )
    for k, group in enumerate(order):
        own = (
            [(0, row), (float(life.earliest.age), row)]
            for row, (g, life, _) in enumerate(shown)
            if g == k
        )
        chart.lines(own, _STYLES[k % len(_STYLES)], short(group))
    failed = [(row, life) for row, (_, life, _) in enumerate(shown) if life.latest != NEVER]
    spans = (
        [(float(end.age), row) for end in life[:2]] for row, life in failed if life[0] != life[1]
    )
    chart.lines(spans, "quiet thin", "Not seen")
    marks: dict[Shape, list[Point]] = {"cross": [], "square": [], "ring": []}
    for row, (_, life, _) in enumerate(shown):
        shape: Shape = (
            "cross" if life.latest != NEVER else "ring" if life.state == "running" else "square"
        )
        marks[shape].append((float(last_word(life).age), row))
    for (shape, points), key in zip(marks.items(), ("Failed", "Withdrawn", "Running"), strict=True):
        chart.marks(points, shape, "strong", key)
    return chart
