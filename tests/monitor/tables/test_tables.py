"""Files as labs keep them. Every expected value is what the file's author meant."""

import io
import json
import zipfile
from decimal import Decimal

import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from monitor.common.errors import UserError
from monitor.tables.model import Hints
from monitor.tables.reader import read

CLEAN = """Design,Hours,Status
old,10.5,F
old,1200.25,S
old,30,F
new,40.75,F
new,50,S
new,60,F
"""
MEANT = "new 40.75, new 50+, new 60, old 10.5, old 30, old 1200.25+"
FAILED = "new 4, new 5, new 6, old 1.5, old 2, old 3"


def units(content, *groups, **hints):
    """Each as "group age", with + if it has not failed, and "start..end" for an interval."""
    data = content if isinstance(content, bytes) else content.encode()
    entries = read(data, Hints(groups=groups or ("old",), **hints)).entries
    return ", ".join(
        f"{e.group} {'' if e.after is None else f'{e.after.normalize():f}..'}"
        f"{e.age.normalize():f}{'' if e.state == 'failed' else '+'}"
        for e in sorted(entries, key=lambda e: (e.group, e.age, e.state))
        for _ in range(e.units)
    )


def lines(text):
    return text.replace(" / ", "\n") + "\n"


def workbook(*sheets, **options):
    saved = io.BytesIO()
    with xlsxwriter.Workbook(saved, {"strings_to_numbers": True} | options) as book:
        for text in sheets:
            sheet = book.add_worksheet()
            for number, line in enumerate(text.splitlines()):
                sheet.write_row(number + 1, 1, line.split(","))
    return saved.getvalue()


DRESSED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252 title": f"Prüfung bei 85 °C\n{CLEAN}".encode("cp1252"),
    "cp932 title": f"寿命試験の結果\n{CLEAN}".encode("cp932"),
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "german thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "french thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1\u202f200"),
    "quoted thousands": CLEAN.replace("1200.25", '"1,200.25"'),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "stray spaces": CLEAN.replace(",", " ,\xa0"),
    "blank rows": "\n,,\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "titles": "Life test 7,,\nChamber:,3,\nOperator,night shift,\n\n" + CLEAN,
    "comments": "# exported 2026-01-05, rig 3\n" + CLEAN + "# end\n",
    "units row": CLEAN.replace("Status\n", "Status\n-,h,F/S\n"),
    "totals": CLEAN + "Total,1391.5,\nExported by the rig\n",
    "heading again": CLEAN.replace("new,40", "Design,Hours,Status\nnew,40"),
    "no heading": CLEAN.partition("\n")[2],
    "unknown headings": CLEAN.replace("Design,Hours,Status", "Koe,Kesto,Tila"),
    "words": CLEAN.replace(",F", ",FAILED").replace(",S\n", ",Right-censored\n"),
    "yes and no": CLEAN.replace("Status", "Censored").replace(",F", ",no").replace(",S", ",Yes"),
    "group's case": CLEAN.replace("old,30", "Old ,30"),
    "merged cells": CLEAN.replace("\nold,1200", "\n,1200")
    .replace("\nold,30", "\n,30")
    .replace("\nnew,50", "\n,50")
    .replace("\nnew,60", "\n,60"),
    "one column of lines": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "markdown": "".join(f"| {line} |\n" for line in CLEAN.replace(",", " | ").splitlines()).replace(
        "Status |", "Status |\n|---|--:|---|"
    ),
    "xlsx": workbook(CLEAN),
    "xlsx as text": workbook(CLEAN, strings_to_numbers=False),
    "xlsx after notes": workbook("Read me\nTested in 2026", CLEAN),
    "json": json.dumps(
        [dict(zip("ghs", line.split(","), strict=True)) for line in CLEAN.split()[1:]]
    ),
    "plus signs": lines("old,new / 10.5,40.75 / 1200.25+,>50 / 30,60"),
    "status beside each": lines(
        "old (h),state,new (h),state / 10.5,F,40.75,F / 1200.25,S,50,S / 30,F,60,F"
    ),
    "R's row numbers": "g t status\n"
    + "".join(
        f"{k} {line}\n" for k, line in enumerate(CLEAN.replace(",", " ").split("\n")[1:-1], 1)
    ),
    "two rows of heading": lines(
        "old,,new, / Hours,Status,Hours,Status / 10.5,F,40.75,F / 1200.25,S,50,S / 30,F,60,F"
    ),
    "statuses last": lines(
        "old,new,old cens,new cens / 10.5,40.75,F,F / 1200.25,50,C,C / 30,60,F,F"
    ),
    "a block a group": lines(
        "old / Hours,Status / 10.5,F / 1200.25,S / 30,F /  / "
        "new / Hours,Status / 40.75,F / 50,S / 60,F"
    ),
    "subtotals": CLEAN.replace("new,40", "old Average,413.6,\nnew,40") + "Means\nold,413.6,\n",
    "two kinds of age": lines(
        "Lot,Failure time,Suspension time / old,10.5, / old,,1200.25 / old,30, / new,40.75, / "
        "new,,50 / new,60,"
    ),
}


