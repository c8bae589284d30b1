"""Recording the start of an experiment."""

from engine.registry import FrozenDesign
from monitor import __version__
from monitor.common import codec
from monitor.common.errors import ClashError
from monitor.fold import uncounted, wording
from monitor.fold.experiment import Experiment
from monitor.fold.imports import Import
from monitor.fold.rules import TODAY
from monitor.readings import roster
from monitor.recording import missed, people, recovery
from monitor.recording.messages import patience
from monitor.recording.recorder import Recorder
from monitor.schema.log_entries import PlanEntry
from monitor.schema.plan import Plan
from monitor.store import queries


def start(
    recorder: Recorder,
    plan: Plan,
    design: FrozenDesign,
    law: bytes,
    by: str,
    replace: bool = False,
    after_the_fact: bool = False,
) -> bool:
    """Freeze a plan with its design and null law. False if that very plan was there already."""
    transaction, replaced = recorder.transaction, recorder.find(plan.id)
    if replaced:
        if not replaced.archived and replaced.plan.to_dict() == plan.to_dict():
            return False
        _check_replaceable(replaced, plan, replace)
        recorder.consequences.flush_heartbeats(replaced)
    elif queries.count_running(transaction.db) >= (most := recorder.settings.max_experiments):
        raise ClashError(f"{most:,} experiments are running, which is the max_experiments")

    entry: PlanEntry = {
        "plan": plan.to_dict(),
        "design": design.to_dict(),
        "law": transaction.put_law(law),
        "version": __version__,
        "rules": TODAY.version,
    }
    if after_the_fact:
        entry["after_the_fact"] = True
    position = transaction.append(plan.id, "plan", by, entry)
    transaction.put_experiment(plan.id, position, plan.title, plan.age_unit)
    if plan.readings or (replaced and replaced.plan.readings):
        _restart_readings(recorder, plan, replaced)

    if replaced:
        replaced.take_plan(entry)
        about_old_rigs = [a for a in replaced.alerts.values() if a.kind in ("silent", "offline")]
        recorder.consequences.clear_alerts(replaced, about_old_rigs)
        _watch_rigs(recorder, replaced)
        recorder.consequences.settle(replaced, has_new_evidence=False)
    else:
        experiment = Experiment(entry, transaction.appended[-1].hash)
        recorder.cache.experiments[plan.id] = experiment
        _watch_rigs(recorder, experiment)
        alerts = missed.before_the_plan(transaction, experiment)
        recorder.consequences.settle(experiment, alerts, has_new_evidence=False)
        recovery.hold_if_lately_restored(recorder, plan.id)
    return True


def _check_replaceable(experiment: Experiment, plan: Plan, is_asked_for: bool) -> None:
    name = experiment.plan.id
    if experiment.archived:
        raise ClashError(f"{name} is archived: give the new experiment another id")
    if experiment.is_plan_frozen:
        raise ClashError(
            f"{name} already exists, and its plan cannot change: a failure has been "
            "reported or it has stopped"
        )
    if not is_asked_for:
        raise ClashError(
            f"{name} already exists with another plan. No failure has come, so it "
            "can be replaced (--replace)"
        )
    if dropped := experiment.history.places_with_entries() - plan.layout.keys():
        raise ClashError(
            f"people have made entries for {wording.rig(min(dropped))}, which the new plan does "
            "not have by that name: undo or void them first"
        )
    if lost := uncounted.lost_under(experiment, plan):
        raise ClashError(wording.lost_by_replacing(experiment.plan, lost))


def _restart_readings(recorder: Recorder, plan: Plan, replaced: Experiment | None) -> None:
    transaction = recorder.transaction
    transaction.flush()
    stored = queries.reading_states(transaction.db, plan.id)
    transaction.restart_readings(plan.id, plan.routes)
    if replaced:
        transaction.keep_readings(plan.id, roster.first_readings(stored, replaced.plan, plan))
        transaction.flush()  # the next reading loads them, even if it is in this transaction
    recorder.cache.intakes.pop(plan.id, None)


def _watch_rigs(recorder: Recorder, experiment: Experiment) -> None:
    """From now on, a rig that stays silent raises an alert."""
    plan = experiment.plan
    for place in plan.layout:
        rig = experiment.ledger.name(place)
        recorder.transaction.set_contact(
            plan.id, rig, heard=False, watched=True, patience=patience(plan)
        )


def start_under_way(
    recorder: Recorder, plan: Plan, design: FrozenDesign, law: bytes, past: Import
) -> bool:
    """Start an experiment with its events so far. False if this very import was made already.

    The events must have been tried on an unstored experiment, so that they cannot be refused here.
    """
    if experiment := recorder.find(plan.id):
        first_action = queries.entries(recorder.transaction.db, plan.id, ["action"], limit=1)
        imported = [codec.loads(entry.body).get("events") for entry in first_action]
        if experiment.plan.to_dict() == plan.to_dict() and imported == [past.events]:
            return False
        raise ClashError(f"{plan.id} already exists: an import needs a new id")
    start(recorder, plan, design, law, past.by, after_the_fact=True)
    people.act(recorder, plan.id, past)
    return True
