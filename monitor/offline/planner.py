"""An engineer's question about a test to come, and the plans that answer it."""

import json
import re
from collections.abc import Iterable
from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction
from typing import Any, Self

import tomlkit
from pydantic import model_validator

from engine import planning
from engine.core.alternatives import Weibull, alternative
from engine.errors import DesignError
from engine.planning import Choice, Requirements
from engine.registry import CATALOGUE
from monitor.common import codec
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.common.models import Model, Name, Number, Whole
from monitor.schema.plan import Plan

# The hours in each unit of time, by the names that it goes by.
_HOURS: dict[str, Fraction | int] = {
    "s sec second": Fraction(1, 3600),
    "min minute": Fraction(1, 60),
    "h hr hour": 1,
    "d day": 24,
    "w wk week": 168,
    "mo month": 730,
    "y yr year": 8760,
}


def _hours(unit: str) -> Fraction | int | None:
    unit = unit.strip().lower()
    for names, hours in _HOURS.items():
        if unit in names.split() or unit[:-1] in names.split():  # as in a plural
            return hours
    return None


def _duration(text: str, age_unit: str) -> float:
    """Such as `1000`, or `6 weeks` if ages are in a unit of time."""
    found = re.fullmatch(r"\s*(\d{1,18}(?:\.\d{1,18})?)\s*([^\d\s.,].*|)", text)
    if not found or not float(found[1]):
        raise ValueError(f"max_time must be above 0, such as 1000 or 6 weeks, not {text[:40]!r}")
    amount, unit = found.groups()
    if unit.strip() in ("", age_unit):
        return float(amount)
    given, wanted = _hours(unit), _hours(age_unit)
    if not (given and wanted):
        raise ValueError(
            f"max_time is in {unit!r}, which cannot be turned into the age_unit, {age_unit!r}"
        )
    return float(Fraction(amount) * given / wanted)


def as_toml(plan: Json, comments: Iterable[str] = ()) -> str:
    """TOML has no null: a key is left out, and in a list of bounds it is -1."""

    def without_nulls(table: Json) -> Json:
        lists = {
            k: [-1 if n is None else n for n in v] for k, v in table.items() if isinstance(v, list)
        }
        return {key: value for key, value in (table | lists).items() if value is not None}

    text = tomlkit.dumps(json.loads(codec.dumps(plan), object_hook=without_nulls))
    return "".join(f"# {comment}\n" for comment in comments) + text


