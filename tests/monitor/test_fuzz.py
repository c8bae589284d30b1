"""Any input is taken, or refused with a cause. No other error gets out."""

import io
import random
import zipfile
from collections import Counter
from functools import partial

import xlsxwriter

from engine import DesignError
from engine.registry import solve
from monitor.common.errors import UserError
from monitor.common.files import parse_table
from monitor.recording import messages
from monitor.schema.plan import Plan
from monitor.schema.receipts import Message
from monitor.tables.model import Hints
from monitor.tables.reader import read
from tests.support import fuzzing
from tests.support.samples import plan
from tests.support.servers import ROOT


def outcomes(parse, inputs):
    found = Counter()
    for data in inputs:
        try:
            parse(data)
            found["taken"] += 1
        except (UserError, DesignError) as error:
            assert 0 < len(str(error)) < 5_000, data
            found["refused"] += 1
        except Exception as error:
            error.add_note(repr(data[:2_000]))
            raise
    return found.keys()


def test_events(lab):
    statuses = Counter()
    for number, payload in enumerate(fuzzing.cases(fuzzing.EVENTS, 1_500)):
        if number % 30 == 0:
            lab.start(plan(name := f"e{number}"))
        statuses[
            lab.write(partial(messages.receive, message=Message(name, "rig", payload)))["status"]
        ] += 1
    assert statuses.keys() == {"stored", "duplicate", "refused"}


def test_plans():
    def parse(data):
        found = Plan.parse(parse_table(data, lambda _: None))
        assert Plan.parse(found.to_dict()).to_dict() == found.to_dict()
        found.request.check_limits()
        if found.request.is_quick:
            solve(found.request)

    seeds = [*fuzzing.PLANS, *(path.read_bytes() for path in sorted(ROOT.glob("examples/*.toml")))]
    assert outcomes(parse, fuzzing.cases(seeds, 1_500)) == {"taken", "refused"}


def test_text_files():
    seeds = [
        (ROOT / "examples/fluid.csv").read_bytes(),
        b"Group;Start;End;Status;Count\nold;1,5;2,5;F;2\nnew;3;;S;4\nnew;0;1;F;1\n",
        "unit\tgroup\thours\tstate\nA\told\t1e3\tFailed\nB\tnew\t2,000\tCensored\n".encode(
            "utf-16"
        ),
        b"old,1,2,3+\nnew,4,>5,6\n",
        [{"group": "old", "age": 1, "state": "failed"}, {"group": "new", "age": 2, "state": "S"}],
    ]
    found = outcomes(lambda data: read(data, Hints()), fuzzing.cases(seeds, 1_500))
    assert found == {"taken", "refused"}


def test_workbooks():
    with xlsxwriter.Workbook(whole := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([["group", "age"], ["old", 1], ["old", 2.5], ["new", 3]]):
            sheet.write_row(number, 0, row)
        sheet.merge_range("A5:A6", "new")
        sheet.write_formula("B5", "=2+2", value=4)
        sheet.write("B6", 7)
    with zipfile.ZipFile(whole) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}

    def repacked(rng):
        victim = rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 20])
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for name, part in parts.items():
                archive.writestr(name, fuzzing.damaged(rng, part) if name == victim else part)
        return packed.getvalue()

    inputs = [repacked(random.Random(k)) for k in range(150 * fuzzing.EFFORT)]
    inputs += fuzzing.cases([whole.getvalue()], 50)
    assert outcomes(lambda data: read(data, Hints()), inputs) == {"taken", "refused"}
