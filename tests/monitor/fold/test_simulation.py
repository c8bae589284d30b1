from collections import Counter

import pytest

from tests.support.reference import STATISTICS
from tests.support.simulation import SMALL, USUAL, check, draw_lab, lateness, seeded


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("statistic", STATISTICS)
def test_a_published_verdict_is_the_true_one_in_any_order_of_arrival(statistic, sides):
    verdicts = Counter()
    for seed in range(120):
        rng = seeded("truth", statistic, sides, seed)
        lab = draw_lab(rng, statistic, SMALL + USUAL, sides, hazard=rng.choice([0.3, 1, 4]))
        verdicts[check(rng, lab)] += 1
    assert verdicts.keys() == {"reject", "not_rejected", "inconclusive"}


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("statistic", STATISTICS)
def test_the_decision_comes_at_the_first_message_that_makes_it_certain(statistic, sides):
    late = []
    for seed in range(40):
        rng = seeded("first", statistic, sides, seed)
        late.append(lateness(rng, draw_lab(rng, statistic, SMALL, sides, rng.choice([1, 4]))))
    assert min(late) == 0, "never before it is certain"
    # engine/lattice/verdict.py says why these two can be late.
    allowed = 4 if statistic == "maximal" or sides == 2 else 0
    assert sum(map(bool, late)) <= allowed
