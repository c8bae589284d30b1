"""Listening on the topics that plans map to units, and asking Sparkplug nodes for their births."""

import asyncio
import time
from collections.abc import Collection, Mapping
from functools import partial
from typing import Protocol
from uuid import uuid4

import structlog

from monitor.common.errors import RefusalError
from monitor.readings.protobuf import rebirth_request
from monitor.readings.roster import Reading
from monitor.recording import messages
from monitor.recording.recorder import Recorder
from monitor.recording.writer import Writer
from monitor.schema.mapping import SPARKPLUG, Device, route_of
from monitor.schema.receipts import Message

log = structlog.get_logger()

_SECONDS_BETWEEN_REBIRTHS = 5.0


class Subscriber(Protocol):
    """One connection to a broker."""

    async def follow(self, topics: Collection[str]) -> list[str]:
        """Subscribe, and have what is retained delivered. Gives the topics that were refused."""

    async def unfollow(self, topics: Collection[str]) -> None: ...

    def command(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 0."""


class Listener:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._routes: dict[str, Collection[str]] = {}
        """By experiment, the topics that it reads."""
        self._readers: dict[str, dict[str, None]] = {}
        """By topic, the experiments that read it. The inner dict is a set that keeps its order."""
        self._dropped: set[str] = set()
        """Topics that have lost their last reader, and are still subscribed to."""
        self._refused: set[str] = set()
        self._birth_asked_at: dict[Device, float] = {}
        self._connection_id = ""
        self.link: Subscriber | None = None

    @property
    def trouble(self) -> str | None:
        refused = self._refused & self._readers.keys()
        return f"the broker refused the subscription to {min(refused)}" if refused else None

    def reroute(self, routes: Mapping[str, Collection[str]]) -> None:
        """Replace the topics of these experiments. `update` then tells the broker."""
        for name, topics in routes.items():
            for topic in self._routes.pop(name, ()):
                del self._readers[topic][name]
                if not self._readers[topic]:
                    del self._readers[topic]
                    self._dropped.add(topic)
            if not self._writer.share.holds(name):
                continue
            for topic in topics:
                self._readers.setdefault(topic, {})[name] = None
                self._routes[name] = topics

    def sharing(self, name: str) -> list[str]:
        """The other experiments that read any of this one's topics."""
        readers = (self._readers[topic] for topic in self._routes.get(name, ()))
        return sorted({other for names in readers for other in names} - {name})

    def committed(self, recorder: Recorder) -> None:
        self.reroute(recorder.transaction.rerouted)
        for name, wake in recorder.wakes:
            job = partial(messages.wake_readings, name=name, wake=wake)
            asyncio.get_running_loop().call_later(wake.seconds, self._writer.submit, job)
        for node in recorder.rebirths:
            self._ask_for_birth(node)

    def _ask_for_birth(self, node: Device) -> None:
        last = self._birth_asked_at.get(node)
        if self.link and (last is None or time.monotonic() > last + _SECONDS_BETWEEN_REBIRTHS):
            self._birth_asked_at[node] = time.monotonic()
            topic = f"{SPARKPLUG}/{node.group}/NCMD/{node.node}"
            self.link.command(topic, rebirth_request(time.time_ns() // 1_000_000))

    def attach(self, link: Subscriber) -> None:
        """Call before `take`, on each connection."""
        self.link, self._connection_id, self._refused = link, uuid4().hex, set()

    async def follow_all(self) -> None:
        assert self.link
        await self._follow(self.link, dict(self._routes))

    async def update(self, started: str | None = None) -> None:
        """Bring the subscriptions up to date, after a plan was started or archived."""
        if (link := self.link) is None:
            return
        if started in self._routes:
            await self._follow(link, {started: self._routes[started]})
        dropped, self._dropped = self._dropped - self._readers.keys(), set()
        await link.unfollow(dropped)

    async def _follow(self, link: Subscriber, routes: Mapping[str, Collection[str]]) -> None:
        wanted = {topic for topics in routes.values() for topic in topics}
        self._refused = (self._refused - wanted) | set(await link.follow(wanted))
        if self.trouble:
            log.error("readings are being missed", cause=self.trouble)
        self._birth_asked_at.clear()
        for name, topics in routes.items():
            # Each Sparkplug node is greeted by itself. For plain topics, one greeting that names
            # no topic tells the experiment of the new connection.
            nodes = [topic for topic in topics if topic.startswith(f"{SPARKPLUG}/")]
            for topic in nodes or [""]:
                self._writer.submit(
                    partial(
                        messages.start_listening,
                        name=name,
                        topic=topic,
                        connection=self._connection_id,
                    )
                )

    def take(self, topic: str, payload: bytes, retained: bool, redelivered: bool, qos: int) -> None:
        """Give the message to the writer, once for each experiment that reads it."""
        reading = Reading(topic, payload, retained, redelivered, self._connection_id, qos)
        for name in self._readers.get(route_of(topic), ()):
            job = partial(messages.take_reading, name=name, reading=reading)
            self._writer.feed(Message(name, "readings", payload, topic=topic), job)

    def refuse(self, sender: str, topic: str, payload: bytes, why: RefusalError) -> None:
        """Have it kept as a refusal by each experiment that would have read it."""
        for name in self._readers.get(route_of(topic), ()):
            message = Message(name, sender, payload, topic=topic)
            self._writer.feed(message, partial(messages.refuse, message=message, why=why))
