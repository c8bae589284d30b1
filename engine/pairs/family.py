"""The family of the paired tests."""

from fractions import Fraction

from engine.core.family import Definition, Draft, Family
from engine.core.options import Options
from engine.core.request import Spec
from engine.core.shared_options import HAZARD_RATIO
from engine.errors import DesignError, TooLargeError
from engine.pairs.design import PairsDesign
from engine.pairs.options import BETA

MAX_PAIRS = 200


class _PairsFamily(Family):
    def stages(self, draft: Draft, r: int | None) -> int:
        """These can run to the last pair, so r = n2 says nothing new and is allowed."""
        return 0 if r == draft.n2 else super().stages(draft, r)

    def check_alpha(self, alpha: Fraction, options: Options) -> None:
        beta = options.get(BETA)
        if beta and alpha + beta >= 1:
            raise DesignError("alpha and beta must add up to less than 1")

    def check_limits(self, spec: Spec) -> None:
        if spec.n1 > MAX_PAIRS:
            raise TooLargeError(f"{spec.n1} pairs are past the limit of {MAX_PAIRS}")


PAIRS = _PairsFamily(
    name="pairs",
    title="For matched pairs",
    method="It ranks the differences in life within the pairs, and stops when they lean far enough "
    "to one side (Miller 1972; Weed, Bradley and Govindarajulu 1969).",
    tests={
        "signed-rank-linear": Definition(about="stronger against a small gain", two_sided=True),
        "signed-rank-sqrt": Definition(about="stops sooner on a large gain", two_sided=True),
        "signed-rank-lr": Definition(
            about="tuned to one hazard ratio", options=(HAZARD_RATIO, BETA)
        ),
    },
    design=PairsDesign,
    groups="pairs",
    picture="differences",
)
