"""The thread that carries a rig's spool to the daemon, and brings back its answers.

It sends one message at a time, again and again until the daemon's receipt comes. So messages
arrive in order, and a broker that loses one changes nothing.

What a broker retains may be left from an earlier experiment with the same id, even its "stop". It
is believed only once a running daemon has been heard from.
"""

import json
import logging
import threading
import time
from collections.abc import Callable
from hashlib import sha256
from secrets import token_hex

from monitor.common.addresses import BrokerUrl
from monitor.common.backoff import Backoff
from monitor.common.codec import Json
from monitor.rig.link import BrokerConnection
from monitor.rig.spool import Earlier, Numbered, RigError, Spool

log = logging.getLogger("monitor.rig")

_PASSING = ("unknown_experiment", "internal_error")
"""Refusals that say nothing against the message."""
_AFTER_REFUSAL = 30.0
"""Seconds before trying such a message again. Each try is an entry in the audit log."""


class Courier(threading.Thread):
    """Hold `changed` to touch it or the spool."""

    def __init__(
        self,
        spool: Spool,
        broker: BrokerUrl,
        topic: str,
        rig: str,
        heartbeat: float | None,
        earlier: Earlier | None,
        tell: Callable[[str, Json], None],
    ) -> None:
        super().__init__(name=f"precede {rig}", daemon=True)
        self._spool, self._broker, self._topic, self._rig = spool, broker, topic, rig
        self._heartbeat, self._earlier, self._tell = heartbeat, earlier, tell
        self._link: BrokerConnection | None = None
        self._awaited, self._receipt = "", Json()
        self._repeatable: bytes | None = None
        self._last_sent = 0.0
        self._instance: str | None = None
        self._told: set[str] = set()
        self._confirmed = False
        self._gaps: list[tuple[int, int]] = []
        self._recalled = self._gaps
        self._offered: Json | None = None
        """The decision as heard on this connection."""
        self.changed = threading.Condition()
        self.closing = False
        self.has_work = True
        self.status: Json | None = None
        """As heard on this connection."""
        self.decision: Json | None = None
        self.error: RigError | None = None
        self.trouble: str | None = "not connected yet"

    @property
    def knows_decision(self) -> bool:
        """The daemon sends a new status ahead of the receipt, and the decision after it."""
        if self.status is None or not self._confirmed:
            return False
        if self.status.get("stop_withheld"):  # after a restore, nothing more is coming for now
            return True
        return self.status.get("verdict") == (self.decision and self.decision["verdict"])

    def _wake(self) -> None:
        with self.changed:
            self.changed.notify_all()

    def _report(self, trouble: str | None) -> None:
        if trouble and (login := self._broker.username) not in (None, self._rig):
            trouble += f" (the broker may not let {login} report as {self._rig})"
        if trouble and trouble != self.trouble:
            log.warning("%s: %s", self._topic, trouble)
        self.trouble = trouble
        self.changed.notify_all()

    def _wait(self, done: Callable[[], object], seconds: float | None) -> bool:
        """False if the connection or the client has ended."""

        def ended() -> bool:
            return self.closing or bool(self._link and self._link.lost)

        self.changed.wait_for(lambda: done() or ended(), seconds)
        return not ended()

    def run(self) -> None:
        backoff = Backoff()
        channels = ("decision", "status", f"receipts/{self._rig}")
        while not self.closing:
            topics = [f"{self._topic}/{channel}" for channel in channels]
            self._link = link = BrokerConnection(self._broker, topics, self._hear, self._wake)
            link.open()
            with self.changed:
                while self._wait_for_status(link):
                    backoff.reset()
                    try:
                        self._work(link)
                    except RigError as error:
                        self.error = error
                        self._report(str(error))
                        self._wait(lambda: False, 5)
            link.close()
            with self.changed:
                self._link = self.status = self._offered = None
                self._confirmed = False
                if not self.closing:
                    self._report(link.lost)
                    self._wait(lambda: False, backoff.next())

    def _wait_for_status(self, link: BrokerConnection) -> bool:
        """The status shows that the experiment is started, and which one it is."""
        if self._wait(lambda: link.subscribed and self.status, 2) and not self.status:
            self._report(
                f"there is no status on {self._topic}/status: is the daemon running, and the "
                "experiment started and not archived?"
            )
        return self._wait(lambda: link.subscribed and self.status, None)

    def _work(self, link: BrokerConnection) -> None:
        if not self._confirmed:
            self._exchange(link, json.dumps({"type": "ping", "id": token_hex(8)}).encode())
            return
        if self._instance and self._gaps != self._recalled:
            self._spool.recall(self._instance, self._gaps)
            self._recalled, self.has_work = self._gaps, True
        if self.has_work and self._spool.pending():
            if self._instance:
                self._spool.join(self._instance, self._earlier)
            self._earlier = self.error = None
            if (message := self._spool.next()) and (got := self._exchange(link, message.payload)):
                self._file(message, got | {"seq": message.seq})
            return
        self.has_work, self.error = False, None
        self._report(None)
        due = None
        if self._heartbeat and self._repeatable:
            # The last message again shows that the rig is there, and vouches for nothing new.
            if time.monotonic() >= self._last_sent + self._heartbeat:
                self._publish(link, self._repeatable)
            due = self._last_sent + self._heartbeat - time.monotonic()
        self._wait(lambda: self.has_work or not self._confirmed, due)

    def _publish(self, link: BrokerConnection, payload: bytes) -> None:
        self._last_sent = time.monotonic()
        link.publish(f"{self._topic}/events/{self._rig}", payload)

    def _exchange(self, link: BrokerConnection, payload: bytes) -> Json | None:
        """Its receipt. None if things have changed, and it must be looked at again."""
        self._awaited, self._receipt = sha256(payload).hexdigest(), {}
        patience, instance = 1.0, self._instance
        while not self._receipt:
            if not self.status or self._instance != instance:
                return None
            self._publish(link, payload)
            if not self._wait(lambda: self._receipt, patience) and not self._receipt:
                return None
            patience = min(2 * patience, 10)
            if not self._receipt:
                self._report("the broker is there, but no receipt comes from the daemon")
        if self._receipt.get("code") not in _PASSING:
            return self._receipt
        status = self.status
        self._report(self._receipt.get("reason"))
        self._wait(lambda: self.status is not status, _AFTER_REFUSAL)
        return None

    def _file(self, message: Numbered, receipt: Json) -> None:
        refused = receipt["status"] == "refused"
        self._spool.answer(message, json.dumps(receipt), refused)
        if not refused:
            self._repeatable = message.payload
        if not receipt.get("counted"):
            log.error("%s: seq %d: %s", self._topic, message.seq, receipt.get("reason"))
        self._tell("receipt", receipt)
        self._report(None)

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            body = json.loads(payload or "{}")
            with self.changed:
                self._take(topic.removeprefix(f"{self._topic}/"), body, retained)
                self._announce()
                self.changed.notify_all()
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            log.warning("%s: ignored a message that is not the daemon's", topic)

    def _take(self, channel: str, body: Json, retained: bool) -> None:
        if channel == "status":
            if body and body.get("instance") != self._instance:
                self._instance, self._repeatable, self.decision = body.get("instance"), None, None
                self._told = set()
            self._confirmed |= bool(body) and not retained
            self.status = body or None
            missing = body.get("rigs", {}).get(self._rig, {}).get("missing", ())
            self._gaps = [(int(first), int(last)) for first, last in missing]
            self.has_work |= self._gaps != self._recalled
        elif channel == "decision":
            self._offered = body if body and body["revision"] > 0 and body["action"] else None
        elif body["sha256"] == self._awaited and body["status"]:
            self._receipt = body
            self._confirmed = body.get("code") != "unknown_experiment"

    @property
    def command(self) -> Json | None:
        """The units that this rig has still to take off. The status has them, and is retained."""
        commands = self.status.get("commands", {}) if self.status and self._confirmed else {}
        found: Json | None = commands.get(self._rig) or commands.get("")
        return found

    def _announce(self) -> None:
        if (command := self.command) and (
            new := [u for u in command["units"] if u not in self._told]
        ):
            self._told.update(new)
            self._tell("withdraw", command | {"units": new})
        offered = self._offered
        if not (offered and self.status and self._confirmed):
            return
        newer = offered["revision"] > (self.decision["revision"] if self.decision else 0)
        if newer and offered["verdict"] == self.status["verdict"]:
            self.decision = offered
            self._tell(offered["action"], offered)
