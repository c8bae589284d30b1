"""The three families on the lattice: tests with stages, preset tests and exceedance tests."""

from collections.abc import Mapping, Sequence
from math import isqrt
from typing import Any

from engine.core.family import Draft, Family, checked_r, has_usual_alpha
from engine.core.interface import DecisionRules, Procedure
from engine.core.null_law import NullLaw
from engine.core.request import MAX_STAGES, Spec
from engine.errors import DesignError, TooLargeError
from engine.lattice import definitions
from engine.lattice.design import Design, solve
from engine.lattice.limits import check_table
from engine.lattice.options import REMOVALS
from engine.lattice.statistics import exceedances


class _LatticeFamily(Family):
    def check_rules(self, spec: Spec, rules: DecisionRules) -> None:
        """The corridor can keep to any rule for ties and for timing."""

    def solve(self, spec: Spec) -> tuple[Procedure, NullLaw]:
        return solve(spec, self.check_limits)

    def restore(self, stored: Mapping[str, Any]) -> Procedure:
        return Design.from_dict(stored)


class _StagedFamily(_LatticeFamily):
    def stages(self, draft: Draft, r: int | None) -> int:
        removals = draft.options.get(REMOVALS)
        if r is None and removals is not None:
            r = len(removals)
        if r is None:
            raise DesignError(
                f"r is missing: {draft.statistic} needs the most candidate failures to wait for"
            )
        r = checked_r(r, draft.n2)
        if draft.sides == 2 and r > draft.n1:
            raise DesignError(
                f"with two sides, r = {r} must not exceed the {draft.n1} baseline units"
            )
        if removals is not None:
            _check_removals(removals, r, draft)
        return r

    def plan_defaults(self, statistic: str, given: Mapping[str, Any]) -> dict[str, Any]:
        defaults = super().plan_defaults(statistic, given) | {"spending": "best"}
        if isinstance(removals := given.get(REMOVALS.name), list):
            defaults["r"] = len(removals)
        return defaults

    def check_margin(self, draft: Draft) -> None:
        super().check_margin(draft)
        if draft.options.get(REMOVALS):
            raise DesignError("a margin does not suit removals, which are made at real ages")

    def can_estimate(self, spec: Spec) -> bool:
        return not spec.options.get(REMOVALS)

    def check_limits(self, spec: Spec) -> None:
        check_table(spec)

    def is_quick(self, spec: Spec) -> bool:
        work = sum(spec.sizes) ** 2 * spec.r
        return spec.r <= 12 and work <= 100_000 and has_usual_alpha(spec)


def _check_removals(removals: Sequence[int], r: int, draft: Draft) -> None:
    if draft.sides == 2:
        raise DesignError("removals need one side: only the candidate group is thinned")
    if len(removals) != r:
        raise DesignError(
            f"removals has {len(removals)} numbers, but needs one for each of r = {r}"
        )
    if r + sum(removals) != draft.n2:
        raise DesignError(
            f"the removals do not add up: {r} failures and {sum(removals)} removals make "
            f"{r + sum(removals)} units, but the candidate group has {draft.n2}"
        )


class _PresetFamily(_LatticeFamily):
    def stages(self, draft: Draft, r: int | None) -> int:
        # Rosenbaum's test always ends at the first candidate failure, so a request may say so.
        if draft.statistic == "rosenbaum" and r == 1:
            return checked_r(r, draft.n2)
        return super().stages(draft, r)

    def check_limits(self, spec: Spec) -> None:
        if max(spec.sizes) > 2 * MAX_STAGES:
            raise TooLargeError(f"{spec.statistic} is limited to {2 * MAX_STAGES:,} units a group")


class _ExceedanceFamily(_LatticeFamily):
    def stages(self, draft: Draft, r: int | None) -> int:
        """These look at the whole path, so r = n2 says nothing new and is allowed."""
        return 0 if r == draft.n2 else super().stages(draft, r)

    def check_limits(self, spec: Spec) -> None:
        most = isqrt(exceedances.MAX_CELLS)
        if max(spec.sizes) > most:
            raise TooLargeError(f"{spec.statistic} is limited to {most} units a group")


STAGED = _StagedFamily(
    name="staged",
    title="Sequential precedence tests",
    method="It counts how many baseline units fail before each of the first few candidates does "
    "(Balakrishnan, Gouet, López and Sanz 2013).",
    tests=definitions.STAGED,
    has_stages=True,
)
PRESET = _PresetFamily(
    name="preset",
    title="Classical quick tests",
    method="It counts the failures of one group that come before a set failure of the other, or "
    "of both (Chakraborti and van der Laan 1994).",
    tests=definitions.PRESETS,
)
EXCEEDANCE = _ExceedanceFamily(
    name="exceedance",
    title="Tests on the first and the last failures",
    method="It counts the baseline units that fail before the candidates begin to, and the "
    "candidates that outlive the baseline (Stoimenova and Balakrishnan 2016).",
    tests=definitions.EXCEEDANCES,
)
