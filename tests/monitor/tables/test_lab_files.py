"""Tallies, dates, readings, entry ages and other workbooks. Each value is what the author meant."""

import io
import zipfile
from collections import Counter
from datetime import date

import pytest
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P

from monitor.common.errors import UserError
from monitor.tables.model import Hints
from monitor.tables.reader import read


def data_of(text, groups=("old",), **hints):
    content = text if isinstance(text, bytes) else text.replace(" / ", "\n").encode()
    return read(content, Hints(groups=groups, **hints))


def lives(text, **hints):
    """Such as "old 2x0..168", with + if they had not failed and @ before an entry age."""
    counts = Counter()
    for e in sorted(data_of(text, **hints).entries, key=lambda e: (e.group, e.age, e.state)):
        start = "" if e.after is None else f"{e.after.normalize():f}.."
        marks = "+" * (e.state != "failed") + (f"@{e.entry}" if e.entry else "")
        counts[e.group, f"{start}{e.age.normalize():f}{marks}"] += e.units
    return ", ".join(f"{group} {n}x{life}" for (group, life), n in counts.items())


TALLY = "new 1x100..300, new 19x300+, old 2x0..100, old 1x100+, old 3x100..300, old 14x300+"


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        ("Lot,Hours,Tested,Failed / old,100,20,2 / old,300,17,3 / new,100,20,0 / new,300,20,1", {}),
        ("Lot,Hours,Pass,Fail / old,300,14,3 / old,100,18,2 / new,100,20,0 / new,300,19,1", {}),
        ("Lot,Readout,SS,Rej / old,100,20,2 / ,300,17,3 / new,100,20,0 / ,300,20,1", {}),
        ("Lot,Hours,Result / old,100,2/20 / old,300,3/17 / new,100,0/20 / new,300,1/20", {}),
        ("HTOL report / Lot,100 h,300 h / old,2/20,3/17 / new,0/20,1 of 20", {}),
        ("Lot;100;300 / old;20/2;17/3 / new;20/0;20/1", {}),
        ("Hours,old,new / 100,2/20,0/20 / 300,3/17,1/20", {}),
        ("Lot,100 h,300 h / old,18/20,14/17 / new,20/20,19/20", {"tally": "passed"}),
        (
            "Lot,Hours,Tested,Cum. failed / old,100,20,2 / old,300,17,5"
            " / new,100,20,0 / new,300,20,1",
            {},
        ),
    ],
)
def test_tallies(text, hints):
    assert lives(text, **hints) == TALLY


def test_a_tally_that_repeats_the_starting_number_is_asked_about():
    for text in ("Lot,100 h,300 h / old,2/20,5/20", "Lot,Units,100 h,300 h / old,20,2,5"):
        with pytest.raises(UserError, match="Give --tally"):
            lives(text)
        assert lives(text, tally="new") == "old 2x0..100, old 5x100..300, old 13x300+"
        assert lives(text, tally="cumulative") == "old 2x0..100, old 3x100..300, old 15x300+"
    apart = lives("Lot,100 h,300 h / old,2/20,5/20", tally="separate")
    assert apart == "old 2x0..100, old 18x100+, old 5x0..300, old 15x300+"


def test_several_lots_of_one_group_are_added():
    text = (
        "Design,Lot,Hours,Tested,Failed"
        " / old,a,100,9,1 / old,a,300,8,0 / old,b,100,9,2 / old,b,300,7,1"
    )
    assert lives(text) == "old 3x0..100, old 1x100..300, old 14x300+"


DAYS = "new 1x31, new 1x33+, old 1x10, old 1x12"


