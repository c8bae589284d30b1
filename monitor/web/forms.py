"""The forms. Each answers in JSON, with the page to `go` to, or `html` to show, or a `detail`."""

import re
from decimal import Decimal
from pathlib import PurePath
from typing import Any
from urllib.parse import quote

from fastapi import APIRouter, Request, Response

from engine import SPENDINGS, TESTS
from engine.errors import DesignError
from engine.registry import CATALOGUE
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.common.files import MAX_PLAN_BYTES, parse_table
from monitor.fold.action_parser import parse_action
from monitor.fold.imports import Import
from monitor.offline import analysis
from monitor.offline.study import AnalysisRequest, Study
from monitor.schema.plan import Plan
from monitor.tables.model import MAX_FILE_BYTES, Hints
from monitor.web import bodies, preview
from monitor.web.bodies import Form, as_json
from monitor.web.guard import OPERATOR, Asker, ServiceDependency, actor, require
from monitor.web.rendering import page, render

router = APIRouter()

_NUMBER = re.compile(r"[-+]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})([eE][-+]?\d{1,3})?", re.ASCII)
_GAIN_FIELDS = ("alpha", "power", "life_ratio", "shape", "scale", "margin")
_OPTIONS = [
    option
    for option in CATALOGUE.options
    if option.notation in ("number", "whole", "text") and option.name not in _GAIN_FIELDS
]
"""Each has a field, which is shown for the tests that take it. A list needs a plan file."""


def _numbers(form: Form, *names: str, prefix: str = "") -> Json:
    found: Json = {}
    for name, text in form.some(*(prefix + name for name in names)).items():
        if not _NUMBER.fullmatch(text):
            raise UserError(f"{name.replace('_', ' ')} must be a number such as 412 or 1.08")
        found[name.removeprefix(prefix)] = int(text) if text.isdigit() else Decimal(text)
    return found


def _go_to_experiment(name: str, warnings: list[str]) -> Response:
    return as_json({"go": f"/experiments/{quote(name)}", "warnings": warnings})


def _parsed_plan_file(name: str, content: bytes) -> Any:
    try:
        if len(content) > MAX_PLAN_BYTES:
            raise UserError(f"is larger than the limit of {MAX_PLAN_BYTES:,} bytes")
        return parse_table(content, lambda _: None)
    except UserError as error:
        raise UserError(f"{name} {error}") from None


@router.get("/new", dependencies=OPERATOR)
async def new(request: Request) -> Response:
    options = [
        (option, [name for name, test in CATALOGUE.tests.items() if test.takes(option.name)])
        for option in _OPTIONS
    ]
    return page(request, "new.html", tests=TESTS, spendings=SPENDINGS, options=options)


def _chosen_options(form: Form) -> Json:
    """As a plan gives them. The plan then checks each against its declaration."""
    found: Json = {}
    for option in _OPTIONS:
        field = f"option_{option.name}"
        if option.notation != "text":
            found |= _numbers(form, option.name, prefix="option_")
        elif text := form.some(field).get(field):
            found[option.name] = text
    return found


def _candidates(form: Form) -> list[str]:
    return [name.strip() for name in form.some("candidate").get("candidate", "new").split(",")]


def _chosen_test(form: Form) -> Json:
    named, candidates = {"baseline": "old"} | form.some("baseline"), _candidates(form)
    sizes = _numbers(form, "n1", "n2")
    names = [named["baseline"], *candidates]
    if len(sizes) < 2 or len(set(names)) < len(names):
        raise UserError("give the units of each group, and a different name to each")
    test = form.some("statistic", "spending") | _numbers(form, *_GAIN_FIELDS, "r", "sides")
    test |= _chosen_options(form)
    definition = CATALOGUE.tests.get(test.get("statistic", ""))
    if not (definition and definition.takes("power")):  # the form shows the field for every test
        test.pop("power", None)
    if "life_ratio" not in test:
        test = {key: value for key, value in test.items() if key not in ("shape", "scale")}
    groups = {named["baseline"]: sizes["n1"]} | dict.fromkeys(candidates, sizes["n2"])
    top = form.some("id", "title", "age_unit") | {"baseline": named["baseline"]}
    return top | {"groups": groups, "test": test}


def _question(form: Form) -> Json:
    texts = ("id", "title", "age_unit", "baseline", "max_time", "max_age", "inspect_every")
    asked = form.some(*texts) | _numbers(form, *_GAIN_FIELDS, "slots", "rigs", "withdrawals")
    return asked | {"candidates": _candidates(form), "paired": "paired" in form.fields}


@router.post("/forms/preview", dependencies=OPERATOR)
async def show_plan(request: Request, service: ServiceDependency) -> Response:
    form = await bodies.form(request, MAX_FILE_BYTES + MAX_PLAN_BYTES)
    if (mode := form.fields.get("mode")) == "goal":
        pick = max(int(_numbers(form, "pick").get("pick", 1)), 1)
        earlier = form.files.get("baseline_from")
        shown = await service.compute(preview.of_question, _question(form), pick, earlier)
    else:
        if mode == "file" and "file" not in form.files:
            raise UserError("choose a plan file")
        given = _parsed_plan_file(*form.files["file"]) if mode == "file" else _chosen_test(form)
        Plan.parse(given)  # a mistake is then refused at once, and not after a wait for the worker
        shown = await service.compute(preview.of_plan, given, mode != "file")
    return as_json({"html": render(request, "preview.html", **shown)})


