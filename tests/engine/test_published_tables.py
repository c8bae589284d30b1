"""Tables 3 and 12 of Balakrishnan, Gouet, López and Sanz (2013), misprints corrected."""

from decimal import Decimal

import pytest

from engine import design
from engine.lives import Life, Lives
from engine.verdict import Evidence, Rules
from tests.reference import FLUID_BASELINE, FLUID_CANDIDATE, SPENDINGS

# n1 = 15, n2 = 20, alpha = 0.05. Rows follow SPENDINGS: critical values, then size.
TABLE_3 = {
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
        ("5 6 8 10 11 12 11", 0.033),  # printed as .030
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
        ("6 6 6 6 6 6 6", 0.039),  # printed with an eighth 6
        ("7 7 7 7 7 6 6", 0.039),
        ("5 5 5 6 6 7 7", 0.046),
        ("5 5 6 8 8 8 6", 0.048),
    ],
}

# n1 = n2 = 10, r = 6, alpha = 0.05: the stopping stage (None: not rejected) and the size, for
# SPENDINGS and then `best`. The paper prints the middle columns in another order, and a 4 for
# wilcoxon-mixed with constant spending. Four-digit sizes are from an enumeration.
LITTLE = [(None, 0.0262)] * 4 + [(1, 0.0351)] * 2
TABLE_12 = {
    "precedence": [
        *[(None, 0.0163), (None, 0.0467), (None, 0.0410), (None, 0.0500)],
        *[(1, 0.0368), (None, 0.0500)],
    ],
    "maximal": [(None, 0.0325)] * 4 + [(1, 0.0433)] * 2,
    "wilcoxon-min": [(4, 0.0449), (4, 0.0464), (4, 0.0453), (1, 0.0476), (1, 0.0496), (1, 0.0496)],
    "wilcoxon-max": [(6, 0.0490), (6, 0.0480), (6, 0.0498), (6, 0.0495), (1, 0.0482), (6, 0.0498)],
    "wilcoxon-expected": [
        *[(6, 0.0495), (6, 0.0460), (6, 0.0495), (6, 0.0490), (1, 0.0450), (6, 0.0495)]
    ],
    "little": LITTLE,
    "young-modified": LITTLE,
    "wilcoxon-mixed": [
        *[(6, 0.0490), (6, 0.0482), (6, 0.0447), (1, 0.0494), (1, 0.0471), (1, 0.0494)]
    ],
}


@pytest.mark.parametrize(("statistic", "r"), TABLE_3)
def test_table_3(statistic, r):
    for spending, (printed, size) in zip(SPENDINGS, TABLE_3[statistic, r], strict=True):
        critical = [int(value) for value in printed.split()]
        found = design(statistic, 15, 20, r, 0.05, spending)
        assert list(found.critical) == [None] * (r - len(critical)) + critical, spending
        assert round(found.size, 3) == size, spending


def failed_at(ages):
    lives = Lives({"rig": len(ages)})
    for age in ages:
        lives.replace("rig", None, Life.failed(Decimal(age)))
    return lives.known()


@pytest.mark.parametrize("timing", ["anticipative", "y-failure"])
@pytest.mark.parametrize("statistic", TABLE_12)
def test_table_12(statistic, timing):
    groups = failed_at(FLUID_BASELINE), failed_at(FLUID_CANDIDATE)
    for spending, (stage, size) in zip([*SPENDINGS, "best"], TABLE_12[statistic], strict=True):
        found = design(statistic, 10, 10, 6, 0.05, spending)
        outcome = Evidence(found, *groups, Rules(timing=timing)).outcome()
        assert round(found.size, 4) == size, spending
        if stage is None:
            assert outcome.finding.verdict == "not_rejected", spending
        else:
            assert (outcome.finding.verdict, outcome.stage) == ("reject", stage), spending
            assert outcome.placements == (5, 0, 0, 2, 0, 2)[:stage] or timing == "anticipative"
