"""The pictures of one experiment, from what is known of its units.

The path steps up for each baseline failure, and right for each candidate failure. The blue area
around it holds every path that lagging rigs, inspections and ties still allow. For a statistic with
a memory, a ring is a cell whose verdict depends on the path. A design with more than 400,000 states
is drawn without its boundary. The timeline draws up to 200 lives.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import ceil, log10
from typing import NamedTuple

from engine.comparison.lives import LifeTable
from engine.core.interface import Group, Trace
from engine.core.lives import NEVER, START, Bound, Life, last_word
from engine.operating import pictures
from engine.operating.advice import DesignKey
from engine.operating.pictures import Cell, Cells
from monitor.fold.experiment import Experiment
from monitor.present import design_charts, life_charts
from monitor.present.svg import DASHES, STYLES, Axis, Chart, Point, short

_MOST_ROWS, _NAMED_ROWS = 200, 40
"""The most rows that the timeline draws, and the most with which it shows their names."""


def of_the_test(experiment: Experiment) -> list[Chart]:
    plan, groups = experiment.plan, experiment.compared_groups
    match plan.family.picture:
        case "evidence":
            return [_evidence(experiment.evaluation.trace(), plan.age_unit, plan.test.sides)]
        case "path":
            if cells := _cells(DesignKey.of(experiment.design.test), plan.rules.timing):
                return [_lattice(experiment, groups, cells)]
        case "counts":
            return [_counts(experiment)]
        case "differences":  # these do not show how near the stop is
            return [_statistic(experiment.evaluation.trace()), _differences(groups, plan.age_unit)]
    return [_statistic(experiment.evaluation.trace())]


def of_the_lives(experiment: Experiment, table: LifeTable | None) -> list[Chart]:
    """Pairs that were sent as differences have no table of lives to show."""
    if table is None or not table.last_seen.any():
        return []
    curves = life_charts.survival(table, experiment.plan.order, experiment.plan.age_unit)
    return [curves, _timeline(experiment)]


def _pairs(groups: Sequence[Group]) -> Iterator[tuple[Life, Life]]:
    baseline, candidate = groups
    return zip(baseline.units().values(), candidate.units().values(), strict=True)


@lru_cache(maxsize=32)
def _cells(design: DesignKey, decide: str) -> Cells | None:
    return pictures.cells(design.test, decide)


def _path(
    baseline: Sequence[Bound], candidate: Sequence[Bound], baseline_first: bool
) -> list[Cell]:
    """The cells that these failures lead through. `baseline_first` is the order within a tie."""
    failures = [(end, not baseline_first, True) for end in baseline]
    failures += [(end, baseline_first, False) for end in candidate]
    path = [(0, 0)]
    for _, _, is_baseline in sorted(failures):
        i, j = path[-1]
        path.append((i + 1, j) if is_baseline else (i, j + 1))
    return path


def _lattice(experiment: Experiment, groups: Sequence[Group], cells: Cells) -> Chart:
    """The reported path, inside the corridor of those that are still possible."""
    stop = experiment.outcome if experiment.stop_in_force else None
    lives = [group.lives.each() for group in groups]
    failures = (life.latest for own in lives for life in own if life.latest != NEVER)
    now = max([Bound(experiment.ledger.oldest), *failures])
    if stop:
        now = min(now, Bound(stop.age))
    old_soonest, new_soonest = ([x.earliest for x in own if x.earliest <= now] for own in lives)
    old_reported, new_reported = ([x.latest for x in own if x.latest <= now] for own in lives)
    path = _path(old_reported, new_reported, baseline_first=False)
    high = _path(old_soonest, new_reported, baseline_first=True)
    low = _path(old_reported, new_soonest, baseline_first=False)
    chart = design_charts.boundary(cells, experiment.plan.order, [path[-1], (3, 3)])
    chart.title = "The failures so far, and where the test stops"
    if high != low and now.age:
        (top, _), (_, right) = high[-1], low[-1]
        outline = [*high, (top, right), *reversed(low)]
        chart.areas([[(j, i) for i, j in outline]], "main", "Order still unknown")
    chart.line([(j, i) for i, j in path], "main", "Reported")
    chart.marks(
        [path[-1][::-1]], "square", "main", "At the stop" if experiment.stop_in_force else "Now"
    )
    return chart


def _statistic(trace: Trace) -> Chart:
    def scaled(points: Sequence[Point]) -> list[Point]:
        return [(x, log10(max(y, 1e-300)) if trace.is_ratio else y) for x, y in points]

    values, upper, lower = map(scaled, (trace.values, trace.rejects, trace.other))
    xs, ys = zip(*values, *upper, *lower, strict=True)
    margin = (max(ys) - min(ys)) / 12 or 1
    whole = all(float(y).is_integer() for y in ys)
    chart = Chart(
        "How near the test is to stopping",
        Axis(trace.along, min(*xs, 1) - 0.3, max(xs) + 0.3, whole=True),
        Axis(
            f"log₁₀ of the {trace.name.lower()}" if trace.is_ratio else trace.name,
            min(ys) - margin,
            max(ys) + margin,
            whole,
        ),
    )
    chart.line(upper, "good dashed", "Gain shown")
    chart.marks(upper if len(upper) <= 30 else (), "dot", "good")
    chart.line(lower, "poor dotted", trace.other_name)
    chart.line(values, "main", "So far")
    chart.marks(values if len(values) <= 30 else values[-1:], "square", "main")
    return chart


def _evidence(trace: Trace, unit: str, sides: int) -> Chart:
    lines = {trace.name: trace.values, **trace.more}
    end = 1.1 * max(points[-1][0] for points in lines.values()) or 1
    floor = trace.other[0][1]
    chart = Chart(
        "The evidence: it rises when the baseline fails first",
        Axis(f"Age ({unit})" if unit else "Age", 0, end),
        Axis.logarithmic("Evidence", floor / 1.5, 1.5),
        left=64,
    )
    chart.line([(0, 0), (end, 0)], "good dashed", "Gain shown")
    chart.line([(0, log10(floor)), (end, log10(floor))], "poor dotted", "No gain shown")
    for k, (claim, points) in enumerate(lines.items()):
        logs = [(age, log10(evidence)) for age, evidence in points]
        candidate, side = divmod(k, sides)
        colour = STYLES[(1 + candidate) % len(STYLES)].split()[0]  # as in the other charts
        chart.line(logs, colour + DASHES[side], short(claim, 54))
        chart.marks(logs[-1:], "square", colour)
    return chart


def _counts(experiment: Experiment) -> Chart:
    """A bar for each group that is counted. The baseline is not, if it sets the threshold."""
    plan, design = experiment.plan, experiment.design.to_dict()
    counts = experiment.evaluation.progress().placements
    names, sizes = plan.order[-len(counts) :], design["sizes"][-len(counts) :]
    whose = "all the groups" if names == plan.order else short(plan.baseline)
    chart = Chart(
        f"Failures known to come before failure {design['rule']['rank']} of {whose}",
        Axis("Units", 0, max(sizes), whole=True),
        Axis("", len(names) - 0.4, -0.6, names=[short(name, 12) for name in names]),
        left=100,
    )

    def bars(lengths: Sequence[float]) -> Iterator[list[Point]]:
        for row, length in enumerate(lengths):
            yield [(0, row - 0.25), (length, row - 0.25), (length, row + 0.25), (0, row + 0.25)]

    chart.areas(bars(sizes), "quiet", "On test at the start")
    chart.areas(bars(counts), "main solid", "Failed")
    if plan.request.definition.names_winners:
        cuts = [(cut, row) for row, cut in enumerate(design["critical"]) if cut is not None]
        runs = ([(cut + 0.5, row - 0.38), (cut + 0.5, row + 0.38)] for cut, row in cuts)
        chart.lines(runs, "good dashed", "Wins if it stays left of this")
    return chart


def _differences(groups: Sequence[Group], unit: str) -> Chart:
    known, at_least, at_most = (list[Point]() for _ in range(3))
    for k, (x, y) in enumerate(_pairs(groups), 1):
        gap = k, float(last_word(y).age - last_word(x).age)
        if x.latest != NEVER and y.latest != NEVER:
            known.append(gap)
        elif START in (x.earliest, y.earliest):
            continue  # nothing is known of the other unit
        elif x.latest != NEVER:
            at_least.append(gap)
        elif y.latest != NEVER:
            at_most.append(gap)
    every, pairs = known + at_least + at_most, groups[0].lives.size
    reach = 1.1 * max((abs(gap) for _, gap in every), default=0) or 1
    label = f"{short(groups[1].name, 14)} less {short(groups[0].name, 14)}"
    if unit:
        label += f" ({unit})"
    chart = Chart(
        "The difference in each pair",
        Axis("Pair", 0.5, pairs + 0.5, whole=True),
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


class _UnitRow(NamedTuple):
    """A line of the timeline: one named unit, or all the unnamed ones of a group on a rig."""

    group: int
    life: Life
    name: str


def _unit_rows(experiment: Experiment) -> list[_UnitRow]:
    units, order, rows = experiment.ledger.units, experiment.plan.order, []
    for (group, name), unit in units.in_order():
        life = units.lives[group].floored(unit.rig, unit.life)
        rows.append(_UnitRow(order.index(group), life, name))
    for (rig, group), number in units.unnamed.items():
        life = units.lives[group].floored(rig, None)
        rows.append(_UnitRow(order.index(group), life, f"{number} more"))
    return sorted(
        rows, key=lambda row: (row.group, last_word(row.life), row.life.state == "running")
    )


def _timeline(experiment: Experiment) -> Chart:
    rows = _unit_rows(experiment)
    stride = ceil(len(rows) / _MOST_ROWS)
    shown = [row for k, row in enumerate(rows) if k % stride == 0 or row.name.endswith(" more")]
    names = [short(row.name, 10) if len(shown) <= _NAMED_ROWS else "" for row in shown]
    chart = Chart(
        "Units" if shown == rows else f"Units (one in {stride} of those named)",
        _ages([row.life for row in rows], experiment.plan.age_unit),
        Axis("", len(shown) - 0.3, -0.7, names=names),
        height=min(max(320, 50 + 14 * len(shown)), 50 + 14 * _NAMED_ROWS),
        left=80,
    )
    for k, group in enumerate(experiment.plan.order):
        seen_working = (
            [(0, y), (float(row.life.earliest.age), y)]
            for y, row in enumerate(shown)
            if row.group == k
        )
        chart.lines(seen_working, STYLES[k % len(STYLES)], short(group))

    unseen: list[list[Point]] = []
    failed, withdrawn, running = (list[Point]() for _ in range(3))
    for y, row in enumerate(shown):
        life = row.life
        end = float(last_word(life).age), y
        if life.latest != NEVER:
            failed.append(end)
            if life.earliest != life.latest:
                unseen.append([(float(life.earliest.age), y), end])
        elif life.state == "running":
            running.append(end)
        else:
            withdrawn.append(end)
    chart.lines(unseen, "quiet thin", "Not seen")
    chart.marks(failed, "cross", "strong", "Failed")
    chart.marks(withdrawn, "square", "strong", "Withdrawn")
    chart.marks(running, "ring", "strong", "Running")
    return chart
