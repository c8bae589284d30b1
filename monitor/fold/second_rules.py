"""Version 2 of the rules, as far as it differs from today's.

It makes no new decision. It is here so that a log written under it can be recomputed, and so that
its stops stand until their evidence changes. Never change what it concludes.

It ran version 1 of `adaptive`.
"""

from collections.abc import Sequence
from dataclasses import replace

from engine.core import margin
from engine.core.interface import Draw, Evaluation, Group, Procedure
from monitor.fold.rules import Rulebook
from monitor.schema.plan import Plan


class SecondRules(Rulebook):
    version = 2

    def evaluate(
        self, test: Procedure, groups: Sequence[Group], plan: Plan, draws: Sequence[Draw]
    ) -> Evaluation:
        return margin.evaluate(test, groups, replace(plan.rules, adaptive_version=1), draws)
