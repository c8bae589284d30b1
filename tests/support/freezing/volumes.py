"""The logs of each volume. They share few designs, so that they are quick to verify."""

from dataclasses import replace
from functools import partial

from engine.registry import CATALOGUE
from tests.support.freezing import stories, thresholds, upgrading
from tests.support.freezing.labs import ADAPTIVE, Setting
from tests.support.freezing.log import write_logs
from tests.support.freezing.meddling import carelessly_sent, meddled_with
from tests.support.model import runs as model

USUAL = Setting(ADAPTIVE)
MARGIN = ADAPTIVE | {"margin": 0.8, "life_ratio": 1.6}
CAPPED = replace(USUAL, plan={"max_age": 1_000}, gains=(1.5,))
INSPECTED = replace(USUAL, every=(168,))

LAST_LOOKS = {
    "exact": CAPPED,
    "inspected": replace(CAPPED, every=(200,)),
    "planned": replace(CAPPED, test=ADAPTIVE | {"scale": 1_000}),
    "margin": replace(CAPPED, test=MARGIN, gains=(0.8, 1.2), every=(250,)),
    "margin-above-one": replace(
        CAPPED, test=ADAPTIVE | {"margin": 1.25, "life_ratio": 2.5}, gains=(1.25, 2), every=(200,)
    ),
    "known": replace(CAPPED, known="exact", every=(250,), gains=(1, 1.5)),
    "known-on-the-grid": replace(
        CAPPED, plan=CAPPED.plan | {"inspect_every": 250}, known="exact", every=(250,)
    ),
    "small-baseline": replace(CAPPED, sizes=(6, 24)),
    "slower": replace(CAPPED, every=(125,), slower=4, gains=(1, 1.5)),
    "defective": replace(
        Setting({"statistic": "adaptive", "against": "ph:1.5"}, sizes=(40, 40), defective=0.2),
        plan={"max_age": 200},
        gains=(0.5,),
        shape=8,
    ),
    "calendars": replace(CAPPED, rigs=2, every=(200, 125)),
    "rigs": replace(CAPPED, rigs=2),
    "withdrawals": replace(CAPPED, lost=0.15),
    "entry": replace(CAPPED, entered=0.3),
    "rounded": replace(CAPPED, plan=CAPPED.plan | {"resolution": 50}),
    "two-sides": replace(CAPPED, test=ADAPTIVE | {"sides": 2}, gains=(0.7, 1.5)),
    "candidates": replace(CAPPED, sizes=(10, 10, 10)),
}
SELDOM_LOOKED_AT = (
    "margin",
    "margin-above-one",
    "known",
    "slower",
    "defective",
    "calendars",
    "entry",
)
"""Today's rules take no last look in these, or it hardly ever shows a gain."""

OPTIONS = {
    "exact": USUAL,
    "inspected": INSPECTED,
    "margin": replace(USUAL, test=MARGIN),
    "margin-inspected": replace(INSPECTED, test=MARGIN),
    "margin-rounded": replace(USUAL, test=MARGIN, plan={"resolution": 20}),
    "margin-entry": replace(USUAL, test=MARGIN, entered=0.3),
    "known-exact": replace(USUAL, known="exact", lost=0.1),
    "known-rounded": replace(USUAL, known="rounded"),
    "known-inspected": replace(INSPECTED, known="inspected"),
    "rounded": replace(USUAL, plan={"resolution": 100}, lost=0.1),
    "rigs": replace(USUAL, rigs=2),
    "rigs-pooled": replace(USUAL, test=ADAPTIVE | {"strata": "none"}, rigs=2, every=(168, 250)),
    "rigs-inspected": replace(INSPECTED, rigs=3),
    "calendars": replace(USUAL, rigs=3, every=(168, 175, 250), lost=0.1),
    "slower": replace(INSPECTED, slower=2, lost=0.15),
    "slower-rigs": replace(USUAL, slower=2, rigs=2, every=(168, 200)),
    "entry": replace(USUAL, entered=0.4, lost=0.1),
    "entry-inspected": replace(INSPECTED, entered=0.4, lost=0.1),
    "withdrawals": replace(USUAL, lost=0.4),
    "two-sides": replace(USUAL, test=ADAPTIVE | {"sides": 2}, gains=(0.4, 1, 2.5)),
    "candidates": replace(USUAL, sizes=(10, 10, 10), rigs=2),
    "scans": replace(INSPECTED, scan=3, lost=0.1),
    "slow-scans": replace(INSPECTED, scan=8, rigs=2),
    "fewest-units": replace(USUAL, test=ADAPTIVE | {"minimise": "units"}),
    "large": replace(INSPECTED, sizes=(45, 45)),
}

