"""An experiment's mapped topics, as the API and the pages give them."""

from sqlalchemy import Connection

from monitor.common.codec import Json
from monitor.fold.experiment import Experiment
from monitor.readings import hearing
from monitor.schema.payloads import MappedTopics, TopicStatus
from monitor.store import queries

_UNHEARD_NAMED = 5


def mapped_topics(db: Connection, experiment: Experiment, states: Json) -> MappedTopics:
    """`states` is what `queries.reading_states` gives. An archived experiment reads no topic."""
    stored = states | queries.topics_heard(db, experiment.plan.id)
    topics = [] if experiment.archived else hearing.mapped_topics(experiment, stored)
    unheard = [one.topic for one in topics if one.is_awaited]
    return {
        "topics": list(map(_status, topics)),
        "unheard": {"count": len(unheard), "topics": unheard[:_UNHEARD_NAMED]},
    }


def _status(one: hearing.MappedTopic) -> TopicStatus:
    latest = one.latest if one.heard != "no" else None
    of_a_unit = latest if one.carries == "readings" else None
    return {
        "topic": one.topic,
        "carries": one.carries,
        "units": one.units,
        "heard": one.heard,
        "heard_at": queries.timestamp(one.heard_at) if one.heard_at else None,
        "awaited": one.is_awaited,
        "units_left_out": one.units_left_out,
        "age": latest.age if latest else None,
        "value": of_a_unit.value if of_a_unit else None,
        "note": of_a_unit.note if of_a_unit else None,
    }
