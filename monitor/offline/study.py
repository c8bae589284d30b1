"""A data file together with the plan to judge it by, as the commands on files need them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from hashlib import sha256
from itertools import islice
from math import ceil, exp, sqrt
from pathlib import PurePath
from typing import NamedTuple

from engine.core.family import Family
from engine.registry import CATALOGUE
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.offline import analysis, fitting, importing, schemes
from monitor.schema.plan import Plan
from monitor.tables import age_units, reader
from monitor.tables.model import Hints, LifeData, Sheet

_GAIN_KEYS = {"against", "life_ratio", "hazard_ratio", "margin", "reject_at"}
_RULE_KEYS = ("fails_below", "fails_above", "first", "hold", "judge_from")


class AnalysisRequest(NamedTuple):
    """The test that is wanted: a plan, or the parts from which to make one."""

    plan: Plan | None = None
    baseline: str | None = None
    candidates: Sequence[str] = ()
    test: Json | None = None
    fields: Json | None = None
    usual_statistic: str = "wilcoxon-min"
    """For a file that brings no plan of its own, if `test` names none."""


class Study:
    def __init__(
        self,
        path: PurePath,
        content: bytes | Sheet,
        hints: Hints,
        asked: AnalysisRequest,
        running: bool,
        name: str | None = None,
        live: bool = False,
    ) -> None:
        """`running` says that the file's suspended units are still on test. `name` is the
        experiment's id, if it is not to be the plan's or the file's. `live` is for a file that
        will start an experiment, which needs its units' names and rigs."""
        self.path = path
        self.warnings: list[str] = []
        plan = asked.plan
        warn = self.warnings.append
        flagged = asked.baseline or asked.candidates or asked.test or asked.fields
        if asked.plan and flagged:
            raise UserError("give the test with --plan or with flags, not both")
        wanted = plan.groups_on_test if plan else filter(None, (asked.baseline, *asked.candidates))
        self.sha256 = sha256(content).hexdigest() if isinstance(content, bytes) else ""
        self.asked, self.hints, self.running = asked, hints, running
        hints = replace(hints, groups=list(wanted), planned_rule=_rule_of(plan))
        with self.naming_the_file():
            if isinstance(content, bytes):
                self.data = data = reader.read(content, hints)
            else:
                self.data = data = reader.read_columns(content, hints)
            self.warnings += (f"{path}: {warning}" for warning in data.warnings)
            if data.plan and not plan:
                plan = _with_flags(Plan.parse(data.plan), asked)
            statistic = plan.test.statistic if plan else _known_statistic(asked)
            family = CATALOGUE.families[statistic]
            groups = plan.groups_on_test if plan else _groups(data, asked, statistic)
            self.units = fitting.each_unit(data, groups, running)
            if family.groups == "pairs" and len(groups) == 2:
                self.units = schemes.in_pair_order(self.units, groups, plan)
                if schemes.is_sorted(self.units):
                    warn(
                        f"{path}: the pairs seem to be sorted by their lives, which can make a "
                        "false rejection likely: use an order that was fixed before the test"
                    )
        found = [fitting.find_group(data, group) or group for group in groups]
        for doubt in islice(fitting.misspelt(data, found), 5):
            warn(f"{path}: {doubt}")
        self.plan = plan or self._new_plan(asked, groups, live, family)
        self._check_age_unit()
        if name:
            self.plan = Plan.parse(self.plan.to_dict() | {"id": name})
        if plan or live:
            with self.naming_the_file():
                self.units = fitting.placed(self.units, self.plan)
        self.absent = list(fitting.unlisted(self.units, plan)) if plan else []
        """The plan's units that are not in the file."""
        if self.plan.is_paired and not live:  # an absent unit keeps its place among the pairs
            every = fitting.named([*self.units, *self.absent], self.plan) if plan else self.units
            self.units, self.absent = every[: len(self.units)], every[len(self.units) :]

    @contextmanager
    def naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except UserError as error:
            raise UserError(f"{self.path}: {error}") from None

    def _check_age_unit(self) -> None:
        """Ages are never converted, so a flag may not call hours days.

        It may call them cycles, as each may take an hour. That, or a plan's unit, draws a warning.
        """
        data, wanted = self.data, self.plan.age_unit
        own = (
            data.plan.get("age_unit", "") if data.plan else age_units.beyond_doubt(data.age_heading)
        )
        if not age_units.differ(own, wanted):
            return
        fault = f"{self.path}: its ages are in {own}, but the test's are in {wanted}"
        if self.asked.plan is None and age_units.are_of_one_kind(own, wanted):
            raise UserError(f"{fault}, and ages are not converted: make the two agree")
        self.warnings.append(
            f"{fault}, and its numbers are taken as they stand: check that they are in {wanted}"
        )

    def _new_plan(
        self, asked: AnalysisRequest, groups: list[str], live: bool, family: Family
    ) -> Plan:
        sizes = Counter(unit.group for unit in self.units)
        test = {"statistic": asked.usual_statistic, "alpha": Decimal("0.05")} | (asked.test or {})
        if family.has_stages and "removals" not in test:
            # From the sizes alone: a choice made after seeing the failures would spoil the size.
            test.setdefault("r", min(ceil(sizes[groups[1]] / 3), sizes[groups[0]], 20))
        if family.needs_gain and not test.keys() & _GAIN_KEYS:
            test["against"] = f"ph:{_usual_gain(sizes[groups[0]], sizes[groups[1]])}"
        name = re.sub(r"[^\w.-]+", "-", self.path.stem).lstrip(".-")[:64] or "data"
        fields = {"id": name, "age_unit": self.data.age_unit, "test": test} | (asked.fields or {})
        return fitting.plan_for(self.units, groups, fields, live)

    def understood(self) -> Json:
        states = ("failed", "withdrawn", "running")
        tally = Counter[tuple[str, str]](
            (unit.group, unit.state) for unit in (*self.units, *self.absent)
        )
        used = {fitting.find_group(self.data, group) for group in self.plan.groups}
        notes = list(self.data.understood)
        if others := [group for group in self.data.groups if group not in used]:
            notes.append(f"Groups left out: {fitting.listed(others)}")
        if self.absent:
            notes.append(
                f"{len(self.absent)} of the plan's units are not in it, and count as running"
            )
        groups = {g: {state: tally[g, state] for state in states} for g in self.plan.groups}
        return {"file": self.path.name, "notes": notes, "groups": groups, "warnings": self.warnings}

    def in_words(self) -> Iterator[str]:
        understood = self.understood()
        yield from (f"{note}." for note in understood["notes"])
        for group in self.plan.groups_on_test:
            role = "Baseline" if group == self.plan.baseline else "Candidate"
            tally = understood["groups"][group]
            counts = ", ".join(f"{number} {state}" for state, number in tally.items() if number)
            yield f"{role} {group}: {sum(tally.values())} units ({counts})."

    def as_import(self, said_running: bool) -> Json:
        """The fields of an import but `by` and `reason`. The study must be `live`."""
        with self.naming_the_file():
            # Taking running units for withdrawn ones could stop the test at once.
            states = {entry.state: entry for entry in reversed(self.data.entries)}
            if not said_running and "suspended" in states and "running" not in states:
                raise UserError(
                    f"{states['suspended'].where} is suspended: give --running if such units are "
                    "still on test, or --taken-off if not"
                )
            events = importing.events_by_rig(self.plan, self.units)
            draws, departure = schemes.draws_in(self.plan, self.units)
            if departure:  # an analysis raises it as an error, unless the test had stopped by then
                analysis.analyse(self.plan, [*self.units, *self.absent])
        source = {"name": self.path.name.encode(errors="replace").decode(), "sha256": self.sha256}
        return {"events": events, "file": source, "draws": draws}


