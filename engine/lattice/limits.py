"""How large a table a design on the lattice needs, found without building it.

The largest table is limited to 10 million cells, and that times r to 1,500 million. So the largest
r is:

    Units a group  Wilcoxon statistics  maximal, little, young-modified  precedence
    100            100                  100                              100
    200            193                  200                              200
    500            142                  500                              500
    1,000          132                  1,000                            1,000
    5,000          126                  936                              1,000
"""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from engine.core.request import MAX_STAGES, Spec
from engine.errors import TooLargeError
from engine.lattice.definitions import formulas_of
from engine.lattice.options import REMOVALS
from engine.lattice.path_counts import NEGLIGIBLE

MAX_TABLE = 10_000_000
"""Cells in the table of one stage. This bounds the memory."""
MAX_WORK = 1_500_000_000
"""Cells in one table, times the stages. This bounds the time."""


def reach(n1: int, n2: int, r: int, negligible: float = NEGLIGIBLE) -> int:
    """The count at stage r that is exceeded only with negligible probability under H0."""
    count = np.arange(n1)
    ratios = (count + r) / (count + 1) * (n1 - count) / (n1 + n2 - r - count)
    logs = np.concatenate([[0], np.log(ratios).cumsum()])
    above = np.exp(logs - logs.max())[::-1].cumsum()
    return n1 - int(np.searchsorted(above, negligible * above[-1]))


def table_cells(spec: Spec) -> int:
    """An upper estimate of the cells in the largest table."""
    cells = []
    for formula in formulas_of(spec):
        # With removals, the last failure waited for is no later than this one would be without.
        last_failure = formula.n2 - formula.at_risk[-1] + 1
        most = reach(formula.n1, formula.n2, last_failure)
        cells.append((most + 1) * formula.memory.width(formula.r, most))
    return max(cells)


def check_table(spec: Spec) -> None:
    """Raise `TooLargeError` for a test with stages, naming the largest r that would do."""

    def is_too_large(r: int) -> bool:
        if r > MAX_STAGES:
            return True
        cells = table_cells(replace(spec, r=r))
        return cells > MAX_TABLE or cells * r > MAX_WORK

    if not is_too_large(spec.r):
        return
    most = bisect_left(range(1, spec.r), True, key=is_too_large)
    if most and not spec.options.get(REMOVALS):
        advice = f"the limit is r = {most}"
    else:
        advice = "use `kaplan-meier` or `precedence`"
    raise TooLargeError(
        f"{spec.statistic} with n1 = {spec.n1}, n2 = {spec.n2} and r = {spec.r} is too large to "
        f"compute: at these sizes {advice}"
    )
