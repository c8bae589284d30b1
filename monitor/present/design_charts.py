"""A design's boundary and its power curve, as charts and as text."""

from collections.abc import Iterator, Sequence

from engine.core.alternatives import Weibull
from engine.operating.pictures import Cell, Cells
from monitor.present import phrases
from monitor.present.svg import Axis, Chart, Point, short

Curve = Sequence[tuple[Weibull, float]]


def _extent(cells: Cells, more: Sequence[Cell] = ()) -> Cell:
    every = [*cells.going, *cells.rejecting, *cells.giving_up, *more]
    return max(i for i, _ in every), max(j for _, j in every)


def _points(cells: set[Cell]) -> list[Point]:
    return [(j, i) for i, j in sorted(cells)]


def _strips(cells: set[Cell]) -> Iterator[list[Point]]:
    """A rectangle around each column's cells."""
    columns: dict[int, list[int]] = {}
    for i, j in cells:
        columns.setdefault(j, []).append(i)
    for j, counts in sorted(columns.items()):
        low, high = min(counts) - 0.5, max(counts) + 0.5
        yield [(j - 0.5, low), (j + 0.5, low), (j + 0.5, high), (j - 0.5, high)]


def boundary(cells: Cells, names: Sequence[str], more: Sequence[Cell] = ()) -> Chart:
    """The axes also take in the cells in `more`."""
    rows, columns = _extent(cells, more)
    baseline, candidate = map(short, names)
    chart = Chart(
        "Where the test stops",
        Axis(f"Failures of {candidate}", -0.5, columns + 0.5, whole=True),
        Axis(f"Failures of {baseline}", -0.5, rows + 0.5, whole=True),
    )
    chart.areas(_strips(cells.going), "quiet", "Go on")
    depends = (cells.rejecting & cells.going) | (cells.giving_up & (cells.going | cells.rejecting))
    chart.marks(_points(cells.rejecting - depends), "dot", "good", "Gain shown")
    chart.marks(_points(cells.giving_up - depends), "cross", "poor", "Give up")
    if max(rows, columns) <= 35:  # in a large lattice these would run together
        chart.marks(_points(depends), "ring", "quiet", "Depends on the path")
    return chart


def _gains(curve: Curve) -> tuple[str, list[float]]:
    """The label of the axis, and the gain at each point."""
    first, _ = curve[0]
    if first.family == "lehmann":
        return "Lehmann power", [model.strength for model, _ in curve]
    label = "Life ratio" if first.shape != 1 else "Life ratio at shape 1 (hazard ratio)"
    return label, [model.life_ratio or 1 for model, _ in curve]


def power(curve: Curve) -> Chart:
    label, gains = _gains(curve)
    points = list(zip(gains, (chance for _, chance in curve), strict=True))
    chart = Chart(
        "The chance of detecting a gain", Axis(label, gains[0], gains[-1]), Axis("Chance", 0, 1)
    )
    gain, chance = points[len(points) // 2]
    chart.line([(gains[0], chance), (gain, chance), (gain, 0)], "quiet thin dashed")
    chart.line(points, "main")
    chart.marks(
        [(gain, chance)], "dot", "main", f"{phrases.chance(chance)} at the gain that matters"
    )
    return chart


def boundary_text(cells: Cells, names: Sequence[str]) -> Iterator[str]:
    rows, columns = _extent(cells)
    # A large lattice is shrunk to fit a terminal: each character is this many cells.
    tall, wide = 1 + rows // 24, 1 + columns // 36
    signs = [{(i // tall, j // wide) for i, j in kind} for kind in cells]

    def sign(cell: Cell) -> str:
        found = [letter for letter, kind in zip(".Rx", signs, strict=True) if cell in kind]
        if len(found) > 1 and tall == wide == 1:
            return "?"
        return found[-1] if found else " "

    yield f"Failures of {names[0]}"
    for i in range(rows // tall, -1, -1):
        row = " ".join(sign((i, j)) for j in range(columns // wide + 1))
        yield f"{i * tall:>4} | {row}".rstrip()
    yield "     +" + "--" * (columns // wide + 1)
    yield "       " + "".join(f"{j:<10}" for j in range(0, columns + 1, 5 * wide)).rstrip()
    depends = cells.going & (cells.rejecting | cells.giving_up)
    either = ", ? depends on the path" if depends else ""
    yield f"       Failures of {names[1]}    (R gain shown, x give up, . go on{either})"


def power_text(curve: Curve) -> Iterator[str]:
    label, gains = _gains(curve)
    yield f"{label}, and the chance that the test claims a gain"
    for gain, (_, chance) in list(zip(gains, curve, strict=True))[:: len(curve) // 8]:
        yield f"{gain:>6.2f} | {'#' * round(40 * chance):<40} {chance:.3f}"