STAGED = Setting({"statistic": "wilcoxon-min", "r": 4}, sizes=(8, 8), gains=(1, 2.5))
LOGRANK = Setting({"statistic": "logrank", "hazard_ratio": 4}, gains=(1, 2.5))
PAIRS = Setting({"statistic": "signed-rank-linear"}, plan={"clock": "unit"}, gains=(1, 3))
REMOVALS = {"r": 3, "removals": [2, 1, 2]}


def _of(statistic):
    """The test at its defaults."""
    test = {"statistic": statistic}
    match CATALOGUE.families[statistic].name:
        case "pairs":
            return replace(PAIRS, test=test)
        case "groups":
            return replace(STAGED, test=test | {"alpha": 0.1}, sizes=(9, 7, 7))
        case "staged":
            return replace(STAGED, test=STAGED.test | test)
        case "preset":
            return replace(STAGED, test=test, sizes=(13, 13))
        case "optimal":
            return Setting(ADAPTIVE | test | {"power": 0.7})
    return replace(STAGED, test=test)


def _with(setting, **keys):
    return replace(setting, test=setting.test | keys)


VARIANTS = {
    "staged-inspected": replace(STAGED, every=(250,), rigs=2),
    "staged-withdrawals": replace(STAGED, lost=0.3),
    "staged-capped": replace(STAGED, plan={"max_age": 700}),
    "staged-two-sides": replace(_with(STAGED, sides=2), gains=(0.3, 3)),
    "staged-margin": _with(STAGED, margin=0.7),
    "staged-known": replace(STAGED, known="rounded"),
    "staged-as-published": replace(
        _with(STAGED, ties="baseline-first", decide="y-failure"), plan={"resolution": 100}
    ),
    "staged-estimate": replace(STAGED, plan={"estimate": {"confidence": 0.8, "sides": 2}}),
    "logrank-inspected": replace(LOGRANK, every=(168, 250), rigs=2, lost=0.15),
    "logrank-scans": replace(LOGRANK, every=(168,), scan=6),
    "logrank-two-sides": replace(_with(LOGRANK, sides=2), gains=(0.3, 3)),
    "pairs-rounded": replace(PAIRS, plan=PAIRS.plan | {"resolution": 100}),
    "pairs-inspected": replace(PAIRS, every=(250,), lost=0.1),
    "pairs-two-sides": replace(_with(PAIRS, sides=2), gains=(0.3, 3)),
    "groups-inspected": replace(_of("slivka"), every=(250,), lost=0.1),
}


def _cases(prefix, copies, story, settings):
    return [(f"{prefix}-{name}", copies, partial(story, own)) for name, own in settings.items()]


def _last_looks():
    short = {name: LAST_LOOKS[name] for name in ("exact", "margin", "known", "calendars")}
    looked_at = {name: own for name, own in LAST_LOOKS.items() if name not in SELDOM_LOOKED_AT}
    return [
        *_cases("last-look", 3, stories.shown_by_the_last_look, looked_at),
        *_cases("not-shown", 1, stories.not_shown_by_the_last_look, LAST_LOOKS),
        *_cases("before-last-look", 2, stories.just_short_of_the_last_look, short),
    ]


