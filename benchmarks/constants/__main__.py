"""Shows that the frozen logs notice a change to any constant that decides a stored result.

It finds every number in the engine, the fold and the readings. Each is moved down and up by a tenth
in a copy of the source, and the test of the frozen logs must then fail, unless `listed.py` says
otherwise. So a new constant fails this run until it has a log or a reason.

python -m benchmarks.constants [WORD ...]

With words, it tries only the constants whose file or name has one.
"""

import compileall
import multiprocessing
import os
import resource
import shutil
import sys
import tempfile
from collections import Counter
from fnmatch import fnmatchcase
from importlib import import_module
from pathlib import Path

from benchmarks.constants import listed
from benchmarks.constants.literals import literals

ROOT = Path(__file__).parents[2]
COPIED = ("engine", "monitor", "migrations", "precede", "tests")
LIBRARIES = ("alembic.command", "numpy", "pydantic", "pytest", "sqlalchemy", "structlog")
"""Imported once, before the forks. The project's own code must not be."""
MOST_CPU_SECONDS = 300
"""A change can make a loop endless. A limit on the clock would blame it for a busy machine."""


def looked_up(table, literal):
    """What the table has for the first pattern that fits the file, the name and the value."""
    return next((own for key, own in table.items() if fnmatchcase(literal.name, key)), None)


def changes_of(literal):
    return looked_up(listed.OTHER_CHANGES, literal) or [literal.moved(-1), literal.moved(1)]


def check(copy, volumes, answer):
    """Runs in a process of its own, and sends the first volume whose test fails, or None."""
    resource.setrlimit(resource.RLIMIT_CPU, (MOST_CPU_SECONDS, MOST_CPU_SECONDS))
    os.chdir(copy)
    sys.path.insert(0, str(copy))
    sys.dont_write_bytecode = True
    failing = "the import"
    try:
        tests = import_module("tests.monitor.review.test_frozen_logs")
        for failing in volumes:
            with tempfile.TemporaryDirectory(dir=copy) as folder:
                tests.test_each_log_loads_as_it_did_and_verifies(failing, Path(folder))
        failing = None
    except Exception:
        pass
    answer.send(failing)


def first_failing(copy, volumes):
    context = multiprocessing.get_context("fork")
    question, answer = context.Pipe(duplex=False)
    process = context.Process(target=check, args=(copy, volumes, answer))
    process.start()
    process.join()
    return question.recv() if question.poll() else "a run that had to be killed"


def noticed_by(copy, literal, value, volumes):
    path = copy / literal.path
    source = path.read_bytes()
    path.write_bytes(literal.changed(source, value))
    try:
        return first_failing(copy, volumes)
    finally:
        path.write_bytes(source)


def likeliest_first(volumes, literal):
    """The thresholds of other folders go last, as some are slow."""
    own = f"thresholds-{Path(literal.path).parts[1]}"
    return sorted(volumes, key=lambda name: (not name.endswith(own), "thresholds" in name))


def try_each(copy, chosen):
    logs = copy / "tests/formats/logs"
    volumes = [f"{path.parent.name}/{path.name.split('.')[0]}" for path in logs.glob("*/*.sql.xz")]
    volumes.sort()
    if failing := first_failing(copy, volumes):
        sys.exit(f"{failing} fails with nothing changed")
    tally = Counter()
    for literal in chosen:
        if reason := looked_up(listed.DECIDE_NOTHING, literal):
            print(f"passed over  {literal.name}: {reason}")
            tally["constants passed over"] += 1
            continue
        tally["constants changed"] += 1
        for value in changes_of(literal):
            failing = noticed_by(copy, literal, value, likeliest_first(volumes, literal))
            outcome = "noticed" if failing else "UNNOTICED"
            print(f"{outcome:<12} {literal.name} -> {value}: {failing or 'no log'}", flush=True)
            tally[f"changes {outcome.lower()}"] += 1
    return tally


if __name__ == "__main__":
    words = sys.argv[1:] or [""]
    for library in LIBRARIES:
        import_module(library)
    with tempfile.TemporaryDirectory() as temporary:
        copy = Path(temporary)
        for folder in COPIED:
            shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("*.pyc"))
        compileall.compile_dir(copy, quiet=1)
        chosen = [one for one in literals(copy) if any(word in one.name for word in words)]
        tally = try_each(copy, chosen)
    print(", ".join(f"{count} {what}" for what, count in sorted(tally.items())))
    sys.exit(bool(tally["changes unnoticed"]))
