"""Logs that lie just either side of a constant, by the folder of the source that has it.

`python -m benchmarks.constants` shows which constants still lack one. The odd-looking orders, sizes
and seeds were found by trying many with the constant changed.
"""

from collections import Counter
from decimal import Decimal
from math import exp

from tests.support.freezing import stories
from tests.support.freezing.labs import ADAPTIVE, GROUPS, Setting
from tests.support.simulation import seeded

GROUP_OF = {letter: group for group, letter in GROUPS.items()}


def _plan(test, sizes, **keys):
    names = [*GROUPS, *(f"lot-{number}" for number in range(len(sizes)))]
    groups = dict(zip(names, sizes, strict=False))
    return {"baseline": "old", "groups": groups, "test": {"alpha": 0.05} | test} | keys


def _ending(unit, age, **more):
    kind = "failure" if unit[0].isupper() else "withdrawal"
    return {"type": kind, "group": GROUP_OF[unit[0].upper()], "unit": unit, "age": age} | more


def _ordered(name, test, sizes, order="", **keys):
    """Each word of the order is a tie, 10 h after the last. A letter in it is a failure in that
    group, and a small letter a withdrawal."""

    def story(log):
        ended = Counter()
        events = []
        for number, tie in enumerate(order.split(), 1):
            for letter in tie:
                ended[letter.upper()] += 1
                events.append(_ending(f"{letter}{ended[letter.upper()]}", 10 * number))
        log.start(_plan(test, sizes, **keys))
        if events:
            log.send("oven", events)
        if "max_age" in keys:
            log.send("oven", {"type": "alive", "age": keys["max_age"]})

    return name, 1, story


def _told(name, plan, *messages):
    def story(log):
        log.start(plan)
        for rig, events in messages:
            log.send(rig, events)

    return name, 1, story


def _seeded(name, setting, seed):
    def story(log):
        log.rng = seeded(seed)
        stories.sent(setting, log)

    return name, 1, story


def _alive(age, **more):
    return {"type": "alive", "age": age} | more


def _on_lopsided_rigs(units):
    """The best order is too likely to show anything, which is not checked with many units."""
    rigs = {"left": {"old": 1, "new": units - 1}, "right": {"old": units - 1, "new": 1}}
    plan = _plan(ADAPTIVE | {"alpha": 0.001}, (units, units), rigs=rigs)
    return _told(f"lopsided-{units}", plan, ("left", _alive(10)))


def _along_a_long_chain(units):
    """Most of the units come off, so that the table is read at both of its ends."""
    test = {"statistic": "adaptive", "against": "ph:1.3"}
    order = f"A B A A B {'ab' * (units - 32)} A A B A A A B A A B A A A B A"
    return _ordered(f"chain-{units}", test, (units, units), order)


def adaptive():
    least = {"statistic": "adaptive", "against": "ph:1.1"}
    steep = {"statistic": "adaptive", "life_ratio": 1.1, "shape": 20}
    surest = {"statistic": "adaptive", "against": "ph:30", "power": 0.999}
    rarest = ADAPTIVE | {"alpha": Decimal("1e-6")}
    patient = {"statistic": "adaptive", "against": "ph:5", "alpha": 0.3, "power": 0.999}
    slight = {"statistic": "adaptive", "against": "ph:1.5"}
    calendars = Setting(
        ADAPTIVE | {"alpha": 0.023385},
        plan={"max_age": 1_000},
        rigs=2,
        gains=(1.5,),
        every=(200, 125),
    )
    one_in_35 = ("0.0285714285714286", "0.02857142857142858")
    return [
        _ordered("least-gain", least, (10, 10), "A A B A"),
        _ordered("steepest", steep, (10, 10), "A B A"),
        _ordered("most-power", surest, (15, 15), "A B A"),
        *(
            _ordered(f"digits-{len(alpha)}", ADAPTIVE | {"alpha": Decimal(alpha)}, (4, 4), "a")
            for alpha in one_in_35
        ),
        _ordered("rarest", rarest, (20, 20), "B A B A A B"),
        _ordered("one-in-61", ADAPTIVE | {"alpha": Decimal("0.0163934426229509")}, (1, 60)),
        _ordered("one-in-29", ADAPTIVE | {"alpha": Decimal("0.0344827586206897")}, (1, 28)),
        _ordered("wear", ADAPTIVE | {"shape": 1.5}, (6, 6)),
        _ordered("patient", patient, (25, 25), "A B A A"),
        _ordered("below-the-floor", slight, (30, 30), "B B B B A B A A B B B B"),
        _ordered("above-the-floor", slight, (30, 30), "A B B B B B A B B B A B"),
        _ordered("uneven-chain", slight, (20, 200), "A B A B B A"),
        _on_lopsided_rigs(23),
        _on_lopsided_rigs(24),
        _along_a_long_chain(190),
        _along_a_long_chain(205),
        _ordered("ways-1024", ADAPTIVE, (10, 10), "A B A A A A A B B A B", max_age=200),
        _ordered("ways-1080", ADAPTIVE, (10, 10), "B AA B AB A AA AAAB", max_age=200),
        _seeded("logrank-bound", calendars, 70),
    ]


