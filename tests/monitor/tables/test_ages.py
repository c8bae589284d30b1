"""Ages in their units, times of day, and what a workbook's cells mean in each format."""

import io
import json
from datetime import date, time

import pytest
import xlsxwriter
from odf import number, style
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import CoveredTableCell, Table, TableCell, TableColumn, TableRow
from odf.text import P

from monitor.common.errors import UserError
from monitor.tables import text as text_files
from tests.monitor.tables.test_lab_files import as_xls, data_of, lives
from tests.support.samples import plan


@pytest.mark.parametrize(
    "wrong", ["87:99", "25:00", "08:60", "08:00:75", "13:00 AM", "08:00+31:00"]
)
@pytest.mark.parametrize("between", [" ", ","])
def test_a_time_that_no_clock_shows_is_refused(wrong, between):
    headings = "Start date,End date" + ",End time" * (between == ",")
    times = {"old": "24:00", "new": "23:59"}
    rows = [f"{group},2025-01-06,2025-01-07{between}{at}" for group, at in times.items()]
    text = " / ".join([f"Lot,{headings}", *rows])
    assert lives(text) == "new 1x47.983333, old 1x48"
    with pytest.raises(UserError, match=r"row 4: .* is not a date and a time"):
        lives(f"{text} / new,2025-01-06,2025-01-07{between}{wrong}")


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("Thousands of Cycles", "thousand cycles"),
        ("Cycles (x1000)", "thousand cycles"),
        ("Life (k hours)", "thousand hours"),
        ("Millions of revs", "million revolutions"),
        ("M cycles", "million cycles"),
        ("Cycles at 85 C", ""),
        ("Hours", "h"),
    ],
)
def test_a_scaled_unit_is_kept(heading, unit):
    assert data_of(f"Lot,{heading} / old,4 / new,5").age_unit == unit


@pytest.mark.parametrize(
    ("heading", "ages", "meant"),
    [
        ("Life", "950 152k 1.2M 10M+", "950 152000 1200000 10000000+"),
        ("Cycles", "1k 2k 3k 4.5K", "1000 2000 3000 4500"),
        ("Cycles", "900000 1M 2M 3.5M", "900000 1000000 2000000 3500000"),
        ("Thousands of cycles", "1k 2k 3k 4k", "1 2 3 4"),
        ("Months", "1M 2M 3M 4M", "1 2 3 4"),
    ],
)
def test_k_and_m_multiply_an_age(heading, ages, meant):
    text = " / ".join([f"Lot,{heading}", *(f"old,{age}" for age in ages.split())])
    assert lives(text) == ", ".join(f"old 1x{age}" for age in meant.split())


@pytest.mark.parametrize(
    "text",
    [
        "old (hours),new (days) / 50,3 / 70,4",
        "old / Unit,Hours / a,50 / b,70 / new / Unit,Days / c,3 / d,4",
        "Lot,Entry (days),Hours / old,0,50 / old,3,70 / new,2,90",
    ],
)
def test_ages_in_two_units_are_refused(text):
    with pytest.raises(UserError, match="all in one unit"):
        data_of(text)


@pytest.mark.parametrize(
    ("headings", "group", "unit"),
    [
        ("Type K hours,Type J hours", "Type K", "h"),
        ("Alloy H life,Alloy J life (days)", "Alloy H", ""),
        ("Day,Night", "Day", ""),
        ("old k cycles,new k cycles", "old k", "thousand cycles"),
        ("old (h),new", "old", "h"),
    ],
)
def test_a_groups_name_is_no_unit_of_age(headings, group, unit):
    assert data_of(f"{headings} / 11,24 / 15,31 / 19,37", groups=[group]).age_unit == unit


def test_min_can_be_the_start_of_an_interval():
    text = "Lot,Min,Max (h) / old,0,100 / old,100,200 / new,200,300"
    read = lives(text, columns={"start": "Min", "age": "3"})
    assert read == "new 1x200..300, old 1x0..100, old 1x100..200"


def test_ages_are_not_relabelled(precede, tmp_path):
    def analyze(heading, *flags, code=0):
        (tmp_path / "a.csv").write_text(f"Lot,{heading}\nold,1\nold,2\nold,3\nnew,4\nnew,5\nnew,6")
        return precede("analyze", tmp_path / "a.csv", *flags, "--json", code=code)

    def labelled(heading, unit, code=0):
        return analyze(heading, "--baseline", "old", "--age-unit", unit, code=code)

    assert "are in h, but the test's are in days" in labelled("Hours", "days", code=1)
    assert "not converted" in labelled("Thousands of cycles", "cycles", code=1)
    (tmp_path / "plan.json").write_text(json.dumps(plan(age_unit="d")))
    (warning,) = analyze("Hours", "--plan", tmp_path / "plan.json")["read"]["warnings"]
    assert "check that they are in d" in warning
    assert "taken as they stand" in labelled("Cycles", "h")["read"]["warnings"][0]
    for heading, unit in [("Hours", "hrs"), ("Life", "d"), ("k cycles", "kilocycles")]:
        assert labelled(heading, unit)["read"]["warnings"] == []


