"""Without its last account, a daemon on loopback needs no login."""

import io

import pytest

from monitor.cli import main


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def accounts(precede, url, monkeypatch):
    monkeypatch.setenv("PRECEDE_DB", url)
    for name, role in (("dana", "operator"), ("eli", "viewer"), ("oven", "rig")):
        monkeypatch.setattr("sys.stdin", io.StringIO("long enough"))
        precede("user", "add", name, "--role", role)
    return lambda: [account["name"] for account in precede("user", "list", "--json")]


def test_a_person_is_asked_before_the_last_of_either_kind_goes(accounts, precede, monkeypatch):
    monkeypatch.setattr("sys.stdin", Terminal("n\nn\ny\n"))
    precede("user", "remove", "eli")
    assert "the pages and the API with no login" in precede("user", "remove", "dana", code=1)
    assert "the embedded broker with no login" in precede("user", "remove", "oven", code=1)
    assert accounts() == ["dana", "oven"]
    precede("user", "remove", "dana")
    precede("user", "remove", "oven", "--yes")
    assert accounts() == []


def test_a_script_that_cannot_be_asked_is_warned(accounts, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["user", "remove", "oven"])
    assert "warning: Without oven" in capsys.readouterr().err
    assert accounts() == ["dana", "eli"]
