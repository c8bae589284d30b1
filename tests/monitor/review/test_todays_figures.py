"""A stop whose data change while its verdict stands. Five old failures before any new reject."""

import re

import pytest

from monitor.cli.output import print_experiment
from monitor.common.errors import ClashError
from monitor.review.checkpoints import Key
from monitor.review.notary import Notary
from monitor.store import queries
from monitor.web.reports import build
from tests.support.samples import about, alive, failure, plan

FOUR = [failure(f"A{k}", 2000 * k) for k in range(1, 5)]


@pytest.fixture
def report(lab, tmp_path):
    """Gives the text of its first page, and of the rest."""
    notary = Notary(Key(tmp_path / "key", create=True), lab.database)

    def made():
        html = lab.read(build, "fluid", notary)["html"].partition("</style>")[2]
        text = " ".join(re.sub(r"<svg.*?</svg>|<[^>]*>", " ", html, flags=re.DOTALL).split())
        first_page, _, rest = text.partition("Changes to the record")
        return first_page, rest

    return made


@pytest.fixture
def printed(lab, capsys):
    def status():
        capsys.readouterr()
        print_experiment(lab.read(queries.details, "fluid"), in_detail=True)
        return capsys.readouterr().out

    return status


def test_a_corrected_age_is_restated_and_its_alert_goes(lab, report, printed):
    lab.start(plan())
    lab.send(*FOUR, failure("A5", 89000), alive(9000))
    assert (lab.decision["age"], lab.alerts) == (89000, ["backwards"])
    lab.act("correct", unit="A5", to={"age": 8900})
    assert (lab.decision["age"], lab.get()["restated"]["age"], lab.alerts) == (89000, 8900, [])
    first_page, rest = report()
    assert "By 8900 h, 5 units of old had failed" in first_page
    assert "89000" not in first_page
    assert "Revision 1. Stop: new lasts longer than old. By 89000 h" in rest
    assert re.search(r"Why +By 8900 h.*\n +History .*By 89000 h", printed())


def test_voided_failures_give_way_to_those_that_decide_now(lab, report):
    lab.start(plan())
    lab.send(*(failure(f"A{k}", 100 * k) for k in range(1, 8)))
    assert "restated" not in lab.get()
    for unit in ("A1", "A2"):
        lab.act("void", unit=unit)
    assert (lab.decision["revision"], lab.get()["restated"]["age"]) == (1, 700)
    assert lab.get()["restated"]["p_value"] == lab.decision["p_value"]
    assert "By 700 h, 5 units of old had failed" in report()[0]


def test_an_alert_that_went_by_itself_can_still_be_acknowledged_once(lab):
    lab.start(plan())
    lab.send(alive(500), alive(60))
    lab.act("void", age=500)
    assert lab.alerts == []
    lab.restart()
    lab.act("acknowledge", kind="backwards")
    with pytest.raises(ClashError, match="no such alert"):
        lab.act("acknowledge", kind="backwards")


def test_mending_one_cause_of_an_alert_brings_out_the_next(lab):
    lab.start(plan())
    lab.send(alive(50), alive(40), alive(900), alive(90))
    lab.act("void", age=40)
    (alert,) = lab.get()["alerts"]
    assert "a heartbeat at 90 h" in alert["message"]


def test_a_hold_outlasts_its_cause_but_no_longer_states_it(lab):
    lab.start(plan(clock="unit"))
    lab.send(failure("A1", 100), about("alive", "A1", 2000))
    lab.act("correct", unit="A1", type="failure", to={"age": 2100})
    (alert,) = lab.get()["alerts"]
    assert alert["holds"]
    assert "failed at 100 h" not in alert["message"]


@pytest.mark.parametrize("by_hand", [True, False])
def test_a_voided_unit_is_not_said_to_be_running_once_it_has_ended(lab, by_hand):
    lab.start(plan())
    lab.send(failure("B1", 10))
    lab.act("void", unit="B1")
    ending = about("withdrawal", "B1", 10)
    lab.act("enter", event=ending) if by_hand else lab.send(ending)
    assert lab.alerts == []


def sign(lab):
    lab.start(plan())
    lab.send(*FOUR, failure("A5", 8900))
    lab.act("sign-off", revision=1, reason="checked")


def test_a_signature_does_not_cover_what_rigs_send_later(lab, report, printed):
    sign(lab)
    assert "There are none" in report()[0]
    lab.send(*(failure(f"B{k}", 9000 + k) for k in range(6)))
    lab.restart()
    first_page, rest = report()
    assert lab.get()["sign_offs"][0]["later"] == {"failures": 6, "withdrawals": 0}
    assert "There are none" not in first_page
    assert "Signed off on earlier data" in first_page
    assert "6 more failures, which the signature does not cover" in first_page
    assert "6 more failures" in printed()
    signed, later = re.search("What was signed(.*)What came later(.*?) Plan ", rest).groups()
    assert "new 0 of 10 failed" in signed
    assert later.count("of new failed") == 6
    lab.act("sign-off", revision=1, reason="and these")
    assert lab.get()["sign_offs"] == [{"by": "tester", "revision": 1, "reason": "and these"}]


def test_a_signature_does_not_cover_later_ages(lab, report):
    sign(lab)
    lab.send(alive(8900))
    assert "later" not in lab.get()["sign_offs"][0]
    lab.send(alive(20000))
    assert "the rigs have reported other ages" in report()[0]


def test_the_report_keeps_a_signature_that_a_change_has_voided(lab, report):
    sign(lab)
    lab.act("correct", unit="A5", to={"age": 8800})
    first_page, rest = report()
    assert "that signature no longer stands" in first_page
    assert re.search("What was signed.*By 8900 h.*What came later.*Corrected an event", rest)
    lab.act("sign-off", revision=1, reason="checked again")
    first_page, rest = report()
    assert "given again" not in first_page
    assert "What was signed" not in rest
