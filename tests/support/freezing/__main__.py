"""python -m tests.support.freezing RELEASE

Writes each volume that `tests/formats/logs/RELEASE` lacks. Run it on the code of that release.
"""

import json
import lzma
import sqlite3
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from monitor.recording.cache import load
from monitor.review.verify import verify
from monitor.store import queries
from monitor.store.database import Database
from tests.support.freezing.volumes import WRITERS
from tests.support.frozen import LOGS, state_of

LARGEST_LAW = 16_000
"""In bytes. Larger null laws are left out, as they do not compress and are not verified."""


def freeze(write, stem):
    with TemporaryDirectory() as folder:
        path = Path(folder) / "volume.db"
        write(path)
        with closing(Database(str(path))) as database, database.reading() as db:
            report = verify(db)
            names = sorted(summary["id"] for summary in queries.summaries(db))
            states = {name: state_of(load(db, name)) for name in names}
        assert not report.problems, report.problems
        with closing(sqlite3.connect(path)) as db:
            db.execute("DELETE FROM laws WHERE length(data) > ?", (LARGEST_LAW,))
            dump = "\n".join(db.iterdump())
    stem.parent.mkdir(parents=True, exist_ok=True)
    stem.with_suffix(".json.xz").write_bytes(lzma.compress(json.dumps(states).encode()))
    stem.with_suffix(".sql.xz").write_bytes(lzma.compress(dump.encode()))
    print(f"{stem.name}: {report.summary}", flush=True)


if __name__ == "__main__":
    (release,) = sys.argv[1:]
    for volume, write in WRITERS.items():
        stem = LOGS / release / volume
        if not stem.with_suffix(".sql.xz").exists():
            freeze(write, stem)
