"""Checks of an outside broker, on a topic that no experiment can have."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import suppress
from secrets import token_hex
from statistics import median

from cryptography import x509

from monitor.cli.diagnosis.findings import Diagnosis
from monitor.cli.diagnosis.storage import check_expiry
from monitor.common.addresses import BrokerUrl, is_loopback
from monitor.common.errors import BrokerError
from monitor.mqtt.connecting import connected
from monitor.mqtt.link import RECEIVE_WINDOW, SESSION_EXPIRY, Link

_BACKLOG = RECEIVE_WINDOW + 2_000
"""More than Mosquitto keeps by default, even counting those that it holds as in flight."""
_PUBLISH_SECONDS = 60
_QUIET_SECONDS = 2
"""After this long with no message, no more are expected."""
_ROUND_TRIPS = 9
_SLOW_MILLISECONDS = 35
"""Nagle's algorithm holds a message for about 40 ms."""


async def check(url: BrokerUrl, prefix: str, rig: BrokerUrl | None) -> AsyncIterator[Diagnosis]:
    """Raises `BrokerError`."""
    name = f"doctor{token_hex(8)}"
    topic = f"{prefix}/~doctor/{name}"
    async with connected(url, f"{name}s", expiry=0, afresh=True) as sender:
        yield Diagnosis("ok", "broker", f"{url!r} takes the login, and speaks {sender.protocol}")
        if certificate := sender.certificate:
            yield check_expiry("the broker's", x509.load_der_x509_certificate(certificate))
        # A client subscribes and leaves, as a daemon does when it is restarted. The broker should
        # keep all that is published until that client is back.
        async with connected(url, name, SESSION_EXPIRY) as away:
            yield _judge_limits(away)
            if away.limits.lack:
                away.ends_with_connection = True
                return
            await away.subscribe(topic)
        try:
            async for finding in _check_backlog(sender, url, name, topic):
                yield finding
        finally:
            await sender.publish(topic, "", retain=True)
            async with connected(url, name, expiry=0, afresh=True):  # ends the trial's session
                pass
        if not is_loopback(url.address.host) and not url.tls:
            yield Diagnosis("warning", "broker", "passwords and events cross the network in clear")
        if url.username or not is_loopback(url.address.host):
            # It trusts the same authority, the first of the files, but shows no certificate.
            authority_only = url.tls[:1] if url.tls else None
            stranger = url._replace(username=None, password=None, tls=authority_only)
            yield await _check_cannot_publish(sender, stranger, "a client with no login", topic)
        if rig:
            who, decision = f"the rig {rig.username}", f"{prefix}/~doctor/decision"
            yield await _check_cannot_publish(sender, rig, who, decision)


def _judge_limits(link: Link) -> Diagnosis:
    limits = link.limits
    if limits.lack:
        return Diagnosis("failed", "limits", limits.lack)
    if not link.is_version_5:
        return Diagnosis("ok", "limits", "MQTT 3.1.1 does not announce any: see its settings")
    size = f"up to {limits.packet_bytes:,} bytes" if limits.packet_bytes else "of any size"
    found = f"it takes messages {size}, {limits.in_flight:,} at a time, at QoS {limits.qos}"
    if limits.short_memory:
        return Diagnosis("warning", "limits", f"{found}, but {limits.short_memory}")
    return Diagnosis("ok", "limits", f"{found}, and keeps a backlog for 90 days")


async def _check_backlog(
    sender: Link, url: BrokerUrl, name: str, topic: str
) -> AsyncIterator[Diagnosis]:
    """The client called `name` is subscribed to the topic, and away."""
    await _publish(sender, topic, "retained", retain=True)
    for _ in range(_BACKLOG - 1):
        sender.send(topic, "queued", False)
    await _publish(sender, topic, "last")
    if await sender.retained(topic):
        yield Diagnosis("ok", "retained", "a rig that connects late hears a stop")
    else:
        yield Diagnosis("failed", "retained", "a rig that connects late would miss a stop")
    async with connected(url, name, expiry=0) as back:
        arrived = await _count_messages(back, until=b"last")
        yield _judge_backlog(arrived - 1)  # the retained message is not part of the backlog
        yield await _check_delivery(back, topic)


async def _check_cannot_publish(witness: Link, url: BrokerUrl, who: str, topic: str) -> Diagnosis:
    """MQTT 3.1.1 acknowledges a publish that it refuses, so there the witness listens for it."""
    await witness.follow([topic], qos=0)
    with suppress(BrokerError):
        async with connected(url, f"doctor{token_hex(8)}", expiry=0, afresh=True) as link:
            await _publish(link, topic, "trial")
            witness.arrived = deque(m for m in witness.arrived if m.payload == b"trial")
            if link.is_version_5 or await _count_messages(witness, until=b"trial"):
                return Diagnosis("warning", "access", f"{who} could publish a stop: set an ACL")
    return Diagnosis("ok", "access", f"{who} cannot publish a stop")


async def _publish(link: Link, topic: str, payload: str, retain: bool = False) -> None:
    try:
        refusal = await asyncio.wait_for(link.publish(topic, payload, retain), _PUBLISH_SECONDS)
    except TimeoutError:
        refusal = "there was no answer"
    if refusal:
        raise BrokerError(f"a publish failed: {link.refusal or refusal}")


async def _count_messages(link: Link, until: bytes) -> int:
    """The number of messages up to that one, or until no more come."""
    count, changed = 0, asyncio.Event()
    link.on_change = changed.set
    with suppress(TimeoutError):
        while True:
            while link.arrived:
                packet = link.arrived.popleft()
                count += 1
                if packet.packet_id:
                    link.acknowledge(packet.packet_id, packet.qos)
                if packet.payload == until:
                    return count
            changed.clear()
            await asyncio.wait_for(changed.wait(), _QUIET_SECONDS)
    return count


def _judge_backlog(kept: int) -> Diagnosis:
    if kept >= _BACKLOG:
        return Diagnosis("ok", "backlog", f"it kept {_BACKLOG:,} messages for an absent client")
    return Diagnosis(
        "failed",
        "backlog",
        f"it kept {max(kept, 0):,} of {_BACKLOG:,} messages for an absent client. For Mosquitto, "
        "set max_queued_messages 0",
    )


async def _check_delivery(link: Link, topic: str) -> Diagnosis:
    milliseconds = []
    for _ in range(_ROUND_TRIPS):
        began = time.monotonic()
        link.send(topic, "timed", False)
        if not await _count_messages(link, until=b"timed"):
            return Diagnosis("failed", "delivery", "a message was accepted, but never delivered")
        milliseconds.append(1_000 * (time.monotonic() - began))
    usual = median(milliseconds)
    if usual > _SLOW_MILLISECONDS:
        advice = "For Mosquitto, set set_tcp_nodelay true"
        return Diagnosis("warning", "delivery", f"a message takes {usual:.0f} ms. {advice}")
    return Diagnosis("ok", "delivery", f"a message takes {usual:.1f} ms")