@pytest.mark.parametrize("name", DRESSED)
def test_the_same_data_however_it_is_dressed(name):
    assert units(DRESSED[name]) == MEANT


@pytest.mark.parametrize(
    "text",
    [
        "Hours,Supplier / 1.5,old / 2,old / 3,old / 4,new / 5,new / 6,new",
        "No.,Type,Temp,Cycle count / 1,old,85,1.5 / 2,old,85,2 / 3,old,85,3 / 4,new,85,4 / "
        "5,new,85,5 / 6,new,85,6",
        ",group,t / 0,old,1.5 / 1,old,2 / 2,old,3 / 3,new,4 / 4,new,5 / 5,new,6",
        "old,new / 1.5,4 / 2,5 / 3,6",
        "Unit,old,new / Temp,85,85 / U1,1.5,4 / U2,2,5 / U3,3,6 / B10,1,3",
        "old,new / 1.5,4 / 2,5 / 3,6 /  / 2.17,5",
        "Sample,old hours,new hours / 1,1.5,4 / 2,2,5 / 3,3,6 / Mean,2.17,5",
        "old;new / 1,5;4 / 2;5 / 3;6 / ;",
        "old,1.5,2,3 / new,4,5,6",
        "Group,1,2,3 / old,1.5,2,3 / new,4,5,6",
        "Group,Lives / old,1.5,2,3 / new,4,5,6",
        "Group,R1,R2,R3,R4,Mean / old,1.5,2,3,,2.17 / new,4,5,6,NA,5",
        "group,life / old,1.5 h / old,2 h / old,3 h / new,4 h / new,5 h / new,6 h",
    ],
)
def test_layouts(text):
    assert units(lines(text)) == FAILED


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Frequency (Hz)", "10 10 10 10 10 10"),
        ("Frequency", "10 10 10 10 10 10"),
        ("Error count", "0 3 2 4 2 7"),
        ("Rev", "C C C C C C"),
        ("Leak check", "Pass Pass Pass Pass Pass Pass"),
        ("Side", "Left Right Left Right Left Right"),
        ("Dwell time (min)", "15 20 15 20 15 30"),
    ],
)
def test_a_column_that_only_resembles_a_count_a_status_or_an_age(heading, cells):
    rows = zip(FAILED.replace(" ", ",").split(",,"), cells.split(), strict=True)
    text = f"Lot,Cycles to failure,{heading}\n" + "".join(f"{a},{b}\n" for a, b in rows)
    assert units(text) == FAILED


@pytest.mark.parametrize(
    ("text", "baseline", "meant"),
    [
        (
            "Revs,Stress / 1,0.87 / 3,0.87 / 2,1.18 / 4,1.18",
            ".870",
            "0.87 1, 0.87 3, 1.18 2, 1.18 4",
        ),
        ("x;y / 7;0,87 / 3,5;0,87 / 2;1,5 / 4;1,5", "0.87", "0.87 3.5, 0.87 7, 1.5 2, 1.5 4"),
        ("85,125 / 10,5 / 20,6 / 30,", "125", "125 5, 125 6, 85 10, 85 20, 85 30"),
        ("Unit,85,125 / a,10,5 / b,20,6", "85", "125 5, 125 6, 85 10, 85 20"),
        ("7,1 / 9,1 / 8,2 / 6,2", "1", "1 7, 1 9, 2 6, 2 8"),
        (
            "C1,C2,R1,R2,R3 / 3.6,6,761,743,907 / 8,7.0,443,454,477",
            "8,7",
            "3.6-6 743, 3.6-6 761, 3.6-6 907, 8-7 443, 8-7 454, 8-7 477",
        ),
        ("Group,Days / F,1 / F,2 / S,3 / S,4", "F", "F 1, F 2, S 3, S 4"),
        ('g,h / a,761 / a,"1,089" / b,907 / b,616', "a", "a 761, a 1089, b 616, b 907"),
    ],
)
def test_names_and_ages_that_look_like_something_else(text, baseline, meant):
    assert units(lines(text), baseline) == meant


