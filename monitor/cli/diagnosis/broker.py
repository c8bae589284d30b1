"""Checks of an outside broker, on a topic that no experiment can have."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from secrets import token_hex

from cryptography import x509

from monitor.cli.diagnosis.findings import Diagnosis
from monitor.cli.diagnosis.storage import lifetime
from monitor.common.addresses import BrokerUrl, is_loopback
from monitor.common.errors import BrokerError
from monitor.mqtt.session import RECEIVE_WINDOW, Session

_BACKLOG = RECEIVE_WINDOW + 2_000
"""More than Mosquitto keeps by default, even counting those that it holds as in flight."""


async def check(url: BrokerUrl, prefix: str, rig: BrokerUrl | None) -> AsyncIterator[Diagnosis]:
    """Raises `BrokerError`."""
    name = f"doctor{token_hex(8)}"
    topic, sender = f"{prefix}/~doctor/{name}", Session(url, f"{name}s")
    async with sender.connected(expiry=0):
        yield Diagnosis("ok", "broker", f"{url!r} takes the login, and speaks MQTT 5")
        if shown := sender.certificate:
            yield lifetime("the broker's", x509.load_der_x509_certificate(shown))
        async with (away := Session(url, name)).connected(expiry=60):
            await away.subscribe(topic)
        await _published(sender, topic, "retained", retain=True)
        try:
            for _ in range(_BACKLOG - 1):
                sender.send(topic, "queued", False)
            await _published(sender, topic, "last")
            if await sender.retained(topic):
                yield Diagnosis("ok", "retained", "a rig that connects late hears a stop")
            else:
                yield Diagnosis("failed", "retained", "a rig that connects late would miss a stop")
            async with (back := Session(url, name)).connected(expiry=0):
                yield _backlog(await _drained(back) - 1)
                yield await _round_trip(back, topic)
        finally:
            await sender.publish(topic, "", retain=True)
    if not is_loopback(url.address.host) and not url.tls:
        yield Diagnosis("warning", "broker", "passwords and events cross the network in clear")
    if url.username or not is_loopback(url.address.host):
        stranger = url._replace(username=None, password=None, tls=url.tls and url.tls[:1])
        yield await _access(stranger, "a client with no login", topic)
    if rig:
        yield await _access(rig, f"the rig {rig.username}", f"{prefix}/~doctor/decision")


async def _access(url: BrokerUrl, who: str, topic: str) -> Diagnosis:
    with suppress(BrokerError):
        async with (session := Session(url, f"doctor{token_hex(8)}")).connected(expiry=0):
            await _published(session, topic, "trial")
            return Diagnosis("warning", "access", f"{who} could publish a stop: set an ACL")
    return Diagnosis("ok", "access", f"{who} cannot publish a stop")


async def _published(session: Session, topic: str, payload: str, retain: bool = False) -> None:
    try:
        refusal = await asyncio.wait_for(session.publish(topic, payload, retain), 60)
    except TimeoutError:
        refusal = "there was no answer"
    if refusal:
        raise BrokerError(f"a publish failed: {session.refusal or refusal}")


async def _drained(session: Session, until: bytes = b"last") -> int:
    """The number of messages up to that one, or until no more come."""
    count, changed = 0, asyncio.Event()
    session.on_change = changed.set
    with suppress(TimeoutError):
        while True:
            while session.arrived:
                packet, count = session.arrived.popleft(), count + 1
                if packet.packet_id:
                    session.acknowledge(packet.packet_id, packet.qos.value)
                if packet.payload == until:
                    return count
            changed.clear()
            await asyncio.wait_for(changed.wait(), 2)
    return count


def _backlog(kept: int) -> Diagnosis:
    if kept >= _BACKLOG:
        return Diagnosis("ok", "backlog", f"it kept {_BACKLOG:,} messages for an absent client")
    return Diagnosis(
        "failed",
        "backlog",
        f"it kept {max(kept, 0):,} of {_BACKLOG:,} messages for an absent client. For Mosquitto, "
        "set max_queued_messages 0",
    )


async def _round_trip(session: Session, topic: str) -> Diagnosis:
    times = []
    for _ in range(9):
        began = time.monotonic()
        session.send(topic, "timed", False)
        if not await _drained(session, b"timed"):
            return Diagnosis("failed", "delivery", "a message was accepted, but never delivered")
        times.append(1_000 * (time.monotonic() - began))
    if (usual := sorted(times)[4]) > 35:
        advice = "For Mosquitto, set set_tcp_nodelay true"
        return Diagnosis("warning", "delivery", f"a message takes {usual:.0f} ms. {advice}")
    return Diagnosis("ok", "delivery", f"a message takes {usual:.1f} ms")
