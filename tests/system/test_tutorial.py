"""The tutorial's commands, run as they are written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.servers import ROOT, environment


@pytest.mark.parametrize("daemon", ["embedded"], indirect=True)
def test_each_block_works_and_prints_what_the_tutorial_says(daemon, tmp_path):
    tutorial = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    (_, serve), *blocks = re.findall(r"^```(sh|text)\n(.*?)^```", tutorial, re.M | re.S)
    assert serve == "precede serve\n"  # the daemon of this test, on free ports, stands for it
    env = environment(
        PATH=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        PRECEDE_URL=daemon.url,
        PRECEDE_BROKER=daemon.broker_url(),
    )
    printed = ""
    for kind, block in blocks:
        if kind == "text":
            assert block.strip() in printed
            continue
        done = subprocess.run(
            ["sh", "-ec", block], cwd=tmp_path, env=env, input="", capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, ""), block
        printed = done.stdout
    assert "I typed 540 for 504" in (tmp_path / "seals.html").read_text(encoding="utf-8")
    assert daemon.get("seals")["decision"]["age"] == 840
