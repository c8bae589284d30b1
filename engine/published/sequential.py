"""Tables 3 and 12 of Balakrishnan, Gouet, López and Sanz (2013)."""

from collections.abc import Iterator, Sequence

from engine.core.interface import DecisionRules, Procedure
from engine.core.spending import SPENDINGS
from engine.published.check import Check, fluid
from engine.registry import design

# n1 = 15, n2 = 20, alpha = 0.05. Rows follow SPENDINGS: critical values, then size.
_TABLE_3 = {
    ("precedence", 5): [
        ("8", 0.045),
        ("5 6 7 8 9", 0.044),
        ("6 7 8 8 8", 0.047),
        ("5 6 7 8 9", 0.044),
        ("5 6 8 10 9", 0.035),
    ],
    ("precedence", 7): [
        ("10", 0.034),
        ("6 7 7 9 9 10 11", 0.040),
        ("7 8 8 9 9 10 10", 0.042),
        ("5 6 7 8 9 11 11", 0.049),
        ("5 6 8 10 11 12 11", 0.033),
    ],
    ("wilcoxon-min", 5): [
        ("-170", 0.047),
        ("-130 -141 -151 -161 -170", 0.048),
        ("-129 -139 -150 -160 -170", 0.047),
        ("-130 -141 -152 -161 -169", 0.046),
        ("-130 -141 -150 -158 -170", 0.048),
    ],
    ("wilcoxon-min", 7): [
        ("-184", 0.046),
        ("-129 -140 -150 -159 -168 -176 -184", 0.048),
        ("-128 -138 -148 -158 -167 -176 -184", 0.047),
        ("-130 -141 -151 -161 -169 -176 -183", 0.050),
        ("-130 -141 -150 -158 -165 -170 -183", 0.045),
    ],
    ("young-modified", 5): [
        ("6", 0.030),
        ("5 5 5 6 6", 0.044),
        ("6 6 6 6 6", 0.030),
        ("5 5 5 6 6", 0.044),
        ("5 5 6 8 6", 0.040),
    ],
    ("young-modified", 7): [
        ("6", 0.039),
        ("6 6 6 6 6 6 6", 0.039),
        ("7 7 7 7 7 6 6", 0.039),
        ("5 5 5 6 6 7 7", 0.046),
        ("5 5 6 8 8 8 6", 0.048),
    ],
}

# n1 = n2 = 10, r = 6, alpha = 0.05: the stopping stage (None: not rejected) and the size, for
# SPENDINGS. The paper prints the middle columns in another order, and a 4 for
# wilcoxon-mixed with constant spending. Four-digit sizes are from an enumeration.
_Results = Sequence[tuple[int | None, float]]
_LITTLE: _Results = [*[(None, 0.0262)] * 4, *[(1, 0.0351)] * 2]
_TABLE_12: dict[str, _Results] = {
    "precedence": [
        *[(None, 0.0163), (None, 0.0467), (None, 0.0410), (None, 0.0500)],
        *[(1, 0.0368), (None, 0.0500)],
    ],
    "maximal": [*[(None, 0.0325)] * 4, *[(1, 0.0433)] * 2],
    "wilcoxon-min": [(4, 0.0449), (4, 0.0464), (4, 0.0453), (1, 0.0476), (1, 0.0496), (1, 0.0496)],
    "wilcoxon-max": [(6, 0.0490), (6, 0.0480), (6, 0.0498), (6, 0.0495), (1, 0.0482), (6, 0.0498)],
    "wilcoxon-expected": [
        *[(6, 0.0495), (6, 0.0460), (6, 0.0495), (6, 0.0490), (1, 0.0450), (6, 0.0495)]
    ],
    "little": _LITTLE,
    "young-modified": _LITTLE,
    "wilcoxon-mixed": [
        *[(6, 0.0490), (6, 0.0482), (6, 0.0447), (1, 0.0494), (1, 0.0471), (1, 0.0494)]
    ],
}
_NOTES = {
    ("precedence", 7, "extremes"): "the size is printed as .030",
    ("young-modified", 7, "constant"): "printed with an eighth 6",
    ("wilcoxon-mixed", 6, "constant"): "the stage is printed as 4",
}
_SOURCE = "Balakrishnan, Gouet, López and Sanz (2013)"


def _stopping_stage(test: Procedure, rules: DecisionRules) -> int | None:
    outcome = test.evaluate(fluid(), rules, ()).outcome(None)
    return outcome.stage if outcome and outcome.finding.verdict == "reject" else None


def checks() -> Iterator[Check]:
    for (statistic, r), rows in _TABLE_3.items():
        for spending, (printed, size) in zip(SPENDINGS, rows, strict=False):
            critical = list(map(int, printed.split()))
            found = design(statistic, 15, 20, r, "0.05", spending)
            case = f"{statistic}, r = {r}, {spending}: critical values and size"
            yield Check(
                _SOURCE,
                "Table 3",
                case,
                [*[None] * (r - len(critical)), *critical, size],
                [*found.critical, found.size],
                0.0005,
                _NOTES.get((statistic, r, spending), ""),
            )
    for statistic, results in _TABLE_12.items():
        for spending, (stage, size) in zip(SPENDINGS, results, strict=True):
            found = design(statistic, 10, 10, 6, "0.05", spending)
            stages = [
                _stopping_stage(found, rules)
                for rules in (DecisionRules(timing="y-failure"), DecisionRules())
            ]
            yield Check(
                _SOURCE,
                "Table 12",
                f"{statistic}, {spending}: stage, anticipative stage and size",
                expected=[stage, stage, size],
                computed=[*stages, found.size],
                tolerance=0.00005,
                note=_NOTES.get((statistic, 6, spending), ""),
            )