def _usual_gain(baseline_units: int, candidate_units: int) -> int:
    """A hazard ratio that so many units can detect 4 times in 5. Like r, it ignores the ages."""
    information = baseline_units * candidate_units / (baseline_units + candidate_units)
    return min(max(ceil(exp(3.3 / sqrt(information))), 2), 20)


def _rule_of(plan: Plan | None) -> Json:
    """What the plan's readings count as failure, if they all have one limit."""
    sources = (source.given() for source in (plan.readings if plan else ()))
    rules = [{key: given[key] for key in _RULE_KEYS if key in given} for given in sources]
    has_one = rules and all(rule == rules[0] for rule in rules)
    return rules[0] if has_one and rules[0].keys() & _RULE_KEYS[:2] else {}


def _known_statistic(asked: AnalysisRequest) -> str:
    """The one to read the file for. An unknown one is refused later, when the plan is made."""
    statistic = (asked.test or {}).get("statistic")
    return str(statistic) if statistic in CATALOGUE.tests else asked.usual_statistic


def _groups(data: LifeData, asked: AnalysisRequest, statistic: str) -> list[str]:
    any_will_do = not CATALOGUE.tests[statistic].needs_baseline and not asked.candidates
    baseline = asked.baseline or (data.groups[0] if any_will_do else None)
    several = CATALOGUE.families[statistic].groups == "several"
    return fitting.chosen_groups(data, baseline, asked.candidates, several)


def _with_flags(plan: Plan, asked: AnalysisRequest) -> Plan:
    """An export's own plan, as far as flags do not say otherwise."""
    fields, test = plan.to_dict() | (asked.fields or {}), asked.test or {}
    statistic = test.get("statistic", plan.test.statistic)
    if statistic not in plan.family.tests:  # its r and options would not suit another family
        fields["test"] = {"alpha": plan.test.alpha}
    fields["test"] |= test
    named = [name for name in (asked.baseline, *asked.candidates) if name]
    if len(set(named) & plan.groups.keys()) < len(named):
        raise UserError(f"the groups must be different ones of {', '.join(plan.groups)}")
    if named:
        fields["baseline"] = asked.baseline or next((g for g in plan.order if g not in named), "")
    if asked.candidates:
        kept = [fields["baseline"], *asked.candidates]
        fields["groups"] = {group: plan.groups[group] for group in kept if group}
        fields["rigs"] = {
            rig: {group: units for group, units in held.items() if group in kept}
            for rig, held in plan.rigs.items()
        }
    return Plan.parse(fields)
