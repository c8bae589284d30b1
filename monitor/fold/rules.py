"""The rules by which evidence becomes a verdict. Each version is kept, so that old logs verify.

An experiment's `plan` entry says which version it starts under, and a `rules` entry moves it on.
Every new decision is made under today's. The earlier ones are in `second_rules.py` and
`first_rules.py`.
"""

from collections.abc import Sequence

from engine.core import margin
from engine.core.interface import Draw, Evaluation, Group, Procedure
from monitor.fold.ages import Ages
from monitor.fold.ledger import Ledger
from monitor.fold.submissions import Amendments
from monitor.schema.payloads import Decision
from monitor.schema.plan import Plan


class Rulebook:
    """Today's rules. An earlier version is a subclass that overrides what it did differently."""

    version = 3
    later_keys: frozenset[str] = frozenset()
    """Keys that a stored decision may lack, as they were added while this version was in use."""

    def ledger(self, plan: Plan, amendments: Amendments) -> Ledger:
        return Ledger(plan, amendments, Ages(plan.resolution))

    def evaluate(
        self, test: Procedure, groups: Sequence[Group], plan: Plan, draws: Sequence[Draw]
    ) -> Evaluation:
        return margin.evaluate(test, groups, plan.rules, draws)

    def as_written(self, decision: Decision) -> Decision:
        """A decision in the form that this version logs."""
        return decision


TODAY = Rulebook()
