"""Showing a design's power, time and cost, and a progress bar while they are found."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from decimal import Decimal

from rich.console import Console
from rich.progress import Progress

from engine.core.alternatives import Alternative, Weibull
from engine.core.conditions import Conditions
from engine.core.interface import Procedure
from engine.core.stored_design import SEED
from engine.operating.assessment import Characteristics, assess
from engine.operating.result import Operation
from monitor.cli.output import print_table, say
from monitor.present.phrases import figure

_ROWS = {
    "power": "Chance of rejecting",
    "power_each": "For each candidate",
    "expected_stage": "Mean stage, given rejection",
    "expected_time": "Mean time",
    "time_90": "9 in 10 end by",
    "units_destroyed": "Mean units destroyed",
}


@contextmanager
def working(what: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share that is done. Shows only on a terminal."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(what, total=None)
        yield lambda share: bar.update(task, total=1, completed=share)


def assessed(
    test: Procedure,
    against: Alternative,
    conditions: Conditions,
    decide: str,
    runs: int | None = None,
    seed: int = SEED,
) -> Characteristics:
    with working("Finding power and time") as progress:
        return assess(test, against, decide, runs, seed, progress, conditions)


def gain(against: Alternative) -> str:
    if isinstance(against, Weibull) and against.life_ratio and against.shape != 1:
        return f"{against.life_ratio:.3g} times the life at shape {against.shape:g} ({against})"
    return str(against)


def time_unit(against: Alternative, age_unit: str) -> str:
    return "baseline mean lives" if isinstance(against, Weibull) and not against.scale else age_unit


def print_characteristics(
    performance: Characteristics, against: Alternative, age_unit: str, margin: Decimal
) -> None:
    both, unit = (performance.null, performance.alternative), time_unit(against, age_unit)
    rows = [
        [f"{label} ({unit})" if unit and "time" in key else label, *(_cell(o, key) for o in both)]
        for key, label in _ROWS.items()
        if key != "power_each" or both[1].power_each != both[1].power
    ]
    how = "exact"
    if simulation := performance.alternative.simulation or performance.null.simulation:
        how = f"± one standard error, in {simulation['runs']:,} runs with seed {simulation['seed']}"
    columns = ["If no better", "If that much better"]
    if margin != 1:
        columns = [f"At the margin, {margin:g}", "At that life ratio"]
    say(f"\nAgainst {gain(against)}; {how}:\n")
    print_table(["", *columns], rows, numeric=True)


def _cell(operation: Operation, key: str) -> str | None:
    value = asdict(operation)[key]
    if value is None:
        return None
    error = f" ± {figure(operation.simulation['errors'][key], 1)}" if operation.simulation else ""
    return (f"{value:.4f}" if key.startswith("power") else figure(value, 4)) + error