@pytest.mark.parametrize(
    "text",
    [
        "Start,End,Count,Group / *,100,1,old / 100,200,2,old / 200,*,2,new / 150,150,1,new",
        "Number in State,Last Inspected,State F or S,State End Time,Subset ID / 1,0,F,100,old / "
        "2,100,F,200,old / 2,200,S,200,new / 1,150,F,150,new",
        "Hours.L,Hours.U,Censoring,n,Design / 100,100,Left,1,old / 100,200,Interval,2,old / "
        "200,200,Right,2,new / 150,150,Exact,1,new",
        "group,from,to,failed,suspended / old,0,100,1,0 / old,100,200,2,0 / new,200,200,0,2 / "
        "new,150,150,1,",
    ],
)
def test_inspections_and_counts(text):
    assert units(lines(text)) == (
        "new 150, new 200+, new 200+, old 0..100, old 100..200, old 100..200"
    )


@pytest.mark.parametrize("heading", ["Status", "Censor", "Failed", "event", "x"])
@pytest.mark.parametrize(("failed", "other"), ["10", "01", "21", "12"])
def test_a_coded_status_is_never_guessed(heading, failed, other):
    text = CLEAN.replace("Status", heading).replace(",F\n", f",{failed}\n")
    text = text.replace(",S\n", f",{other}\n")
    with pytest.raises(UserError, match="--failed-is"):
        units(text)
    assert units(text, failed_is=[failed]) == MEANT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("30", "3O"), "row 4: the age '3O' has a unit"),
        (CLEAN.replace("30", ""), "row 4: the age is missing"),
        (CLEAN.replace("30", "-30"), "row 4: .* negative"),
        (CLEAN.replace("10.5", "2026-01-05"), "row 2: the age '2026-01-05' is not a number"),
        (CLEAN.replace("30,F", "30,lost"), "row 4: the status 'lost' is not known"),
        (CLEAN.replace("30,F", "30,"), "row 4: 'Status' is empty"),
        (CLEAN.replace("30,F", "30+,F"), "row 4: .* contradicts"),
        (CLEAN.replace("old,30", ",30"), "row 4: the group is missing"),
        (CLEAN.replace("10.5", "10,5"), "row 2 has more cells"),
        (CLEAN.replace("10.5", '"10,5"'), "row 3 has 1200.25 .* row 2 has 10,5"),
        (CLEAN.replace("old,30", '"old,30'), "row 4 has a quotation mark"),
        (CLEAN.replace("new", "новый").encode("cp1251"), "row 5: .* give --encoding"),
        (lines("g;h / old;1.200 / old;2.500 / new;3.100 / new;4.000"), "row 2: .* --decimal"),
        (lines("g,Hours,Cycles / old,1,7 / old,5,9 / new,3,8 / new,4,11"), "--age-column"),
        (lines("g,Hours,x / old,4,1 / old,5,3 / new,3,1 / new,4,1"), "'x' may count units"),
        (lines("g,Hours,x / old,4,rikki / old,5,ehjä / new,3,rikki"), "'x' may say which"),
        (lines("g,Hours,Count / old,4,1 / old,5,1.5 / new,3,2"), "row 3: the count"),
        (lines("Unit,g,Hours / a,old,4 / a,old,5 / b,new,3"), "row 2 and row 3 are both unit 'a'"),
        (lines("g,Start,End / old,4,3 / old,1,5 / new,1,3"), "row 2: the start"),
        (lines("g,Hours,Failure-free / old,4,no / old,5,yes / new,3,no"), "may say which"),
        (lines("g,Hours,Notes / old,4, / old,9,ended / new,3, / new,9,ended"), "may say which"),
        (lines("g,Hours,Failure mode / old,4,crack / old,9, / new,3,wear"), "may say which"),
        (lines("g,Hours / old,4 / old,9 / new,3 / Yellow is suspended"), "row 5 speaks of"),
        (lines("Lot,Hours,Fail,Pass / old,168,1,9 / old,500,3,7 / new,168,0,10"), "Give --tally"),
        (
            lines("Lot,168 h,500 h,1000 h / old,1,2,3 / new,0,0,1"),
            "add a column of the units tested",
        ),
        (workbook(CLEAN, CLEAN), "give --sheet"),
        (workbook(CLEAN)[:-200], "damaged"),
        (b"\xd0\xcf\x11\xe0 old workbook", "damaged"),
        (bytes(range(256)), "not a table|give --encoding"),
        ("Design,Hours\n", "no ages"),
        ("", "empty"),
        ("a,1\n" * 300_000, "past the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "file",
)
def test_what_could_be_misread_is_refused_with_its_place(content, cause):
    with pytest.raises(UserError, match=cause):
        units(content)


