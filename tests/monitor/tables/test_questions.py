"""Files that can be read in several ways. Each answer is pasted from its question."""

import re
import shlex
from pathlib import Path

import pytest

from monitor.common.errors import UserError
from tests.monitor.tables.test_lab_files import data_of, lives

FLAGS = re.compile(r"(?:--[a-z-]+ (?:'[^']*'|\w+) ?)+")
LIVES = {"old": [410, 655, 520, 380], "new": [205, 330, 190, 275]}
MEANT = "new 1x190, new 1x205, new 1x275, new 1x330, old 1x380, old 1x410, old 1x520, old 1x655"


@pytest.fixture
def analyze(precede, tmp_path):
    def analyze(text, *flags, code=0):
        Path(path := tmp_path / "sheet.csv").write_text(text.replace(" / ", "\n"))
        return precede("analyze", path, "--baseline", "old", *flags, "--json", code=code)

    return analyze


def offered(question, words):
    """The flags that it gives together with these words."""
    (flags,) = (flags for flags in FLAGS.findall(question) if words in flags)
    return shlex.split(flags)


def counted(headings, first=0, idle=0, stations=1):
    """The lives, as a machine's counter gives them when each unit is mounted and when it fails."""
    counters, rows = [first] * stations, [f"Design,{headings}"]
    for group, own in LIVES.items():
        for life in own:
            station = counters.index(min(counters))
            start = counters[station] + idle
            counters[station] = start + life
            rows.append(f"{group},{start},{start + life}")
    return " / ".join(rows)


@pytest.mark.parametrize("machine", [{}, {"first": 40_000, "idle": 37}, {"stations": 2}])
@pytest.mark.parametrize(
    "headings",
    ["Start,End", "From value,To value", "Meter on,Meter off", "Fitted,Cycles at failure"],
)
def test_a_counter_is_asked_about_whatever_it_is_called(analyze, headings, machine):
    text = counted(headings, **machine)
    flags = offered(analyze(text, code=1), "counter")
    same = "old,new / " + " / ".join(f"{a},{b}" for a, b in zip(*LIVES.values(), strict=True))
    assert analyze(text, *flags)["comparison"] == analyze(same)["comparison"]
    assert lives(text, start_is="counter") == MEANT


def test_each_meaning_of_a_start_gives_its_own_lives(analyze):
    text = "Design,Alku,Loppu / old,0,5 / old,5,12 / new,12,21 / new,21,34"
    assert lives(text, start_is="counter") == "new 1x9, new 1x13, old 1x5, old 1x7"
    assert lives(text, start_is="entry") == "new 1x21@12, new 1x34@21, old 1x5, old 1x12@5"
    assert lives(text, start_is="inspection").startswith("new 1x12..21, new 1x21..34")
    text = counted("Alku,Loppu")
    question = analyze(text, code=1)
    for meaning in ("counter", "inspection", "entry"):
        found = analyze(text, *offered(question, meaning), "--statistic", "adaptive")
        assert found["read"]["warnings"] == []


def test_naming_only_the_columns_does_not_settle_a_counter(analyze):
    text = counted("Meter on,Meter off")
    for column in ("2", "3"):
        question = analyze(text, "--age-column", column, code=1)
        assert analyze(text, "--age-column", column, *offered(question, "none"))
    (warning,) = data_of(text, columns={"start": "2", "age": "3"}).warnings
    assert "--start-is counter" in warning


def test_a_counter_with_thousands_marks_and_suspensions():
    text = (
        'Lot,Start,End / old,0,900 / old,900,"2,150" / new,"2,150","2,900" / new,"2,900","9,000+"'
    )
    with pytest.raises(UserError, match="--start-is counter"):
        lives(text)
    read = lives(text, start_is="counter", decimal="point")
    assert read == "new 1x750, new 1x6100+, old 1x900, old 1x1250"


def test_batches_on_a_counter_draw_a_warning():
    text = "Lot,Fitted,Cycles / old,0,50 / old,0,62 / old,0,75 / new,80,95 / new,80,99 / new,80,120"
    assert "--start-is counter" in data_of(text).warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Lot,Start,End / old,0,50 / new,50,7", "row 3: the counter goes back from 50 to 7"),
        ("Lot,Start,End / old,0,50 / old,50,80 / new,80,", "row 4: it needs the counter's reading"),
        ("Lot,Hours / old,50 / new,70", "needs a start and an end"),
    ],
)
def test_a_counter_that_gives_no_age_is_refused(analyze, text, cause):
    assert cause in analyze(text, "--start-is", "counter", code=1)


