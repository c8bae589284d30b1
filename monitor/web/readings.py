"""What the pages show of an experiment's readings: the curves, and the topics that bring them."""

from collections.abc import Sequence
from itertools import chain, islice, zip_longest

from sqlalchemy import Connection

from monitor.common.codec import Json
from monitor.fold.experiment import Experiment
from monitor.present import reading_charts
from monitor.present.reading_charts import UnitCurve
from monitor.present.svg import short
from monitor.present.topic_words import unheard_sentence
from monitor.readings import history
from monitor.readings.roster import stored_state
from monitor.runtime.mapped_topics import mapped_topics
from monitor.schema.mapping import Channel
from monitor.store import queries

_CHARTS_SHOWN = 6
_CURVES_IN_A_CHART = 60
_TOPICS_SHOWN = 200


def shown(db: Connection, experiment: Experiment) -> Json | None:
    """What the macro `card` in readings.html takes. None if the plan has no readings."""
    if not experiment.plan.readings:
        return None
    states = queries.reading_states(db, experiment.plan.id)
    mapped = mapped_topics(db, experiment, states)
    topics = mapped["topics"]
    by_limit = _read_units_by_limit(experiment, states)
    figures = (_figure(db, experiment, states, channels) for channels in by_limit[:_CHARTS_SHOWN])
    return {
        "figures": [figure for figure in figures if figure],
        "more_figures": len(by_limit[_CHARTS_SHOWN:]),
        "expects_curves": not experiment.archived
        and any(not source.fails_when for source in experiment.plan.readings),
        "topics": topics[:_TOPICS_SHOWN],
        "topic_count": len(topics),
        "heard_count": sum(topic["heard"] == "yes" for topic in topics),
        "unheard": {**mapped["unheard"], "sentence": unheard_sentence(mapped)},
        "left_out": [unit for topic in topics for unit in topic["units_left_out"]],
        "listen_to": _filter_around(experiment.plan.readings[0].topic),
        "age_unit": experiment.plan.age_unit,
    }


def _filter_around(topic: str) -> str:
    """Wide enough to show a rig whose topic is a little different from the plan's."""
    first, slash, _ = topic.partition("/")
    return f"{first}/#" if slash and "{" not in first else "#"


def _read_units_by_limit(experiment: Experiment, states: Json) -> list[list[Channel]]:
    found: dict[tuple[object, object], list[Channel]] = {}
    for channel in experiment.plan.channels:
        source = channel.source
        is_read = stored_state(states, channel.group, channel.unit).value is not None
        if is_read and not source.fails_when:
            found.setdefault((source.fails_below, source.fails_above), []).append(channel)
    return list(found.values())


def _fair_sample(channels: Sequence[Channel]) -> list[Channel]:
    """The first few of each group. Choosing by their readings would misrepresent the groups."""
    by_group: dict[str, list[Channel]] = {}
    for channel in channels:
        by_group.setdefault(channel.group, []).append(channel)
    in_turns = filter(None, chain(*zip_longest(*by_group.values())))
    return list(islice(in_turns, _CURVES_IN_A_CHART))


def _figure(
    db: Connection, experiment: Experiment, states: Json, channels: list[Channel]
) -> Json | None:
    plan, drawn = experiment.plan, _fair_sample(channels)
    slots = [slot for channel in drawn for slot in history.curve_slots(channel)]
    stored = queries.reading_history(db, plan.id, slots)
    curves = []
    for channel in drawn:
        curve = history.stored_curve(stored, channel)
        unit = experiment.ledger.units.get((channel.group, channel.unit))
        has_failed = unit and unit.ending and unit.ending.type == "failure"
        first = stored_state(states, channel.group, channel.unit).first
        if points := curve.points():
            failure = curve.first_failing if has_failed else None
            curves.append(UnitCurve(channel.group, points, first, failure))
    if not curves:
        return None
    paths = {channel.value for channel in channels}
    quantity = short((paths.pop() if len(paths) == 1 else None) or "Reading")
    chart = reading_charts.against_the_limit(
        curves, drawn[0].source, quantity, plan.order, plan.age_unit
    )
    return {"chart": chart, "drawn": len(drawn), "units": len(channels)}
