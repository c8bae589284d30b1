"""A data file together with the plan to judge it by, as the commands on files need them."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from hashlib import sha256
from itertools import islice
from math import ceil
from pathlib import Path

from engine.kinds import KINDS
from monitor.cli.bundles import Question
from monitor.cli.options import read_plan
from monitor.cli.output import say, warn
from monitor.codec import Json
from monitor.errors import UserError
from monitor.files import read_bytes
from monitor.offline import fitting, schemes
from monitor.plan import Plan
from monitor.tables import reader
from monitor.tables.model import MAX_FILE_BYTES, Hints, LifeData


class Study:
    def __init__(
        self,
        path: Path,
        hints: Hints,
        asked: Question | Plan,
        running: bool,
        name: str | None = None,
        live: bool = False,
    ) -> None:
        """`name` is the experiment's id, if it is not to be the plan's or the file's."""
        self.path = path
        plan, asked = (asked, Question()) if isinstance(asked, Plan) else (None, asked)
        flagged = asked.baseline or asked.candidates or asked.test or asked.fields
        if asked.plan and flagged:
            raise UserError("give the test with --plan or with flags, not both")
        plan = read_plan(asked.plan) if asked.plan else plan
        wanted = plan.groups if plan else filter(None, (asked.baseline, *asked.candidates))
        try:
            content = read_bytes(path, MAX_FILE_BYTES)
        except UserError as error:
            raise UserError(f"{path} {error}") from None
        self.sha256 = sha256(content).hexdigest()
        with self.naming_the_file():
            self.data = data = reader.read(content, replace(hints, groups=list(wanted)))
            if data.plan and not plan:
                plan = _with_flags(Plan.parse(data.plan), asked)
            statistic = plan.test.statistic if plan else (asked.test or {}).get("statistic")
            family = KINDS[statistic].family if statistic in KINDS else "staged"
            groups = plan.order if plan else _groups(data, asked, statistic, family == "groups")
            self.units = fitting.each_unit(data, groups, running)
            if family == "pairs" and len(groups) == 2:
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
        if name:
            self.plan = Plan.parse(self.plan.to_dict() | {"id": name})
        if plan or live:
            with self.naming_the_file():
                self.units = fitting.placed(self.units, self.plan)
        self.absent = list(fitting.unlisted(self.units, plan)) if plan else []
        if self.plan.is_paired and not live:  # an absent unit keeps its place among the pairs
            every = fitting.named([*self.units, *self.absent], self.plan) if plan else self.units
            self.units, self.absent = every[: len(self.units)], every[len(self.units) :]

    @contextmanager
    def naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except UserError as error:
            raise UserError(f"{self.path}: {error}") from None

    def _new_plan(self, asked: Question, groups: list[str], live: bool, family: str) -> Plan:
        sizes = Counter(unit.group for unit in self.units)
        test = {"statistic": "wilcoxon-min", "alpha": Decimal("0.05")} | (asked.test or {})
        if family == "staged" and "removals" not in test:
            # From the sizes alone: a choice made after seeing the failures would spoil the size.
            test.setdefault("r", min(ceil(sizes[groups[1]] / 3), sizes[groups[0]], 20))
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
        return {"file": self.path.name, "notes": notes, "groups": groups}

    def print_understood(self) -> None:
        understood = self.understood()
        say(f"{self.path}")
        for note in understood["notes"]:
            say(f"  {note}.")
        for number, group in enumerate(self.plan.order):
            role, tally = "Candidate" if number else "Baseline", understood["groups"][group]
            counts = ", ".join(f"{number} {state}" for state, number in tally.items() if number)
            say(f"  {role} {group}: {sum(tally.values())} units ({counts}).")


def _groups(data: LifeData, asked: Question, statistic: str | None, several: bool) -> list[str]:
    any_will_do = statistic == "mood-brown" and not asked.candidates
    baseline = asked.baseline or (data.groups[0] if any_will_do else None)
    return fitting.chosen_groups(data, baseline, asked.candidates, several)


def _with_flags(plan: Plan, asked: Question) -> Plan:
    """An export's own plan, as far as flags do not say otherwise."""
    fields, test = plan.to_dict() | (asked.fields or {}), asked.test or {}
    kinds = (KINDS.get(keys.get("statistic", plan.test.statistic)) for keys in ({}, test))
    alike = len({kind and kind.family for kind in kinds}) == 1
    fields["test"] = (fields["test"] if alike else {"alpha": plan.test.alpha}) | test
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