@pytest.mark.parametrize(
    "rows",
    [
        "old,0,168 / old,168,500 / old,168,500 / new,500,1000 / new,1000,",
        "old,0,100 / old,100,200 / new,200,300 / new,500,600",
        "old,0,24 / old,24,96 / new,96,500 / new,500, / new,500,",
        "old,411,412.5 / old,654,655 / new,929,931 / new,1200,1200.5",
    ],
)
def test_inspections_and_a_loggers_scans_need_no_answer(rows):
    text = f"Lot,Start,End / {rows}"
    assert (lives(text), data_of(text).warnings) == (lives(text, start_is="inspection"), [])


def test_a_column_that_closely_follows_the_ages_is_no_counter():
    text = "Lot,Cycles,Ah / old,400,428 / old,520,551 / old,700,749 / new,810,860 / new,990,1051"
    assert lives(text) == "new 1x810, new 1x990, old 1x400, old 1x520, old 1x700"


def test_hours_are_never_taken_from_cycles():
    text = "Lot,Hours,Cycles / old,10,20 / old,20,40 / old,45,90 / new,90,180 / new,200,400"
    assert data_of(text, columns={"age": "Cycles"}).warnings == []


def measured(headings, names="uvwxyz", late=0):
    """Three pumps of each seal. Those of old leak over 5 by 200, 300 and 300."""
    leaks = [[2, 6, 9], [1, 4, 7], [3, 5, 8], [1, 2, 3], [2, 1, 4], [2, 3, 4]]
    rows = [
        f"{name},{'old' if k < 3 else 'new'},{100 * (step + 1) + late * k},{leak - 0.5}"
        for k, name in enumerate(names)
        for step, leak in enumerate(leaks[k])
    ]
    return " / ".join([headings, *rows])


@pytest.mark.parametrize(
    "text",
    [
        measured("Pump,Seal,Hours,Leak"),
        measured("Pumppu,Tiiviste,Kesto,Vuoto"),
        measured("Stand,Seal,Hours,Drip count", names="123456"),
        measured("Pump,Seal,Hours,Leak", names="uvwuvw"),
        measured("Pump,Seal,Hours,Leak", late=2),
    ],
    ids=range(5),
)
def test_repeated_readings_are_asked_about_whatever_they_are_called(analyze, text):
    question = analyze(text, code=1)
    found = analyze(text, *offered(question, "column 4"), "--fails-above", 5)["comparison"]
    assert (found["units"], found["failures"]) == ({"old": 3, "new": 3}, {"old": 3, "new": 0})
    assert len(data_of(text, columns={"value": "none", "age": "3"}).entries) == 18


def test_units_are_not_taken_for_groups_when_no_baseline_is_named():
    text = measured("Pump,Seal,Hours,Leak")
    with pytest.raises(UserError, match="each 'Pump' has rows at several ages"):
        data_of(text, groups=())
    assert data_of(text, groups=(), rule={"fails_above": "5"}).groups == ["old", "new"]


def test_rows_can_be_lives_even_under_a_heading_for_units(analyze):
    text = measured("Serial,Seal,Hours,Leak")
    assert analyze(text, *offered(analyze(text, code=1), "none"))["comparison"]["units"]["old"] == 9


def test_a_status_at_each_readout_is_not_a_unit_at_each(analyze):
    rows = [
        f"{name},{group},{age},{'F' if (name, age) == ('a', 20) else 'OK'}"
        for name, group in zip("abcd", ["old", "old", "new", "new"], strict=True)
        for age in (10, 20)
    ]
    text = " / ".join(["Pump,Seal,Hours,Status", *rows])
    question = analyze(text, code=1)
    assert "each 'Pump' has rows at several ages" in question
    assert analyze(text, *offered(question, "none"))["comparison"]["units"]["old"] == 4


def test_readings_at_each_units_own_ages_are_asked_about_or_warned_of(analyze):
    drifting = measured("Pump,Seal,Hours,Leak", late=70).replace("y,new,380,1.5", "y,new,380,0.1")
    assert "repeated readings" in analyze(drifting, code=1)
    (warning,) = data_of(measured("Pump,Seal,Hours,Leak", late=70)).warnings[-1:]
    assert "If they are readings, give --value-column 4" in warning


