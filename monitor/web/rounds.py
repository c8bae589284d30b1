"""The page on which a person records an inspection round, and when the next ones are due."""

import time
from collections.abc import Iterable, Iterator
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from fastapi import APIRouter, Request, Response

from monitor.common import codec, durations
from monitor.common.errors import UserError
from monitor.fold import alerting, rounds
from monitor.fold.experiment import Experiment
from monitor.review import story
from monitor.schema.payloads import Details
from monitor.store.chain import Entry
from monitor.web import bodies, fingerprints
from monitor.web.bodies import Form, as_json, go_to_experiment
from monitor.web.guard import OPERATOR, Asker, ServiceDependency, actor
from monitor.web.rendering import page, render

router = APIRouter(dependencies=OPERATOR)

_MOST_TILES = 400
"""On one rig. Past this, the names of units are typed."""


class RigRounds(NamedTuple):
    place: str
    name: str
    last_age: Decimal | None
    """That of its last round."""
    due: str | None
    """When the next is due, in words."""
    is_overdue: bool


def of_rigs(experiment: Experiment, details: Details) -> Iterator[RigRounds]:
    plan = experiment.plan
    for place in plan.layout:
        name, done = experiment.ledger.name(place), experiment.history.rounds(place)
        due, is_overdue = None, False
        awaited = [rig["must_reach"] for rig in details["lagging"] if rig["rig"] == name]
        if awaited and done:
            due = f"as soon as it reaches {plan.at(Decimal(awaited[0]))}"
        elif plan.inspect_every and alerting.silence_matters(experiment, name):
            rig = details["rigs"].get(name)
            age = max(rounds.last_seen(experiment, place), (rig and rig["age"]) or Decimal(0))
            due = f"at {plan.at(age + plan.inspect_every)}"
            if interval := durations.in_seconds(plan.inspect_every, plan.age_unit):
                since = (rig and rig["last_contact"]) or details["started_at"]
                left = datetime.fromisoformat(since).timestamp() + interval - time.time()
                is_overdue, span = left < 0, durations.in_words(round(abs(left)))
                due += f", {span} ago" if is_overdue else f", in {span}"
        yield RigRounds(place, name, done[-1].age if done else None, due, is_overdue)


def who_recorded_the_last(entries: Iterable[Entry], age_unit: str) -> dict[str, str]:
    """By place, who recorded the round that Undo would take back, and what it says."""
    standing: dict[str, list[Entry]] = {}
    for entry in entries:
        body = codec.loads(entry.body)
        if body["action"] == "round":
            standing.setdefault(body["rig"], []).append(entry)
        elif body["action"] == "undo-round":
            standing[body["rig"]].pop()
    last = {place: own[-1] for place, own in standing.items() if own}
    return {
        place: f", recorded by {entry.actor}. {story.in_words(entry, age_unit).text}."
        for place, entry in last.items()
    }


@router.get("/experiments/{name}/round")
async def round_page(
    request: Request, service: ServiceDependency, name: str, rig: str | None = None
) -> Response:
    details, experiment = await service.details(name), await service.folded(name)
    plan, unnamed = experiment.plan, experiment.ledger.units.unnamed
    rigs = []
    for own in of_rigs(experiment, details):
        running = sorted(rounds.running_units(experiment, own.place), key=_as_people_count)
        has_tiles = len(running) <= _MOST_TILES
        tiles = {g: [unit for group, unit in running if group == g] for g in plan.groups_on_test}
        typed = [
            group
            for group in plan.groups_on_test
            if not has_tiles or (unnamed[own.place, group] and isinstance(plan.groups[group], int))
        ]
        rigs.append({**own._asdict(), "tiles": tiles if has_tiles else {}, "typed": typed})
    chosen = rig if len(rigs) > 1 else rigs[0]["place"]
    return page(request, "round.html", e=details, plan=plan, rigs=rigs, chosen=chosen)


def _as_people_count(key: tuple[str, str]) -> tuple[int, str]:
    """A2 comes before A10."""
    _, unit = key
    return len(unit), unit


def _units(form: Form, kind: str, groups: list[str]) -> Iterator[object]:
    """Those that were tapped, and those whose names were typed."""
    for tapped in form.repeated.get(kind, ()):
        try:
            yield codec.parse(tapped.encode())
        except ValueError:
            raise UserError("the form is damaged: load the page again") from None
    for number, group in enumerate(groups):
        for unit in form.fields.get(f"{kind}_{number}", "").split(","):
            if unit.strip():
                yield {"group": group, "unit": unit}


@router.post("/forms/experiments/{name}/round")
async def record(
    request: Request, service: ServiceDependency, account: Asker, name: str
) -> Response:
    form = await bodies.form(request, most_fields=3 * _MOST_TILES + 100)
    plan = (await service.folded(name)).plan
    if plan.rigs and "rig" not in form.fields:
        raise UserError("pick the rig")
    is_confirmed = form.fields.get("then") == "record"
    found = form.some("rig") | form.numbers("age")
    found |= {kind: list(_units(form, kind, plan.groups_on_test)) for kind in rounds.FATES}
    by = actor(account, form.fields.get("by") if is_confirmed else "preview")
    action = rounds.Round.parse(
        found | form.some("reason", "seen") | {"by": by, "confirm": "confirm" in form.fields}
    )
    if not is_confirmed:
        preview = await service.preview(name, action)
        html = render(request, "round_preview.html", previewed=fingerprints.of(found), **preview)
        return as_json({"html": html})
    fingerprints.check(form, found)
    await service.act(name, action)
    where = f" of {action.rig}" if action.rig else ""
    return go_to_experiment(name, done=f"The round{where} at {plan.at(action.age)} is recorded.")
