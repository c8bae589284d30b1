"""What MQTT does not promise, and some mappings of readings rely on.

A broker keeps the order of messages only on one topic at one QoS (MQTT 5.0, section 4.6), and may
drop a message at QoS 0.
"""

from typing import NamedTuple

from monitor.common.checks import quoted
from monitor.schema.mapping import Channel


class MixedQos(NamedTuple):
    """The QoS of a unit's values and of its ages, when these differ."""

    values: int
    ages: int


def risk(channel: Channel, topic: str, qos: int, mixed: MixedQos | None) -> str | None:
    """The text of an alert, if it is unsafe for this channel that `topic` comes at `qos`."""
    if qos == 0 and channel.on_change and topic == channel.topic:
        return (
            f"{quoted(topic)} comes at QoS 0, and only when its value changes. This mapping can "
            "lose a failure, and would then count the unit as running. Publish at QoS 1."
        )
    if qos == 0 and topic == channel.age_topic:
        return (
            f"The ages on {quoted(topic)} come at QoS 0. If one is lost, a failure is dated too "
            "early. Publish at QoS 1."
        )
    if mixed:
        return f"{_describe(channel, mixed)} Publish both at QoS 1."
    return None


def misdated(channel: Channel, mixed: MixedQos) -> str:
    return (
        f"The failure of {channel.unit} of {channel.group} may have the wrong age. "
        f"{_describe(channel, mixed)} No new stop is published until this is acknowledged: first "
        "check the age against the rig's own record."
    )


def _describe(channel: Channel, mixed: MixedQos) -> str:
    return (
        f"{quoted(channel.topic)} comes at QoS {mixed.values} and its ages at QoS {mixed.ages}, so "
        "either can overtake the other."
    )
