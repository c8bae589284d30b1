"""An engineer's question about a test to come, and the plans that answer it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction
from typing import Any, NamedTuple, Self

from pydantic import Field, model_validator

from engine.core.alternatives import Weibull
from engine.core.conditions import Conditions
from engine.core.request import MAX_GROUPS
from engine.errors import DesignError
from engine.planning import ranking, sizes
from engine.planning.choices import Choice
from engine.planning.requirements import FOR_PAIRS, MAX_SLOTS, PINNABLE, RECOMMENDED, Requirements
from engine.registry import CATALOGUE, spec_of
from monitor.common.codec import Json
from monitor.common.durations import duration
from monitor.common.errors import UserError
from monitor.common.models import Model, Name, Number, RigName, Whole
from monitor.fold.ages import DIGITS
from monitor.offline import dealing
from monitor.offline.dealing import Label
from monitor.schema.known_baseline import KnownBaseline
from monitor.schema.plan import MAX_RIGS, Plan

_AGES = ("max_time", "inspect_every", "max_age")
_POWER_TO_SPARE = 0.1
_PAIRS_SUFFER = "Inspections and lost units often leave pairs inconclusive, so try without pairs"


class Proposal(NamedTuple):
    """One of the designs, ready to run."""

    plan: Json
    labels: list[Label]
    instructions: list[str]


class PlanningRequest(Model):
    id: str = "life-test"
    title: str = ""
    age_unit: str = ""
    baseline: Name = "old"
    candidates: list[Name] = Field(default=["new"], min_length=1, max_length=MAX_GROUPS - 1)
    statistic: str | None = None
    paired: bool = False
    alpha: Number = Decimal("0.05")
    power: Number = Decimal("0.8")
    against: str | None = None
    life_ratio: Number | None = None
    shape: Number | None = None
    scale: Number | None = None
    margin: Number | None = None
    minimise: str = "time"
    slots: Whole | None = None
    n1: Whole | None = None
    n2: Whole | None = None
    max_time: str | None = None
    rigs: Whole = 1
    rig_names: list[RigName] = Field(default_factory=list, max_length=MAX_RIGS)
    inspect_every: str | None = None
    withdrawals: Number | None = None
    max_age: str | None = None
    known_baseline: KnownBaseline | None = None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        self._check_units()
        if self.rig_names and not len(set(self.rig_names)) == len(self.rig_names) == self.rigs:
            raise ValueError(f"give each of the {self.rigs} rigs a name of its own")
        if not (self.has_gain or self.units):
            raise ValueError(
                "give the gain that matters (life_ratio with shape, or against), or the slots to "
                "learn what they can detect"
            )
        for name in (name for name in _AGES if getattr(self, name) and self.scale is None):
            raise ValueError(f"{name} needs a guess at the baseline's life: give its scale or b10")
        if not 0 < self.alpha < self.power < 1:
            raise ValueError("alpha and power must be between 0 and 1, with power above alpha")
        if len({self.baseline, *self.candidates}) <= len(self.candidates):
            raise ValueError("the baseline and the candidates need different names")
        if self.statistic not in (None, RECOMMENDED, PINNABLE) or (self.statistic and self.paired):
            raise ValueError(
                f"the planner searches for {RECOMMENDED} or {PINNABLE}, or for pairs. For another "
                "test, pick its row, or try sizes with `precede design`"
            )
        # Building a request and a plan checks the other fields now, and not after a long search.
        requirements = self.requirements()
        trial = (
            self.known_baseline.size if self.known_baseline else 2,
            *[2] * len(self.candidates),
        )
        keys: Json = {} if self.paired else {"power": requirements.power, "minimise": self.minimise}
        requirements.spec(trial, requirements.statistic, None, **keys)
        self._plan(trial, {"statistic": requirements.statistic, "alpha": self.alpha} | self._gain())
        return self

    def _check_units(self) -> None:
        if self.known_baseline and self.n1 is not None:
            raise ValueError("with a known baseline, give slots or n2: it has no units to choose")
        is_half_given = (self.n1 is None) != (self.n2 is None) and not self.known_baseline
        if is_half_given or (self.n2 is not None and self.slots is not None):
            raise ValueError("give slots, or both n1 and n2")
        if any(size is not None and size < 1 for size in (self.n1, self.n2)):
            raise ValueError("n1 and n2 must be at least 1")
        if self.units is not None and not 2 <= self.units <= MAX_SLOTS:
            raise ValueError(f"there must be from 2 to {MAX_SLOTS:,} slots in all")
        groups = len(self.candidates) + (not self.known_baseline)
        fewest = min(self.n1 or MAX_RIGS, self.n2 or MAX_RIGS, (self.slots or MAX_SLOTS) // groups)
        if not 1 <= self.rigs <= max(fewest, 1):
            raise ValueError(f"rigs must be from 1 to {max(fewest, 1)}, as each holds every group")

    @property
    def units(self) -> int | None:
        """The slots, if they are given in either way."""
        return (self.n1 or 0) + self.n2 * len(self.candidates) if self.n2 else self.slots

    @property
    def has_gain(self) -> bool:
        """Below a margin of 1, the usual question is about a candidate that is just as good."""
        is_implied = self.margin is not None and self.margin < 1
        return self.against is not None or self.life_ratio is not None or is_implied

    @property
    def groups(self) -> list[str]:
        return [self.baseline, *self.candidates]

    def _age(self, name: str) -> Decimal | None:
        text = getattr(self, name)
        return duration(name, text, self.age_unit) if text else None

    def _gain(self) -> Json:
        """The keys of a plan that state it. Until the least gain is found, any will do."""
        keys = {key: getattr(self, key) for key in ("against", "life_ratio", "shape", "scale")}
        if not self.has_gain:
            keys["against"] = f"ph:{2 * float(self.margin or 1) ** float(self.shape or 1)}"
        elif self.against is None and self.life_ratio is None:
            keys["life_ratio"] = 1
        keys["margin"] = self.margin
        return {key: value for key, value in keys.items() if value is not None}

    def requirements(self) -> Requirements:
        gain = spec_of("rosenbaum", 2, 2, None, self.alpha, None, **self._gain()).against
        if not isinstance(gain, Weibull):
            raise DesignError("planning needs life_ratio, ph:H or lehmann:G")
        if gain.strength <= 1:
            raise DesignError(f"the gain that matters must be above {self.margin or 1}")
        usual = RECOMMENDED if gain.family == "ph" else PINNABLE
        max_time, inspect_every, max_age = (self._age(name) for name in _AGES)
        known = self.known_baseline
        baseline = known.size if known else self.n1
        return Requirements(
            alpha=Fraction(self.alpha),
            power=Fraction(self.power),
            against=gain,
            statistic=FOR_PAIRS if self.paired else self.statistic or usual,
            minimise=self.minimise,
            slots=self.units,
            max_time=float(max_time) if max_time else None,
            sizes=(baseline, *[self.n2] * len(self.candidates)) if baseline and self.n2 else None,
            candidates=len(self.candidates),
            rigs=self.rigs,
            known_units=known.size if known else 0,
            lab=Conditions(
                inspect_every=float(inspect_every) if inspect_every else None,
                withdrawals=float(self.withdrawals or 0),
                max_age=float(max_age) if max_age else None,
                margin=float(self.margin or 1),
                known_failures=len(known.failed) if known else None,
            ),
        )

    def with_least_gain(self) -> Self:
        """For a question without a gain: the same, with the smallest that its units can detect."""
        if (found := sizes.least_gain(self.requirements())) is None:
            time = " in that time" if self.max_time or self.max_age else ""
            raise UserError(f"{self.units} units cannot detect any gain{time} with that power")
        return self.model_copy(update=self._stating(found))

    def _stating(self, gain: Weibull) -> Json:
        stated = gain.longer_by(float(self.margin or 1))
        if self.shape is None or stated.life_ratio is None:
            return {"against": str(stated)}
        return {"life_ratio": Decimal(f"{stated.life_ratio:.4g}")}

    def search(self, progress: Callable[[float], None] = lambda _: None) -> list[Choice]:
        """The designs, with the recommended one first. Raises `UserError` if none fits."""
        requirements = self.requirements()
        choices = ranking.plan(requirements, progress)
        may_fall_back = not (self.statistic or self.paired or self.candidates[1:])
        if not choices and may_fall_back and requirements.conditions((1, 1)).is_ideal:
            # Its tail can be cut short, so it may keep to a time that adaptive just misses.
            choices = ranking.plan(replace(requirements, statistic=PINNABLE), progress)
        if not choices:
            raise UserError(self._nothing_fits())
        if (known := self.known_baseline) and choices[0].power < float(
            self.power
        ) - _POWER_TO_SPARE:
            raise UserError(
                f"only {len(known.failed)} of the {known.size} known units had failed, which "
                f"leaves a power of {choices[0].power:.2f}: run the baseline alongside instead"
            )
        return choices

    def _plan(self, units: tuple[int, ...], test: Json) -> Json:
        top = {
            "id": self.id,
            "title": self.title,
            "age_unit": self.age_unit,
            "baseline": self.baseline,
            "inspect_every": self._age("inspect_every"),
            "withdrawals": self.withdrawals,
            "max_age": self._age("max_age"),
        }
        plan: Json = {key: value for key, value in top.items() if value}
        plan |= {"groups": dict(zip(self.groups, units, strict=True)), "test": test}
        if self.known_baseline:
            plan["known_baseline"] = self.known_baseline.given()
        Plan.parse(plan)
        return plan

    def proposal(self, choice: Choice) -> Proposal:
        """Its units are dealt afresh each time."""
        spec, family = choice.spec, CATALOGUE.families[choice.spec.statistic]
        test: dict[str, Any] = {"statistic": spec.statistic, "alpha": self.alpha}
        if family.has_stages:
            test |= {"r": spec.r, "spending": spec.spending}
        test |= self._gain() | family.keys_that_fix(choice.design.to_dict())
        plan, rigs = self._plan(spec.sizes, test), self.rig_names or self.rigs
        if self.paired:
            return dealt_in_pairs(plan | ({} if self.n1 else {"clock": "rig"}), rigs)
        on_rigs = dict(zip(self.groups, self.requirements().on_rigs(spec.sizes), strict=True))
        labels = dealing.deal_units(on_rigs, rigs)
        if self.inspect_every and self.rigs == 1:  # so that a round can offer them to be tapped
            plan["groups"] |= dealing.by_rig(labels)[labels[0].rig]
        return Proposal(plan | dealing.as_rigs(labels), labels, [])

    def advice(self, choices: list[Choice]) -> Iterator[str]:
        """What the table of designs does not say by itself."""
        if row := ranking.pinnable_as_good(choices):
            alike = " and the rigs are alike" if self.rigs > 1 else ""
            yield (
                f"If no unit is lost{alike}, optimal (row {row}) would do as well, and its "
                "boundary can be pinned to the oven."
            )
        if self.candidates[1:]:
            yield (
                "The chance of detecting the gain is for each candidate that has it. That of a "
                "false claim is for all of them together."
            )
        if self.paired:
            yield "The two lives of a pair are taken as unrelated. Well-matched pairs do better."
        if lining_up := self.how_to_line_up():
            yield f"{lining_up}."
        known = self.known_baseline
        if known and known.suspended:
            yield (
                f"Only {len(known.failed)} of the {known.size} known units had failed. The figures "
                "allow for that, but the design may not depend on it, so it can fall short of the "
                "power."
            )

    def how_to_line_up(self) -> str | None:
        """How to make a margin's two calendars meet."""
        every, margin = self._age("inspect_every"), self.margin or Decimal(1)
        if not every or margin == 1 or self.known_baseline:
            return None
        shorter = every * margin if margin < 1 else every / margin
        age = f"{shorter.normalize():f} {self.age_unit}".rstrip()
        is_endless = len(shorter.normalize().as_tuple().digits) > DIGITS
        remedy = f"also inspect at every multiple of {age}"
        if is_endless:
            remedy = f"choose an interval that divides by {margin:f}, and plan again"
        return (
            "With a margin, the groups' inspections do not line up, which costs power. To win it "
            f"back with adaptive, {remedy}"
        )

    def _nothing_fits(self) -> str:
        """The error for when no design fits, with each single change that would make one fit."""
        requirements = self.requirements()
        found, ways = sizes.remedies(requirements), list[str]()
        if found.slots:
            ways.append(f"{found.slots} slots")
        if found.max_time:
            time = Context(3, ROUND_CEILING).create_decimal(found.max_time)
            ways.append(f"a max_time of {time:f} {self.age_unit}".rstrip())
        if found.against:
            ((key, value),) = self._stating(found.against).items()
            ways.append(f"a life ratio of {value}" if key == "life_ratio" else f"a gain of {value}")
        if found.power:
            ways.append(f"a power of {found.power:g}")
        said = f"Any one of these would: {'; '.join(ways)}" if ways else "No one change would do"
        if sizes.is_past_the_search(requirements):
            said += (
                f". So small a gain takes about {requirements.failures_needed:,.0f} failures, "
                "which is past the search: try sizes with `precede design`"
            )
        if self.paired and (self.inspect_every or self.withdrawals):
            said += f". {_PAIRS_SUFFER}"
        if lining_up := self.how_to_line_up():
            said += f". {lining_up}"
        return f"no design fits. {said}"


def dealt_in_pairs(plan: Json, rigs: int | list[str]) -> Proposal:
    groups = list(plan["groups"])
    deal = dealing.deal_pairs(plan["groups"][groups[0]], rigs)
    labels = dealing.labels_of_pairs(deal, groups)
    return Proposal(
        plan | dealing.pairs_as_rigs(deal, groups), labels, list(dealing.instructions(deal))
    )
