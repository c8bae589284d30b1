"""Draws the pictures of docs/early-decisions.md, and prints its table.

Every verdict, age and curve comes from precede itself, on Nelson's (1982) insulating fluid.

python docs/pictures/draw.py
"""

import csv
from itertools import accumulate
from math import inf, log
from pathlib import Path

import numpy as np

import engine
import precede
from engine.comparison.comparison import compare
from engine.comparison.lives import LifeTable, Record
from monitor.present import life_charts
from monitor.present.svg import Axis, Chart, document

HERE = Path(__file__).parent
FLUID = HERE.parents[1] / "examples/fluid.csv"
UNITS, LIFE_RATIO, SHAPE, SCALE = 10, 2, 2, 1000
"""The test that the table is about."""
FITS = 2_000


def read_lives():
    """The ages at failure of the old fluid and of the new."""
    _title, _heading, *rows = csv.reader(FLUID.read_text(encoding="utf-8").splitlines())
    return [float(old) for old, _ in rows], [float(new) for _, new in rows]


def stop_age(**test):
    result = precede.analyze(FLUID, baseline="old", **test)
    print(f"{test}: {result.verdict} at {result.age}")
    return result.age


def compared_at(age, old, new):
    """The Weibull fits, if the units that outlive this age are suspended at it."""
    records = (
        Record(group, life, life) if life <= age else Record(group, age, inf)
        for group, lives in enumerate((old, new))
        for life in lives
    )
    return compare(LifeTable.of(records), ["old", "new"])


def order_chart(old, new):
    stop = stop_age(statistic="precedence", r=1)
    chart = Chart(
        "Four old units fail before any new one",
        Axis.logarithmic("Age at failure (min)", 0.4, 10),
        Axis("", -0.6, 1.6, names=["new", "old"]),
        height=150,
    )
    chart.line([(np.log10(stop), -0.6), (np.log10(stop), 1.6)], "good dashed", f"Stop at {stop}")
    failures = [(life, 1) for life in old] + [(life, 0) for life in new]
    seen = [(np.log10(life), row) for life, row in failures if life <= stop]
    spared = [(np.log10(life), row) for life, row in failures if life > stop]
    chart.marks(seen, "cross", "poor", "Failed by then")
    chart.marks(spared, "ring", "quiet", "Still working")
    return chart


def lead_chart(old, new, r):
    """Little's rule: the old failures less the new ones, up to the stop."""
    test = {"statistic": "little", "r": r, "spending": "final"}
    needed = engine.design(n1=len(old), n2=len(new), **test).critical[-1]
    stop = stop_age(**test)
    steps = sorted([(life, 1) for life in old] + [(life, -1) for life in new])
    ages = [age for age, _ in steps if age <= stop]
    leads = list(accumulate(step for _, step in steps))
    path = [(0.0, 0)]
    for age, lead in zip(ages, leads, strict=False):
        path += [(age, path[-1][1]), (age, lead)]
    outcome = "new lasts longer" if max(leads[: len(ages)]) >= needed else "no gain shown"
    chart = Chart(
        f"Little's rule with r = {r}: {outcome}",
        Axis("Age (min)", 0, 2.5),
        Axis("Old failures less new failures", 0, 7, whole=True),
        height=260,
    )
    chart.line([(0, needed), (2.5, needed)], "good dashed", "Lead needed")
    chart.line(path, "main", "Lead so far")
    chart.marks(path[-1:], "square", "strong", f"Stop at {stop}")
    return chart


def weibull_chart(title, age, old, new):
    comparison = compared_at(age, old, new)
    print(f"Weibull fits at {age}: {comparison.life_ratio}")
    chart = life_charts.weibull_plot(comparison, "min")
    chart.title = title
    return chart


def weibull_row():
    """One fit when every unit has failed, with a threshold simulated for 5% of false claims."""
    random = np.random.RandomState(1)
    scores, times = [], []
    for ratio in (1, LIFE_RATIO):
        old, new = (SCALE * k * random.weibull(SHAPE, (FITS, UNITS)) for k in (1, ratio))
        fits = [compared_at(inf, *run).life_ratio for run in zip(old, new, strict=True)]
        scores.append([log(fit.estimate) / log(fit.estimate / fit.lower) for fit in fits])
        times.append(np.maximum(old, new).max(axis=1).mean())
    alike, gained = scores
    power = np.mean(gained > np.quantile(alike, 0.95))
    return f"| Weibull fit | 0.05 | {power:.2f} | {times[0]:.0f} | {times[1]:.0f} | {2 * UNITS} |"


def sequential_row(statistic, **options):
    gain = {"life_ratio": LIFE_RATIO, "shape": SHAPE}
    test = engine.design(statistic, UNITS, UNITS, **(options or gain))
    found = engine.characteristics(test, scale=SCALE, **gain)
    alike, gained = found.null, found.alternative
    return (
        f"| {statistic} {options} | {test.size:.3f} | {gained.power:.2f} | "
        f"{alike.expected_time:.0f} | {gained.expected_time:.0f} | {gained.units_destroyed:.0f} |"
    )


def main():
    old, new = read_lives()
    stop = stop_age(statistic="little", r=2, spending="final")
    pictures = {
        "order": [order_chart(old, new)],
        "lead": [lead_chart(old, new, r) for r in (2, 6)],
        "weibull": [
            weibull_chart(f"At {stop} min: new has no line yet", stop, old, new),
            weibull_chart(f"At {max(new)} min: every unit has failed", max(new), old, new),
        ],
    }
    for name, charts in pictures.items():
        (HERE / f"{name}.svg").write_text(document(charts), encoding="utf-8")
    print("| Test | False claim | Detects the gain | Hours, alike | Hours, gain | Destroyed |")
    print(sequential_row("precedence", r=1))
    print(sequential_row("little", r=2, spending="final"))
    print(sequential_row("little", r=6, spending="final"))
    print(sequential_row("adaptive"))
    print(weibull_row())


if __name__ == "__main__":
    main()
