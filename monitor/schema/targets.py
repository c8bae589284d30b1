"""Where notifications go. These are settings, not part of a plan, as a URL can hold a secret."""

import re
from collections import Counter
from fnmatch import fnmatchcase
from typing import Any, NamedTuple, get_args

from monitor.common import checks
from monitor.schema.payloads import AlertKind

_KEYS = ("url", "name", "on", "experiments")
_TOPICS = ("decision", "alert", *get_args(AlertKind))
_DEFAULT_TOPICS = ("decision", "alert")
_ALL_EXPERIMENTS = ("*",)
_URL = re.compile(r"(?P<scheme>[A-Za-z][A-Za-z0-9]{0,30})://.+")


class Target(NamedTuple):
    name: str
    """Its backlog is kept under this, so mending its URL loses nothing."""
    url: str
    on: tuple[str, ...] = _DEFAULT_TOPICS
    experiments: tuple[str, ...] = _ALL_EXPERIMENTS
    """Patterns for their ids, as in a shell."""

    def __repr__(self) -> str:
        return self.name  # not the URL, which must stay out of logs

    def wants(self, experiment: str, *topics: str) -> bool:
        named = any(fnmatchcase(experiment, pattern) for pattern in self.experiments)
        return named and not set(topics).isdisjoint(self.on)


def parse_targets(given: Any) -> tuple[Target, ...]:
    """Raises `ValueError`, which never repeats a URL."""
    listed = given.split() if isinstance(given, str) else given
    schemes: Counter[str] = Counter()
    targets: list[Target] = []
    for item in listed if isinstance(listed, list) else [listed]:
        table = item if isinstance(item, dict) else {"url": item}
        if table.keys() - _KEYS:
            raise ValueError(f"takes the keys {', '.join(_KEYS)}")
        url = _URL.fullmatch(str(table.get("url")))
        if not url:
            raise ValueError("must be URLs, such as https://HOST/hook or mailto://USER:PASS@HOST")
        scheme = url["scheme"].lower()
        schemes[scheme] += 1
        name = checks.experiment_id(table.get("name", f"{scheme}-{schemes[scheme]}"))
        on = _words(table["on"]) if "on" in table else _DEFAULT_TOPICS
        experiments = _words(table["experiments"]) if "experiments" in table else _ALL_EXPERIMENTS
        if unknown := set(on) - set(_TOPICS):
            raise ValueError(f"on cannot be {unknown.pop()!r}: choose from {', '.join(_TOPICS)}")
        if any(name == target.name for target in targets):
            raise ValueError(f"has two targets called {name}")
        targets.append(Target(name, url.group(), on, experiments))
    return tuple(targets)


def _words(given: Any) -> tuple[str, ...]:
    return tuple(map(checks.name, given if isinstance(given, list) else [given]))