@pytest.mark.parametrize(
    ("dates", "hints"),
    [
        ("2025-01-02 2025-01-12 2025-01-03 2025-01-15 2025-01-04 2025-02-04", {}),
        ("02/01/2025 12/01/2025 03/01/2025 15/01/2025 04/01/2025 04/02/2025", {}),
        ("1/2/25 1/12/25 1/3/25 1/15/25 1/4/25 2/4/25", {}),
        ("2.1.2025 12.1.2025 3.1.2025 15.1.2025 4.1.2025 4.2.2025", {}),
        ("02-Jan-25 12-Jan-25 03-Jan-25 15-Jan-25 04-Jan-25 04-Feb-25", {}),
        ("45659 45669 45660 45672 45661 45692", {}),
    ],
)
def test_dates(dates, hints):
    a, b, c, d, e, f = dates.split()
    text = f"Design,Start date,Failure date / old,{a},{b} / old,{c},{d} / new,{e},{f} / new,{a},"
    assert lives(text, **hints) == DAYS
    assert "until the file's last date, 2025-02-04" in data_of(text).warnings[0]
    assert "new 1x58+" in lives(text, as_of="2025-03-01")


def test_times_give_hours_and_a_status_is_used():
    text = (
        "Design,Started,Ended,Status / old,2025-03-01 08:00,2025-03-02 9:30 PM,F"
        " / new,2025-03-01T08:00+01:00,2025-03-03T08:00Z,S"
    )
    assert (lives(text), data_of(text).age_unit) == ("new 1x49+, old 1x37.5", "h")


def test_dates_beside_ages_are_passed_over():
    text = (
        "Design,Start date,End date,Hours"
        " / old,2025-01-01,2025-01-09,40 / new,2025-01-01,2025-01-20,90"
    )
    assert lives(text) == "new 1x90, old 1x40"


CYCLER = "Protocol,Cell,Cycle,Capacity / " + " / ".join(
    f"{group},{cell},{10 * k},{value}"
    for group, cell, values in [
        ("old", "a", [1.0, 0.9, 0.7, 0.6]),
        ("old", "b", [2.0, 1.9, 1.7, 1.5]),
        ("new", "c", [1.0, 0.99, 0.5, 0.97]),
        ("new", "d", [1.0, 0.99, 0.98, 0.97]),
    ]
    for k, value in enumerate(values)
)


def test_readings_fail_by_the_live_rule():
    rule = {"fails_below": "80%"}
    assert lives(CYCLER, rule=rule) == "new 1x10..20, new 1x30+, old 1x10..20, old 1x20..30"
    assert "c: it failed at 20 and then worked again" in data_of(CYCLER, rule=rule).warnings[0]
    assert lives(CYCLER, rule=rule | {"hold": 2}) == "new 2x30+, old 1x10..20, old 1x20+"
    assert lives(CYCLER, rule={"fails_below": "0.65", "hold": 1}).endswith("1x20..30, old 1x30+")


def test_readings_with_a_column_for_each_readout():
    text = "Unit,Lot,0 h,168 h,500 h / R1,old,0%,3%,6% / R2,old,0%,5.5%,9% / R3,new,0%,1%,2%"
    assert lives(text, rule={"fails_above": "5"}) == "new 1x500+, old 1x0..168, old 1x168..500"


def test_entry_ages_and_strata():
    text = (
        "Design,Entry age,Hours,Status,Wafer"
        " / old,0,50,F,w1 / old,,70,F,w2 / new,40,90,F,w1 / new,40,95,F,w2"
    )
    assert lives(text) == "new 1x90@40, new 1x95@40, old 1x50, old 1x70"
    assert [e.rig for e in data_of(text, columns={"stratum": "Wafer"}).entries] == ["w1", "w2"] * 2
    flagged = (
        "Vendor,Hours,Censoring,Truncation type,Truncation time / old,5,Failed,Exact,0"
        " / old,9,Suspended,Exact,0 / new,8,Failed,Left,3 / new,9,Suspended,Left,3"
    )
    assert lives(flagged) == "new 1x8@3, new 1x9+@3, old 1x5, old 1x9+"


def test_a_failure_mode_of_none_is_no_failure():
    text = "Design,Hours,Failure mode / old,4,crack / old,6,wear / new,7,None / new,8,no failure"
    assert lives(text) == "new 1x7+, new 1x8+, old 1x4, old 1x6"