@pytest.mark.parametrize("columns", [{}, {"stratum": "Strain"}])
def test_lives_at_a_few_levels_of_stress_are_not_readings(columns):
    rows = [
        f"{group},heat {heat},{strain},{(90_000 + 7_000 * heat) // strain}"
        for heat, group in enumerate(["old", "old", "new", "new"])
        for strain in (4, 6, 9)
    ]
    text = " / ".join(["Alloy,Melt,Strain,Cycles", *rows])
    assert len(data_of(text, columns=columns).entries) == 12


def test_lives_that_share_a_board_are_still_lives():
    ages = [500, 168, 336, 336, 672, 500, 840, 672, 1008, 500, 840, 336]
    rows = [
        f"{'old' if k < 6 else 'new'},b{k // 3},{age},{20 + k * 7 % 5}"
        for k, age in enumerate(ages)
    ]
    assert len(data_of(" / ".join(["Lot,Board,Hours,Gap", *rows])).entries) == 12


@pytest.mark.parametrize(
    ("heading", "remarks"),
    [
        ("Remarks", ",,,,runout,runout"),
        ("Remarks", "at the weld,,Al's crack,,Run-out (no crack),runout"),
        ("Huomautus", ",,,,ohi,ohi"),
        ("Failure mode", "crack,wear,crack,crack,,"),
    ],
)
def test_one_answer_settles_a_column_of_remarks(analyze, heading, remarks):
    units = ["old,11", "old,14", "old,19", "new,35", "new,90", "new,90"]
    rows = map(",".join, zip(units, remarks.split(","), strict=True))
    text = " / ".join([f"Finish,Cycles,{heading}", *rows])
    found = analyze(text, *offered(analyze(text, code=1), "--suspended-is"))
    assert found["comparison"]["failures"] == {"old": 3, "new": 1}
    assert ("at the weld" in str(found["read"]["warnings"])) == ("weld" in remarks)


def test_every_unknown_status_is_named_at_once(analyze):
    text = "Lot,Hours,Status / old,5,Cracked / old,7,Leaked / new,8,Cracked / new,9,Parked"
    assert "'Leaked', 'Parked'" in analyze(text, code=1).replace("'Cracked', ", "")
    assert "is not known" in analyze(text, "--suspended-is", "Parked", code=1)


@pytest.mark.parametrize("heading", ["Stroke,Heat", "Lot,Oven"])
def test_two_columns_of_strata_both_count(analyze, heading):
    rows = [
        (group, stroke, heat, life * stroke * heat + stroke)
        for group, own in (("old", (9, 13)), ("new", (12, 17)))
        for stroke in (3, 7)
        for heat in (4, 29)
        for life in own
    ]
    apart = " / ".join([f"Design,{heading},Cycles", *(",".join(map(str, row)) for row in rows)])
    joined = " / ".join(["Design,Both,Cycles", *(f"{g},s{s}h{h},{t}" for g, s, h, t in rows)])
    found = analyze(apart, "--stratum-column", 2, "--stratum-column", 3)
    assert found["comparison"]["strata"] == 4
    assert found["comparison"] == analyze(joined, "--stratum-column", 2)["comparison"]
    assert "--stratum-column 2 --stratum-column 3" in found["suggestion"]
    overridden = analyze(apart, "--stratum-column", 2, "--stratum-column", "none")
    assert overridden["comparison"] == analyze(apart, "--stratum-column", "none")["comparison"]


SURVIVORS = "Lot,Hours,Status,Count / old,100,F,1 / old,250,F,1 / old,600,S,38 / new,600,S,40"


def test_a_common_end_is_suggested_as_the_max_age_but_never_assumed(analyze, precede, tmp_path):
    found = analyze(SURVIVORS, "--statistic", "adaptive")
    assert (found["suggested_max_age"], "max_age" in found["causes"]) == (600, False)
    said = precede(
        "analyze", tmp_path / "sheet.csv", "--baseline", "old", "--statistic", "adaptive"
    )
    assert "If that end was planned before the test, give --max-age 600." in " ".join(said.split())
    for flags in (["--max-age", 600], ["--running"], ["--statistic", "rosenbaum"]):
        assert analyze(SURVIVORS, "--statistic", "adaptive", *flags)["suggested_max_age"] is None
    staggered = SURVIVORS.replace("new,600", "new,450")
    assert analyze(staggered, "--statistic", "adaptive")["suggested_max_age"] is None
