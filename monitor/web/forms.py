"""The forms. Each answers in JSON, with the page to `go` to, or `html` to show, or a `detail`."""

from typing import Any

from fastapi import APIRouter, Request, Response

from engine import SPENDINGS
from engine.registry import CATALOGUE
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.common.files import MAX_PLAN_BYTES, parse_table
from monitor.fold.action_parser import parse_action
from monitor.schema.plan import Plan
from monitor.tables.model import MAX_FILE_BYTES
from monitor.web import bodies, fingerprints, preview
from monitor.web.bodies import Form, as_json, go_to_experiment
from monitor.web.guard import OPERATOR, Asker, ServiceDependency, actor, require
from monitor.web.rendering import page, render

router = APIRouter()

_GAIN_FIELDS = ("alpha", "power", "life_ratio", "shape", "scale", "margin")
_OPTIONS = [
    option
    for option in CATALOGUE.options
    if option.notation in ("number", "whole", "text") and option.name not in _GAIN_FIELDS
]
"""Each has a field, which is shown for the tests that take it. A list needs a plan file."""


def parsed_plan_file(name: str, content: bytes) -> Any:
    try:
        if len(content) > MAX_PLAN_BYTES:
            raise UserError(f"is larger than the limit of {MAX_PLAN_BYTES:,} bytes")
        return parse_table(content, lambda _: None)
    except UserError as error:
        raise UserError(f"{name} {error}") from None


def menu_of_tests() -> dict[str, list[tuple[str, str]]]:
    """Under each family's heading, the name of each test and what the menu says of it."""
    menu: dict[str, list[tuple[str, str]]] = {}
    for name, test in CATALOGUE.tests.items():
        text = f"{name}: {test.about}" if test.about else name
        menu.setdefault(CATALOGUE.families[name].title, []).append((name, text))
    return menu


@router.get("/new", dependencies=OPERATOR)
async def new(request: Request) -> Response:
    options = [
        (option, [name for name, test in CATALOGUE.tests.items() if test.takes(option.name)])
        for option in _OPTIONS
    ]
    families = CATALOGUE.families.items()
    takers = {
        "r": [name for name, family in families if family.has_stages or family.may_stop_at_r],
        "spending": [name for name, family in families if family.has_stages],
        "own_clocks": [name for name, family in families if family.groups == "pairs"],
    }
    shown: Json = {"tests": menu_of_tests(), "spendings": SPENDINGS, "options": options}
    return page(request, "new.html", takers=takers, **shown)


def _chosen_options(form: Form) -> Json:
    """As a plan gives them. The plan then checks each against its declaration."""
    found: Json = {}
    for option in _OPTIONS:
        field = f"option_{option.name}"
        if option.notation != "text":
            found |= form.numbers(option.name, prefix="option_")
        elif text := form.some(field).get(field):
            found[option.name] = text
    return found


def _candidates(form: Form) -> list[str]:
    return [name.strip() for name in form.some("candidate").get("candidate", "new").split(",")]


def _chosen_test(form: Form) -> Json:
    named, candidates = {"baseline": "old"} | form.some("baseline"), _candidates(form)
    sizes = form.numbers("n1", "n2")
    names = [named["baseline"], *candidates]
    if len(sizes) < 2 or len(set(names)) < len(names):
        raise UserError("give the units of each group, and a different name to each")
    test = form.some("statistic", "spending") | form.numbers(*_GAIN_FIELDS, "r", "sides")
    test |= _chosen_options(form)
    definition = CATALOGUE.tests.get(test.get("statistic", ""))
    if not (definition and definition.takes("power")):  # the form shows the field for every test
        test.pop("power", None)
    states_a_gain = "life_ratio" in test or form.numbers("margin").get("margin", 1) < 1
    if not states_a_gain:  # the form suggests a shape, which means nothing by itself
        test.pop("shape", None)
        test.pop("scale", None)
    groups = {named["baseline"]: sizes["n1"]} | dict.fromkeys(candidates, sizes["n2"])
    top = form.some("id", "title", "age_unit") | {"baseline": named["baseline"]}
    family = CATALOGUE.families.get(test.get("statistic", ""))
    if family and family.groups == "pairs":  # in a plan file, pairs have unit clocks by default
        top["clock"] = "unit" if "own_clocks" in form.fields else "rig"
    return top | {"groups": groups, "test": test}


