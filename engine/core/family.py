"""A family of tests: everything that the rest of the program may ask about them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from engine.core.alternatives import Alternative
from engine.core.checks import whole
from engine.core.interface import DecisionRules, Procedure
from engine.core.null_law import NullLaw
from engine.core.options import Option, Options
from engine.core.request import Spec
from engine.core.stored_design import StoredDesign
from engine.errors import DesignError

Picture = Literal["path", "counts", "differences", "evidence"]
"""The main chart of an experiment: the order of two groups' failures with the boundary, each
group's failures before a threshold, the difference in each pair, or the evidence against age."""


@dataclass(frozen=True, kw_only=True)
class Definition:
    """What sets one test apart from the others of its family."""

    about: str = ""
    """What it does, in a few words for a menu."""
    options: tuple[Option[Any], ...] = ()
    own_defaults: Mapping[str, str] = field(default_factory=dict)
    """By the option's name, where this test's default is not the option's."""
    two_sided: bool = False
    """Whether it can also look for a worse candidate."""
    needs_baseline: bool = True
    """False if it treats all the groups alike, so that any of them can be called the baseline."""
    names_winners: bool = False
    """Whether each candidate has its own critical value, in place of one statistic for all."""

    def default(self, option: Option[Any]) -> str | None:
        return self.own_defaults.get(option.name, option.default)

    def takes(self, name: str) -> bool:
        return any(option.name == name for option in self.options)


