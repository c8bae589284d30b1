"""Finding a test by its name among the families, and checking a request for it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

from engine.core.alternatives import Alternative, Weibull, alternative
from engine.core.checks import Number, check_name, exact, whole
from engine.core.family import Definition, Draft, Family
from engine.core.options import Option, Options
from engine.core.request import ALTERNATIVE_KEYS, Spec
from engine.core.spending import Spending, checked_spending
from engine.errors import DesignError

_LEAST_ALPHA, _MOST_ALPHA = Fraction(1, 1_000_000), Fraction(999, 1_000)
_LEAST_MARGIN, _MOST_MARGIN = Fraction(1, 100), 100


class Catalogue:
    def __init__(self, *families: Family) -> None:
        self.families: dict[str, Family] = {}
        """By the name of each test, in the order in which help and errors list them."""
        self.tests: dict[str, Definition] = {}
        options: dict[str, Option[Any]] = {}
        for family in families:
            for name, definition in family.tests.items():
                assert name not in self.tests, f"two tests are called {name}"
                self.families[name] = family
                self.tests[name] = definition
                for option in definition.options:
                    first = options.setdefault(option.name, option)
                    assert first is option, f"two options are called {option.name}"
        self.options = sorted(options.values(), key=lambda option: option.position)
        """Every option of any test, once."""

    def spec(
        self,
        statistic: str,
        n1: int,
        n2: int | Sequence[int],
        r: int | None,
        alpha: Number,
        spending: str | Iterable[Number] | None,
        sides: int = 1,
        **given: Any,
    ) -> Spec:
        """Check a request. `given` holds the options, and the keys of the gain that matters."""
        check_name("statistic", statistic, self.tests)
        family = self.families[statistic]
        n1, n2, *others = self._sizes(statistic, n1, n2)
        if sides not in (1, 2):
            raise DesignError(f"sides must be 1 or 2, not {sides!r}")
        if sides == 2 and not self.tests[statistic].two_sided:
            raise DesignError(f"{statistic} has no two-sided form: leave out sides")

        given = dict(family.complete(given))
        margin = _margin(given.pop("margin", None))
        against = _gain_over({key: given.pop(key, None) for key in ALTERNATIVE_KEYS}, margin)
        cap = given.pop("max_age", None)
        options = self._options(statistic, given, against)
        draft = Draft(statistic, n1, n2, sides, options, against)
        family.check_options(draft)
        if margin != 1:
            family.check_margin(draft)
        stages = family.stages(draft, r)

        level = exact("alpha", alpha)
        if not _LEAST_ALPHA <= level <= _MOST_ALPHA:
            raise DesignError(f"alpha must be between 0.000001 and 0.999, not {alpha}")
        family.check_alpha(level, options)
        shares: Spending = "final"
        if family.has_stages:
            shares = checked_spending("best" if spending is None else spending, stages)
        elif spending not in (None, "best", "final"):
            raise DesignError(f"{statistic} does not spend alpha by stages: leave out spending")
        spec = Spec(
            statistic, n1, n2, stages, level, shares, sides, options, tuple(others), against, margin
        )
        if cap is not None and exact("max_age", cap) <= 0:
            raise DesignError("max_age must be above 0")
        if cap is not None and family.plans_for_max_age:
            return replace(spec, max_age=Decimal(str(cap)))
        return spec

    def _sizes(self, statistic: str, n1: int, n2: int | Sequence[int]) -> list[int]:
        candidates = n2 if isinstance(n2, list | tuple) else [n2]
        sizes = [whole("n1 (baseline units)", n1)]
        sizes += [whole("n2 (candidate units)", size) for size in candidates or [0]]
        groups = self.families[statistic].groups
        if len(sizes) > 2 and groups != "several":
            able = (name for name, family in self.families.items() if family.groups == "several")
            raise DesignError(
                f"{statistic} compares two groups, not {len(sizes)}: for more, use "
                f"{', '.join(able)}"
            )
        if groups == "pairs" and sizes[0] != sizes[1]:
            raise DesignError(
                f"{statistic} needs pairs, but the groups have {sizes[0]} and {sizes[1]} units"
            )
        return sizes

    def _options(
        self, statistic: str, given: Mapping[str, Any], against: Alternative | None
    ) -> Options:
        definition = self.tests[statistic]
        for name, value in given.items():
            if value is not None and not definition.takes(name):
                raise self._unsuited(name, statistic)
        checked = {}
        for option in definition.options:
            value = given.get(option.name)
            if value is None and option.from_gain:
                value = option.from_gain(against)
            if value is None:
                value = definition.default(option)
            if value is not None:
                checked[option.name] = option.check(value)
        return Options(**checked)

    def _unsuited(self, name: str, statistic: str) -> DesignError:
        takers = ", ".join(
            test for test, definition in self.tests.items() if definition.takes(name)
        )
        why = next((option.why_unsuited for option in self.options if option.name == name), "")
        return DesignError(
            f"{name} does not suit {statistic}{why}: it goes with {takers or 'none'}"
        )


def _margin(given: Number | None) -> Decimal:
    margin = Fraction(1) if given is None else exact("margin", given)
    if not _LEAST_MARGIN <= margin <= _MOST_MARGIN:
        raise DesignError(
            f"margin must be a life ratio from 0.01 to 100, not {given}: 0.8 asks whether the "
            "candidate is no more than a fifth worse"
        )
    return Decimal(margin.numerator) / margin.denominator


def _gain_over(keys: Mapping[str, Any], margin: Decimal) -> Alternative | None:
    """The gain that the test has to detect, once the ages have been scaled by the margin."""
    given = {key: value for key, value in keys.items() if value is not None}
    if not given:
        return None
    if margin == 1:
        return alternative(**given)
    if margin < 1 and "against" not in given:
        given.setdefault("life_ratio", 1)  # a second source that is just as good
    stated = alternative(**given)
    if not (isinstance(stated, Weibull) and stated.family == "ph"):
        raise DesignError("with a margin, give the gain as life_ratio with shape, or as ph:H")
    gain = stated.longer_by(1 / float(margin))
    return alternative(f"ph:{gain.strength}", None, gain.shape, gain.scale)
