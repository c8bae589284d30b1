"""Passing each message to those who have subscribed to it, and keeping those that are retained."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Protocol

from paho.mqtt.matcher import MQTTMatcher

from monitor.mqtt.packets import Publication

_TOPICS_CACHED, _LONGEST_CACHED = 32_768, 200


class Receiver(Protocol):
    def deliver(self, topic: str, payload: bytes, qos: int, retain: bool) -> None: ...


class Exchange:
    def __init__(self) -> None:
        self._matcher = MQTTMatcher()
        """By filter, the QoS of each receiver."""
        self._filters: dict[Receiver, set[str]] = {}
        self._cached_match = lru_cache(_TOPICS_CACHED)(self._match)
        self.retained: dict[str, Publication] = {}

    def publish(self, publication: Publication) -> None:
        topic, payload, qos, retain, _ = publication
        if retain and payload:
            self.retained[topic] = publication
        elif retain:
            self.retained.pop(topic, None)
        match = self._cached_match if len(topic) <= _LONGEST_CACHED else self._match
        for receiver, granted in match(topic).items():
            receiver.deliver(topic, payload, min(qos, granted), False)

    def _match(self, topic: str) -> dict[Receiver, int]:
        wanted: dict[Receiver, int] = {}  # one whose filters overlap gets it once
        for receivers in self._matcher.iter_match(topic):
            for receiver, granted in receivers.items():
                wanted[receiver] = max(granted, wanted.get(receiver, 0))
        return wanted

    def subscribe(self, receiver: Receiver, topic_filter: str, qos: int) -> None:
        """It is sent what is retained."""
        try:
            self._matcher[topic_filter][receiver] = qos
        except KeyError:
            self._matcher[topic_filter] = {receiver: qos}
        self._filters.setdefault(receiver, set()).add(topic_filter)
        self._cached_match.cache_clear()
        for kept in self._retained_under(topic_filter):
            receiver.deliver(kept.topic, kept.payload, min(qos, kept.qos), True)

    def _retained_under(self, topic_filter: str) -> Iterator[Publication]:
        if "+" in topic_filter or "#" in topic_filter:
            matcher = MQTTMatcher()
            matcher[topic_filter] = True
            yield from (k for k in self.retained.values() if any(matcher.iter_match(k.topic)))
        elif topic_filter in self.retained:
            yield self.retained[topic_filter]

    def unsubscribe(self, receiver: Receiver, topic_filter: str) -> None:
        if topic_filter in self._filters.get(receiver, ()):
            self._filters[receiver].remove(topic_filter)
            del self._matcher[topic_filter][receiver]
            self._cached_match.cache_clear()
            if not self._matcher[topic_filter]:
                del self._matcher[topic_filter]

    def leave(self, receiver: Receiver) -> None:
        for topic_filter in list(self._filters.get(receiver, ())):
            self.unsubscribe(receiver, topic_filter)
        self._filters.pop(receiver, None)
