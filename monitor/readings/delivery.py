"""What MQTT does not promise, and some mappings of readings rely on.

A broker keeps the order of messages only on one topic at one QoS (MQTT 5.0, section 4.6), and may
drop a message at QoS 0.
"""

from collections.abc import Sequence

from monitor.common.checks import quoted
from monitor.schema.mapping import Channel


def risk(channel: Channel, topic: str, qos: int, levels: Sequence[int]) -> str | None:
    """For a message that came at `qos`. `levels` are the QoS of the values and of the ages."""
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
    if len(set(levels)) > 1:
        return f"{_mixed(channel, levels)} Publish both at QoS 1."
    return None


def misdated(channel: Channel, levels: Sequence[int]) -> str:
    return (
        f"The failure of {channel.unit} of {channel.group} may have the wrong age. "
        f"{_mixed(channel, levels)} No new stop is published until this is acknowledged: first "
        "check the age against the rig's own record."
    )


def _mixed(channel: Channel, levels: Sequence[int]) -> str:
    return (
        f"{quoted(channel.topic)} comes at QoS {levels[0]} and its ages at QoS {levels[1]}, so "
        "either can overtake the other."
    )