@router.post("/forms/start", dependencies=OPERATOR)
async def start(request: Request, service: ServiceDependency, account: Asker) -> Response:
    fields = (await bodies.form(request)).fields
    plan = Plan.parse(_parsed_plan_file("The plan", fields.get("plan", "").encode()))
    _, started = await service.start(plan, actor(account, fields.get("by")))
    return _go_to_experiment(plan.id, started["warnings"])


@router.post("/forms/experiments/{name}")
async def act(request: Request, service: ServiceDependency, account: Asker, name: str) -> Response:
    form = await bodies.form(request)
    event = form.some("type", "group", "unit") | _numbers(form, "age", "after")
    fields = form.some("action", "reason", "rig", "kind") | _numbers(
        form, "revision", "amendments", "pair", "value", "seq"
    )
    if fields.get("action") == "enter":
        fields |= {"event": event, "vouch": "vouch" in form.fields}
    else:
        fields |= event
    if fields.get("action") == "correct":
        texts = {
            key.removeprefix("to_"): text
            for key, text in form.some("to_type", "to_group", "to_unit").items()
        }
        fields["to"] = {"after": None} | texts | _numbers(form, "age", "after", prefix="to_")
    action = parse_action(fields | {"by": actor(account, form.fields.get("by"))})
    require(account, action.role)
    await service.act(name, action)
    return as_json({})


@router.get("/upload", dependencies=OPERATOR)
async def upload(request: Request) -> Response:
    # This form has no fields for the gain that matters.
    tests = [name for name, family in CATALOGUE.families.items() if not family.needs_gain]
    return page(request, "upload.html", tests=tests)


def _study(form: Form) -> Study:
    if "file" not in form.files:
        raise UserError("choose a file")
    name, content = form.files["file"]
    fields = form.fields
    if len(content) > MAX_FILE_BYTES:
        raise UserError(f"{name} is larger than the limit of {MAX_FILE_BYTES:,} bytes")
    test = form.some("statistic") | _numbers(form, "r", "alpha")
    candidates = list(form.some("candidate").values())
    asked = AnalysisRequest(None, form.some("baseline").get("baseline"), candidates, test)
    if "plan" in form.files:
        asked = asked._replace(plan=Plan.parse(_parsed_plan_file(*form.files["plan"])))
    roles = ("group", "age", "status", "start", "entry", "stratum", "value")
    hints = Hints(
        columns={role: fields[f"{role}_column"] for role in roles if f"{role}_column" in fields},
        failed_is=list(form.some("failed_is").values()),
        sheet=fields.get("sheet"),
        decimal=fields.get("decimal"),
        dates=fields.get("dates"),
        as_of=fields.get("as_of"),
        tally=fields.get("tally"),
        rule=form.some("fails_below", "fails_above"),
    )
    running = fields.get("suspended") == "running"
    return Study(PurePath(name), content, hints, asked, running, fields.get("id"), live=True)


def _read_upload(form: Form) -> tuple[Study, Json, analysis.Analysis | None]:
    """For the worker: the file, its import, and its decision unless it is to be imported now."""
    try:
        study = _study(form)
        past = study.as_import("suspended" in form.fields)
    except (UserError, DesignError) as error:
        raise UserError(_without_flags(str(error))) from None
    if form.fields.get("then") == "import":
        return study, past, None
    return study, past, analysis.analyse(study.plan, [*study.units, *study.absent])


@router.post("/forms/upload", dependencies=OPERATOR)
async def take_file(request: Request, service: ServiceDependency, account: Asker) -> Response:
    form = await bodies.form(request, MAX_FILE_BYTES + 2 * MAX_PLAN_BYTES)
    study, past, found = await service.compute(_read_upload, form)
    if found:
        return as_json({"html": render(request, "understood.html", study=study, decision=found)})
    who = {"by": actor(account, form.fields.get("by")), "reason": form.fields.get("reason", "")}
    action = Import.parse(past | who)
    _, started = await service.start(study.plan, action.by, past=action)
    return _go_to_experiment(study.plan.id, [*study.warnings, *started["warnings"]])


def _without_flags(message: str) -> str:
    """Errors about a file name command-line flags. Reword those as the form's fields."""
    message = re.sub("give --running if .*", "say whether such units are still on test", message)
    own = "baseline|candidate|failed-is|sheet|decimal|dates|as-of|tally|fails-(?:below|above)"
    own += "|(?:group|age|status|start|entry|stratum|value)-column"
    return re.sub(f"--({own})", lambda flag: f"the field “{flag[1].replace('-', ' ')}”", message)