def _adaptive():
    return [
        *_cases("adaptive", 2, stories.sent, OPTIONS),
        *_cases("running", 1, stories.still_running, OPTIONS),
        *_cases("readings", 2, stories.as_readings, {"usual": USUAL, "margin": OPTIONS["margin"]}),
    ]


def _families():
    tests = {name: _of(name) for name in CATALOGUE.tests if name != "adaptive"}
    removing = {
        name: _with(tests[name], **REMOVALS)
        for name in ("precedence", "maximal", "weighted", "weighted-maximal", "kaplan-meier")
    }
    spendings = {
        name: _with(STAGED, spending=name)
        for name in ("constant", "increasing", "decreasing", "extremes", "final")
    }
    return [
        *_cases("test", 2, stories.sent, tests),
        *_cases("test", 2, stories.sent, VARIANTS),
        *_cases("spending", 1, stories.sent, spendings),
        *_cases("removals", 1, stories.with_removals, removing),
        ("differences", 2, partial(stories.as_differences, PAIRS)),
    ]


def _people():
    by_hand = {
        "one-rig": INSPECTED,
        "rigs": replace(INSPECTED, rigs=2, lost=0.1),
        "staged": replace(STAGED, every=(168,)),
    }
    usual = {"adaptive": USUAL, "staged": STAGED}
    meddled = by_hand | {
        "exact": USUAL,
        "exact-rigs": OPTIONS["rigs"],
        "unit-clock": replace(INSPECTED, plan={"clock": "unit"}),
        "rounded": OPTIONS["rounded"],
        "margin": OPTIONS["margin-inspected"],
        "candidates": OPTIONS["candidates"],
        "precedence": _of("precedence"),
    }
    return [
        *_cases("rounds", 1, stories.in_rounds, by_hand),
        *_cases("undo", 2, stories.with_rounds_undone, by_hand),
        *_cases("entered-late", 3, stories.with_a_failure_entered_late, by_hand),
        *_cases("imported", 1, stories.imported, by_hand | {"exact": USUAL}),
        *_cases("gap", 3, stories.with_a_gap, usual),
        *_cases("replaced", 3, stories.under_a_replaced_plan, usual),
        *_cases("signed", 3, stories.signed_off, usual),
        *_cases("aborted", 1, stories.aborted, usual),
        *_cases("restored", 3, stories.restored, usual),
        *_cases("meddled", 5, meddled_with, meddled),
    ]


def _doubts():
    careless = {
        "exact": USUAL,
        "rigs": OPTIONS["rigs"],
        "inspected": INSPECTED,
        "rounded": OPTIONS["rounded"],
        "margin": replace(OPTIONS["margin-inspected"], plan={"inspect_every": 168}),
        "staged": STAGED,
    }
    meddled = {
        "own-clocks": replace(USUAL, plan={"clock": "unit"}, sizes=(6, 6), rigs=2),
        "several": replace(OPTIONS["candidates"], gains=(0.5, 3)),
        "pairs": replace(PAIRS, sizes=(6, 6), test=PAIRS.test | {"alpha": 0.1}),
        "logrank": replace(LOGRANK, every=(250,), rigs=2),
    }
    return [
        *_cases("careless", 7, carelessly_sent, careless),
        *_cases("meddled", 4, meddled_with, meddled),
    ]


WRITERS = {
    "last-looks": partial(write_logs, _last_looks()),
    "adaptive": partial(write_logs, _adaptive()),
    "families": partial(write_logs, _families()),
    "people": partial(write_logs, _people()),
    "model": partial(model.run, seeds=range(70)),
    "doubts": partial(write_logs, _doubts()),
    "upgraded": upgrading.write_upgraded,
    **{
        f"thresholds-{folder}": partial(write_logs, cases())
        for folder, cases in thresholds.BY_FOLDER.items()
    },
}
"""Each takes the path of a database to make."""
