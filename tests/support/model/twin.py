"""However the true data were reached, the results must be those of a twin that was told at once.

Every lab compares the data behind its fits, plots and report. Drawing those is slow, so only a
sample compares the reports themselves.
"""

import json
import re

from monitor.common import codec
from monitor.fold import status
from monitor.offline import export
from monitor.offline.comparing import live_table
from monitor.review.notary import Notary
from monitor.web.reports import build
from tests.support.simulation import solved

HISTORY = ("instance", "amended_since", "restated", "rigs")
"""The keys of a status that depend on how the data came. A rig's age is its own word."""
FIGURES = ("verdict", "direction", "age", "stage", "placements", "p_value", "causes", "statistic")
REPORTED = re.compile(
    r'<h2 class="headline">.*?</h2>|<p class="grounds">.*?</p>|<dl class="facts.*?</dl>'
    r'|<section class="card comparison">.*?</section>|<figure class="card">.*?</figure>'
    r"|<h2>Data, as amended</h2>.*?</section>",
    re.DOTALL,
)
REVISIONS = re.compile(
    r"WITHDRAWN: [^.]* no longer holds\. |<dt>Revision</dt><dd>\d+</dd>"
    r'|<h2 class="headline">. Keep testing.*?</p>',
    re.DOTALL,
)
TRAILING_ZEROS = re.compile(r"(\.\d*[1-9])0+\b|\.0+\b")


def _plain(text):
    """Tied ages may be written as 1 or as 1.000, and either can be the one that is quoted."""
    return TRAILING_ZEROS.sub(r"\1", REVISIONS.sub("", text))


def results(experiment):
    _, law = solved(experiment.plan.request)
    current = status.status(experiment, lambda: law)
    table = live_table(experiment)
    found = {
        "stop": _stop(experiment, current),
        "status": {key: value for key, value in current.items() if key not in HISTORY},
        "units": sorted(status.units(experiment), key=lambda unit: (unit["group"], unit["unit"])),
        "export": export.document(experiment)["units"],
        "table of lives": table and [column.tolist() for column in table],
        "lives": [sorted(group.lives.each()) for group in experiment.compared_groups],
    }
    if experiment.plan.family.picture == "evidence":
        found["evidence"] = experiment.evaluation.trace()
    return found


def _stop(experiment, current):
    if experiment.stop_in_force is None:
        return None
    today = json.loads(codec.dumps(experiment.decision | current.get("restated", {})))
    return {key: today.get(key) for key in FIGURES} | {"why": _plain(today["reason"])}


def compare(experiment, twin):
    own, true = results(experiment), results(twin)
    for part in own:
        assert own[part] == true[part], f"{part}: {_differences(own[part], true[part])}"


def _differences(own, true):
    if isinstance(own, dict) and isinstance(true, dict):
        keys = (key for key in own | true if own.get(key) != true.get(key))
        return {key: (own.get(key), true.get(key)) for key in keys}
    if isinstance(own, list) and isinstance(true, list) and len(own) == len(true):
        return [pair for pair in zip(own, true, strict=True) if pair[0] != pair[1]]
    return own, true


def _reported(name, database, key):
    """The verdict, fits, charts and data of the report, without its history."""
    with database.reading() as db:
        report = build(db, name, Notary(key, database))
    assert report["problems"] == []
    parts = REPORTED.findall(_plain(report["html"]))
    assert "Data, as amended" in "".join(parts)
    return parts


def compare_reports(name, database, twins, key):
    own, true = _reported(name, database, key), _reported(name, twins, key)
    assert own == true, f"the report: {_differences(own, true)}"