class PlanningRequest(Model):
    id: str = "life-test"
    title: str = ""
    age_unit: str = ""
    baseline: Name = "old"
    candidate: Name = "new"
    alpha: Number = Decimal("0.05")
    power: Number = Decimal("0.8")
    against: str | None = None
    life_ratio: Number | None = None
    shape: Number | None = None
    scale: Number | None = None
    minimise: str = "time"
    slots: Whole | None = None
    n1: Whole | None = None
    n2: Whole | None = None
    max_time: str | None = None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if (self.n1 is None) != (self.n2 is None) or (
            self.n1 is not None and self.slots is not None
        ):
            raise ValueError("give slots, or both n1 and n2")
        if self.n1 is not None and min(self.n1, self.n2 or 0) < 1:
            raise ValueError("n1 and n2 must be at least 1")
        if self.units is not None and not 2 <= self.units <= planning.MAX_SLOTS:
            raise ValueError(f"there must be from 2 to {planning.MAX_SLOTS:,} slots in all")
        if not (self.has_gain or self.units):
            raise ValueError(
                "give the gain that matters (life_ratio with shape, or against), or the slots to "
                "learn what they can detect"
            )
        if self.max_time and self.scale is None:
            raise ValueError("max_time needs a guess at the baseline's life: give its scale or b10")
        if not 0 < self.alpha < self.power < 1:
            raise ValueError("alpha and power must be between 0 and 1, with power above alpha")
        if self.baseline == self.candidate:
            raise ValueError("the baseline and the candidate need different names")
        # Building a request and a plan checks the other fields now, and not after a long search.
        requirements = self.requirements()
        requirements.spec((2, 2), "optimal", None, power=requirements.power, minimise=self.minimise)
        self._plan((2, 2), {"statistic": "rosenbaum", "alpha": self.alpha})
        return self

    @property
    def units(self) -> int | None:
        return self.n1 + self.n2 if self.n1 and self.n2 else self.slots

    @property
    def has_gain(self) -> bool:
        return self.against is not None or self.life_ratio is not None

    def requirements(self) -> Requirements:
        against = self.against if self.has_gain else "ph:2"
        model = alternative(against, self.life_ratio, self.shape, self.scale)
        if not isinstance(model, Weibull):
            raise DesignError("planning needs life_ratio, ph:H or lehmann:G")
        sizes = (self.n1, self.n2) if self.n1 and self.n2 else None
        limit = _duration(self.max_time, self.age_unit) if self.max_time else None
        return Requirements(
            alpha=Fraction(self.alpha),
            power=Fraction(self.power),
            against=model,
            minimise=self.minimise,
            slots=self.units,
            max_time=limit,
            sizes=sizes,
        )

    def with_least_gain(self) -> Self:
        """For a question without a gain: the same, with the smallest that its units can detect."""
        if (found := planning.least_gain(self.requirements())) is None:
            time = " in that time" if self.max_time else ""
            raise UserError(f"{self.units} units cannot detect any gain{time} with that power")
        return self.model_copy(update=self._gain(found))

    def _gain(self, against: Weibull) -> Json:
        if self.shape is None or against.life_ratio is None:
            return {"against": str(against)}
        return {"life_ratio": Decimal(f"{against.life_ratio:.4g}")}

    def _plan(self, sizes: tuple[int, ...], test: Json) -> Json:
        given = {
            "id": self.id,
            "title": self.title,
            "age_unit": self.age_unit,
            "baseline": self.baseline,
        }
        groups = dict(zip((self.baseline, self.candidate), sizes, strict=True))
        plan = {key: text for key, text in given.items() if text} | {"groups": groups, "test": test}
        Plan.parse(plan)
        return plan

    def plan(self, choice: Choice) -> Json:
        spec, family = choice.spec, CATALOGUE.families[choice.spec.statistic]
        gain = {
            "against": self.against,
            "life_ratio": self.life_ratio,
            "shape": self.shape,
            "scale": self.scale,
        }
        test: dict[str, Any] = {"statistic": spec.statistic, "alpha": self.alpha}
        if family.has_stages:
            test |= {"r": spec.r, "spending": spec.spending}
        test |= {key: value for key, value in gain.items() if value is not None}
        test |= family.keys_that_fix(choice.design.to_dict())
        return self._plan(spec.sizes, test)

    def answer(self, choices: list[Choice]) -> Json:
        against = self.requirements().against
        designs = [
            {"statistic": choice.spec.statistic, "n1": choice.spec.n1, "n2": choice.spec.n2}
            | {"size": choice.design.size, "faults": list(choice.faults), "plan": self.plan(choice)}
            | choice.performance.to_dict()
            for choice in choices
        ]
        return {"against": str(against), "life_ratio": against.life_ratio, "designs": designs}

    def nothing_fits(self) -> str:
        """The error for when no design fits, with each single change that would make one fit."""
        requirements = self.requirements()
        found, ways = planning.remedies(requirements), list[str]()
        if found.slots:
            ways.append(f"{found.slots} slots")
        if found.max_time:
            time = Context(3, ROUND_CEILING).create_decimal(found.max_time)
            ways.append(f"a max_time of {time:f} {self.age_unit}".rstrip())
        if found.against:
            ((key, value),) = self._gain(found.against).items()
            ways.append(f"a life ratio of {value}" if key == "life_ratio" else f"a gain of {value}")
        if found.power:
            ways.append(f"a power of {found.power:g}")
        said = f"Any one of these would: {'; '.join(ways)}" if ways else "No one change would do"
        if requirements.failures_needed > planning.MOST_FAILURES:
            said += (
                f". So small a gain takes about {requirements.failures_needed:,.0f} failures, "
                "which is past the search: try sizes for `precedence` with `precede design`"
            )
        return f"no design fits. {said}"
