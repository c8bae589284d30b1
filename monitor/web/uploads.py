"""The form that brings in a test from a file. It shows what the file says before it stores it."""

import re
from pathlib import PurePath

from fastapi import APIRouter, Request, Response

from engine.errors import DesignError
from engine.planning.requirements import RECOMMENDED
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.common.files import MAX_PLAN_BYTES
from monitor.fold.imports import Import
from monitor.offline.findings import Findings
from monitor.offline.study import AnalysisRequest, Study
from monitor.present import comparison_words
from monitor.schema.plan import Plan
from monitor.tables.model import MAX_FILE_BYTES, Hints
from monitor.web import bodies, fingerprints
from monitor.web.bodies import Form, as_json, go_to_experiment
from monitor.web.forms import menu_of_tests, parsed_plan_file
from monitor.web.guard import OPERATOR, Asker, ServiceDependency, actor
from monitor.web.rendering import page, render, shown_comparison

router = APIRouter()


@router.get("/upload", dependencies=OPERATOR)
async def upload(request: Request) -> Response:
    return page(request, "upload.html", tests=menu_of_tests())


def _study(form: Form) -> Study:
    if "file" not in form.files:
        raise UserError("choose a file")
    name, content = form.files["file"]
    fields = form.fields
    if len(content) > MAX_FILE_BYTES:
        raise UserError(f"{name} is larger than the limit of {MAX_FILE_BYTES:,} bytes")
    test = form.some("statistic") | form.numbers("r", "alpha", "life_ratio", "shape")
    candidates = list(form.some("candidate").values())
    unit = form.some("age_unit")
    asked = AnalysisRequest(None, form.some("baseline").get("baseline"), candidates, test, unit)
    if "plan" in form.files:
        asked = asked._replace(plan=Plan.parse(parsed_plan_file(*form.files["plan"])))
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
    # It takes ties, inspections, lost units, rigs and several candidates, so it suits any file.
    asked = asked._replace(
        usual_statistic=RECOMMENDED if "r" not in test else asked.usual_statistic
    )
    return Study(PurePath(name), content, hints, asked, running, fields.get("id"), live=True)


def _read_upload(form: Form) -> tuple[Study, Json, Json | None]:
    """For the worker: the file, its import, and what it says unless it is to be imported now."""
    try:
        study = _study(form)
        past = study.as_import("suspended" in form.fields)
        if form.fields.get("then") == "import":
            return study, past, None
        found = Findings(study)
        decision = found.decision
    except (UserError, DesignError) as error:
        raise UserError(_without_flags(str(error))) from None
    unit, compared = study.plan.age_unit, None
    if comparison := found.comparison:
        words = comparison_words.described(comparison, unit, study.data.is_of_a_stop)
        compared = shown_comparison(comparison, words, unit)
    return study, past, {"decision": decision, "compared": compared, "suits": not found.suggestion}


@router.post("/forms/upload", dependencies=OPERATOR)
async def take_file(request: Request, service: ServiceDependency, account: Asker) -> Response:
    form = await bodies.form(request, MAX_FILE_BYTES + 2 * MAX_PLAN_BYTES)
    study, past, found = await service.compute(_read_upload, form)
    to_store = [study.plan.to_dict(), past]
    if found:
        found["previewed"] = fingerprints.of(to_store)
        return as_json({"html": render(request, "understood.html", study=study, **found)})
    fingerprints.check(form, to_store)
    who = {"by": actor(account, form.fields.get("by")), "reason": form.fields.get("reason", "")}
    action = Import.parse(past | who)
    _, started = await service.start(study.plan, action.by, past=action)
    return go_to_experiment(study.plan.id, [*study.warnings, *started["warnings"]])


def _without_flags(message: str) -> str:
    """Errors about a file name command-line flags. Reword those as the form's fields."""
    message = re.sub("give --running if .*", "say whether such units are still on test", message)
    message = re.sub(
        "say which group is the (\\w+), with --\\w+: ", r"type the \1, as one of: ", message
    )
    own = "baseline|candidate|failed-is|sheet|decimal|dates|as-of|tally|fails-(?:below|above)"
    own += "|(?:group|age|status|start|entry|stratum|value)-column"
    return re.sub(f"--({own})", lambda flag: f"the field “{flag[1].replace('-', ' ')}”", message)
