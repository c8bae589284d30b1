"""The constants that are not simply moved by a tenth. A pattern fits "FILE NAME VALUE"."""


def _by_pattern(by_reason):
    return {pattern: reason for reason, patterns in by_reason.items() for pattern in patterns}


DECIDE_NOTHING = _by_pattern(
    {
        "it serves planning, forecasts or reports, which no log holds": [
            "engine/comparison/*",
            "engine/operating/*",
            "engine/planning/*",
            "engine/published/*",
            "engine/*simulator.py *",
            "engine/core/conditions.py *",
            "engine/risk_sets/simulated_steps.py *",
            "engine/lattice/outlook.py *",
            "engine/adaptive/claims.py _FAILURES_FORESEEN *",
            "engine/core/alternatives.py Weibull.baseline_next *",
            "engine/core/alternatives.py _log_complement *",
            "engine/core/alternatives.py scale_from_b10 *",
            "engine/risk_sets/logrank.py _LogrankSimulator.simulate_seen *",
            "engine/* *.trace *",
            "monitor/fold/lag.py *",
            "monitor/fold/status.py *",
        ],
        "it serves a search whose result is stored, and which is not repeated": [
            "engine/adaptive/design.py _FEWEST_SPARE_FAILURES *",
            "engine/adaptive/design.py _tuning* *",
            "engine/adaptive/search.py MOST_CELLS *",
            "engine/adaptive/search.py _*",
            "engine/adaptive/search.py tune *",
            "engine/optimal/design.py *",
            "engine/optimal/grid.py *",
            "engine/optimal/search.py *",
        ],
        "it acts before an entry is written, and a replay starts from the entries": [
            "monitor/readings/*",
            "monitor/fold/actions.py _reason *",
            "monitor/fold/imports.py *",
            "monitor/fold/rounds.py _JUMP *",
            "monitor/fold/rounds.py OptionalReason *",
            "monitor/fold/uncounted.py _MOST_NAMED *",
        ],
        "it is a default, which a stored plan has written out": [
            "engine/core/shared_options.py HAZARD_RATIO 2",
            "engine/core/shared_options.py _hazard_ratio_of *",
            "engine/groups/family.py _at_the_median *",
            "engine/lattice/definitions.py _with_quantile *",
            "engine/pairs/options.py BETA 0.2",
            "engine/estimation/shift_bounds.py BoundsRequest.of 0.95",
            "engine/registry.py design *",
        ],
        "it shapes only a sentence, or the order of the options": [
            "engine/* *describe *",
            "engine/core/alternatives.py Weibull.__str__ *",
            "engine/core/alternatives.py _parse_distribution *",
            "engine/core/checks.py * 40",
            "engine/core/options.py Option *",
            "engine/core/shared_options.py [A-Z]* [3467]",
            "engine/lattice/design.py _smallest *",
            "engine/lattice/options.py *_AT *",
            "engine/pairs/options.py BETA 5",
            "monitor/fold/amendments.py _MATCHES_SHOWN *",
            "monitor/fold/wording.py *",
        ],
        "it chooses between two ways to one exact result": [
            "engine/* *.is_quick *",
            "engine/core/family.py has_usual_alpha *",
            "engine/core/state_graph.py SMALL *",
            "engine/lattice/boundary.py _fitting *",
            "engine/lattice/path_counts.py PathCounts._remove 63",
            "engine/lattice/path_counts.py _WORD_LIMIT *",
            "engine/pairs/walks.py exact_spending 32",
            "engine/pairs/walks.py LogRatio.simulate 0.7",
        ],
        "any value that is extreme enough gives the same result": [
            "* _EXACT 1000",
            "monitor/fold/ages.py EXACT *",
            "engine/adaptive/table.py Table._work_back 1e-09",
            "engine/groups/scores.py _FAR *",
            "engine/lattice/side.py _UNREACHABLE *",
            "engine/lattice/two_sided.py _DONE *",
        ],
    }
)

OTHER_CHANGES = {
    # A limit that is eased refuses nothing that was stored, so these are only tightened.
    "engine/adaptive/family.py LEAST_HAZARD_RATIO *": [1.11],
    "engine/adaptive/family.py _MOST_POWER *": [0.998],
    "engine/core/alternatives.py STRENGTHS 0.001": [0.0011],
    "engine/core/alternatives.py STRENGTHS 1000": [999],
    "engine/core/alternatives.py SHAPES 0.2": [0.21],
    "engine/core/alternatives.py SHAPES 20": [19],
    "engine/core/alternatives.py _AGES 1e-09": [1.1e-9],
    "engine/core/alternatives.py _AGES 1e+18": [9e17],
    "engine/core/alternatives.py MAX_CHAIN *": [1_000_000],
    "engine/core/catalogue.py *_ALPHA) 1000000": [999_999],
    "engine/core/catalogue.py *_ALPHA) 999": [998],
    "engine/core/catalogue.py *_ALPHA) 1000": [1_001],
    "engine/core/catalogue.py *_MARGIN) 100": [99],
    "engine/core/checks.py exact 60": [40],
    "engine/core/request.py MAX_UNITS *": [4_999],
    "engine/core/request.py MAX_GROUPS *": [19],
    "engine/core/request.py MAX_STAGES *": [999],
    "engine/core/shared_options.py HAZARD_RATIO 1000": [999],
    "engine/groups/family.py MAX_ALL_UNITS *": [4_999],
    "engine/groups/family.py MAX_SLIVKA_UNITS *": [1_199],
    "engine/lattice/limits.py MAX_TABLE *": [9_000_000],
    "engine/lattice/limits.py MAX_WORK *": [1_350_000_000],
    "engine/lattice/statistics/exceedances.py MAX_CELLS *": [399_000],
    "engine/pairs/family.py MAX_PAIRS *": [199],
    # One stratum makes no rounds, so its leeway is never used.
    "engine/risk_sets/steps.py leeway_for 2": [3],
    # A spare row would stay empty.
    "engine/risk_sets/logrank.py _FIRST_LOG_ROW *": [2],
    # These set an accuracy that is finer than any stored digit, so they are made much coarser.
    "engine/adaptive/table.py PORTABLE *": [8],
    "engine/estimation/shift_bounds.py most_stringent 7": [1],
    "engine/estimation/shift_bounds.py most_stringent 113": [5],
    "engine/estimation/shift_bounds.py most_stringent 1e-07": [0.01],
    "engine/estimation/shift_bounds.py most_stringent.shift_at 20": [-1],
    "engine/lattice/path_counts.py PathChances.__init__ 1000": [100_000],
    "engine/lattice/two_sided.py _ROUNDOFF *": [10],
    "engine/lattice/two_sided.py overlap 64": [10**14],
    "monitor/fold/decisions.py _P_VALUE_DIGITS *": [6],
    # A correction of a fraction of one failure, which no log lies within.
    "engine/adaptive/last_look.py logrank_agrees 6": [1],
    # No log lies near these. The first would take too long to verify, and the second only picks a
    # starting point, which no design that was tried is sensitive to.
    "engine/lattice/two_sided.py MAX_STATES *": [60],
    "engine/estimation/shift_bounds.py most_stringent 0.5": [0.45],
}