def _question(form: Form) -> Json:
    texts = ("id", "title", "age_unit", "baseline", "max_time", "max_age", "inspect_every")
    asked = form.some(*texts) | form.numbers(*_GAIN_FIELDS, "slots", "rigs", "withdrawals")
    if names := form.fields.get("rig_names"):
        asked["rig_names"] = [name.strip() for name in names.split(",")]
        asked["rigs"] = max(asked.get("rigs", 1), len(asked["rig_names"]))
    return asked | {"candidates": _candidates(form), "paired": "paired" in form.fields}


@router.post("/forms/preview", dependencies=OPERATOR)
async def show_plan(request: Request, service: ServiceDependency) -> Response:
    form = await bodies.form(request, MAX_FILE_BYTES + MAX_PLAN_BYTES)
    if (mode := form.fields.get("mode")) == "goal":
        pick = max(int(form.numbers("pick").get("pick", 1)), 1)
        earlier = form.files.get("baseline_from")
        shown = await service.compute(preview.of_question, _question(form), pick, earlier)
    else:
        if mode == "file" and "file" not in form.files:
            raise UserError("choose a plan file")
        given = parsed_plan_file(*form.files["file"]) if mode == "file" else _chosen_test(form)
        Plan.parse(given)  # a mistake is then refused at once, and not after a wait for the worker
        shown = await service.compute(preview.of_plan, given, mode != "file")
    return _previewed(request, shown)


def _plan_in(text: str) -> Any:
    return parsed_plan_file("The plan", text.encode())


def _previewed(request: Request, shown: Json, is_edited: bool = False) -> Response:
    previewed = fingerprints.of(Plan.parse(_plan_in(shown["text"])).to_dict())
    html = render(request, "preview.html", previewed=previewed, is_edited=is_edited, **shown)
    return as_json({"html": html})


@router.post("/forms/start", dependencies=OPERATOR)
async def start(request: Request, service: ServiceDependency, account: Asker) -> Response:
    """A plan whose text has been edited is previewed again, and not started."""
    form = await bodies.form(request)
    text = form.fields.get("plan", "")
    given = _plan_in(text)
    plan = Plan.parse(given)
    if fingerprints.differs(form, plan.to_dict()):
        shown = await service.compute(preview.of_plan, given, False)
        return _previewed(request, shown | {"text": text}, is_edited=True)
    _, started = await service.start(plan, actor(account, form.fields.get("by")))
    return go_to_experiment(plan.id, started["warnings"])


@router.post("/forms/experiments/{name}")
async def act(request: Request, service: ServiceDependency, account: Asker, name: str) -> Response:
    form = await bodies.form(request)
    event = form.some("type", "group", "unit") | form.numbers("age", "after")
    fields = form.some("action", "reason", "rig", "kind", "seen") | form.numbers(
        "revision", "amendments", "pair", "value", "seq"
    )
    if "message" in form.fields:  # it must match to the letter, so no space is trimmed
        fields["message"] = form.fields["message"]
    if fields.get("action") == "enter":
        fields |= {"event": event, "vouch": "vouch" in form.fields}
    else:
        fields |= event
    if fields.get("action") == "correct":
        texts = {
            key.removeprefix("to_"): text
            for key, text in form.some("to_type", "to_group", "to_unit").items()
        }
        if texts.get("group") == event.get("group"):  # left as it was, so it may follow the unit
            texts.pop("group", None)
        fields["to"] = {"after": None} | texts | form.numbers("age", "after", prefix="to_")
    action = parse_action(fields | {"by": actor(account, form.fields.get("by"))})
    require(account, action.role)
    await service.act(name, action)
    return as_json({})
