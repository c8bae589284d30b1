"""Version 1 of the rules, as far as it differs from version 2.

It makes no new decision. It is here so that a log written under it can be recomputed, and so that
its stops stand until their evidence changes. Never change what it concludes.

It compared every digit of an age, ordered `logrank`'s failures by when they were found, subtracted
rounded pairs as exact, and doubted only conflicts and numbered steps back.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from decimal import Decimal

from engine.core.interface import Draw, Evaluation, Group, Procedure
from engine.core.judging import Judgement, Samples
from engine.core.lives import NEVER, Bound, Life
from engine.risk_sets.logrank import LogrankDesign, LogrankEvaluation
from monitor.fold.ages import Ages
from monitor.fold.ledger import AppliedEvent, Ledger
from monitor.fold.second_rules import SecondLedger, SecondRules
from monitor.fold.submissions import Amendments
from monitor.schema.alerts import SELF_CLEARING
from monitor.schema.payloads import Decision
from monitor.schema.plan import Plan


class _AgesAsSent(Ages):
    """Every digit counted, whatever the resolution."""

    def measured(self, age: Decimal) -> Decimal:
        return age

    def of_failure(self, age: Decimal) -> Decimal:
        return age


class _TrustingLedger(SecondLedger):
    """Only a conflict, or a step back that `seq` proved, cast doubt, and only on the floor."""

    def _tells_current_age(self, applied: AppliedEvent) -> bool:
        return applied.event == applied.sent and super()._tells_current_age(applied)

    def _note_unit_doubts(self, applied: object) -> bool:
        return False

    def _note_rig_doubts(
        self, place: str, at_odds: object, current: object, effect: object
    ) -> None:
        pass

    def _possibly_misnamed(self) -> Iterator[tuple[str, str, Bound]]:
        return iter(())

    def _units_in_dispute(self) -> AbstractContextManager[None]:
        return self.units.disputed({})


class _LogrankAsFound(LogrankEvaluation):
    """A failure counted at the age at which it was found."""

    def judge(self, samples: Samples) -> Judgement:
        def as_found(life: Life) -> Life:
            has_failed = life.state == "ended" and life.latest != NEVER
            return Life.failed(life.latest.age) if has_failed else life

        return super().judge([[as_found(life) for life in group] for group in samples])


class FirstRules(SecondRules):
    version = 1
    later_keys = frozenset({"after_the_fact"})

    def ledger(self, plan: Plan, amendments: Amendments) -> Ledger:
        return _TrustingLedger(plan, amendments, _AgesAsSent(plan.resolution))

    def evaluate(
        self, test: Procedure, groups: Sequence[Group], plan: Plan, draws: Sequence[Draw]
    ) -> Evaluation:
        rules = replace(plan.rules, resolution=None)  # pairs subtracted rounded ages as exact
        if isinstance(test, LogrankDesign):
            return _LogrankAsFound(test, groups, rules)
        return test.evaluate(groups, rules, draws)

    def as_written(self, decision: Decision) -> Decision:
        written = decision.copy()
        del written["rules"], written["caveats"]
        written["open_alerts"] = [
            kind for kind in decision["open_alerts"] if kind not in SELF_CLEARING
        ]
        return written
