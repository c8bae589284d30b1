"""The topics under the prefix: PREFIX/ID/CHANNEL, where a channel may go on with /RIG."""

from dataclasses import dataclass

from monitor.schema.receipts import Message

RETAINED = ("status", "decision", "commands")
_DAEMON_CHANNELS = (*RETAINED, "receipts", "alerts")
_LONGEST_TOPIC_ANSWERED = 1_000


@dataclass(frozen=True)
class Topics:
    prefix: str

    def of(self, experiment: str, channel: str) -> str:
        return f"{self.prefix}/{experiment}/{channel}"

    @property
    def events(self) -> str:
        """Wider than ID/events/RIG, so that a message on a slightly wrong topic is still kept."""
        return self.of("+", "events/#")

    @property
    def checkpoint(self) -> str:
        return f"{self.prefix}/checkpoint"

    @property
    def never_to_lose(self) -> list[str]:
        """The filters for what the daemon publishes again if the broker refuses it."""
        return [self.of("+", "decision"), self.of("+", "alerts"), self.checkpoint]

    def split(self, topic: str) -> tuple[str, str, str]:
        """The experiment, the channel and the rest. All empty outside the prefix."""
        if not topic.startswith(f"{self.prefix}/"):
            return "", "", ""
        experiment, _, tail = topic[len(self.prefix) + 1 :].partition("/")
        channel, _, rest = tail.partition("/")
        return experiment, channel, rest

    def experiment_of(self, topic: str) -> str:
        experiment, _, _ = self.split(topic)
        return experiment

    def is_daemon_only(self, topic: str) -> bool:
        """Whether only the daemon may publish here."""
        _, channel, _ = self.split(topic)
        return channel in _DAEMON_CHANNELS or topic == self.checkpoint

    def is_reserved(self, topic: str) -> bool:
        """Whether it has a meaning of its own, so that a plan may not read units from it."""
        _, channel, _ = self.split(topic)
        return self.is_daemon_only(topic) or channel == "events"

    def message(self, topic: str, payload: bytes, qos: int) -> Message | None:
        """None unless the topic is for events."""
        experiment, channel, rig = self.split(topic)
        if channel != "events":
            return None
        answerable = len(topic) <= _LONGEST_TOPIC_ANSWERED and topic.isprintable()
        reply_to = f"receipts/{rig}" if rig else "receipts"
        return Message(experiment, rig, payload, reply_to if answerable else None, qos)
