"""Each unit's curve, and which topics have been heard."""

import random
import re
from itertools import pairwise

import pytest

from monitor.readings import history
from monitor.readings.curve import Curve
from monitor.recording.cache import load
from monitor.store import browsing, queries
from monitor.web.readings import shown
from monitor.web.rendering import templates
from tests.support.dumps import restored
from tests.support.harness import Harness, as_sent
from tests.support.samples import CELL, STATE, asking, cycles, mapped
from tests.support.servers import ROOT
from tests.support.sparkplug import SOURCE, EdgeNode


def curve(lab, unit, name="fluid"):
    channel = next(c for c in lab.read(load, name).plan.channels if c.unit == unit)
    return history.stored_curve(lab.read(queries.reading_history, name), channel)


def page(lab, name="fluid"):
    return lab.read(lambda db: shown(db, load(db, name)))


def card(lab):
    return str(templates.get_template("readings.html").module.card(page(lab)))


def topics(lab, name="fluid"):
    return {topic["topic"]: topic for topic in page(lab, name)["topics"]}


@pytest.mark.parametrize("count", [1, 17, 199, 500, 20_000])
def test_a_curve_is_bounded_and_even_and_keeps_its_ends_and_spikes(count):
    rng = random.Random(count)
    given = [(float(age), round(rng.uniform(1, 2), 3)) for age in range(count)]
    spikes = [(float(count // 3), 9.0), (float(count // 2), -9.0)] if count > 9 else []
    for spike in spikes:
        given[int(spike[0])] = spike
    drawn, rewrites = Curve(), 0
    for number, point in enumerate(given):
        before = drawn.older
        drawn.add(*point)
        rewrites += drawn.older is not before
        if number % 37 == 0:  # a restart
            drawn = Curve(drawn.older, as_sent(drawn.recent_to_stored()))
            assert len(drawn.points()) <= 200
    points = drawn.points()
    assert (points[0], points[-1]) == (given[0], given[-1])
    assert set(spikes) <= set(points) <= set(given)
    assert min(count, 80) <= len(points) <= 200
    assert all(b[0] - a[0] <= max(count / 20, 1) for a, b in pairwise(points))
    assert rewrites <= min(count / 16, 150)


def test_a_wild_age_neither_stays_nor_coarsens_the_curve():
    drawn = Curve()
    for age in range(1, 401):
        drawn.add(age, age % 7)
        if 170 < age < 200:
            drawn.add(65_535, 1)
    ages = [age for age, _ in drawn.points()]
    assert (ages[0], ages[-1], len(ages) > 80) == (1, 400, True)


def test_extreme_values_are_stored_in_a_form_that_is_read_again():
    drawn = Curve()
    for age, value in enumerate([1e-300, -1.5e-7, 0.000123456789, float("inf"), 1e200, 3e40]):
        drawn.add(age, value)
    again = Curve(drawn.older, as_sent(drawn.recent_to_stored()))
    assert again.points() == [(0, 0), (1, -1.5e-7), (2, 0.000123456789), (5, 3e40)]


def test_readings_at_one_age_are_bounded_too():
    drawn = Curve()
    for value in range(2_000):
        drawn.add(5, value)
    assert {(5, 0), (5, 1_999)} <= set(drawn.points())
    assert len(drawn.points()) <= 200


@pytest.mark.parametrize("url", ["sqlite", "postgres"], indirect=True)
def test_a_curve_outlasts_a_restart_and_an_archive_and_marks_the_failure(lab):
    lab.start(mapped(**CELL))
    cycles(lab, "A1", 2.0, 1.9)
    lab.restart()
    cycles(lab, "A1", None, 1.5, 1.4, start=3)
    cycles(lab, "B1", 0.1, retained=True)
    lab.act("abort")
    lab.act("archive")
    assert curve(lab, "A1").points() == [(1, 2.0), (2, 1.9), (4, 1.5), (5, 1.4)]
    assert (curve(lab, "A1").first_failing, curve(lab, "B1").points()) == ((4, 1.5), [])
    assert ("Failed" in card(lab), "Not heard" in card(lab)) == (True, False)


def test_the_crossing_is_kept_when_a_long_run_is_thinned(lab):
    lab.start(mapped(**CELL | {"fails_below": 1, "hold": 300}))
    rng = random.Random(1)
    values = [rng.choice([1.1, 1.9]) for _ in range(300)] + [1.5, 0.9]
    values += [rng.choice([0.1, 0.95]) for _ in range(299)]
    lab.publish("cell/A1", [{"n": n, "ah": ah} for n, ah in enumerate(values, 1)])
    points = curve(lab, "A1").points()
    assert ({(301, 1.5), (302, 0.9)} <= set(points), len(points) <= 200) == (True, True)


def test_a_value_that_stands_is_drawn_at_each_age(lab):
    lab.start(mapped(topic="{unit}", age_topic="hours", fails_above=5, on_change=True))
    for topic, payload in [("A1", 1), ("hours", 1), ("hours", 2), ("A1", 3), ("hours", 3)]:
        lab.publish(topic, payload)
    assert curve(lab, "A1").points() == [(1, 1), (2, 1), (2, 3), (3, 3)]


@pytest.mark.parametrize("junk", ["junk", '"x y;1;nan 2;"', "[1, 2]", '["1 2;", "", 9999]'])
def test_a_damaged_history_changes_no_verdict(lab, junk):
    lab.start(mapped(**CELL))
    cycles(lab, "A1", *[1] * 20)
    with lab.database.writing() as db:
        db.exec_driver_sql("UPDATE readings SET state = ? WHERE slot LIKE 'history%'", (junk,))
    lab.restart()
    assert "Readings" in card(lab)
    cycles(lab, "A1", 0.5, 0.5, start=21)
    assert (lab.lives(), lab.alerts) == ({"A1": (20, 21)}, [])


def test_a_share_is_drawn_against_one_line(lab):
    """Both cells are at 80% of their own first reading, so both curves end on the limit."""
    lab.start(mapped(**CELL))
    cycles(lab, "A1", 2.0, 1.9, 1.6)
    cycles(lab, "B1", 5.0, 4.9, 4.0)
    ends = re.findall(r'class="line (\w+)[^"]*" d="M[^"m]* ([\d.]+)"', card(lab))
    assert [colour for colour, _ in ends] == ["poor", "main", "limit"]
    assert len({height for _, height in ends}) == 1


def test_many_units_make_a_bounded_card_that_shows_both_groups(lab):
    groups = {"old": [f"A{k}" for k in range(150)], "new": [f"B{k}" for k in range(150)]}
    source = {"topic": "all", "age": "n", "value": "{unit}", "fails_below": 1}
    lab.start(asking("precedence", groups, {"r": 1}, readings=[source]))
    for n in (1, 2):
        lab.publish("all", {"n": n} | dict.fromkeys(groups["old"] + groups["new"][:-1], 2))
    lines = re.findall(r'class="line \w+ curve[^"]*" d="(M[^"m]*)"', card(lab))
    assert [line.count("M") for line in lines] == [30, 30]
    assert "60 of the 299 units" in card(lab)
    assert "none has had a reading for B149" in card(lab)


def test_unheard_topics_come_first_and_every_message_changes_the_version(lab):
    lab.start(mapped(**CELL))
    assert page(lab)["unheard"]["count"] == 6
    versions = {repr(lab.read(browsing.version, "fluid"))}
    for unit, capacity, retained in [("A1", 1.5, False), ("A2", 1, True), ("A3", "?", False)]:
        lab.now += 1
        cycles(lab, unit, capacity, retained=retained)
        versions.add(repr(lab.read(browsing.version, "fluid")))
    lab.restart()
    cycles(lab, "A1", 1.5, retained=True)
    found = topics(lab)
    assert [(name[-2:], topic["heard"]) for name, topic in found.items()] == [
        *[("B1", "no"), ("B2", "no"), ("B3", "no")],
        *[("A2", "retained"), ("A1", "yes"), ("A3", "yes")],
    ]
    assert (found["cell/A1"]["value"], page(lab)["unheard"]["count"], len(versions)) == (1.5, 4, 4)
    assert "not counted" in found["cell/A3"]["note"]
    lab.act("enter", event={"type": "withdrawal", "group": "new", "unit": "B1", "age": 0})
    assert page(lab)["unheard"]["topics"] == ["cell/B2", "cell/B3", "cell/A2"]


def test_states_have_no_curve_and_their_age_topic_is_listed(lab):
    lab.start(mapped(**STATE))
    lab.publish("A1/state", b"RUN")
    lab.publish("A2/state", b"RUN", retained=True)
    assert page(lab)["unheard"]["topics"][:2] == ["hours", "A3/state"]
    assert page(lab)["unheard"]["count"] == 5
    lab.publish("hours", 7)
    assert (topics(lab)["hours"]["age"], "<svg" in card(lab)) == (7, False)


def test_a_sparkplug_device_is_heard_by_its_birth_and_not_by_its_death(lab):
    lab.start(mapped(**SOURCE, fails_above=4.5))
    node = EdgeNode(lab.publish)
    node.node_birth()
    node.birth("A1", Hours=1, Vibration=1.5)
    node.death("A2")
    assert [name[-2:] for name, topic in topics(lab).items() if not topic["awaited"]] == ["A1"]
    assert curve(lab, "A1").points() == [(1, 1.5)]


def test_a_database_without_a_history_knows_what_was_heard(tmp_path, url):
    lab = Harness(restored(ROOT / "tests/formats/0004.sql", tmp_path, url))
    heard = topics(lab, "mapped")["cell/B1"]
    assert (heard["heard"], heard["heard_at"]) == ("yes", None)
    lab.publish("cell/B1", {"n": 3, "value": 1.5}, to="mapped")
    assert curve(lab, "B1", "mapped").points()[-1] == (3, 1.5)
    lab.database.close()


def test_a_released_history_carries_on(tmp_path, url):
    """A1 was read at 2 - n / 1000 for 300 cycles. A2 failed at its third."""
    lab = Harness(restored(ROOT / "tests/formats/history/1.sql", tmp_path, url))
    cycles(lab, "A1", 1.699, start=301)
    points = curve(lab, "A1").points()
    assert (points[0], points[-1], len(points) > 80) == ((1, 1.999), (301, 1.699), True)
    assert all(value == pytest.approx(2 - age / 1000) for age, value in points)
    assert (curve(lab, "A2").first_failing, bool(topics(lab)["cell/A2"]["heard_at"])) == (
        (3, 1),
        True,
    )
    lab.database.close()
