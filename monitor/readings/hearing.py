"""Which of a plan's mapped topics have been heard, and what the latest reading on each was."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

from monitor.fold.experiment import Experiment
from monitor.readings import history
from monitor.readings.roster import stored_state
from monitor.readings.track_state import TrackState
from monitor.schema.mapping import Channel

_NO_READING = TrackState().note


class MappedTopic(NamedTuple):
    topic: str
    carries: Literal["readings", "ages"]
    units: list[str]
    heard: Literal["yes", "retained", "no"]
    """It is "retained" if all that came was a message that the broker had kept from before."""
    heard_at: int | None
    """In seconds since 1970. Earlier releases did not keep it."""
    is_awaited: bool
    """Whether a unit that is on test can have no reading until this topic is heard."""
    units_left_out: list[str]
    """The running units of which its messages have said nothing."""
    latest: TrackState | None
    """Of its unit, or of its oldest one if it carries ages. None for several units' readings."""


def mapped_topics(experiment: Experiment, stored: Mapping[str, Any]) -> list[MappedTopic]:
    """Those that need a look come first. `stored` has the units' states and the times heard."""
    readers: dict[str, list[Channel]] = {}
    for channel in experiment.plan.channels:
        for topic in dict.fromkeys(filter(None, (channel.topic, channel.age_topic))):
            readers.setdefault(topic, []).append(channel)
    topics = (_described(experiment, stored, *each) for each in readers.items())
    return sorted(
        topics, key=lambda one: (not one.is_awaited, one.heard != "no", not one.units_left_out)
    )


def _described(
    experiment: Experiment, stored: Mapping[str, Any], topic: str, channels: list[Channel]
) -> MappedTopic:
    has_values = any(channel.topic == topic for channel in channels)
    states = {(c.group, c.unit): stored_state(stored, c.group, c.unit) for c in channels}
    running = list(_running(experiment, channels))
    when = stored.get(history.heard_slot(topic))
    heard: Literal["yes", "retained", "no"] = "yes"
    if not isinstance(when, int):
        # A database from an earlier release has the units' states, and no times.
        known = (state.value if has_values else state.age for state in states.values())
        heard, when = "no" if all(one is None for one in known) else "yes", None
    elif when == history.ONLY_RETAINED:
        heard, when = "retained", None
    # A rig that publishes only changes may have nothing to add to what is retained.
    retained_will_do = has_values and all(
        channel.on_change and states[channel.group, channel.unit].value_stands
        for channel in running
    )
    left_out = [c.unit for c in running if states[c.group, c.unit].note == _NO_READING]
    oldest = max(states.values(), key=lambda state: state.age or 0)
    return MappedTopic(
        topic=topic,
        carries="readings" if has_values else "ages",
        units=[channel.unit for channel in channels],
        heard=heard,
        heard_at=when,
        is_awaited=bool(running) and heard != "yes" and not retained_will_do,
        units_left_out=left_out if has_values and heard == "yes" else [],
        latest=None if has_values and len(channels) > 1 else oldest,
    )


def _running(experiment: Experiment, channels: list[Channel]) -> Iterator[Channel]:
    for channel in channels if experiment.state == "running" else ():
        unit = experiment.ledger.units.get((channel.group, channel.unit))
        if not (unit and unit.ending):
            yield channel
