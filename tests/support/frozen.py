"""The logs that releases wrote, which are frozen in `tests/formats/logs`.

Those in `rules-3` guard today's rules, and leave out the thresholds that those did not change.

A *volume* is the compressed dump of one database. Beside it is the state to which the release
loaded each of its logs. `tests/support/freezing` writes both.
"""

import json
import lzma
import sqlite3
from contextlib import closing
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from monitor.fold import decisions, status
from monitor.store import queries
from tests.support.harness import Harness, plain

LOGS = Path(__file__).parent.parent / "formats/logs"
VOLUMES = sorted(
    f"{path.parent.name}/{path.name.split('.')[0]}" for path in LOGS.glob("*/*.sql.xz")
)


@cache
def states(volume):
    """By the name of each log."""
    return json.loads(lzma.decompress((LOGS / f"{volume}.json.xz").read_bytes()))


def volumes_of(release):
    return [volume for volume in VOLUMES if volume.startswith(f"{release}/")]


def names(release, pattern):
    """The logs whose names match, as in `names("a94979b", "last-look-margin-*")`."""
    return [
        name
        for volume in volumes_of(release)
        for name in states(volume)
        if fnmatchcase(name, pattern)
    ]


def thawed(volume, folder):
    """The path of a new database, as the release left it."""
    path = folder / f"{volume.replace('/', '-')}.db"
    with closing(sqlite3.connect(path)) as db:
        db.executescript(lzma.decompress((LOGS / f"{volume}.sql.xz").read_bytes()).decode())
    return str(path)


def served(release, folder, *logs):
    """A harness on the volume that has these logs, once the daemon has taken each of them up.

    `get(name)` then gives a log's status, caveats and decision, and `send(..., to=name)` carries it
    on. Close its `database` afterwards.
    """
    (volume,) = (volume for volume in volumes_of(release) if states(volume).keys() >= set(logs))
    lab = Harness(thawed(volume, folder))
    unrefreshed = lab.read(queries.unrefreshed)
    for name in logs:
        if name in unrefreshed:
            lab.write(lambda recorder, name=name: recorder.refresh(name))
    return lab


def state_of(experiment):
    """What the fold concludes, without sentences, as their wording may change."""
    ledger = experiment.ledger
    found = {
        "instance": experiment.instance,
        "rules": experiment.rulebook.version,
        "state": experiment.state,
        "revision": experiment.last_revision,
        "evaluation": decisions.evaluation_entry(experiment),
        "candidates": {
            name: [own.state, own.age, own.evidence]
            for name, own in decisions.candidates(experiment).items()
        },
        "estimate": decisions.estimate(experiment),
        "units": [
            [unit[key] for key in ("group", "unit", "rig", "state", "after", "age")]
            for unit in status.units(experiment)
        ],
        "removals": [[one["unit"], one["stage"], one["state"]] for one in experiment.removals],
        "alerts": _causes(experiment.alerts.values()),
        "conditions": _causes(ledger.conditions()),
        "suspicions": _causes(experiment.history.suspicions()),
        "rigs_in_doubt": sorted(ledger.rigs_in_doubt()),
        "is_held": experiment.is_held,
        "signed_by": [signature["by"] for signature in experiment.sign_offs],
        "amended_since": experiment.amended_since,
    }
    return plain(found)


def _causes(alerts):
    return sorted({(one.kind, one.rig, one.group or "", one.unit or "") for one in alerts})
