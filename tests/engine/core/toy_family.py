"""The example in the docstring of `Family`: reject if the first few failures are all baseline."""

from collections.abc import Sequence
from math import comb

from engine.core.family import Definition, Family
from engine.core.interface import Finding, Progress
from engine.core.judging import NOT_REJECTED, Judgement, Samples
from engine.core.lives import NEVER
from engine.core.null_law import NO_LAW, NullLaw
from engine.core.options import WholeOption
from engine.core.request import Spec
from engine.core.stored_design import Size, StoredDesign
from engine.errors import NeverRejectsError

LEAD = WholeOption(name="lead", help="The failures to look at.", default="4")


class LeadDesign(StoredDesign):
    @classmethod
    def solve(cls, spec: Spec) -> tuple[StoredDesign, NullLaw]:
        lead = spec.options[LEAD]
        size = comb(spec.n1, lead) / comb(spec.n1 + spec.n2, lead)
        if not 0 < size <= spec.alpha:
            raise NeverRejectsError(f"a lead of {lead} cannot reject at these sizes")
        return cls.of(spec, [lead], Size(size)), NO_LAW

    def judge(self, samples: Samples, names: Sequence[str]) -> Judgement:
        baseline, candidate = samples
        lead = self.options[LEAD]
        surely = sum(all(old.latest < new.earliest for new in candidate) for old in baseline)
        possibly = sum(all(old.earliest <= new.latest for new in candidate) for old in baseline)
        finding = None
        if surely >= lead:
            finding = Finding("reject", "better")
        elif possibly < lead:
            finding = NOT_REJECTED
        stage = sum(life.latest != NEVER for life in baseline)
        return Judgement(
            finding,
            Progress(stage, (), surely, lead),
            claim=f"{names[1]} lasts longer than {names[0]}",
            words=f"{surely} of {names[0]} had failed first",
        )


FAMILY = Family(name="lead", tests={"lead": Definition(options=(LEAD,))}, design=LeadDesign)
