"""The family of `adaptive`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

from engine.adaptive.design import AdaptiveDesign, stored_tunings
from engine.adaptive.options import STRATA
from engine.core.alternatives import Weibull
from engine.core.family import Definition, Draft, Family
from engine.core.options import Options
from engine.core.request import Spec
from engine.core.shared_options import MINIMISE, POWER, USUAL_POWER, with_gain_written_out
from engine.errors import DesignError, TooLargeError

LEAST_HAZARD_RATIO = 1.1
"""A smaller gain takes thousands of failures to show, and a table of tens of megabytes."""
_MOST_POWER = 0.999


class _AdaptiveFamily(Family):
    def complete(self, given: dict[str, Any]) -> dict[str, Any]:
        return with_gain_written_out(given)

    def check_options(self, draft: Draft) -> None:
        gain = draft.against
        if not (isinstance(gain, Weibull) and gain.family == "ph" and gain.strength > 1):
            raise DesignError(
                "adaptive needs the gain that matters: life_ratio with shape, or against such as "
                "ph:3. It must be above 1, or with a margin above that"
            )
        if gain.strength < LEAST_HAZARD_RATIO:
            raise TooLargeError(
                f"adaptive needs a hazard ratio of at least {LEAST_HAZARD_RATIO}, not "
                f"{gain.strength:.4g}: so small a gain takes thousands of failures to show"
            )

    def check_alpha(self, alpha: Fraction, options: Options) -> None:
        power = float(options.get(POWER) or USUAL_POWER)
        if not alpha < power <= _MOST_POWER:
            raise DesignError(f"power must be above alpha, and at most {_MOST_POWER}")

    def compares_within_rigs(self, options: Options) -> bool:
        return options.get(STRATA) == "rig"

    def check_rigs(self, spec: Spec, rigs: Sequence[Sequence[int]]) -> None:
        if not self.compares_within_rigs(spec.options):
            return
        for candidate in range(1, len(spec.sizes)):
            if not any(held[0] and held[candidate] for held in rigs):
                raise DesignError(
                    "adaptive compares units within a rig, and no rig holds the baseline beside "
                    'each candidate: mix them, or set strata = "none" if the rigs are truly alike'
                )

    def keys_that_fix(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """Its search is quick, and is repeated from these."""
        keys = {POWER.name: Decimal(str(stored[POWER.name])), STRATA.name: stored[STRATA.name]}
        return keys | ({MINIMISE.name: "units"} if stored[MINIMISE.name] == "units" else {})

    def is_quick(self, spec: Spec) -> bool:
        return False

    def spec_to_recheck(self, spec: Spec, stored: Mapping[str, Any]) -> Spec:
        """The search is not repeated, since the size holds whatever it found."""
        return replace(spec, found=stored_tunings(stored))


ADAPTIVE = _AdaptiveFamily(
    name="adaptive",
    title="Recommended",
    method="Each failure is compared with the units that were still working at that age. A "
    "baseline failure raises the evidence of a gain, and a candidate's lowers it, until the gain "
    "is shown or is out of reach (after Müller and Schäfer 2001).",
    tests={
        "adaptive": Definition(
            about="copes with inspections, lost units and unequal rigs",
            options=(POWER, MINIMISE, STRATA),
            two_sided=True,
        )
    },
    design=AdaptiveDesign,
    groups="several",
    needs_gain=True,
    accepts_unknown_order=True,
    accepts_late_entry=True,
    plans_for_max_age=True,
    picture="evidence",
)
