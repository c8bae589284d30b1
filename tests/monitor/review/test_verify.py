"""Each way of tampering is caught, and located."""

import pytest
from sqlalchemy import text

from tests.support.samples import FLUID, plan
from tests.support.tampering import edit, rewrite_chain

# Entries: 1 the plan, 2 to 11 five events with their evaluations, 12 the decision.


@pytest.fixture
def tamper(unchecked):
    unchecked.start(plan())
    unchecked.send(*FLUID[:5])

    def apply(*statements, rehash=False):
        with unchecked.database.writing() as db:
            for statement in ("DROP TRIGGER audit_no_update", "DROP TRIGGER audit_no_delete"):
                db.execute(text(statement))
            for statement in statements:
                db.exec_driver_sql(statement)
            if rehash:
                rewrite_chain(db)
        return [(found["entry"], found["problem"]) for found in unchecked.problems()]

    return apply


def test_the_documented_hash_is_the_one_in_use(tamper):
    assert tamper(rehash=True) == []


@pytest.mark.parametrize(
    ("statements", "entry", "cause"),
    [
        ([edit(4, "0.64", "0.65")], 4, "does not match its hash"),
        (["UPDATE audit SET actor = 'somebody' WHERE position = 1"], 1, "does not match"),
        (["UPDATE audit SET body = 'junk' WHERE position = 6"], 6, "does not match"),
        (["UPDATE audit SET body = x'ff00' WHERE position = 6"], 6, "does not match"),
        (["DELETE FROM audit WHERE position = 5"], 5, "missing"),
        (["DELETE FROM audit WHERE position > 9"], 9, "the log ends here"),
        (["DELETE FROM audit"], 0, "the log ends here"),
        (["UPDATE experiments SET decision = NULL"], None, "not the one in the log"),
        (["UPDATE experiments SET status = replace(status, ':5,', ':6,')"], None, "failures"),
        (["DELETE FROM experiments"], None, "missing from the table"),
        (["UPDATE outbox SET payload = replace(payload, 'stop', 'go')"], 12, "outbox"),
    ],
)
def test_a_change_to_the_tables(tamper, statements, entry, cause):
    found, problem = tamper(*statements)[0]
    assert found == entry
    assert cause in problem


@pytest.mark.parametrize(
    ("statement", "entry", "cause"),
    [
        (edit(12, "reject", "not_rejected"), 12, 'recomputing gives "reject"'),
        (edit(12, "0.01625", "0.00125"), 12, "p_value"),
        (edit(10, "1.08", "1.07"), 12, "age 1.08, but recomputing gives 1.07"),
        (edit(10, "old", "new"), 12, "do not call for it"),
        (edit(12, '"p_value":0.01625386997,', ""), 12, "lacks its p_value"),
        (edit(12, '"causes"', '"winners":[],"causes"'), 12, "'winners' that recomputing"),
        (edit(11, ',"verdict":"reject"', ""), 11, "lacks its verdict"),
        (edit(1, "[-60,", "[-61,"), 1, "the design has critical"),
        ("DELETE FROM audit WHERE position = 12", 11, "call for a decision (reject)"),
    ],
)
def test_a_forged_chain_still_has_to_follow_from_the_events(tamper, statement, entry, cause):
    assert any(at == entry and cause in problem for at, problem in tamper(statement, rehash=True))
