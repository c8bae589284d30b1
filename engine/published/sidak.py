"""Tables 4 and 11 of Stoimenova and Balakrishnan (2016)."""

from collections.abc import Iterator
from fractions import Fraction

from engine.core.interface import DecisionRules
from engine.published.check import Check, fluid
from engine.registry import Request, design, solve, spec_of

_SOURCE = "Stoimenova and Balakrishnan (2016)"
# m = 40. For n = 20, 24 ... 40: the highest V that does not reject, and 1,000 times the size. The
# printed sizes are up to 0.0016 off.
_TABLE_4 = {
    "0": "7,43 7,30 6,40 6,34 6,32 6,32",
    "0.05": "12,41 11,43 11,34 10,48 10,48 12,41",
    "0.1": "16,44 15,44 15,37 16,46 16,44 18,36",
    "0.15": "20,44 19,42 20,48 20,44 22,37 23,41",
    "0.2": "24,44 23,41 24,43 25,47 27,39 28,43",
    "0.25": "28,42 28,49 29,48 30,49 32,40 33,43",
}
_TABLE_11 = {  # for r = 0, 1 and 2: the statistic, its p-value, and that as printed if it is wrong
    "exceedance-max": [(7, 0.0186, ""), (5, 0.0177, ""), (5, 0.0795, "")],
    "sidak": [(8, 0.01107, ".01054"), (10, 0.02875, ".02826"), (10, 0.10745, ".10847")],
}


def checks() -> Iterator[Check]:
    for rho, row in _TABLE_4.items():
        for n, entry in zip(range(20, 41, 4), row.split(), strict=True):
            found = design("sidak", 40, n, rho=rho)
            highest, size = map(int, entry.split(","))
            yield Check(
                _SOURCE,
                "Table 4",
                f"rho = {rho}, n = {n}: least V that rejects, and size",
                expected=[highest + 1, size / 1000],
                computed=[found.critical[-1], found.size],
                tolerance=0.002,
                note="the size is printed as .034" if (rho, n) == ("0", 28) else "",
            )
    for statistic, results in _TABLE_11.items():
        for r, (value, p_value, printed) in enumerate(results):
            spec = spec_of(statistic, 10, 10, None, "0.05", None, rho=Fraction(r, 10))
            frozen, law = solve(Request(spec))
            whole = frozen.test.evaluate(fluid(), DecisionRules(), ()).complete(law) or {}
            yield Check(
                _SOURCE,
                "Table 11",
                f"{statistic}, r = {r}: statistic and p-value",
                expected=[value, p_value],
                computed=list(whole.values()),
                tolerance=0.00005,
                note=f"the p-value is printed as {printed}" if printed else "",
            )
