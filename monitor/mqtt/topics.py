"""The topics under the prefix: PREFIX/ID/CHANNEL, where a channel may go on with /RIG."""

from dataclasses import dataclass

from monitor.schema.receipts import Message

RETAINED = ("status", "decision", "commands")
_OURS = (*RETAINED, "receipts", "alerts")
_LONGEST_ANSWERED = 1_000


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

    def split(self, topic: str) -> tuple[str, str, str]:
        """The experiment, the channel and the rest. All empty outside the prefix."""
        if not topic.startswith(f"{self.prefix}/"):
            return "", "", ""
        experiment, channel, rest, *_ = *topic[len(self.prefix) + 1 :].split("/", 2), "", ""
        return experiment, channel, rest

    def is_ours(self, topic: str) -> bool:
        """Whether only the daemon may publish here."""
        return self.split(topic)[1] in _OURS or topic == self.checkpoint

    def is_reserved(self, topic: str) -> bool:
        return self.is_ours(topic) or self.split(topic)[1] == "events"

    def message(self, topic: str, payload: bytes, qos: int) -> Message | None:
        experiment, channel, rig = self.split(topic)
        if channel != "events":
            return None
        answerable = len(topic) <= _LONGEST_ANSWERED and topic.isprintable()
        reply_to = "receipts" + (f"/{rig}" if rig else "")
        return Message(experiment, rig, payload, reply_to if answerable else None, qos)