@pytest.mark.parametrize(
    "text",
    [
        "Hours,Status,Volts / 5,F,40 / 7,F,40 / 9,F,30 / 12,S,30",
        "Hours Lower,Hours Upper,Count,Volts / 0,5,2,40 / 5,,1,40 / 5,9,3,30 / 9,,4,30",
    ],
)
def test_levels_of_stress_are_offered_as_the_groups(text):
    assert data_of(text, groups=()).groups == ["40", "30"]


WATCHED = "Design,Start,End,Status / old,0,5,F / old,0,7,F / old,0,9,F / new,4,8,F / new,4,12,F"
SERIALS = "Design,Start,End / old,45000,45010 / old,45000,45020 / new,45100,45105"
AMBIGUOUS = "Design,Start date,End date / old,01/02/2025,03/04/2025 / new,01/02/2025,05/06/2025"


@pytest.mark.parametrize(
    ("text", "hints", "cause"),
    [
        (CYCLER, {}, "repeated readings"),
        (CYCLER, {"columns": {"unit": "none"}}, "repeated readings"),
        (CYCLER, {"rule": {"fails_above": "5%"}}, "in percent already, give 5"),
        (
            CYCLER.replace("0.9 /", "x /"),
            {"rule": {"fails_below": "80%"}},
            "row 3: the reading 'x'",
        ),
        ("Design,Hours / old,4 / new,5", {"rule": {"fails_below": "1"}}, "needs repeated readings"),
        (WATCHED, {}, "--start-is counter.*--start-is inspection.*--start-is entry"),
        (SERIALS, {}, "45000 is 2023-03-15.*--dates serial"),
        (AMBIGUOUS, {}, "--dates dmy or --dates mdy"),
        (AMBIGUOUS.replace("03/04", "31/02"), {}, "row 2: '31/02/2025' is not a date"),
        (AMBIGUOUS.replace("03/04/2025", "03/04/2024"), {"dates": "dmy"}, "before it starts"),
        (
            AMBIGUOUS.replace("old,01/02/2025", "old,"),
            {"dates": "dmy"},
            "row 2: 'Start date' is missing",
        ),
        (
            "Design,Start date,End date,Status / old,2025-01-01,,F / new,2025-01-01,2025-02-01,F",
            {},
            "contradicts",
        ),
        ("Design,Entry,Hours / old,0,4 / old,0,5 / new,9,5", {}, "ages must count from new"),
        ("Lot,100 h,300 h / old,18/20,14/17 / new,20/20,19/20", {}, "passes or failures"),
        ("Lot,100 h,300 h / old,2/20,Mar-17 / new,0/20,1/20 / x,0/9,0/9", {}, "not a tally"),
        ("Lot,100 h,300 h / old,2/20,3/25", {"tally": "new"}, "does not add up"),
    ],
)
def test_what_could_be_misread_is_asked_about(text, hints, cause):
    with pytest.raises(UserError, match=cause):
        data_of(text, **hints)


def test_each_answer_gives_its_own_reading():
    assert "new 1x8@4" in lives(WATCHED, columns={"entry": "2"})
    assert "new 1x4..8" in lives(WATCHED, columns={"start": "2"})
    assert lives(SERIALS, dates="serial") == "new 1x5, old 1x10, old 1x20"
    assert lives(AMBIGUOUS, dates="dmy") == "new 1x124, old 1x61"
    assert lives(AMBIGUOUS.replace("05/06", "05/07"), dates="mdy") == "new 1x125, old 1x61"


@pytest.mark.parametrize(
    ("heading", "cells", "warning"),
    [
        ("Wafer", "w1 w1 w2 w1 w2 w2", "give --stratum-column 4"),
        ("Temperature", "150 150 150 125 125 125", "differs between the groups"),
        ("Failure mode", "a b a b a a", "every failure counts alike"),
        ("Initial age", "0 0 0 40 45 50", "give --entry-column 4"),
        ("Notes", "- - fixture - - -", "says 'fixture'"),
        ("Part", "P1 P1 P1 P2 P2 P2", None),
        ("Operator", "Al Al Al Al Al Al", None),
    ],
)
def test_an_unused_column_that_could_matter_draws_a_warning(heading, cells, warning):
    rows = [
        f"{'old' if k < 3 else 'new'},{100 + 7 * k},F,{cell}"
        for k, cell in enumerate(cells.split())
    ]
    found = data_of(" / ".join([f"Design,Hours,Status,{heading}", *rows]), columns={"age": "Hours"})
    assert [warning in text for text in found.warnings] == [True] * bool(warning)


