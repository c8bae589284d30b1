"""The thread that carries a rig's spool to the daemon, and brings back its answers.

How it works
------------

On each connection the courier goes through three stages.

1. It waits for the experiment's status. That shows that the experiment is started, and its
   `instance` tells it from an earlier one with the same id.
2. It pings until a receipt *confirms* that a running daemon has the experiment. A status that
   arrives live, and not from the broker's retained store, confirms it too. Until then it believes
   nothing, as what a broker retains may be left from an earlier experiment, even its "stop".
3. It sends the spool's messages one at a time, each again and again until its receipt comes. So
   they arrive in order, and a broker that loses one changes nothing. If the status lists numbers
   that the daemon lacks, those messages are sent again. When it is idle, it repeats its last
   message as a sign of life.

A decision is announced once the daemon is confirmed, if its revision is new and the status has the
same verdict.

Three threads meet here: the courier's own, paho's, which calls `_on_message`, and the rig's. One
condition, `changed`, guards all the state and the spool. The courier holds it except while it
waits, connects or disconnects.
"""

import json
import logging
import threading
import time
from collections.abc import Callable
from hashlib import sha256
from secrets import token_hex
from typing import Any

from monitor.common.addresses import BrokerUrl
from monitor.common.backoff import Backoff
from monitor.rig.link import BrokerConnection
from monitor.rig.spool import Earlier, RigError, Spool, SpooledMessage
from monitor.schema.payloads import Decision, Receipt, Status, WithdrawCommand

log = logging.getLogger("monitor.rig")

_TEMPORARY_REFUSALS = ("unknown_experiment", "internal_error")
"""Refusals that say nothing against the message."""
_SECONDS_AFTER_REFUSAL = 30.0
"""Seconds before trying such a message again. Each try is an entry in the audit log."""
_SECONDS_AFTER_SPOOL_ERROR = 5
_SECONDS_UNTIL_STATUS_IS_LATE = 2
_FIRST_RESEND_SECONDS, _LONGEST_RESEND_SECONDS = 1.0, 10


class NumberedReceipt(Receipt):
    seq: int


