"""Plans and settings, as people write and save them."""

import pytest

from monitor.cli.options import read_plan
from monitor.common.errors import UserError
from monitor.schema import settings
from monitor.schema.plan import Plan
from tests.support.harness import as_sent
from tests.support.samples import OVENS, plan
from tests.support.servers import ROOT

TEXT = (ROOT / "examples/ovens.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([], "must be a table"),
        ({}, "id is missing"),
        (plan("a/b"), "id must be up to 64"),
        (plan("#"), "id must be up to 64"),
        (plan(titel="x"), "did you mean title"),
        (plan(title="a\x1b[2J"), "control characters"),
        (plan(baseline="older"), "not one of the groups: old, new"),
        (plan(groups={"old": 5}), "two groups, not 1"),
        (plan(groups={"old": 0, "new": 9}), "at least one unit"),
        (plan(groups={"old": 9.5, "new": 9}), "groups.old must be a number of units"),
        (plan(groups={"old": True, "new": 9}), "groups.old must be a number of units"),
        (plan(groups={"old": 10**9, "new": 9}), "past the limit"),
        (plan(groups={"old": ["1", 1], "new": 9}), "listed twice"),
        (plan(clock="wall"), "clock must be 'rig' or 'unit'"),
        (plan(resolution=-1), "resolution must not be negative"),
        (plan(max_age=0), "above 0"),
        (plan(max_age=5, test={"max_age": 6}), "given twice"),
        (plan(test={"r": "six"}), "test.r must be a valid integer"),
        (plan(test={"r": 11}), "more failures than the 10"),
        (plan(test={"alpha": 5}), "alpha must be between"),
        (plan(test={"clock": "unit"}), "belongs above the first table"),
        (plan(test={"sides": 3}), "sides must be 1 or 2"),
        (plan(test={"statistic": "litle"}), "did you mean little"),
        (plan(test={"spending": [1, 2]}), "2 shares"),
        (plan(test={"removals": [1]}), "removals does not suit wilcoxon-min"),
        (plan(rigs={"a": {"old": 10, "new": 9}}), "hold 9 units of new, which has 10"),
        (plan(rigs=OVENS | {"c": {"odd": 1}}), "not one of the groups"),
        (plan(rigs={"a/b": {"old": 10, "new": 10}}), "one level of a topic"),
        (plan(rigs={"a": {"old": ["1"], "new": 10}, "b": {"old": list("123456789")}}), "two rigs"),
    ],
)
def test_a_bad_plan_names_its_cause(given, cause):
    with pytest.raises(UserError, match=cause):
        Plan.parse(as_sent(given))


def test_a_stored_plan_reads_back_the_same():
    first = read_plan(ROOT / "examples/ovens.toml")
    assert Plan.parse(as_sent(first.to_dict())).to_dict() == first.to_dict()
    assert (first.request.spec.n1, first.request.spec.sides, first.rules.max_age) == (8, 2, 2000)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_plan_reads_the_same_however_it_was_saved(tmp_path, capsys, encoding, ending):
    path = tmp_path / "plan.toml"
    path.write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_plan(path) == read_plan(ROOT / "examples/ovens.toml")
    assert read_plan(path).title == "Capacitors at 125 °C"
    assert ("Windows-1252" in capsys.readouterr().err) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b'id = "a"\nalpha = 0,05', "not valid TOML.*line 2.*alpha = 0,05"),
        (b"{id: 1}", "not valid JSON"),
        ('\ntitle = "Конденсаторы"'.encode("cp1251"), "unknown encoding at line 2"),
        (b"#" * 2_000_000, "larger than the limit"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
    ],
    ids=range(5),
)
def test_an_unreadable_plan_names_the_file(tmp_path, data, cause):
    (tmp_path / "plan.toml").write_bytes(data)
    with pytest.raises(UserError, match=f"plan.toml.*{cause}"):
        read_plan(tmp_path / "plan.toml")


@pytest.mark.parametrize(
    "data",
    [
        f"```toml\n{TEXT}```\n".encode(),
        TEXT.replace(" = ", "\xa0=\xa0").encode(),
        TEXT.replace("= 8", '= "8"').replace("0.05", '"0.05"').replace("r = 4", 'r = "4"').encode(),
        "# Конденсаторы\n".encode("cp1251") + TEXT.encode(),
    ],
    ids=range(4),
)
def test_a_pasted_or_retyped_plan_reads_the_same(tmp_path, data):
    (tmp_path / "plan.toml").write_bytes(data)
    assert read_plan(tmp_path / "plan.toml") == read_plan(ROOT / "examples/ovens.toml")


def test_a_flag_beats_the_environment_which_beats_the_file(tmp_path, monkeypatch):
    file = tmp_path / "settings.toml"
    file.write_text('db = "file"\nprefix = "file"\nclient_id = "file"\nbroker = "mqtt://lab:1884"')
    monkeypatch.setenv("PRECEDE_DB", "environment")
    monkeypatch.setenv("PRECEDE_PREFIX", "environment")
    found = settings.load(file, {"db": "flag", "prefix": None}, print)
    assert (found.db, found.prefix, found.client_id) == ("flag", "environment", "file")
    assert found.broker.address == ("lab", 1884)
    assert settings.load(file, {"listen": "[::1]:1"}, print).broker is None


def test_the_defaults_are_on_loopback():
    usual = settings.Settings()
    assert (str(usual.http), str(usual.listen)) == ("127.0.0.1:8000", "127.0.0.1:1883")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"http": "8000x"}, "HOST:PORT"),
        ({"share": "3/2"}, "such as 2/3"),
        ({"listen": ":1", "broker": "mqtt://lab"}, "not both"),
        ({"broker": "http://user:secret@lab"}, "mqtt://HOST:PORT, or mqtts://[^@]*$"),
        ({"prefix": "a/#"}, "topic levels"),
        ({"silent_after": "soon"}, "seconds"),
        ({"log_level": "loud"}, "one of debug"),
    ],
)
def test_a_bad_setting_names_its_cause(flags, cause):
    with pytest.raises(UserError, match=f"in the command line: .*{cause}"):
        settings.load(None, flags, print)