ROWS = [["Design", "Start date", "Failure date"], ["old", date(2025, 1, 2), date(2025, 1, 12)]]
ROWS.append(["new", date(2025, 1, 2), date(2025, 2, 1)])


def as_xls(rows):
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet, dated = book.add_sheet("Data"), xlwt.easyxf(num_format_str="DD/MM/YY")
    for y, row in enumerate(rows):
        for x, value in enumerate(row):
            sheet.write(y, x, value, *[dated] * isinstance(value, date))
    book.save(content)
    return content.getvalue()


def as_ods(rows, repeats=1):
    book, table, content = OpenDocumentSpreadsheet(), Table(name="Data"), io.BytesIO()
    for values in rows:
        table.addElement(row := TableRow(numberrowsrepeated=repeats))
        for value in values:
            if isinstance(value, date):
                cell = TableCell(valuetype="date", datevalue=value.isoformat())
            elif isinstance(value, str):
                cell = TableCell(valuetype="string", numbercolumnsrepeated=repeats)
            else:
                cell = TableCell(valuetype="float", value=value)
            cell.addElement(P(text=str(value)))
            row.addElement(cell)
    book.spreadsheet.addElement(table)
    book.write(content)
    return content.getvalue()


@pytest.mark.parametrize("saved", [as_xls, as_ods])
def test_other_workbooks(saved):
    assert (
        lives(saved([["old", "new"], [1.234, 5], [2, 6.5]]))
        == "new 1x5, new 1x6.5, old 1x1.234, old 1x2"
    )
    assert lives(saved(ROWS)) == "new 1x30, old 1x10"
    with pytest.raises(UserError, match="damaged"):
        data_of(saved(ROWS)[:-700])


def test_an_ods_that_repeats_a_cell_a_billion_times_is_refused_unread():
    content = as_ods([["old"]], repeats=100_000)
    assert zipfile.is_zipfile(io.BytesIO(content)) and len(content) < 5_000
    with pytest.raises(UserError, match="past the limit"):
        data_of(content)


def test_a_name_in_another_spelling_keeps_its_place_in_a_series():
    text = "Lot,Hours,Tested,Failed / old.,100,9,1 / old,300,8,2 / old,500,6,0 / new,100,9,0"
    assert lives(text) == "new 9x100+, old 1x0..100, old 2x100..300, old 6x500+"
    text = (
        "Cell,Lot,Cycle,Ah / a1,Old,0,2.0 / A1,old,100,1.7 / A1,old,200,1.5"
        " / B1,new,0,2.0 / B1,new,100,1.9 / B1,new,200,1.8"
    )
    assert lives(text, rule={"fails_below": "80%"}) == "new 1x200+, old 1x100..200"


def test_spaces_in_dates_do_not_separate_cells():
    text = "Lot,Start date,End date / old,2 Jan 2025,12 Jan 2025 / new,2 Jan 2025,2 Feb 2025"
    assert lives(text) == "new 1x31, old 1x10"


def test_a_share_of_a_late_first_reading_is_warned_of():
    text = "Cell,Lot,0 h,100 h,200 h / A,old,,1.7,1.5 / B,old,2.0,1.7,1.5 / C,new,2.0,1.9,1.8"
    (warning,) = data_of(text, rule={"fails_below": "80%"}).warnings
    assert "A of old: its first reading is at 100, not 0" in warning
    assert not data_of(text, rule={"fails_below": "1.6"}).warnings