def cell(shown, **attributes):
    made = TableCell(**attributes)
    made.addElement(P(text=shown))
    return made


def figure(value, shown=None, **attributes):
    return cell(shown or str(value), valuetype="float", value=value, **attributes)


def ods(*rows, column_format=None, headings=("old", "new")):
    book, table, content = OpenDocumentSpreadsheet(), Table(name="Data"), io.BytesIO()
    book.styles.addElement(number.TimeStyle(name="elapsed", truncateonoverflow="false"))
    shown_as = style.Style(name="cells", family="table-cell", datastylename=column_format or "none")
    book.automaticstyles.addElement(shown_as)
    table.addElement(TableColumn(numbercolumnsrepeated=2, defaultcellstylename=shown_as))
    for cells in ([cell(heading, valuetype="string") for heading in headings], *rows):
        table.addElement(row := TableRow())
        for one in cells:
            row.addElement(one)
    book.spreadsheet.addElement(table)
    book.write(content)
    return content.getvalue()


def test_an_ods_means_what_it_shows():
    content = ods(
        [figure(10), figure(120, "120+", numberrowsspanned=2)],
        [figure(20), CoveredTableCell()],
        [figure(15, formula="of:=AVERAGE([.A2:.A3])"), figure(7, formula="of:=[.A2]-3")],
    )
    assert lives(content) == "new 1x7, new 2x120+, old 1x10, old 1x20"


@pytest.mark.parametrize(
    "make",
    [
        lambda: cell("#DIV/0!", formula="of:=1/0", valuetype="string", stringvalue=""),
        lambda: figure(0, "Err:502", formula="of:=SQRT(-1)"),
        lambda: TableCell(formula="of:=1+1"),
    ],
)
def test_an_error_in_an_ods_is_no_blank(make):
    with pytest.raises(UserError, match="row 3, 'new': the age"):
        lives(ods([figure(1), figure(4)], [figure(2), make()], [figure(3), figure(6)]))


def test_durations_in_an_ods_are_hours():
    def lasting(hours):
        return cell(f"{hours}:30:00", valuetype="time", timevalue=f"PT{hours}H30M00S")

    content = ods([lasting(9), lasting(412)], [lasting(30), lasting(500)], column_format="elapsed")
    assert lives(content) == "new 1x412.5, new 1x500.5, old 1x9.5, old 1x30.5"


def test_a_percentage_in_an_ods_meets_a_limit_as_a_fraction():
    def row(group, *shares):
        readings = (cell(f"{one:.0%}", valuetype="percentage", value=one) for one in shares)
        return [cell(group, valuetype="string"), *readings]

    rows = row("old", 1, 0.9, 0.7), row("new", 1, 0.95, 0.9)
    content = ods(*rows, headings=["Lot", "0 h", "100 h", "200 h"])
    assert lives(content, rule={"fails_below": "0.8"}) == "new 1x200+, old 1x100..200"


def test_an_xls_says_what_cannot_be_seen_in_it():
    (warning,) = data_of(as_xls([["old", "new"], [1, 4], [2, 5]])).warnings
    assert "#DIV/0!" in warning and "save it as xlsx" in warning


def test_an_xlsx_with_days_and_times_in_their_own_columns():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["Lot", "Start date", "Start time", "End date", "End time"])
        for row, group in enumerate(["old", "new"], 1):
            sheet.write(row, 0, group)
            moments = [date(2025, 1, 6), time(8), date(2025, 1, 6 + row), time(9, 30)]
            for column, moment in enumerate(moments, 1):
                shown_as = "dd/mm/yy" if isinstance(moment, date) else "hh:mm"
                sheet.write_datetime(row, column, moment, book.add_format({"num_format": shown_as}))
    assert lives(content.getvalue()) == "new 1x49.5, old 1x25.5"


@pytest.mark.parametrize("filling", [b",", b"a,", b"," * 30 + b"\n"])
def test_a_flood_of_cells_is_refused_without_looking_at_each(filling, monkeypatch):
    cleaned, clean = [], text_files.clean
    monkeypatch.setattr(text_files, "clean", lambda cell: cleaned.append(cell) or clean(cell))
    with pytest.raises(UserError, match=r"empty|past the limit"):
        data_of(filling * (1_200_000 // len(filling)))
    assert len(cleaned) < 50_000


def test_rows_that_are_padded_with_commas_are_read():
    padded = "".join(f"{row}{',' * 16_000}\n" for row in ["Lot,Hours", *["old,4", "new,5"] * 200])
    assert lives(padded) == "new 200x5, old 200x4"