class Draft(NamedTuple):
    """The parts of a request that are checked before its r, alpha and spending."""

    statistic: str
    n1: int
    n2: int
    sides: int
    options: Options
    against: Alternative | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Family:
    """Tests that share their mathematics. Callers ask it what they can do, and never their names.

    To add a family:

    1. Make a folder under `engine/`, and add it to the engine's layers in `pyproject.toml`.
    2. Declare any new option there (see `engine.core.options`). It becomes a key of plans and a
       flag of the commands::

           LEAD = WholeOption(name="lead", help="The failures to look at.", default="4")

    3. Subclass `StoredDesign`, with two methods::

           class LeadDesign(StoredDesign):
               @classmethod
               def solve(cls, spec):  # before the data: the critical values and the size
                   return cls.of(spec, [spec.options[LEAD]], Size(...)), NO_LAW

               def judge(self, samples, names):  # the verdict on what is known so far
                   return Judgement(...)

       `judge` may give a verdict only if every life within the known intervals would give it.
       Each `Life` (see `engine.core.lives`) has an `earliest` and a `latest`, and one unit has
       certainly failed before another only if `one.latest < other.earliest`, which a tie is not.
       `engine.core.judging` explains the fields of a `Judgement`.
       The age of the verdict, `max_age`, the rigs to wait for, the charts and a slow simulation
       of power all come from it. Override `simulator` for a fast one, which also gives advice.

    4. Make the family, and list it in `engine.registry`. For pairs, also give `groups="pairs"`
       and `picture="differences"`::

           FAMILY = Family(
               name="lead", tests={"lead": Definition(options=(LEAD,))}, design=LeadDesign
           )

    5. Test it in `tests/engine/NAME/` against an independent enumeration, such as those in
       `tests/support/brute.py`. Check its size, and its verdicts when failures arrive in different
       orders. `tests/system/test_families.py` and `test_browser.py` run every test with 13 units a
       group, and the first expects a rejection, so give any options there.

    6. Describe it in `docs/statistics.md`.

    Subclass `Family` only to change one of its methods, such as `check_limits`. The whole of this
    example is in `tests/engine/core/toy_family.py`.
    """

    name: str
    tests: Mapping[str, Definition]
    """By the name that a plan gives as its `statistic`."""
    title: str = "Other tests"
    """Its heading in a menu."""
    method: str = ""
    """How its tests work and where they come from, in a sentence or two for a report."""
    design: type[StoredDesign] = StoredDesign
    """What `solve` and `restore` make, unless they are overridden."""
    groups: Literal["two", "several", "pairs"] = "two"
    """With "pairs", the two groups are of one size, and their k-th units go together."""
    has_stages: bool = False
    """Whether its tests need r, and spend alpha over that many stages."""
    may_stop_at_r: bool = False
    """Whether, without stages, its tests can be told to end at the r-th candidate failure."""
    needs_gain: bool = False
    """Whether a design cannot be found without the gain that matters."""
    accepts_unknown_order: bool = False
    """Whether ties, inspections and withdrawals are data that it is made to use."""
    accepts_late_entry: bool = False
    """Whether it can allow for units that were first watched at an age above 0."""
    plans_for_max_age: bool = False
    """Whether its design depends on `max_age`."""
    picture: Picture | None = "path"

    # Checking a request. `Catalogue.spec` calls these in this order.

    def complete(self, given: dict[str, Any]) -> dict[str, Any]:
        """The options and the gain as given, with any shorthand of this family written out."""
        return given

    def check_options(self, draft: Draft) -> None:
        """Raise `DesignError` if values that are each valid do not go together."""

    def check_margin(self, draft: Draft) -> None:
        """Raise `DesignError` if scaling the baseline's ages would not keep the test exact."""
        if draft.sides == 2:
            raise DesignError("a margin asks a one-sided question: leave out sides")
        if not self.tests[draft.statistic].needs_baseline:
            raise DesignError(f"a margin needs a baseline, and {draft.statistic} has none")
        if self.groups == "pairs":
            raise DesignError("a margin does not suit pairs, whose differences it would change")

    def stages(self, draft: Draft, r: int | None) -> int:
        """The checked r, or 0 for a test that sets its own end."""
        if r is None:
            return 0
        if not (self.has_stages or self.may_stop_at_r):
            raise DesignError(f"{draft.statistic} sets its own end: leave out r")
        return checked_r(r, draft.n2)

    def check_alpha(self, alpha: Fraction, options: Options) -> None:
        """Raise `DesignError` if alpha does not go with the options."""

    # Plans.

    def plan_defaults(self, statistic: str, given: Mapping[str, Any]) -> dict[str, Any]:
        """The keys to write into a plan's test if they are left out. `given` is not yet checked."""
        definition = self.tests[statistic]
        has_gain = given.get("against") or given.get("life_ratio")
        defaults = {}
        for option in definition.options:
            default = definition.default(option)
            if default and not (option.from_gain and has_gain):
                defaults[option.name] = default
        return defaults

    def check_rules(self, spec: Spec, rules: DecisionRules) -> None:
        """Raise `DesignError` if the test cannot keep to a plan's `ties` and `decide`."""
        if rules.ties != DecisionRules.ties or rules.timing != DecisionRules.timing:
            raise DesignError(f"{spec.statistic} has its own rule: leave out ties and decide")

    def compares_within_rigs(self, options: Options) -> bool:
        """If so, its size holds even if the rigs differ and the groups are unevenly spread."""
        return False

    def check_rigs(self, spec: Spec, rigs: Sequence[Sequence[int]]) -> None:
        """Raise `DesignError` if it cannot work with so many of each group on each rig."""

    def accepts_lehmann(self, spec: Spec) -> bool:
        """Whether a plan may state its gain as `lehmann:G`."""
        return False

    def can_estimate(self, spec: Spec) -> bool:
        """Whether confidence bounds on the shift in life hold beside this test."""
        return not spec.others and self.groups != "pairs"

    def keys_that_fix(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """The keys with which a plan gets this very design again."""
        return {}

    # Designs.

    def check_limits(self, spec: Spec) -> None:
        """Raise `TooLargeError`, within milliseconds, if the design is too costly to compute."""

    def is_quick(self, spec: Spec) -> bool:
        """Whether `solve` takes only milliseconds, so that it needs no process of its own."""
        return sum(spec.sizes) <= 20 and has_usual_alpha(spec)

    def solve(self, spec: Spec) -> tuple[Procedure, NullLaw]:
        return self.design.solve(spec)

    def restore(self, stored: Mapping[str, Any]) -> Procedure:
        """The inverse of the design's `to_dict`. Nothing is recomputed."""
        return self.design.from_dict(stored, self.tests[stored["statistic"]].options)

    def spec_to_recheck(self, spec: Spec, stored: Mapping[str, Any]) -> Spec:
        """The request whose solution a stored design must equal."""
        return spec


def checked_r(r: int, n2: int) -> int:
    r = whole("r", r)
    if r > n2:
        raise DesignError(f"r = {r} waits for more failures than the {n2} candidate units")
    return r


def has_usual_alpha(spec: Spec) -> bool:
    """A tiny alpha could mean a long search for sizes that can reject, to name in the error."""
    return spec.alpha >= Fraction(1, 100)
