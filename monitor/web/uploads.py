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
from monitor.present import comparison_words, findings
from monitor.schema.plan import Plan
from monitor.tables.model import MAX_FILE_BYTES, Hints
from monitor.web import bodies, fingerprints
from monitor.web.bodies import Form, as_json, go_to_experiment
from monitor.web.forms import menu_of_tests, parsed_plan_file
from monitor.web.guard import OPERATOR, Asker, ServiceDependency, actor
from monitor.web.rendering import page, render, shown_comparison

router = APIRouter()

_ROLES = ("group", "age", "start", "status", "count", "unit", "rig", "entry", "value")
_FLAG_WITH_A_FIELD = re.compile(
    r"--(?P<flag>[a-z]+-(?:column|is)|fails-(?:below|above)|baseline|candidate|max-age|sheet"
    r"|decimal|dates|as-of|tally|hold|layout|header-row|encoding|delimiter)"
    r"(?: (?P<value>'[^']*'|(?:\d+(?:\.\d+)?%?|none|counter|inspection|entry|columns|point|comma"
    r"|serial|[dmy]{3})(?!\w)))?"
    r"(?P<more> (?=--))?"
)


@router.get("/upload", dependencies=OPERATOR)
async def upload(request: Request) -> Response:
    return page(request, "upload.html", tests=menu_of_tests())


def _hints(form: Form) -> Hints:
    fields = form.fields
    columns = {role: fields[f"{role}_column"] for role in _ROLES if f"{role}_column" in fields}
    counts = form.numbers("hold", "header_row")
    for name, count in counts.items():
        if not isinstance(count, int):
            raise UserError(f"--{name.replace('_', '-')} must be a whole number")
    rule: Json = form.some("fails_below", "fails_above")
    if "hold" in counts:
        if not rule:
            raise UserError("--hold goes with --fails-below or --fails-above")
        rule["hold"] = counts["hold"]
    return Hints(
        columns=columns,
        start_is=fields.get("start_is"),
        failed_is=_lines(form, "failed_is"),
        suspended_is=_lines(form, "suspended_is"),
        layout=fields.get("layout"),
        header_row=counts.get("header_row"),
        sheet=fields.get("sheet"),
        encoding=fields.get("encoding"),
        delimiter=fields.get("delimiter"),
        decimal=fields.get("decimal"),
        dates=fields.get("dates"),
        as_of=fields.get("as_of"),
        tally=fields.get("tally"),
        rule=rule,
    ).with_strata(_lines(form, "stratum_column"))


def _lines(form: Form, name: str) -> list[str]:
    """A value on each line. It may be in quotes, as errors show it, and '' is an empty cell."""
    lines = (line.strip() for line in form.fields.get(name, "").splitlines())
    return [re.sub(r"^'(.*)'$", r"\1", line) for line in lines if line]


def _study(form: Form) -> Study:
    if "file" not in form.files:
        raise UserError("choose a file")
    name, content = form.files["file"]
    fields = form.fields
    if len(content) > MAX_FILE_BYTES:
        raise UserError(f"{name} is larger than the limit of {MAX_FILE_BYTES:,} bytes")
    test = form.some("statistic") | form.numbers("r", "alpha", "life_ratio", "shape")
    candidates = list(form.some("candidate").values())
    keys = form.some("age_unit") | form.numbers("max_age")
    asked = AnalysisRequest(None, form.some("baseline").get("baseline"), candidates, test, keys)
    if "plan" in form.files:
        asked = asked._replace(plan=Plan.parse(parsed_plan_file(*form.files["plan"])))
    hints = _hints(form)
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
    shown = {
        "decision": decision,
        "compared": compared,
        "suits": not found.suggestion,
        "advice": _without_flags(findings.advice_on_the_end(found) or ""),
    }
    return study, past, shown


@router.post("/forms/upload", dependencies=OPERATOR)
async def take_file(request: Request, service: ServiceDependency, account: Asker) -> Response:
    form = await bodies.form(request, MAX_FILE_BYTES + 2 * MAX_PLAN_BYTES)
    study, past, found = await service.compute(_read_upload, form)
    to_store = [study.plan.to_dict(), past]
    warnings = list(map(_without_flags, study.warnings))
    if found:
        found["previewed"] = fingerprints.of(to_store)
        html = render(request, "understood.html", study=study, warnings=warnings, **found)
        return as_json({"html": html})
    fingerprints.check(form, to_store)
    who = {"by": actor(account, form.fields.get("by")), "reason": form.fields.get("reason", "")}
    action = Import.parse(past | who)
    _, started = await service.start(study.plan, action.by, past=action)
    return go_to_experiment(study.plan.id, [*warnings, *started["warnings"]])


def _without_flags(message: str) -> str:
    """Errors about a file name command-line flags. Reword those as the form's fields."""
    message = re.sub("give --running if .*", "say whether such units are still on test", message)
    message = re.sub(
        "say which group is the (\\w+), with --\\w+: ", r"type the \1, as one of: ", message
    )
    return _FLAG_WITH_A_FIELD.sub(_as_field, message)


def _as_field(found: re.Match[str]) -> str:
    value = f"{found['value']} in " if found["value"] else ""
    comma = ", " if found["more"] else ""
    return f"{value}the field “{found['flag'].replace('-', ' ')}”{comma}"
