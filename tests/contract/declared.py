"""The flags, keys and routes that the source declares, whether or not an example uses them.

A fact names no class, so a class that moves needs only its import mended here.
"""

import os
import re
from typing import Literal, get_args, get_origin, get_type_hints, is_typeddict
from unittest.mock import patch

import typer
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel

from monitor.cli import _application
from monitor.common.errors import UserError
from monitor.fold.action_parser import _ACTIONS
from monitor.fold.imports import Import
from monitor.schema import log_entries, payloads, settings
from monitor.schema.plan import Plan
from monitor.web import api, health, reports
from tests.support.samples import asking

INPUTS = {"plan": Plan, "import": Import} | {f"action {n}": kind for n, kind in _ACTIONS.items()}
OUTPUTS = {
    "receipt": payloads.Receipt,
    "decision": payloads.Decision,
    "status": payloads.Status,
    "experiment": payloads.Details,
    "unit": payloads.UnitStatus,
    "readings": payloads.MappedTopics,
    "round preview": payloads.RoundPreview,
    "entry kind": log_entries.EntryKind,
    "entry plan": log_entries.PlanEntry,
    "entry event": log_entries.EventEntry,
    "entry heartbeats": log_entries.HeartbeatsEntry,
    "entry refusal": log_entries.RefusalEntry,
    "entry evaluation": log_entries.EvaluationEntry,
    "entry draw": log_entries.DrawEntry,
    "entry alert": log_entries.AlertEntry,
    "entry rules": log_entries.RulesEntry,
    "entry action": log_entries.ActionEntry,
    "entry daemon": log_entries.DaemonEntry,
    "entry account": log_entries.AccountEntry,
}
SETTING_VALUES = {
    "broker": [f"{scheme}://rig:secret@127.0.0.1:1" for scheme in ("mqtt", "mqtts", "ws", "wss")],
    "log_level": ["debug", "info", "warning", "error"],
    "log_format": ["auto", "text", "json"],
    "notify": [[{"url": "https://127.0.0.1:1", "name": "a", "on": ["gap"], "experiments": ["*"]}]],
}
TEST_VALUES = {"strata": ["rig", "none"], "minimise": ["time", "units"]}
SETTINGS_THAT_ARE_NOT_TEXT = {
    "http": "127.0.0.1:1",
    "listen": "127.0.0.1:1",
    "broker": "mqtt://127.0.0.1:1",
    "silent_after": "1",
    "notify": "http://127.0.0.1:1/",
    "log_level": "error",
    "log_format": "json",
    "share": "1/2",
    "max_experiments": "1",
}
"""A value for each that is not its default. They are only parsed."""


def commands(command=None, name="precede"):
    command = command or typer.main.get_command(_application([]))
    yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{name} {word}")


def _spellings(command, parameter):
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    if parameter in arguments:
        return [f"argument {arguments.index(parameter) + 1}"]
    return parameter.opts + parameter.secondary_opts


def _flag(where, parameter):
    yield where
    if not parameter.required:
        default = parameter.default
        if isinstance(default, list) and len(default) == 1:  # a flag may become repeatable
            (default,) = default
        yield f"{where}, by default {default!r}"
    if parameter.envvar:
        yield f"{where} is also {parameter.envvar}"
    if parameter.multiple or parameter.nargs == -1:
        yield f"{where} can be repeated"
    if getattr(parameter, "is_flag", False):
        yield f"{where} takes no value"
    if re.fullmatch(r"[a-z]+(\|[a-z]+)+", parameter.metavar or ""):
        yield from (f"{where} can be {word}" for word in parameter.metavar.split("|"))


def flags():
    for name, command in commands():
        yield f"command {name}"
        for parameter in command.params:
            for spelling in _spellings(command, parameter):
                yield from _flag(f"flag {name} {spelling}", parameter)


def _parts(where, kind):
    """A type and each one inside it, with the keys that lead there."""
    yield where, kind
    if _is_model(kind):
        for key, field in kind.model_fields.items():
            yield from _parts(f"{where}.{key}", field.annotation)
    elif is_typeddict(kind):
        for key, inner in get_type_hints(kind).items():
            yield from _parts(f"{where}.{key}", inner)
    elif get_origin(kind) is not Literal:
        for inner in get_args(kind):
            yield from _parts(where, inner)


def _is_model(kind):
    return hasattr(kind, "model_fields") and issubclass(kind, BaseModel)


def _keys(name, root):
    for where, kind in _parts(name, root):
        yield f"key {where}"
        if get_origin(kind) is Literal:
            yield from (f"key {where} can be {word}" for word in get_args(kind))
        if _is_model(kind):
            for key, field in kind.model_fields.items():
                if not field.is_required():
                    default = field.get_default(call_default_factory=True)
                    yield f"key {where}.{key}, by default {default}"


def _settings():
    usual = settings.Settings()
    for name in settings.KEYS:
        default = getattr(usual, name)
        yield f"setting {name}, by default {default if default is None else str(default)!r}"
        variable = f"PRECEDE_{name.upper()}"
        given = SETTINGS_THAT_ARE_NOT_TEXT.get(name, "other")
        with patch.dict(os.environ, {variable: given}):
            try:
                chosen = settings.load(None, {}, print)
            except UserError:  # a new setting, whose value is not text
                continue
        if getattr(chosen, name) != default:
            yield f"setting {name} is also {variable}"


def _values():
    """Words that a parser checks, and no type lists. A parser raises if it has lost one."""
    for name, values in SETTING_VALUES.items():
        for value in values:
            settings.Settings.parse({name: value})
            yield f"setting {name} can be {value}"
    for key, values in TEST_VALUES.items():
        for value in values:
            test = {"alpha": "0.05", "against": "ph:8", key: value}
            Plan.parse(asking("adaptive", {"old": 9, "new": 9}, test))
            yield f"key plan.test.{key} can be {value}"


def _queries():
    """Each route of the API, with its query parameters."""
    routers = api.router, api.for_rigs, reports.router, health.router
    routes = [route for router in routers for route in router.routes]
    for path, methods in get_openapi(title="precede", version="1", routes=routes)["paths"].items():
        for method, operation in methods.items():
            query = [p for p in operation.get("parameters", []) if p["in"] == "query"]
            yield f"route {method.upper()} {re.sub('{.*?}', '*', path)}", query


def keys():
    for name, root in (INPUTS | OUTPUTS).items():
        yield from _keys(name, root)
    yield from _settings()
    yield from _values()
    for route, query in _queries():
        yield route
        for parameter in query:
            where = f"{route} takes {parameter['name']}"
            yield f"{where}, by default {parameter['schema'].get('default')!r}"
            yield from (f"{where}={word}" for word in parameter["schema"].get("enum", []))


def requirements():
    """What each command, table of keys and route cannot do without."""
    for name, command in commands():
        yield name, [_spellings(command, p)[0] for p in command.params if p.required]
    for name, root in INPUTS.items():
        for where, kind in _parts(name, root):
            if _is_model(kind):
                yield where, [k for k, field in kind.model_fields.items() if field.is_required()]
    for route, query in _queries():
        yield route, [parameter["name"] for parameter in query if parameter["required"]]