News = Decision | WithdrawCommand | NumberedReceipt
Announce = Callable[[str, News], None]
"""Takes the kind of news (stop, continue, withdraw or receipt) and its body. It is called with
`changed` held, and so must not block."""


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
        announce: Announce,
    ) -> None:
        super().__init__(name=f"precede {rig}", daemon=True)
        self._spool, self._broker, self._topic, self._rig = spool, broker, topic, rig
        self._heartbeat, self._earlier, self._announce = heartbeat, earlier, announce
        self._link: BrokerConnection | None = None
        self._awaited_digest = ""
        """The SHA-256 of the payload last sent, by which its receipt is known."""
        self._receipt: Receipt | None = None
        self._last_accepted: bytes | None = None
        """The last payload that the daemon did not refuse."""
        self._last_sent = 0.0
        self._instance: str | None = None
        self._announced_units: set[str] = set()
        """The units that the rig has been told to withdraw."""
        self._is_daemon_confirmed = False
        self._gaps: list[tuple[int, int]] = []
        """The ranges of `seq` that the daemon lacks, by its latest status."""
        self._recalled_gaps = self._gaps
        """The gaps whose messages have been queued again."""
        self._heard_decision: Decision | None = None
        """As heard on this connection. It may be stale."""
        self.changed = threading.Condition()
        self.closing = False
        self.has_work = True
        self.status: Status | None = None
        """As heard on this connection."""
        self.decision: Decision | None = None
        """The latest that has been believed and announced."""
        self.error: RigError | None = None
        self.trouble: str | None = "not connected yet"

    @property
    def knows_decision(self) -> bool:
        """Whether the decision that the status tells of has been heard, if there is one.

        The daemon sends a new status ahead of the receipt, and the decision after it.
        """
        if self.status is None or not self._is_daemon_confirmed:
            return False
        if self.status.get("stop_withheld"):  # after a restore, nothing more is coming for now
            return True
        known_verdict = self.decision["verdict"] if self.decision else None
        return self.status.get("verdict") == known_verdict

    def _wake(self) -> None:
        with self.changed:
            self.changed.notify_all()

    def _set_trouble(self, trouble: str | None) -> None:
        login = self._broker.username
        if trouble and login not in (None, self._rig):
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

    def _pause(self, seconds: float) -> None:
        """It is cut short if the connection or the client ends."""
        self._wait(lambda: False, seconds)

    def run(self) -> None:
        backoff = Backoff()
        channels = ("decision", "status", f"receipts/{self._rig}")
        while not self.closing:
            topics = [f"{self._topic}/{channel}" for channel in channels]
            self._link = link = BrokerConnection(self._broker, topics, self._on_message, self._wake)
            link.open()
            with self.changed:
                while self._wait_for_status(link):
                    backoff.reset()
                    try:
                        self._step(link)
                    except RigError as error:
                        self.error = error
                        self._set_trouble(str(error))
                        self._pause(_SECONDS_AFTER_SPOOL_ERROR)
            link.close()
            with self.changed:
                self._link = self.status = self._heard_decision = None
                self._is_daemon_confirmed = False
                if not self.closing:
                    self._set_trouble(link.lost)
                    self._pause(backoff.next())

    def _wait_for_status(self, link: BrokerConnection) -> bool:
        """False if the connection or the client ends first."""

        def has_status() -> bool:
            return link.subscribed and self.status is not None

        if self._wait(has_status, _SECONDS_UNTIL_STATUS_IS_LATE) and not self.status:
            self._set_trouble(
                f"there is no status on {self._topic}/status: is the daemon running, and the "
                "experiment started and not archived?"
            )
        return self._wait(has_status, None)

    def _step(self, link: BrokerConnection) -> None:
        """Do the next thing: confirm the daemon, deliver one message, or wait for more."""
        if not self._is_daemon_confirmed:
            self._exchange(link, json.dumps({"type": "ping", "id": token_hex(8)}).encode())
            return
        if self._instance and self._gaps != self._recalled_gaps:
            self._spool.recall(self._instance, self._gaps)
            self._recalled_gaps, self.has_work = self._gaps, True
        if self.has_work and self._spool.pending():
            self._deliver_next(link)
        else:
            self._idle(link)

    def _deliver_next(self, link: BrokerConnection) -> None:
        if self._instance:
            self._spool.join(self._instance, self._earlier)
        self._earlier = None  # the person's answer was about this change of experiment only
        self.error = None
        message = self._spool.next()
        if message is None:
            return
        if receipt := self._exchange(link, message.payload):
            self._record_receipt(message, {**receipt, "seq": message.seq})

    def _idle(self, link: BrokerConnection) -> None:
        self.has_work, self.error = False, None
        self._set_trouble(None)
        due = None
        if self._heartbeat and self._last_accepted:
            # The last message again shows that the rig is there, and vouches for nothing new.
            if time.monotonic() >= self._last_sent + self._heartbeat:
                self._publish(link, self._last_accepted)
            due = self._last_sent + self._heartbeat - time.monotonic()
        self._wait(lambda: self.has_work or not self._is_daemon_confirmed, due)

    def _publish(self, link: BrokerConnection, payload: bytes) -> None:
        self._last_sent = time.monotonic()
        link.publish(f"{self._topic}/events/{self._rig}", payload)

    def _exchange(self, link: BrokerConnection, payload: bytes) -> Receipt | None:
        """Send it until its receipt comes. None if things have changed, or it must be retried."""
        self._awaited_digest = sha256(payload).hexdigest()
        receipt = self._await_receipt(link, payload)
        if receipt is None or receipt.get("code") not in _TEMPORARY_REFUSALS:
            return receipt
        status = self.status
        self._set_trouble(receipt.get("reason"))
        self._wait(lambda: self.status is not status, _SECONDS_AFTER_REFUSAL)
        return None

    def _await_receipt(self, link: BrokerConnection, payload: bytes) -> Receipt | None:
        self._receipt = None
        patience, instance = _FIRST_RESEND_SECONDS, self._instance
        while not self._receipt:
            if not self.status or self._instance != instance:
                return None
            self._publish(link, payload)
            is_connected = self._wait(lambda: self._receipt, patience)
            if not self._receipt:
                if not is_connected:
                    return None
                patience = min(2 * patience, _LONGEST_RESEND_SECONDS)
                self._set_trouble("the broker is there, but no receipt comes from the daemon")
        return self._receipt

    def _record_receipt(self, message: SpooledMessage, receipt: NumberedReceipt) -> None:
        refused = receipt["status"] == "refused"
        self._spool.answer(message, json.dumps(receipt), refused)
        if not refused:
            self._last_accepted = message.payload
        if not receipt.get("counted"):
            log.error("%s: seq %d: %s", self._topic, message.seq, receipt.get("reason"))
        self._announce("receipt", receipt)
        self._set_trouble(None)

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            body = json.loads(payload or "{}")
            with self.changed:
                self._take(topic.removeprefix(f"{self._topic}/"), body, retained)
                self._announce_command()
                self._announce_decision()
                self.changed.notify_all()
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            log.warning("%s: ignored a message that is not the daemon's", topic)

    def _take(self, channel: str, body: Any, retained: bool) -> None:
        """Anybody may have published the body, so a key that is read here may raise an error.

        An empty body is a retained message that has been cleared.
        """
        if channel == "status":
            self._take_status(body, retained)
        elif channel == "decision":
            is_decision = body and body["revision"] > 0 and body["action"]
            self._heard_decision = body if is_decision else None
        elif body["sha256"] == self._awaited_digest and body["status"]:
            self._receipt = body
            self._is_daemon_confirmed = body.get("code") != "unknown_experiment"

    def _take_status(self, body: Any, retained: bool) -> None:
        if body and body.get("instance") != self._instance:  # another experiment has the id now
            self._instance = body.get("instance")
            self._last_accepted = self.decision = None
            self._announced_units = set()
        if body and not retained:
            self._is_daemon_confirmed = True
        self.status = body or None
        missing = body.get("rigs", {}).get(self._rig, {}).get("missing", ())
        self._gaps = [(int(first), int(last)) for first, last in missing]
        if self._gaps != self._recalled_gaps:
            self.has_work = True

    def _announce_command(self) -> None:
        """The status has the units that are still to be taken off, by rig, or under "" for any."""
        if not (self.status and self._is_daemon_confirmed):
            return
        commands = self.status.get("commands", {})
        command = commands.get(self._rig) or commands.get("")
        if not command:
            return
        new_units = [unit for unit in command["units"] if unit not in self._announced_units]
        if new_units:
            self._announced_units.update(new_units)
            news = command.copy()
            news["units"] = new_units
            self._announce("withdraw", news)

    def _announce_decision(self) -> None:
        heard = self._heard_decision
        if not (heard and self.status and self._is_daemon_confirmed):
            return
        known_revision = self.decision["revision"] if self.decision else 0
        if heard["revision"] > known_revision and heard["verdict"] == self.status["verdict"]:
            self.decision = heard
            self._announce(heard["action"], heard)
