"""The family of the K-group tests."""

from collections.abc import Mapping
from typing import Any

from engine.core.family import Definition, Family
from engine.core.interface import Procedure
from engine.core.null_law import NullLaw
from engine.core.request import Spec
from engine.core.shared_options import QUANTILE
from engine.core.stored_design import StoredDesign
from engine.errors import TooLargeError
from engine.groups.design import GroupsDesign
from engine.groups.slivka import SlivkaDesign

MAX_ALL_UNITS = 5_000
MAX_SLIVKA_UNITS = 1_200


class _GroupsFamily(Family):
    def check_limits(self, spec: Spec) -> None:
        most = MAX_SLIVKA_UNITS if self.tests[spec.statistic].names_winners else MAX_ALL_UNITS
        if sum(spec.sizes) > most:
            raise TooLargeError(f"{spec.statistic} is limited to {most:,} units in all")

    def solve(self, spec: Spec) -> tuple[Procedure, NullLaw]:
        return self._design_of(spec.statistic).solve(spec)

    def restore(self, stored: Mapping[str, Any]) -> Procedure:
        statistic = stored["statistic"]
        return self._design_of(statistic).from_dict(stored, self.tests[statistic].options)

    def _design_of(self, statistic: str) -> type[StoredDesign]:
        return SlivkaDesign if self.tests[statistic].names_winners else GroupsDesign


def _at_the_median(
    about: str, needs_baseline: bool = True, names_winners: bool = False
) -> Definition:
    return Definition(
        about=about,
        options=(QUANTILE,),
        own_defaults={QUANTILE.name: "0.5"},
        needs_baseline=needs_baseline,
        names_winners=names_winners,
    )


GROUPS = _GroupsFamily(
    name="groups",
    title="For three or more groups",
    method="It counts each group's failures up to a set failure, such as the baseline's median "
    "(Chakraborti and van der Laan 1994).",
    tests={
        "mood-brown": _at_the_median("do the groups differ?", needs_baseline=False),
        "sen": _at_the_median("do they differ, judged by the baseline?"),
        "slivka": _at_the_median("which candidates beat the baseline?", names_winners=True),
        "chakraborti-desu": _at_the_median("do the candidates together beat it?"),
        "chakraborti-desu-ordered": _at_the_median("does life rise from group to group?"),
        "gore-rao-sahasrabudhe": _at_the_median("the same, judged by all the groups"),
    },
    groups="several",
    picture="counts",
)
