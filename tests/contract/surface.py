"""The public surface as a set of facts, one line each. Run it to pin a release."""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

from tests.contract import declared, lab, live, offline, python_names

RELEASED = Path(__file__).with_name("released")
PARTS = {
    "flags": lambda _: declared.flags(),
    "keys": lambda _: declared.keys(),
    "python": python_names.observe,
    "offline": offline.observe,
    "live": live.observe,
    "lab": lab.observe,
}


def requirements():
    return dict(declared.requirements()) | dict(python_names.requirements())


def pin(release):
    pinned = RELEASED / release
    pinned.mkdir()  # which fails if it is there, as a release is pinned only once
    for part, observe in PARTS.items():
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["XDG_STATE_HOME"] = scratch
            facts = sorted(set(observe(Path(scratch))))
            (pinned / f"{part}.txt").write_text("\n".join(facts) + "\n")
            for written in Path(scratch).glob("fluid.*"):
                shutil.copy(written, pinned)
    (pinned / "required.json").write_text(json.dumps(requirements(), indent=1) + "\n")


if __name__ == "__main__":
    pin(sys.argv[1])
