"""What `precede analyze` finds in a file: the comparison, and the sequential test's decision."""

import shlex
from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property

from engine.comparison.comparison import Comparison, compare
from engine.planning.requirements import RECOMMENDED
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.offline import comparing
from monitor.offline.analysis import Analysis, analyse
from monitor.offline.study import Study

_KEYS_THAT_CARRY_OVER = ("alpha", "sides", "margin", "life_ratio", "shape", "max_age", "resolution")


class Findings:
    """Each part is computed when it is first asked for."""

    def __init__(self, study: Study) -> None:
        self.study, self.plan = study, study.plan
        self._units = [*study.units, *study.absent]

    @cached_property
    def comparison(self) -> Comparison | None:
        table = comparing.table_of(self.plan, self._units)
        return table and compare(table, self.plan.order)

    @cached_property
    def decision(self) -> Analysis:
        """Raises `UserError` if the test cannot be run on this file."""
        late = next((unit for unit in self._units if unit.entry), None)
        if late and not self.plan.family.accepts_late_entry:
            raise UserError(
                f"{self.study.path}: {late.where} was first watched at {self.plan.at(late.entry)}, "
                f"and {self.plan.test.statistic} cannot allow for that. {RECOMMENDED} can: "
                f"{self._adaptive_command()}"
            )
        return analyse(self.plan, self._units)

    @property
    def suggestion(self) -> str | None:
        """The command for `adaptive`, if the test that was used does not suit the file."""
        decision, plan = self.decision, self.plan
        if plan.test.statistic == RECOMMENDED or plan.is_paired:
            return None
        is_blurred = decision["verdict"] == "inconclusive" and decision["causes"] != ["max_age"]
        is_confounded = any("confounded" in caveat for caveat in decision.get("caveats", ()))
        has_strata = self.study.hints.columns.get("stratum", "none") != "none"
        return self._adaptive_command() if is_blurred or is_confounded or has_strata else None

    @property
    def suggested_max_age(self) -> Decimal | None:
        """The age at which the survivors were all taken off, if a last look there could matter.

        The test takes that look only when told to, as the file cannot show that it was planned.
        """
        plan = self.plan
        if (
            plan.test.statistic != RECOMMENDED
            or plan.max_age
            or self.decision["verdict"] == "reject"
        ):
            return None
        survivors = [unit for unit in self._units if unit.state != "failed"]
        if any(unit.state == "running" for unit in survivors):
            return None
        last_age = max(unit.age for unit in self._units)
        # A few may have been lost on the way.
        at_the_end = sum(unit.age == last_age for unit in survivors)
        return last_age if 2 * at_the_end > len(survivors) else None

    def _adaptive_command(self) -> str:
        return shlex.join(["precede", "analyze", *self._arguments(), "--statistic", RECOMMENDED])

    def _arguments(self) -> Iterator[str]:
        """Those that read the file in the same way, and ask the same question."""
        study, plan = self.study, self.plan
        yield from (str(study.path), "--baseline", plan.baseline)
        if len(study.data.groups) > len(plan.order):
            yield from (word for name in plan.order[1:] for word in ("--candidate", name))
        asked = (study.asked.test or {}) | (study.asked.fields or {})
        flags = study.hints.as_flags()
        flags += [(key, asked[key]) for key in _KEYS_THAT_CARRY_OVER if key in asked]
        for name, value in flags:
            yield from (f"--{name.replace('_', '-')}", str(value))
        if study.running:
            yield "--running"

    def to_dict(self) -> Json:
        return {
            **self.decision,
            "test": self.plan.to_dict()["test"],
            "read": self.study.understood(),
            "comparison": self.comparison and self.comparison.to_dict(),
            "suggestion": self.suggestion,
            "suggested_max_age": self.suggested_max_age,
        }
