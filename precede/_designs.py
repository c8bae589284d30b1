"""`precede.plan` and `precede.design`."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from engine.core.alternatives import Weibull
from engine.operating import pictures
from engine.operating.assessment import Characteristics
from monitor.cli.designs import design_question
from monitor.cli.planning import planning_question
from monitor.common.files import write_file
from monitor.offline import plan_files
from monitor.offline.dealing import Label
from monitor.offline.designing import Designed
from monitor.offline.planner import PlanningRequest
from monitor.offline.planning import Planning
from monitor.present import design_charts, designs, svg
from monitor.present.documents import Block, Figures, Lines
from precede._flags import built, check_keywords, plain_errors
from precede._results import Result, plain


class Plan(Result):
    """What `plan` recommends.

    Attributes
    ----------
    statistic : str
    units : dict of str to int
        By group.
    power : float
        Under the lab's conditions.
    performance
        Its power and times, as from `engine.characteristics`.
    labels : list of (rig, slot, unit, group)
        Which unit goes in which slot.
    document : dict
        The plan itself, as `Client.start` and the HTTP API take it.
    """

    def __init__(self, planning: Planning, notes: list[str]) -> None:
        self._planning, self._notes, chosen = planning, notes, planning.chosen
        self.statistic = chosen.spec.statistic
        self.units = dict(zip(planning.question.groups, chosen.spec.sizes, strict=True))
        self.power = chosen.power
        self.performance: Characteristics = chosen.performance
        self.labels: list[Label] = planning.proposal.labels
        self.document: dict[str, Any] = plain(planning.proposal.plan)

    def save(self, path: str | PathLike[str], force: bool = False) -> None:
        """Write the plan, with its pictures and labels beside it, as `precede plan` does."""
        output = Path(path)
        with plain_errors():
            plan_files.check_replaceable(output, force)
            plan_files.write(output, self._planning.proposal)
            pictures = svg.document(designs.planning_charts(self._planning))
            write_file(output.with_suffix(".svg"), pictures.encode())

    def _blocks(self) -> list[Block]:
        return [Lines(self._notes), *designs.of_planning(self._planning)]

    def _figures(self) -> list[Figures]:
        return [Figures(designs.planning_charts(self._planning))]

    def _as_json(self) -> dict[str, Any]:
        return self._planning.to_dict()


def plan(*, id: str | None = None, pick: int = 1, **flags: Any) -> Plan:
    """Find the sizes and the design for a test. It writes no file until you call `save`.

    Parameters
    ----------
    id : str, default "life-test"
        The experiment's id.
    pick : int, default 1
        The row of the table of designs to take.
    **flags
        Those of `precede plan`: `life_ratio`, `shape`, `scale`, `slots`, `rigs`, `inspect_every`
        and so on. `candidate` can be a list.

    Raises
    ------
    precede.Error
        If the question is not valid, or no design fits. The message says what would.

    Examples
    --------
    >>> found = plan(life_ratio=3, shape=2, n1=8, n2=8)
    >>> found.statistic, round(found.power, 1)
    ('adaptive', 0.8)
    """
    check_keywords(flags, planning_question)
    with plain_errors():
        asked = built(planning_question, {"name": id} | flags)
        return Plan(Planning(PlanningRequest.parse(asked.keys), pick), asked.notes)


class Design(Result):
    """What `design` found. Its power and times are computed when first asked for.

    Attributes
    ----------
    size : float
        The chance of a false claim.
    """

    def __init__(self, designed: Designed) -> None:
        self._designed = designed
        self.size = designed.design.size

    @property
    def performance(self) -> Characteristics | None:
        """As from `engine.characteristics`. None unless a gain was stated."""
        with plain_errors():
            return self._designed.performance

    @property
    def power(self) -> float | None:
        return self.performance.alternative.power_each if self.performance else None

    def _blocks(self) -> list[Block]:
        return designs.of_design(self._designed)

    def _figures(self) -> list[Figures]:
        designed, power = self._designed, self.power
        test, against = designed.design.test, designed.spec.against
        cells = pictures.cells(test, designed.question.decide)
        charts = [design_charts.boundary(cells, designed.groups)] if cells else []
        if power is not None and isinstance(against, Weibull) and against.strength > 1:
            curve = pictures.power_curve(test, against, designed.conditions, power)
            charts.append(design_charts.power(curve))
        return [Figures(charts)]

    def _as_json(self) -> dict[str, Any]:
        return self._designed.to_dict()


def design(statistic: str, n1: int, n2: int | Sequence[int], **flags: Any) -> Design:
    """Compute a test's critical values and size, and against a gain its power and time.

    Parameters
    ----------
    statistic : str
        The name of the test, one of `engine.TESTS`.
    n1, n2 : int
        The baseline and the candidate units. For several candidates, `n2` is a list.
    **flags
        Those of `precede design`: `r`, `alpha`, `spending`, `against`, `power` and so on.

    Raises
    ------
    precede.Error
        If there is no such design.

    Examples
    --------
    Tables 3 and 5 of Balakrishnan, Gouet, López and Sanz (2013):

    >>> found = design("precedence", 15, 20, r=5, spending="constant", against="lehmann:3")
    >>> round(found.size, 3), round(found.power, 3)
    (0.044, 0.832)
    """
    check_keywords(flags, design_question)
    with plain_errors():
        question = built(design_question, {"statistic": statistic, "n1": n1, "n2": n2} | flags)
        return Design(Designed(question))
