"""Checking a database: the hash chain, then every design, evaluation and decision, recomputed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache, partial
from math import isclose
from typing import Any

from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from engine.core.interface import DueDraw
from engine.core.null_law import NullLaw
from engine.registry import FrozenDesign, solve
from monitor.common import checks, codec
from monitor.common.codec import Json
from monitor.fold import withdrawals
from monitor.fold.experiment import Experiment
from monitor.fold.wording import plural
from monitor.review import checkpoints
from monitor.store import queries
from monitor.store.chain import GENESIS, Entry

_INPUTS = ("plan", "event", "heartbeats", "action")
_SENTENCES = {"reason", "caveats"}
"""Their wording may change from one release to the next."""


@dataclass
class Verification:
    entries: int = 0
    experiments: int = 0
    decisions: int = 0
    head: str = GENESIS
    problems: list[Json] = field(default_factory=list)
    warnings: list[Json] = field(default_factory=list)
    """About stops that are in order, but that today's rules would not make."""
    signers: list[str] = field(default_factory=list)
    """The fingerprints of the keys of the checkpoints that were used."""

    @property
    def summary(self) -> str:
        return (
            f"{self.entries:,} entries are chained, and {plural(self.decisions, 'decision')} in "
            f"{plural(self.experiments, 'experiment')} recomputed from the events."
        )

    def add(self, entry: int | None, experiment: str | None, problem: str) -> None:
        self.problems.append({"entry": entry, "experiment": experiment, "problem": problem})


def verify(db: Connection, signed: Iterable[Json] = (), signer: str | None = None) -> Verification:
    """`signed` are checkpoints, and `signer` the fingerprint that their key must have."""
    report = Verification()
    planned = check_chain(db, report)
    _check_signed(db, report, signed, signer)
    listed = {summary["id"]: summary for summary in queries.summaries(db)}
    for name in planned:
        replay = Replay(name, report)
        replay.run(queries.entries(db, name), partial(replay.finish, db, listed.pop(name, None)))
    for name in listed:
        report.add(None, name, "the experiment has no plan in the log")
    for position, name in queries.forged_parcels(db):
        report.add(position, name, "the decision in the outbox is not the one in the log")
    report.experiments = len(planned)
    return report


def _check_signed(
    db: Connection, report: Verification, signed: Iterable[Json], signer: str | None
) -> None:
    """A change lies between the last checkpoint that still matches and the first that fails."""
    head, trusted, good = queries.read_head(db), [], 0
    for checkpoint in signed:
        why = checkpoints.fault(checkpoint, signer)
        if why := why or ("is of another database" if checkpoint["database"] != head.id else None):
            report.add(None, None, f"a checkpoint {why}")
        else:
            trusted.append(checkpoint)
    report.signers = sorted({checkpoints.fingerprint(checkpoint["key"]) for checkpoint in trusted})
    for checkpoint in sorted(trusted, key=lambda checkpoint: checkpoint["position"]):
        position, when = checkpoint["position"], f"the checkpoint of {checkpoint['at']}"
        if (found := queries.hash_at(db, position)) == checkpoint["hash"]:
            good = position
        elif found is None and position > head.position:
            span = f"entries {head.position + 1} to {position}"
            report.add(head.position + 1, None, f"the tail was cut: {when} covers {span}")
            return
        else:
            span = f"from entry {good + 1} to {position}"
            report.add(
                good + 1, None, f"the chain was rewritten: it leaves {when} somewhere {span}"
            )
            return


def check_chain(db: Connection, report: Verification) -> dict[str, None]:
    """Gives the experiments that have a plan, in order."""
    planned: dict[str, None] = {}
    last = 0
    for entry in queries.entries(db):
        if entry.position != last + 1:
            report.add(last + 1, None, f"entries {last + 1} to {entry.position - 1} are missing")
        elif entry.digest(report.head) != entry.hash:
            report.add(entry.position, entry.experiment, "the entry does not match its hash")
        last, report.head = entry.position, entry.hash
        report.entries += 1
        if entry.kind == "plan" and entry.experiment:
            planned[entry.experiment] = None
    head = queries.read_head(db)
    if (head.position, head.hash) != (last, report.head):
        report.add(last, None, f"the log ends here, but its head says entry {head.position}")
    return planned


_solve = lru_cache(maxsize=8)(solve)