def _a_round_apart(rigs, lag):
    """The last rig is inspected a little after the others, and has the candidate's failure."""
    names = [f"oven-{number}" for number in range(1, rigs + 1)]
    held = {name: {"old": 12 // rigs, "new": 12 // rigs} for name in names}
    end = 100 + Decimal(lag)
    return _told(
        f"leeway-{rigs}-{lag}",
        _plan(ADAPTIVE, (12, 12), rigs=held),
        (names[0], [_ending("A1", 100, after=0), _ending("A2", 100, after=0)]),
        (names[-1], _ending("B1", end, after=0)),
        *((name, _alive(300)) for name in names),
    )


def _a_scan_apart(lag):
    found = [_ending("A1", 100, after=0), _ending("B1", 100 + Decimal(lag), after=0)]
    plan = _plan(ADAPTIVE, (12, 12))
    return _told(f"scan-{lag}", plan, ("oven", found), ("oven", _alive(300)))


def _short_of_alpha(shortfall):
    """Four of four baseline units fail beside four candidates, and all but reach 1 / alpha."""
    ratio = 3**4 * (8 * 7 * 6 * 5) / (16 * 13 * 10 * 7)
    test = {"statistic": "logrank", "hazard_ratio": 3, "alpha": exp(-shortfall) / ratio}
    return _ordered(f"tolerance-{shortfall}", test, (4, 5), "b A A A A")


def risk_sets():
    logrank = {"statistic": "logrank", "hazard_ratio": 3}
    return [
        *(_a_round_apart(2, lag) for lag in ("25", "25.01")),
        *(_a_round_apart(3, lag) for lag in ("16", "16.01")),
        *(_a_scan_apart(lag) for lag in ("2", "2.001")),
        _short_of_alpha(0.95e-10),
        _short_of_alpha(1.05e-10),
        _ordered("most-cells", logrank | {"r": 3}, (50, 50)),
        _ordered("too-many-cells", logrank | {"r": 3}, (61, 41)),
        _ordered("fewer-runs", logrank | {"r": 2}, (300, 300)),
        _ordered("most-paths", logrank | {"r": 9}, (45, 43)),
        _ordered("too-many-paths", logrank | {"r": 9}, (50, 48)),
    ]


def lattice():
    wilcoxon = {"statistic": "wilcoxon-min", "spending": "constant"}
    both = {"statistic": "maximal", "r": 18, "alpha": 0.4, "spending": "constant", "sides": 2}
    narrow = {"statistic": "precedence", "r": 150, "spending": "constant"}
    thinned = _plan(narrow | {"r": 60, "removals": [1] * 60}, (1_500, 120))
    thinned["groups"]["new"] = [f"B{number}" for number in range(1, 121)]
    return [
        _ordered("both-sides", both, (20, 20)),
        _ordered("narrow-effort", narrow, (3_000, 500)),
        _told("effort-of-removals", thinned),
        _ordered("effort", wilcoxon | {"r": 70}, (150, 150)),
        _ordered("widest-step", wilcoxon | {"r": 20}, (1_950, 1_950)),
        _ordered("too-wide-a-step", wilcoxon | {"r": 20}, (2_000, 2_000)),
        _ordered("largest-table", wilcoxon | {"r": 126, "spending": "final"}, (5_000, 5_000)),
        _ordered("most-work", wilcoxon | {"r": 186, "spending": "final"}, (200, 200)),
        _ordered("largest-haga", {"statistic": "haga"}, (632, 632)),
        _ordered("largest-preset", {"statistic": "rosenbaum"}, (2_000, 2_000)),
    ]


def groups():
    sen = {"statistic": "sen"}
    desu = {"statistic": "chakraborti-desu"}
    primes = (3, 5, 7, 11, 13, 17, 19, 23, 29, 31)
    return [
        *(
            _ordered(f"values-{sizes[1]}-{early}", sen, sizes, f"{'B' * early}{'CD' * 9} AAAAA")
            for sizes in ((9, 25, 26, 29), (9, 27, 28, 29))
            for early in (20, 21, 22)
        ),
        _ordered("most-steps", desu, (9, 1_190, 1_191)),
        _ordered("too-many-steps", desu, (9, 1_230, 1_231)),
        _ordered("longest-weights", sen, (4_600, 50, 51)),
        _ordered("too-long-weights", sen, (4_903, 48, 49)),
        _ordered("scaled-down", {"statistic": "mood-brown"}, primes),
        _ordered("largest-slivka", {"statistic": "slivka"}, (1_160, 20, 20)),
    ]


def _beyond_beta(excess):
    """With a hazard ratio of 3, one negative difference has a likelihood ratio of a half."""
    test = {"statistic": "signed-rank-lr", "hazard_ratio": 3, "beta": 0.5 * 0.95 * exp(-excess)}
    difference = {"type": "difference", "pair": 1, "value": -1}
    return _told(f"beta-{excess}", _plan(test, (12, 12)), ("oven", difference))


def pairs():
    linear = {"statistic": "signed-rank-linear"}
    ratio = {"statistic": "signed-rank-lr"}
    rounded = Setting(
        linear | {"alpha": 0.2}, (7, 7), plan={"clock": "unit", "resolution": 20}, gains=(2,)
    )
    return [
        _beyond_beta(0.95e-9),
        _beyond_beta(1.05e-9),
        _ordered("square-root", {"statistic": "signed-rank-sqrt"}, (10, 10)),
        _ordered("most-exact-pairs", linear, (20, 20)),
        _ordered("simulated-pairs", linear, (21, 21)),
        _ordered("most-pairs", ratio | {"hazard_ratio": 8}, (200, 200)),
        *(_seeded(f"steps-apart-{seed}", rounded, seed) for seed in (20, 135)),
    ]


def estimation():
    test = {"statistic": "precedence", "r": 3}
    chosen = [((19, 17), 0.8), ((29, 28), 0.8), ((10, 25), 0.9)]
    interval = {"confidence": 0.8, "sides": 2}
    return [
        *(
            _ordered(f"bound-{sizes[0]}", test, sizes, estimate={"confidence": confidence})
            for sizes, confidence in chosen
        ),
        _ordered("given-bound", test, (9, 8), "A A A B", estimate={"lower": [1, 3]}),
        *(
            _ordered(
                f"interval-{step}", test, (7, 7), "A B " * 7, estimate=interval, resolution=step
            )
            for step in (0.01, 0.1)
        ),
    ]


def core():
    test = {"statistic": "precedence", "r": 2}
    gains = [
        {"against": "ph:0.001", "shape": 0.2, "scale": Decimal("1e-9")},
        {"against": "ph:1000", "shape": 20, "scale": 10**18},
    ]
    optimal = {"statistic": "optimal", "against": "lehmann:9", "r": 2}
    steep = {"statistic": "logrank", "hazard_ratio": 999.5, "r": 2}
    finest = {"statistic": "signed-rank-lr", "beta": Decimal("1e-60")}
    weighted = {"statistic": "weighted", "r": 30, "spending": "constant"}
    precedence = {"statistic": "precedence", "r": 1_000, "spending": "constant"}
    return [
        *(_ordered(f"gain-{gain['shape']}", test | gain, (8, 8)) for gain in gains),
        *(
            _ordered(f"overshoot-{tie}", weighted, (200, 200), "B A " * 28 + "A" * tie)
            for tie in (26, 27, 28, 29, 32)
        ),
        _ordered("most-stages", precedence, (20, 1_000)),
        _ordered("overflow", steep, (600, 600), "A" * 600),
        _ordered("most-groups", {"statistic": "chakraborti-desu"}, (9, *[3] * 19)),
        _ordered("most-units", test, (5_000, 8)),
        _ordered("usual-power", ADAPTIVE, (8, 8), "A B"),
        _ordered("finest-number", finest, (12, 12)),
        _ordered("longest-number", test | {"alpha": Decimal(f"0.{'1' * 39}")}, (8, 8)),
        _ordered("least-alpha", test | {"alpha": Decimal("1e-6")}, (30, 30)),
        _ordered("most-alpha", test | {"alpha": 0.999}, (8, 8)),
        _ordered("least-margin", test | {"margin": 0.01}, (8, 8)),
        _ordered("most-margin", test | {"margin": 100}, (8, 8)),
        _ordered("real-age", test | {"margin": 0.7}, (8, 8), "B A B A A", max_age=100),
        _ordered("longest-lehmann", optimal, (1_040, 1_040)),
    ]


def _rebooted(times):
    """Then an old heartbeat comes, which opens a gap only if its run is still kept."""
    heartbeats = (
        ("oven", _alive(100 * run + 10 * seq, seq=seq))
        for run in range(times + 1)
        for seq in (1, 2)
    )
    late = [_alive(15, seq=5), _ending("A1", 2_000, seq=3)]
    return _told(f"reboots-{times}", _plan(ADAPTIVE, (12, 12)), *heartbeats, ("oven", late))


def _differing_in_digit(digit):
    found = [_ending("A1", 100), _ending("B1", 100 + Decimal(10) ** (3 - digit))]
    return _told(f"digit-{digit}", _plan(ADAPTIVE, (12, 12)), ("oven", [*found, _alive(200)]))


def fold():
    return [_rebooted(7), _rebooted(8), _differing_in_digit(9), _differing_in_digit(10)]


BY_FOLDER = {
    cases.__name__: cases
    for cases in (adaptive, risk_sets, lattice, groups, pairs, estimation, core, fold)
}
