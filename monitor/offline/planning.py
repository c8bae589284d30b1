"""The answer to a question for the planner: its designs, and the plan for one of them."""

from collections.abc import Callable
from functools import cached_property

from engine.core.alternatives import Weibull
from engine.operating import pictures
from engine.operating.pictures import Cells
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.offline.planner import PlanningRequest
from monitor.schema.plan import Plan


class Planning:
    def __init__(
        self,
        question: PlanningRequest,
        pick: int,
        progress: Callable[[float], None] = lambda _: None,
    ) -> None:
        """`pick` is the row of the design to write, from 1. Raises `UserError` if none fits."""
        self.found_the_gain = not question.has_gain
        self.question = question.with_least_gain() if self.found_the_gain else question
        self.choices = self.question.search(progress)
        if not 1 <= pick <= len(self.choices):
            raise UserError(f"--pick must be from 1 to {len(self.choices)}")
        self.pick, self.chosen = pick, self.choices[pick - 1]
        self.proposal = self.question.proposal(self.chosen)
        self.plan = Plan.parse(self.proposal.plan)

    @property
    def stated_gain(self) -> Weibull:
        return self.question.requirements().against.longer_by(float(self.question.margin or 1))

    @cached_property
    def cells(self) -> Cells | None:
        return pictures.cells(self.chosen.design)

    @cached_property
    def curve(self) -> list[tuple[Weibull, float]]:
        against, chosen = self.question.requirements().against, self.chosen
        return pictures.power_curve(chosen.design, against, self.plan.conditions, chosen.power)

    @property
    def advice(self) -> list[str]:
        return list(self.question.advice(self.choices))

    @cached_property
    def _plans(self) -> list[Json]:
        proposal = self.question.proposal
        return [
            (self.proposal if one is self.chosen else proposal(one)).plan for one in self.choices
        ]

    def to_dict(self) -> Json:
        designs = [
            {
                "statistic": choice.spec.statistic,
                "n1": choice.spec.n1,
                "n2": choice.spec.n2,
                "sizes": list(choice.spec.sizes),
                "size": choice.design.size,
                "faults": list(choice.faults),
                "plan": plan,
                "power_if_two_lost": choice.power_if_two_lost,
                **choice.performance.to_dict(),
            }
            for choice, plan in zip(self.choices, self._plans, strict=True)
        ]
        return {
            "against": str(self.stated_gain),
            "life_ratio": self.stated_gain.life_ratio,
            "designs": designs,
            "plan": self.proposal.plan,
            "labels": [label._asdict() for label in self.proposal.labels],
            "caveats": self.plan.caveats,
            "advice": self.advice,
            "power_curve": [[model.strength, power] for model, power in self.curve],
        }
