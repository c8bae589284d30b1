"""The public names of `precede`, `engine` and `monitor.rig`, and what their results have."""

import inspect
from dataclasses import is_dataclass

import engine
import monitor.rig
import precede
from tests.contract import declared
from tests.contract.facts import EXAMPLES, shape

PACKAGES = engine, monitor.rig, precede
CLASSES = {
    "Rig": monitor.rig.Rig,
    "Client": precede.Client,
    "Analysis": precede.Analysis,
    "Plan": precede.Plan,
    "Design": precede.Design,
}
MADE_BY_USERS = "Rig", "Client"
PROTOCOLS = "__enter__", "__exit__", "_repr_html_"
GAINS = (
    *("ph:2", "lehmann:2", "lognorm(0.5):lognorm(0.5,scale=1.5)", "reshaped-beta"),
    *(f"shifted-{law}" for law in ("exponential", "gamma", "normal", "lognormal", "uniform")),
)
CALLS_THAT_FAIL_AT_ONCE = {
    "analyze": {"data": EXAMPLES / "missing.csv"},
    "plan": {"alpha": 7},
    "design": {"statistic": "unheard of", "n1": 1, "n2": 1},
}


def _functions():
    for package in PACKAGES:
        for name in package.__all__:
            if inspect.isfunction(value := getattr(package, name)):
                yield f"{package.__name__}.{name}", value
    for name, kind in CLASSES.items():
        if name in MADE_BY_USERS:
            yield name, kind
        for method, member in inspect.getmembers(kind, inspect.isfunction):
            if not method.startswith("_"):
                yield f"{name}.{method}", member


def _signature(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"python {name} takes {parameter.name} in place {place}"
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            yield f"python {name} takes {parameter.name} by name"
        if parameter.kind is parameter.VAR_KEYWORD:
            yield f"python {name} takes other keywords"
        if parameter.default is not parameter.empty and not inspect.isfunction(parameter.default):
            yield f"python {name} takes {parameter.name}, by default {parameter.default!r}"


def _names():
    for package in PACKAGES:
        for name in package.__all__:
            value = getattr(package, name)
            where = f"python {package.__name__}.{name}"
            yield where
            if inspect.isclass(value) and issubclass(value, Exception):
                yield from (f"{where} is a {base.__name__}" for base in value.__mro__)
            elif not (callable(value) or isinstance(value, str)):
                yield from (f"{where} has {member}" for member in value)
    for name, kind in CLASSES.items():
        members = [member for member in dir(kind) if member[0] != "_" or member in PROTOCOLS]
        yield from (f"python {name}.{member}" for member in members)


def _keywords():
    """The flags that each function takes through `**flags`, found by giving them."""
    commands = dict(declared.commands())
    for name, arguments in CALLS_THAT_FAIL_AT_ONCE.items():
        parameters = commands[f"precede {name}"].params
        keywords = {flag.lstrip("-").replace("-", "_") for p in parameters for flag in p.opts}
        for keyword in keywords:
            try:
                getattr(precede, name)(**{keyword: None} | arguments)
            except TypeError:
                continue
            except precede.Error:
                yield f"python precede.{name} takes the keyword {keyword}"


def _attributes(where, value):
    names = [name for name in dir(value) if not name.startswith("_")]
    if is_dataclass(value):
        names = [name for name in names if not callable(getattr(value, name))]
    return [f"python {where} has {name}" for name in names]


def _engine_results():
    designs = {
        "lattice": engine.design("precedence", 10, 10, 4, 0.05, "constant"),
        "groups": engine.design("slivka", 9, [9, 9]),
        "table of evidence": engine.design("adaptive", 5, 5, against="ph:8", power=0.7),
    }
    for kind, design in designs.items():
        for name in ("critical", "spending", "alpha", "size", "size_error", "to_dict"):
            if hasattr(design, name):
                yield f"python a {kind} design has {name}"
    figures = engine.characteristics(designs["lattice"], "ph:2")
    yield from (f"python characteristics has {name}" for name in dir(figures) if name[0] != "_")
    yield from _attributes("characteristics.alternative", figures.alternative)
    for gain in GAINS:
        engine.characteristics(designs["lattice"], gain, runs=1_000)
        yield f"python characteristics knows the gain {gain}"


def _precede_results(folder):
    lives = {"old": [11, 14, 19, 23], "new": [25, 31, 38, "40+"]}
    results = {
        "analyze": precede.analyze(lives, baseline="old"),
        "design": precede.design("precedence", 10, 10, r=4, spending="constant", against="ph:3"),
        "plan": precede.plan(against="ph:20", n1=4, n2=4, power=0.6),
    }
    for name, result in results.items():
        yield from _attributes(f"{name}()", result)
        yield from shape(f"python {name}().to_dict()", result.to_dict())
    comparison = results["analyze"].comparison
    for name in comparison.to_dict():
        if hasattr(comparison, name):
            yield f"python comparison has {name}"
    yield from _attributes("comparison.life_ratio", comparison.life_ratio)
    yield from _attributes("comparison.logrank", comparison.logrank)
    yield from _attributes("comparison.weibull[]", comparison.weibull["old"])
    yield f"python plan().labels[] starts with {results['plan'].labels[0]._fields[:4]}"
    saved = folder / "saved"
    saved.mkdir()
    results["plan"].save(saved / "cells.toml")
    yield from (f"python plan().save() writes {path.name}" for path in saved.iterdir())


def observe(folder):
    yield from _names()
    for name, function in _functions():
        yield from _signature(name, function)
    yield from _keywords()
    yield from _engine_results()
    yield from _precede_results(folder)


def requirements():
    for name, function in _functions():
        parameters = inspect.signature(function).parameters.values()
        named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
        yield f"python {name}", [p.name for p in named if p.default is p.empty]