@pytest.mark.parametrize(
    ("text", "hints", "cause"),
    [
        ("Lot,Hours,N,% failed / old,1000,50,14 / new,1000,50,4", {}, "is a share of the units"),
        ("Lot,30 min,2 h / old,0/30,1/30 / new,0/30,0/30", {}, "in h and min"),
        ("Lot,Readout,Tested,Failed / old,1 h,30,2 / old,2 days,28,5", {}, "in d and h"),
        ("Hours,old,new / 168,28,30 / 500,23,29 / 1000,14,27", {}, "counts at each readout"),
        (
            "Lot,Hours,Qty in,Qty out / old,168,77,75 / old,500,75,70 / new,168,77,77"
            " / new,500,77,76",
            {},
            "looks like a tally",
        ),
        (
            "Lot,Target hours,Failed at / old,1000,100 / old,1000,200 / new,1000,500 / new,1000,",
            {},
            "row 5",
        ),
        ("Lot,Start,End / old,25-01-06,25-02-10 / new,25-01-06,25-04-20", {}, "--dates ymd"),
        (
            "Unit,Lot,0 h,168 h / 1,old,100,125 / 2,new,100,102",
            {"rule": {"fails_above": "20%"}},
            "give 120%",
        ),
        (
            "Unit,Lot,0 h,168 h / 1,old,100,125 / 2,new,100,102",
            {"rule": {"fails_above": "20"}},
            "every unit fails at its first reading",
        ),
    ],
)
def test_doubtful_counts_units_and_limits_are_refused(text, hints, cause):
    with pytest.raises(UserError, match=cause):
        lives(text, **hints)


@pytest.mark.parametrize(
    ("text", "hints", "expected"),
    [
        (
            "Lot,Start date,Start time,End date,End time / old,2025-01-06,08:00,2025-01-06,17:30"
            " / new,2025-01-06,23:00,2025-01-08,01:00",
            {},
            "new 1x26, old 1x9.5",
        ),
        (
            "Lot,Start date,Failure date,Downtime (h) / old,2025-01-06,2025-01-16,3"
            " / new,2025-01-06,2025-01-26,2",
            {},
            "new 1x20, old 1x10",
        ),
        (
            "Lot,Start,End / old,25-01-06,25-01-10 / new,25-01-06,25-01-20",
            {"dates": "ymd"},
            "new 1x14, old 1x4",
        ),
        (
            "Lot,Hours,Failed,Remaining / old,168,2,28 / old,500,5,23",
            {},
            "old 2x0..168, old 5x168..500, old 23x500+",
        ),
        (
            "Unit,Lot,Initial,168 h,500 h / 1,old,100,85,78 / 2,new,100,98,90",
            {"rule": {"fails_below": "80%"}},
            "new 1x500+, old 1x168..500",
        ),
    ],
)
def test_columns_that_complete_others_are_used(text, hints, expected):
    assert lives(text, **hints) == expected


@pytest.mark.parametrize(
    ("text", "hints", "warning"),
    [
        ("Lot,Temp (C),168 h,500 h / old,125,2/30,5/28 / new,85,0/30,1/30", {}, "differs between"),
        (
            "Unit,Lot,Temp,0 h,168 h / 1,old,125,100,70 / 2,new,85,100,98",
            {"rule": {"fails_below": "80%"}},
            "differs between",
        ),
        (
            "Unit,Lot,0 h,168 h,500 h,Status / 1,old,100,95,78,Failed / 2,new,100,98,,Failed",
            {"rule": {"fails_below": "80%"}},
            "2: 'Status' speaks of failure",
        ),
        (
            "Lot,Start date,Failure date,Cure (h) / old,2025-01-06,2025-01-16,3"
            " / new,2025-01-06,2025-01-26,2",
            {},
            "from the dates instead, give --age-column 3",
        ),
    ],
)
def test_columns_that_could_change_the_answer_are_warned_of(text, hints, warning):
    assert warning in " ".join(data_of(text, **hints).warnings)


def test_a_tally_has_strata():
    text = "Lot,Oven,100 h / old,a,1/9 / new,a,0/9 / old,b,2/9 / new,b,1/9"
    failed = [(e.group, e.rig, e.units) for e in data_of(text).entries if e.state == "failed"]
    assert failed == [("old", "a", 1), ("old", "b", 2), ("new", "b", 1)]
