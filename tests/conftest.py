import json
import os

import hypothesis
import pytest

from monitor.cli import main
from tests.support.servers import Postgres

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100
)
hypothesis.settings.load_profile("seeded")


def pytest_configure():
    """A daemon's worker lowers its own priority, and would be starved by the tests that run beside
    it. With everything at the lowest, they share the processors evenly."""
    if hasattr(os, "nice"):
        os.nice(19)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its threads spin while they wait for a processor


@pytest.fixture(autouse=True)
def own_state_folder(tmp_path, monkeypatch):
    """No test touches the spools or the settings of whoever runs it."""
    for name in [name for name in os.environ if name.startswith("PRECEDE_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@pytest.fixture
def precede(capsys):
    """The command line, in this process. Gives the output, parsed if it is JSON."""

    def precede(*arguments, code=0):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        output, errors = capsys.readouterr()
        assert ended.value.code == code, output + errors
        return errors if code else json.loads(output) if "--json" in arguments else output

    return precede


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server
