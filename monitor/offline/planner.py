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
from engine.planning import Brief, Choice
from engine.registry import CATALOGUE
from monitor.common import codec
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.common.models import Model, Name, Number, Whole
from monitor.schema.plan import Plan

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
    return next((h for names, h in _HOURS.items() if {unit, unit[:-1]} & {*names.split()}), None)


def _duration(text: str, age_unit: str) -> float:
    """Such as `1000`, or `6 weeks` if ages are in a unit of time."""
    found = re.fullmatch(r"\s*(\d{1,18}(?:\.\d{1,18})?)\s*([^\d\s.,].*|)", text)
    if not found or not float(found[1]):
        raise ValueError(f"max_time must be above 0, such as 1000 or 6 weeks, not {text[:40]!r}")
    if found[2].strip() in ("", age_unit):
        return float(found[1])
    given, wanted = _hours(found[2]), _hours(age_unit)
    if not (given and wanted):
        raise ValueError(
            f"max_time is in {found[2]!r}, which cannot be turned into the age_unit, {age_unit!r}"
        )
    return float(Fraction(found[1]) * given / wanted)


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
        brief = self.brief()
        brief.spec((2, 2), "optimal", None, power=brief.power, minimise=self.minimise)
        self._plan((2, 2), {"statistic": "rosenbaum", "alpha": self.alpha})
        return self

    @property
    def units(self) -> int | None:
        return self.n1 + self.n2 if self.n1 and self.n2 else self.slots

    @property
    def has_gain(self) -> bool:
        return self.against is not None or self.life_ratio is not None

    def brief(self) -> Brief:
        against = self.against if self.has_gain else "ph:2"
        model = alternative(against, self.life_ratio, self.shape, self.scale)
        if not isinstance(model, Weibull):
            raise DesignError("planning needs life_ratio, ph:H or lehmann:G")
        sizes = (self.n1, self.n2) if self.n1 and self.n2 else None
        limit = _duration(self.max_time, self.age_unit) if self.max_time else None
        levels = Fraction(self.alpha), Fraction(self.power)
        return Brief(*levels, model, self.minimise, self.units, limit, sizes)

    def with_least_gain(self) -> Self:
        """For a question without a gain."""
        if (found := planning.least_gain(self.brief())) is None:
            time = " in that time" if self.max_time else ""
            raise UserError(f"{self.units} units cannot detect any gain{time} with that power")
        return self.model_copy(update=self._gain(found))

    def _gain(self, against: Weibull) -> Json:
        if self.shape is None or against.life_ratio is None:
            return {"against": str(against)}
        return {"life_ratio": Decimal(f"{against.life_ratio:.4g}")}

    def _plan(self, sizes: tuple[int, ...], test: Json) -> Json:
        given = {key: getattr(self, key) for key in ("id", "title", "age_unit", "baseline")}
        groups = dict(zip((self.baseline, self.candidate), sizes, strict=True))
        plan = {key: text for key, text in given.items() if text} | {"groups": groups, "test": test}
        Plan.parse(plan)
        return plan

    def plan(self, choice: Choice) -> Json:
        spec, family = choice.spec, CATALOGUE.families[choice.spec.statistic]
        gain = {key: getattr(self, key) for key in ("against", "life_ratio", "shape", "scale")}
        test: dict[str, Any] = {"statistic": spec.statistic, "alpha": self.alpha}
        if family.has_stages:
            test |= {"r": spec.r, "spending": spec.spending}
        test |= {key: value for key, value in gain.items() if value is not None}
        test |= family.keys_that_fix(choice.design.to_dict())
        return self._plan(spec.sizes, test)

    def answer(self, choices: list[Choice]) -> Json:
        against = self.brief().against
        designs = [
            {key: getattr(choice.spec, key) for key in ("statistic", "n1", "n2")}
            | {"size": choice.design.size, "faults": list(choice.faults), "plan": self.plan(choice)}
            | choice.fared.to_dict()
            for choice in choices
        ]
        return {"against": str(against), "life_ratio": against.life_ratio, "designs": designs}

    def nothing_fits(self) -> str:
        brief = self.brief()
        found, ways = planning.remedies(brief), []
        if found["slots"]:
            ways.append(f"{found['slots']} slots")
        if found["max_time"]:
            time = Context(3, ROUND_CEILING).create_decimal(found["max_time"])
            ways.append(f"a max_time of {time:f} {self.age_unit}".rstrip())
        if found["against"]:
            ((key, value),) = self._gain(found["against"]).items()
            ways.append(f"a life ratio of {value}" if key == "life_ratio" else f"a gain of {value}")
        if found["power"]:
            ways.append(f"a power of {found['power']:g}")
        said = f"Any one of these would: {'; '.join(ways)}" if ways else "No one change would do"
        if brief.failures_needed > planning.MOST_FAILURES:
            said += (
                f". So small a gain takes about {brief.failures_needed:,.0f} failures, which is "
                "past the search: try sizes for `precedence` with `precede design`"
            )
        return f"no design fits. {said}"
