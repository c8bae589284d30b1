"""Turns JSON, an HTTP answer or a command's result into facts of one line each."""

import json

from tests.support.forked import Forked
from tests.support.servers import ROOT, environment

EXAMPLES = ROOT / "examples"
JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "text", type(None): "null"}
NOT_PUBLIC = ("rule", "body")
"""The docs promise nothing of what is inside these keys."""
CODED = (".action", ".causes[]", ".code", ".direction", ".fate", ".state", ".status", ".verdict")
"""Programs branch on the words under these keys, so the words are pinned too."""


def shape(where, value):
    """The path and the type of every value in a JSON document."""
    if isinstance(value, dict):
        yield f"{where}: object"
        for key, inner in value.items():
            yield from [f"{where}.{key}"] if key in NOT_PUBLIC else shape(f"{where}.{key}", inner)
    elif isinstance(value, list):
        yield f"{where}: list"
        for inner in value:
            yield from shape(f"{where}[]", inner)
    else:
        yield f"{where}: {JSON_TYPES[type(value)]}"
        if isinstance(value, str) and where.endswith(CODED):
            yield f"{where} is {value}"


def answer(where, response):
    media_type = response.headers["content-type"].split(";")[0]
    yield f"{where} answers {response.status_code} in {media_type}"
    if media_type == "application/json":
        yield from shape(f"{where} ", response.json())


def columns(where, text):
    """Of a CSV file, which a program may read by heading or by position."""
    for place, heading in enumerate(text.lstrip("\ufeff").splitlines()[0].split(",")):
        yield f"csv {where} has {heading} in place {place}"


class Commands:
    """Runs the command line, and notes its exit codes and its JSON."""

    def __init__(self, folder):
        self.log = folder / "output.log"
        self.facts = []
        self._labels = set()

    def run(self, label, *arguments):
        assert label not in self._labels, "one run could hide what another has lost"
        self._labels.add(label)
        self.log.unlink(missing_ok=True)
        code = Forked(arguments, self.log, environment()).wait(200)
        self.facts.append(f"exit {label}: {code}")
        if code == 0 and "--json" in arguments:
            self.facts += shape(f"json {label}", self._printed_json())

    def _printed_json(self):
        """The log also holds any warnings, before or after it."""
        lines = self.log.read_text().splitlines(keepends=True)
        first = next(k for k, line in enumerate(lines) if line.startswith(("{", "[")))
        return json.JSONDecoder().raw_decode("".join(lines[first:]))[0]
