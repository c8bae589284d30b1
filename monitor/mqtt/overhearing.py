"""Listening to a topic for a while, to show a person what is published there.

It publishes nothing. It has a subscription of its own at QoS 0, which needs no acknowledgement, and
on an outside broker a connection of its own. So the daemon's session is not involved.
"""

import asyncio
from secrets import token_hex

from monitor.common.addresses import BrokerUrl
from monitor.common.backoff import wait_until_set
from monitor.common.checks import quoted
from monitor.common.errors import UserError
from monitor.common.loops import until_one_ends
from monitor.mqtt import packets
from monitor.mqtt.connecting import connected
from monitor.mqtt.embedded.exchange import Exchange
from monitor.mqtt.topics import Topics
from monitor.readings.overheard import Overheard

_MAX_FILTER_LENGTH = 500
_SHARED_SUBSCRIPTIONS = ("$share/", "$queue/")


def checked_filter(text: str) -> str:
    """Raises `UserError`."""
    if not text:
        raise UserError("give a topic to listen to, such as cycler/#, or # for every topic")
    if text.startswith(_SHARED_SUBSCRIPTIONS):
        raise UserError(
            f"{quoted(text)} is a shared subscription, which would take messages from its other "
            "readers: give the topic alone"
        )
    if len(text) > _MAX_FILTER_LENGTH or not text.isprintable():
        raise UserError(f"a topic must be at most {_MAX_FILTER_LENGTH} printable characters")
    if not packets.is_filter(text) or "*" in text or "{unit}" in text or "{group}" in text:
        raise UserError(
            f"{quoted(text)} cannot be listened to. Between slashes, write + for any one part, as "
            "in cycler/+/cycle. At the end, write # for all the rest, as in cycler/#"
        )
    return text


class Ear:
    """Takes the messages that match one filter."""

    def __init__(self, topic_filter: str, topics: Topics) -> None:
        self.filter, self._topics = checked_filter(topic_filter), topics
        self.overheard = Overheard()
        self._is_full = asyncio.Event()
        # Under "#", the daemon's statuses would crowd out the rigs.
        self._wants_the_daemon = topic_filter.startswith(f"{topics.prefix}/")

    def deliver(self, topic: str, payload: bytes, qos: int, retain: bool) -> None:
        if self.overheard.is_full:
            self._is_full.set()
        elif self._wants_the_daemon or not self._topics.is_daemon_only(topic):
            self.overheard.add(topic, payload, retain)

    async def listen_inside(self, exchange: Exchange, seconds: float) -> None:
        """On the embedded broker."""
        try:
            exchange.subscribe(self, self.filter, qos=0)
            await wait_until_set(self._is_full, seconds)
        finally:
            exchange.leave(self)

    async def listen_outside(
        self, broker: BrokerUrl, seconds: float, tries_version_5: bool = True
    ) -> None:
        """Raises `BrokerError`. The caller must know that the broker keeps client ids apart."""
        name = f"listen{token_hex(8)}"
        async with connected(
            broker, name, expiry=0, afresh=True, tries_version_5=tries_version_5
        ) as link:

            def take_arrivals() -> None:
                while link.arrived:
                    arrival = link.arrived.popleft()
                    self.deliver(arrival.topic, arrival.payload, arrival.qos, arrival.retain)

            link.on_change = take_arrivals
            if await link.follow([self.filter], qos=0):
                raise UserError(f"the broker does not let this login read {quoted(self.filter)}")
            await until_one_ends(link.until_lost(), wait_until_set(self._is_full, seconds))