def test_flags_settle_it():
    russian = CLEAN.replace("new", "новый").encode("cp1251")
    assert units(russian, encoding="cp1251") == units(russian, "old", "новый")
    assert "новый 50+" in units(russian, encoding="cp1251")
    dotted = lines("g;h / old;1.200 / new;3.100 / old;7.000")
    assert units(dotted, decimal="comma") == "new 3100, old 1200, old 7000"
    assert units(dotted, decimal="point") == "new 3.1, old 1.2, old 7"
    both = lines("g,Hours,Cycles / old,1,7 / old,5,9 / new,3,8")
    for column in ("cycles", "3", "C"):
        assert units(both, columns={"age": column}) == "new 8, old 7, old 9"
    assert units(CLEAN, columns={"status": "none"}) == MEANT.replace("+", "")
    assert units(workbook(CLEAN.replace("60", "61"), CLEAN), sheet="sheet2") == MEANT
    modes = lines("g,Hours,Mode / old,1,crack / old,2,wear / new,3,Censored")
    assert units(modes, failed_is=["crack", "wear"]) == "new 3+, old 1, old 2"


def rezipped(content, member, change):
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(saved, "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if member in name else old.read(name))
    return saved.getvalue()


def test_workbooks_that_would_mislead():
    formula = workbook(lines("old,new / 1,4 / =1+1,5 / 3,6"))
    unsaved = rezipped(formula, "sheet1", lambda xml: xml.replace(b"</f><v>0</v>", b"</f>"))
    with pytest.raises(UserError, match=r"row 4, 'old'.*NOT-CALCULATED"):
        units(unsaved)
    with pytest.raises(UserError, match="unpacks past"):
        units(rezipped(formula, "sheet1", lambda xml: xml + b" " * (65 << 20)))
    saved = io.BytesIO()
    with xlsxwriter.Workbook(saved) as book:
        for group in ("old", "new"):
            sheet = book.add_worksheet(group)
            sheet.write_column(0, 0, ["Unit", "a", "b", "c"])
            sheet.write_column(0, 1, ["Hours", 4])
            sheet.merge_range("B3:B4", 9, book.add_format({"num_format": '0"+"'}))
            sheet.write_formula("B5", "=AVERAGE(B2:B4)", None, 6.5)
    assert units(saved.getvalue()) == "new 4, new 9+, new 9+, old 4, old 9+, old 9+"
    summed = read(workbook(f"old,new\n{0.1 + 0.7},0.8\n2,3"), Hints()).entries
    assert [entry.age for entry in summed] == [Decimal("0.8"), 2, Decimal("0.8"), 3]


CELLS = ["", "old", "new", "F", "S", "0", "1", "2", "3.5", "4,5", "9+", "Hours", "Start", "Count"]
CELLS += [
    "Status",
    "Failed",
    "Censored",
    "Unit",
    "R1",
    "R2",
    "R3",
    "Total",
    '"',
    "-",
    "x:",
    "1e999",
]


@given(
    st.lists(st.lists(st.sampled_from(CELLS), max_size=6), max_size=7),
    st.sampled_from(",;\t "),
    st.sampled_from([(), ("old",), ("1",)]),
    st.sampled_from([None, None, "units", "columns", "rows"]),
)
def test_any_table_is_read_or_refused(rows, delimiter, groups, layout):
    text = "\n".join(delimiter.join(row) for row in rows)
    try:
        entries = read(text.encode(), Hints(groups=groups, layout=layout)).entries
    except UserError as error:
        assert "\n" not in str(error)
    else:
        assert all(entry.age >= (entry.after or 0) and entry.group for entry in entries)
