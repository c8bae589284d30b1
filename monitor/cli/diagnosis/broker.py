"""Checks of an outside broker, on a topic that no experiment can have."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from secrets import token_hex
from statistics import median

from cryptography import x509

from monitor.cli.diagnosis.findings import Diagnosis
from monitor.cli.diagnosis.storage import check_expiry
from monitor.common.addresses import BrokerUrl, is_loopback
from monitor.common.errors import BrokerError
from monitor.mqtt.session import RECEIVE_WINDOW, Session

_BACKLOG = RECEIVE_WINDOW + 2_000
"""More than Mosquitto keeps by default, even counting those that it holds as in flight."""
_ABSENCE_SECONDS = 60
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
    sender = Session(url, f"{name}s")
    async with sender.connected(expiry=0):
        yield Diagnosis("ok", "broker", f"{url!r} takes the login, and speaks MQTT 5")
        if certificate := sender.certificate:
            yield check_expiry("the broker's", x509.load_der_x509_certificate(certificate))
        # A client subscribes and leaves, as a daemon does when it is restarted. The broker should
        # keep all that is published until that client is back.
        away = Session(url, name)
        async with away.connected(expiry=_ABSENCE_SECONDS):
            await away.subscribe(topic)
        await _publish(sender, topic, "retained", retain=True)
        try:
            for _ in range(_BACKLOG - 1):
                sender.send(topic, "queued", False)
            await _publish(sender, topic, "last")
            if await sender.retained(topic):
                yield Diagnosis("ok", "retained", "a rig that connects late hears a stop")
            else:
                yield Diagnosis("failed", "retained", "a rig that connects late would miss a stop")
            back = Session(url, name)
            async with back.connected(expiry=0):
                arrived = await _count_messages(back, until=b"last")
                yield _judge_backlog(arrived - 1)  # the retained message is not part of the backlog
                yield await _check_delivery(back, topic)
        finally:
            await sender.publish(topic, "", retain=True)
    if not is_loopback(url.address.host) and not url.tls:
        yield Diagnosis("warning", "broker", "passwords and events cross the network in clear")
    if url.username or not is_loopback(url.address.host):
        # It trusts the same authority, which is the first of the files, but shows no certificate.
        authority_only = url.tls[:1] if url.tls else None
        stranger = url._replace(username=None, password=None, tls=authority_only)
        yield await _check_cannot_publish(stranger, "a client with no login", topic)
    if rig:
        yield await _check_cannot_publish(
            rig, f"the rig {rig.username}", f"{prefix}/~doctor/decision"
        )


async def _check_cannot_publish(url: BrokerUrl, who: str, topic: str) -> Diagnosis:
    with suppress(BrokerError):
        session = Session(url, f"doctor{token_hex(8)}")
        async with session.connected(expiry=0):
            await _publish(session, topic, "trial")
            return Diagnosis("warning", "access", f"{who} could publish a stop: set an ACL")
    return Diagnosis("ok", "access", f"{who} cannot publish a stop")


async def _publish(session: Session, topic: str, payload: str, retain: bool = False) -> None:
    try:
        refusal = await asyncio.wait_for(session.publish(topic, payload, retain), _PUBLISH_SECONDS)
    except TimeoutError:
        refusal = "there was no answer"
    if refusal:
        raise BrokerError(f"a publish failed: {session.refusal or refusal}")


async def _count_messages(session: Session, until: bytes) -> int:
    """The number of messages up to that one, or until no more come."""
    count, changed = 0, asyncio.Event()
    session.on_change = changed.set
    with suppress(TimeoutError):
        while True:
            while session.arrived:
                packet = session.arrived.popleft()
                count += 1
                if packet.packet_id:
                    session.acknowledge(packet.packet_id, packet.qos.value)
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


async def _check_delivery(session: Session, topic: str) -> Diagnosis:
    milliseconds = []
    for _ in range(_ROUND_TRIPS):
        began = time.monotonic()
        session.send(topic, "timed", False)
        if not await _count_messages(session, until=b"timed"):
            return Diagnosis("failed", "delivery", "a message was accepted, but never delivered")
        milliseconds.append(1_000 * (time.monotonic() - began))
    usual = median(milliseconds)
    if usual > _SLOW_MILLISECONDS:
        advice = "For Mosquitto, set set_tcp_nodelay true"
        return Diagnosis("warning", "delivery", f"a message takes {usual:.0f} ms. {advice}")
    return Diagnosis("ok", "delivery", f"a message takes {usual:.1f} ms")
