"""Version 2 of the rules, as far as it differs from today's.

It makes no new decision. It is here so that a log written under it can be recomputed, and so that
its stops stand until their evidence changes. Never change what it concludes.

It ran version 1 of `adaptive`, and took every scan for a tie. An ending that a person entered late
left its rig's age in doubt, even once acknowledged, and the age of a round could not be corrected
upwards. Single entries by hand did not add to the age that the test had reached.
"""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from engine.core import margin
from engine.core.interface import Draw, Evaluation, Group, Procedure
from monitor.fold.ages import Ages
from monitor.fold.ledger import AppliedEvent, Ledger
from monitor.fold.rules import Rulebook
from monitor.fold.submissions import Amendments, Source
from monitor.fold.trust import Trust
from monitor.schema.events import Event
from monitor.schema.plan import Plan


class SecondLedger(Ledger):
    def age_seen(self, amended: Event, entered: Event) -> Decimal:
        return min(amended.age, entered.age)

    def _note_age_by_hand(self, source: Source, amended: Event, entered: Event) -> None:
        if source == "import":
            super()._note_age_by_hand(source, amended, entered)
        elif source == "round":
            self._oldest_by_hand = max(self._oldest_by_hand, self.age_seen(amended, entered))

    def _as_late_entry(self, applied: AppliedEvent, trust: Trust, vouches: bool) -> AppliedEvent:
        return applied


class SecondRules(Rulebook):
    version = 2

    def ledger(self, plan: Plan, amendments: Amendments) -> Ledger:
        return SecondLedger(plan, amendments, Ages(plan.resolution))

    def evaluate(
        self, test: Procedure, groups: Sequence[Group], plan: Plan, draws: Sequence[Draw]
    ) -> Evaluation:
        rules = replace(plan.rules, adaptive_version=1, trusts_every_scan=True)
        return margin.evaluate(test, groups, rules, draws)