class Replay:
    """One experiment's entries, through the same fold that the daemon runs."""

    def __init__(self, name: str, report: Verification) -> None:
        self._name, self._report = name, report
        self._experiment: Experiment | None = None
        self._due: Json | None = None
        self._decided: int | None = None
        self.position: int | None = None

    def run(self, entries: Iterable[Entry], finish: Callable[[], None] | None = None) -> None:
        try:
            for entry in entries:
                self.step(entry)
            (finish or self._check_nothing_due)()
            for warning in self._experiment.outdated_stop() if self._experiment else ():
                found = {"entry": self._decided, "experiment": self._name, "warning": warning}
                self._report.warnings.append(found)
        except SQLAlchemyError:
            raise
        except Exception as error:  # whatever one log holds, the others are still checked
            self._problem(f"cannot be replayed: {error!r}")

    def _problem(self, problem: str) -> None:
        self._report.add(self.position, self._name, problem)

    def _compare(self, what: str, stored: Json, computed: Json) -> None:
        may_lack = self._experiment.rulebook.later_keys if self._experiment else frozenset()
        for key in sorted(stored.keys() - computed.keys()):
            self._problem(f"{what} has a key {checks.quoted(key)} that recomputing does not give")
        for key in sorted(computed.keys() - stored.keys() - may_lack):
            self._problem(f"{what} lacks its {key}")
        for key in sorted(stored.keys() & computed.keys() - _SENTENCES):
            if not _same(stored[key], computed[key]):
                found, right = (codec.dumps(v)[:200] for v in (stored[key], computed[key]))
                self._problem(f"{what} has {key} {found}, but recomputing gives {right}")

    def _check_nothing_due(self) -> None:
        if self._due:
            self._problem(f"the events call for a decision ({self._due['verdict']}) that is absent")
        if self._experiment and (due_draw := self._experiment.due_draw):
            self._problem(f"the events call for a draw at stage {due_draw.stage} that is absent")

    def _check_draw(self, body: Json, due_draw: DueDraw | None) -> None:
        """That it was due, and fair in form. No log can show that it was random."""
        if due_draw is None:
            self._problem("the events before this draw do not call for it")
            return
        self._compare("the draw", body, withdrawals.draw_entry(due_draw, body["units"]))
        if len(body["units"]) != due_draw.size:
            self._problem(f"the draw has {len(body['units'])} units, and not {due_draw.size}")

    def step(self, entry: Entry) -> None:
        body, experiment = codec.loads(entry.body), self._experiment
        if entry.kind in _INPUTS:
            self._check_nothing_due()
        self.position = entry.position
        if experiment is None and entry.kind == "plan":
            experiment = self._experiment = Experiment(body)
        elif experiment is None or entry.kind == "refusal":
            return
        elif entry.kind == "decision":
            self._report.decisions += 1
            if self._due:
                self._compare("the decision", body, self._due)
            else:
                self._problem("the events before this decision do not call for it")
            experiment.absorb("decision", body)
            self._due, self._decided = None, entry.position
        elif entry.kind == "draw":
            self._check_draw(body, experiment.due_draw)
            experiment.absorb("draw", body)
            self._look(experiment)
        elif entry.kind == "evaluation":
            self._compare("the evaluation", body, experiment.evaluation())
        else:
            if entry.kind == "plan" and experiment.frozen:
                self._problem("the plan was changed after a failure")
            if entry.kind == "rules" and body["rules"] <= experiment.rulebook.version:
                self._problem("the rules were put back to an earlier version")
            experiment.absorb(entry.kind, body)
        if entry.kind == "plan":
            self._compare("the design", body["design"], self._solved(experiment)[0].to_dict())
        # An alert can hold a decision or free it, and a decision lists those that are open.
        if entry.kind in _INPUTS or entry.kind in ("alert", "rules"):
            self._look(experiment)

    def _solved(self, experiment: Experiment) -> tuple[FrozenDesign, NullLaw]:
        return _solve(experiment.plan.request.as_frozen(experiment.plan_entry["design"]))

    def _look(self, experiment: Experiment) -> None:
        self._due = experiment.next_decision(lambda: self._solved(experiment)[1])

    def finish(self, db: Connection, summary: Json | None) -> None:
        """What readers are shown, and what is republished, must follow from the log too."""
        experiment = self._experiment
        assert experiment is not None
        experiment.resume(queries.waiting_heartbeats(db, self._name))
        self._look(experiment)
        self._check_nothing_due()
        self.position = None
        if summary is None:
            self._problem("the experiment is missing from the table of experiments")
        elif summary["decision"] != experiment.decision:
            self._problem("the decision in the table of experiments is not the one in the log")
        else:
            shown = {"state": experiment.state, "failures": experiment.tally("failure")}
            self._compare("the status", {key: summary[key] for key in shown}, shown)


def _same(stored: Any, computed: Any) -> bool:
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
