"""From a request to an adaptive test."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import ROUND_DOWN, Context, Decimal
from fractions import Fraction
from functools import cached_property
from math import ceil, comb, expm1, sqrt
from typing import Any

from engine.adaptive.claims import Claim
from engine.adaptive.evaluation import AdaptiveEvaluation
from engine.adaptive.evidence import CERTAIN
from engine.adaptive.options import STRATA
from engine.adaptive.search import Aim, Tuning, strategy_of, tune
from engine.adaptive.simulator import AdaptiveSimulator
from engine.core.alternatives import Weibull
from engine.core.interface import DecisionRules, Draw, Evaluation, Group, Section
from engine.core.judging import rounded
from engine.core.null_law import NO_LAW, NullLaw
from engine.core.request import Spec
from engine.core.shared_options import MINIMISE, POWER, USUAL_POWER
from engine.core.simulator import Simulator
from engine.core.stored_design import Size, StoredDesign
from engine.errors import NeverRejectsError, UnreachableError

_SHARE = Context(prec=15, rounding=ROUND_DOWN)
_FEWEST_SPARE_FAILURES = 8
"""The last look makes up for about this many failures that were allowed for and did not come."""


class AdaptiveDesign(StoredDesign):
    """Its `size` is alpha, which is a bound: the true size depends on the ties and withdrawals."""

    @classmethod
    def solve(cls, spec: Spec) -> tuple["AdaptiveDesign", NullLaw]:
        gain = spec.against
        assert isinstance(gain, Weibull)
        rule = {
            "hazard_ratio": rounded(gain.strength),
            "wear": min(max(round(8 - 8 / rounded(gain.shape)), 0), 7),
        }
        draft = cls.of(spec, [1.0], Size(float(spec.alpha)), **rule)
        tunings = spec.found or [
            _tuning(spec, gain, aim, short == 0) for short, _, aim in draft._aims()
        ]
        stored = [list(tuning) for tuning in tunings]
        return cls.of(spec, [1.0], Size(float(spec.alpha)), **rule, tunings=stored), NO_LAW

    def _aims(self) -> Iterator[tuple[int, int, Aim]]:
        """The short group, the long group and the aim of each claim."""
        pairs = [(0, candidate) for candidate in range(1, len(self.sizes))]
        if self.sides == 2:
            pairs += [(candidate, 0) for _, candidate in pairs]
        for short, long in pairs:
            aim = Aim(
                short_units=self.sizes[short],
                long_units=self.sizes[long],
                hazard_ratio=Decimal(str(self.rule["hazard_ratio"])),
                alpha=_SHARE.divide(Decimal(str(self.alpha)), len(pairs)),
                power=Decimal(str(float(self.options.get(POWER) or USUAL_POWER))),
                counts_units=self.options.get(MINIMISE) == "units",
                wear=self.rule["wear"],
            )
            yield short, long, aim

    @cached_property
    def claims(self) -> list[Claim]:
        return [
            Claim(short, long, strategy_of(aim, Tuning(*tuning)))
            for (short, long, aim), tuning in zip(self._aims(), self.rule["tunings"], strict=True)
        ]

    @property
    def is_by_rig(self) -> bool:
        return self.options.get(STRATA) == "rig"

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"size_is_bound": True}

    def evaluate(
        self, groups: Sequence[Group], rules: DecisionRules, draws: Sequence[Draw]
    ) -> Evaluation:
        return AdaptiveEvaluation(self.claims, groups, self.is_by_rig, rules)

    def simulator(self, decide: str) -> Simulator:
        return AdaptiveSimulator(self.sizes, self.claims, self.is_by_rig)

    def describe(self, names: Sequence[str]) -> list[Section]:
        rows = [
            (
                f"{names[long]} lasts longer than {names[short]}",
                f"{strategy.start / CERTAIN:.3g}",
                f"{strategy.floor / CERTAIN:.2g}",
                1,
            )
            for short, long, strategy in self.claims
        ]
        within = " on the same rig" if self.is_by_rig else ""
        return [
            Section(f"adaptive, sizes {' + '.join(map(str, self.sizes))}"),
            Section(
                f"Each failure is compared with the units that were still working{within}, and "
                "moves the evidence up or down. The steps are tuned to a hazard ratio of "
                f"{self.rule['hazard_ratio']:.4g}.",
                ["To show that", "The evidence starts at", "Gives up below", "Rejects at"],
                rows,
            ),
        ]


def stored_tunings(stored: Mapping[str, Any]) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(tuning) for tuning in stored["rule"]["tunings"])


def _tuning(spec: Spec, gain: Weibull, aim: Aim, is_for_a_better_candidate: bool) -> Tuning:
    sizes = f"{aim.short_units} and {aim.long_units} units"
    if Fraction(aim.alpha) * comb(aim.short_units + aim.long_units, aim.short_units) < 1:
        raise NeverRejectsError(
            f"with {sizes}, adaptive can never reject at alpha = {float(aim.alpha):.3g}: use more "
            "units"
        )
    if spec.max_age is not None and gain.scale:
        return _tuning_for_a_cap(aim, gain, float(spec.max_age) / max(float(spec.margin), 1))
    tuning, most_power = tune(aim)
    # Unless a power was asked for, the test makes the best of the units that there are.
    is_asked_for = spec.options.get(POWER) is not None
    if most_power is not None and is_asked_for and is_for_a_better_candidate:
        raise UnreachableError(
            f"with {sizes}, adaptive cannot have a power of {aim.power} against {gain} at alpha = "
            f"{float(aim.alpha):.3g}: the most is {most_power // 0.001 / 1000:g}. `precede plan` "
            "finds sizes that work",
            most_power,
        )
    return tuning


def _tuning_for_a_cap(aim: Aim, gain: Weibull, baseline_cap: float) -> Tuning:
    """A cap that the wanted power does not fit within gets the most powerful test."""
    assert gain.scale
    exposure = min(baseline_cap / gain.scale, 1e6) ** gain.shape
    groups = [
        (aim.short_units, -expm1(-exposure)),
        (aim.long_units, -expm1(-exposure / gain.strength)),
    ]
    expected = sum(units * share for units, share in groups)
    spread = sqrt(sum(units * share * (1 - share) for units, share in groups))
    depth = ceil(expected + max(1.5 * spread, _FEWEST_SPARE_FAILURES))
    return tune(aim, depth, max(round(expected), 2)).tuning
