"""The family of `optimal`. A request gives either the gain to search for, or a rule once found."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from engine.core.alternatives import MAX_CHAIN, Weibull
from engine.core.family import Definition, Draft, Family
from engine.core.interface import DecisionRules, Procedure
from engine.core.null_law import NullLaw
from engine.core.options import Options
from engine.core.request import MAX_STAGES, Spec
from engine.core.shared_options import MINIMISE, POWER, with_gain_written_out
from engine.errors import DesignError, TooLargeError
from engine.lattice.options import ACCEPT_AT, REJECT_AT
from engine.optimal.design import OptimalDesign, check_limits


class _OptimalFamily(Family):
    def complete(self, given: dict[str, Any]) -> dict[str, Any]:
        return with_gain_written_out(given)

    def check_options(self, draft: Draft) -> None:
        if draft.options.get(REJECT_AT) is None and draft.options.get(ACCEPT_AT) is None:
            _check_gain(draft)
        else:
            _check_boundaries(draft.n1, draft.options)

    def check_rules(self, spec: Spec, rules: DecisionRules) -> None:
        if rules.timing != DecisionRules.timing:
            raise DesignError("optimal stops as soon as it can: leave out decide")

    def accepts_lehmann(self, spec: Spec) -> bool:
        return spec.n1 * spec.n2 <= MAX_CHAIN

    def keys_that_fix(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        r = stored["r"]
        accept_at = [-1 if count is None else count for count in stored[ACCEPT_AT.name][:r]]
        return {REJECT_AT.name: stored[REJECT_AT.name][:r], ACCEPT_AT.name: accept_at}

    def check_limits(self, spec: Spec) -> None:
        check_limits(spec)

    def is_quick(self, spec: Spec) -> bool:
        return spec.options.get(REJECT_AT) is not None and sum(spec.sizes) <= 200

    def solve(self, spec: Spec) -> tuple[Procedure, NullLaw]:
        return OptimalDesign.solve(spec)

    def restore(self, stored: Mapping[str, Any]) -> Procedure:
        return OptimalDesign.from_dict(stored)

    def spec_to_recheck(self, spec: Spec, stored: Mapping[str, Any]) -> Spec:
        """A search is not repeated, as it could end elsewhere on another machine. The size of the
        rule that it found is counted again."""
        if spec.options.get(REJECT_AT):
            return spec
        return replace(spec, options=Options.from_dict(stored, (REJECT_AT, ACCEPT_AT)))


def _check_gain(draft: Draft) -> None:
    against = draft.against
    if not isinstance(against, Weibull) or against.strength <= 1:
        raise DesignError(
            "optimal needs the gain that matters: against, such as ph:3 or lehmann:3, or "
            "life_ratio with shape, and it must be above 1"
        )
    if against.family == "lehmann" and draft.n1 * draft.n2 > MAX_CHAIN:
        raise TooLargeError("optimal against lehmann is limited to about 1,000 units a group")


def _check_boundaries(n1: int, options: Options) -> None:
    reject = [n1 + 1 if count is None else count for count in options.get(REJECT_AT) or ()]
    accept = options.get(ACCEPT_AT)
    if not reject or reject != sorted(reject) or not 1 <= reject[0] <= n1:
        raise DesignError(f"reject_at must start from 1 to n1 = {n1}, and never fall")
    if accept and accept[0] is not None:
        raise DesignError("accept_at must start with -1: a test cannot give up before any failure")
    if sum(count <= n1 for count in reject) > MAX_STAGES:
        raise TooLargeError(f"reject_at is limited to {MAX_STAGES:,} stages")


OPTIMAL = _OptimalFamily(
    name="optimal",
    title="For exact ages, with no unit lost",
    method="It counts the failures of each group, and stops when the counts reach a boundary that "
    "was chosen to end the test soonest.",
    tests={
        "optimal": Definition(
            about="a table of counts to pin to the oven",
            options=(POWER, MINIMISE, REJECT_AT, ACCEPT_AT),
        )
    },
    may_stop_at_r=True,
    needs_gain=True,
)
