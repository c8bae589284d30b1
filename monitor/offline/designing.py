"""One design, with its power and time if a gain is stated."""

from collections.abc import Callable
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from engine.core.alternatives import Weibull
from engine.core.conditions import Conditions
from engine.operating.assessment import Characteristics, assess
from engine.registry import Request
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.offline.analysis import solved


class DesignQuestion(NamedTuple):
    request: Request
    decide: str
    max_age: Decimal | None
    age_unit: str
    runs: int | None
    seed: int


class Designed:
    def __init__(
        self, question: DesignQuestion, progress: Callable[[float], None] = lambda _: None
    ) -> None:
        self.question, self.spec, self._progress = question, question.request.spec, progress
        against, cap = self.spec.against, question.max_age
        if against is None and question.runs:
            raise UserError("--runs needs --against or --life-ratio")
        if cap and isinstance(against, Weibull) and not against.scale:
            raise UserError("--max-age needs a guess at the baseline's life: give its scale or b10")
        self.design, _ = solved(question.request)
        margin = float(self.spec.margin)
        self.conditions = Conditions(max_age=float(cap) if cap else None, margin=margin)

    @property
    def groups(self) -> list[str]:
        others = [f"group {k}" for k in range(2, len(self.spec.sizes) + 1)]
        return ["baseline", *(others if others[1:] else ["candidate"])]

    @cached_property
    def performance(self) -> Characteristics | None:
        _, decide, _, _, runs, seed = self.question
        if (against := self.spec.against) is None:
            return None
        return assess(
            self.design.test, against, decide, runs, seed, self._progress, self.conditions
        )

    def to_dict(self) -> Json:
        found = self.design.to_dict()
        if self.performance:
            found |= self.performance.to_dict() | {"against": str(self.spec.stated_gain)}
        return found
