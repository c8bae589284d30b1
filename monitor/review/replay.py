"""Recomputing one experiment from its log, through the same fold that the daemon runs.

The replay takes in each entry that came from outside: a plan, an event, an action. After each, it
works out which decision and which draw the evidence calls for. Every entry that the daemon derived
must then match what was worked out, and nothing that was due may be missing.
"""

from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from functools import lru_cache
from math import isclose

from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from engine.core.null_law import NullLaw
from engine.registry import FrozenDesign, solve
from monitor.common import checks, codec
from monitor.fold import decisions, status, withdrawals
from monitor.fold.experiment import Experiment
from monitor.review.verification import Verification
from monitor.schema.log_entries import DrawEntry
from monitor.schema.payloads import Decision, Summary
from monitor.store import queries
from monitor.store.chain import Entry

_INPUTS = ("plan", "event", "heartbeats", "action")
_MAY_CHANGE_THE_DECISION = (*_INPUTS, "draw", "alert", "rules")
"""An alert can hold a decision or free it, and a decision lists the alerts that are open."""
_SENTENCES = {"reason", "caveats"}
"""These keys are not compared, as their wording may change from one release to the next."""
_LONGEST_VALUE_SHOWN = 200

_solve = lru_cache(maxsize=8)(solve)


class Replay:
    def __init__(self, name: str, report: Verification) -> None:
        self._name, self._report = name, report
        self._experiment: Experiment | None = None
        self._due_decision: Decision | None = None
        self._last_decision_at: int | None = None
        self.position: int | None = None
        """Of the entry that is being checked."""

    def run(self, entries: Iterable[Entry], finish: Callable[[], None] | None = None) -> None:
        """Add what is wrong to the report. `finish` makes the last checks, if it has more."""
        try:
            for entry in entries:
                self._step(entry)
            if finish:
                finish()
            else:
                self._check_nothing_due()
            self._warn_of_outdated_stop()
        except SQLAlchemyError:
            raise
        except Exception as error:  # whatever one log holds, the others are still checked
            self._problem(f"cannot be replayed: {error!r}")

    def _step(self, entry: Entry) -> None:
        body = codec.loads(entry.body)
        if entry.kind in _INPUTS:
            self._check_nothing_due()
        self.position = entry.position
        experiment = self._experiment
        if experiment is None:
            if entry.kind != "plan":
                return
            experiment = self._experiment = Experiment(body)
        else:
            match entry.kind:
                case "decision":
                    self._check_decision(body)
                case "draw":
                    self._check_draw(experiment, body)
                case "evaluation":
                    self._compare("the evaluation", body, decisions.evaluation_entry(experiment))
                case "plan" if experiment.is_plan_frozen:
                    self._problem("the plan was changed after a failure")
                case "rules" if body["rules"] <= experiment.rulebook.version:
                    self._problem("the rules were put back to an earlier version")
            experiment.replay(entry.kind, body)
        if entry.kind == "plan":
            design, _ = _solved(experiment)
            self._compare("the design", body["design"], design.to_dict())
        if entry.kind in _MAY_CHANGE_THE_DECISION:
            self._find_due_decision(experiment)

    def _find_due_decision(self, experiment: Experiment) -> None:
        self._due_decision = decisions.next_decision(experiment, lambda: _solved(experiment)[1])

    def _check_decision(self, stored: Decision) -> None:
        self._report.decisions += 1
        if self._due_decision:
            self._compare("the decision", stored, self._due_decision)
        else:
            self._problem("the events before this decision do not call for it")
        self._due_decision, self._last_decision_at = None, self.position

    def _check_draw(self, experiment: Experiment, stored: DrawEntry) -> None:
        """That it was due, and took the right number of units. No log can show it was random."""
        due = decisions.due_draw(experiment)
        if due is None:
            self._problem("the events before this draw do not call for it")
            return
        self._compare("the draw", stored, withdrawals.draw_entry(due, stored["units"]))
        if len(stored["units"]) != due.size:
            self._problem(f"the draw has {len(stored['units'])} units, and not {due.size}")

    def _check_nothing_due(self) -> None:
        if decision := self._due_decision:
            self._problem(f"the events call for a decision ({decision['verdict']}) that is absent")
        if self._experiment and (draw := decisions.due_draw(self._experiment)):
            self._problem(f"the events call for a draw at stage {draw.stage} that is absent")

    def check_tables(self, db: Connection, summary: Summary | None) -> None:
        """What readers are shown, and what is republished, must follow from the log too."""
        experiment = self._experiment
        assert experiment is not None
        experiment.resume(queries.waiting_heartbeats(db, self._name))
        self._find_due_decision(experiment)
        self._check_nothing_due()
        self.position = None
        if summary is None:
            self._problem("the experiment is missing from the table of experiments")
        elif summary["decision"] != experiment.decision:
            self._problem("the decision in the table of experiments is not the one in the log")
        else:
            self._compare(
                "the status",
                {"state": summary["state"], "failures": summary["failures"]},
                {"state": experiment.state, "failures": status.tally(experiment, "failure")},
            )

    def _warn_of_outdated_stop(self) -> None:
        if self._experiment is None:
            return
        for warning in decisions.outdated_stop(self._experiment):
            self._report.warnings.append(
                {"entry": self._last_decision_at, "experiment": self._name, "warning": warning}
            )

    def _problem(self, problem: str) -> None:
        self._report.add(self.position, self._name, problem)

    def _compare(
        self, what: str, stored: Mapping[str, object], computed: Mapping[str, object]
    ) -> None:
        may_lack = self._experiment.rulebook.later_keys if self._experiment else frozenset()
        for key in sorted(stored.keys() - computed.keys()):
            self._problem(f"{what} has a key {checks.quoted(key)} that recomputing does not give")
        for key in sorted(computed.keys() - stored.keys() - may_lack):
            self._problem(f"{what} lacks its {key}")
        for key in sorted((stored.keys() & computed.keys()) - _SENTENCES):
            if not _same(stored[key], computed[key]):
                found = codec.dumps(stored[key])[:_LONGEST_VALUE_SHOWN]
                right = codec.dumps(computed[key])[:_LONGEST_VALUE_SHOWN]
                self._problem(f"{what} has {key} {found}, but recomputing gives {right}")


def _solved(experiment: Experiment) -> tuple[FrozenDesign, NullLaw]:
    """The design, computed again from the plan."""
    return _solve(experiment.plan.request.as_frozen(experiment.plan_entry["design"]))


def _same(stored: object, computed: object) -> bool:
    """Floating-point results may differ in their last digits from one machine to another."""
    if isinstance(stored, dict) and isinstance(computed, dict):
        return stored.keys() == computed.keys() and all(
            _same(stored[k], computed[k]) for k in stored
        )
    if isinstance(stored, list) and isinstance(computed, list):
        pairs = zip(stored, computed, strict=False)
        return len(stored) == len(computed) and all(_same(a, b) for a, b in pairs)
    if isinstance(stored, Decimal) and isinstance(computed, float):
        return isclose(stored, computed, rel_tol=1e-8, abs_tol=1e-12)
    return bool(stored == computed)
