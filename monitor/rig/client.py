"""What a rig's own program calls."""

import json
import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal, InvalidOperation
from numbers import Integral
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Self, TypeVar

from monitor.common import checks, codec
from monitor.common.addresses import BrokerUrl, broker_url
from monitor.common.codec import Json
from monitor.common.errors import RefusalError
from monitor.rig.courier import Courier, log
from monitor.rig.spool import Earlier, RigError, Spool, default_path, payload
from monitor.schema.events import MAX_SEQ, parse_message

Age = float | Decimal | str
Callback = Callable[[dict[str, Any]], object]

_T = TypeVar("_T")


class Rig:
    """One rig in one experiment. Any thread may call it, and no call waits for the network
    except `flush`, `wait_for_stop` and `close`.

    Callbacks run one at a time, on a thread of their own. `on_stop` gets each decision to stop,
    `on_continue` each that withdraws one, `on_withdraw` each command to take units off, and
    `on_receipt` each message's receipt.
    """

    def __init__(
        self,
        experiment: str,
        name: str,
        broker: str | BrokerUrl = "mqtt://127.0.0.1:1883",
        *,
        spool: str | os.PathLike[str] | None = None,
        prefix: str = "precede",
        heartbeat: float | None = 60,
        on_stop: Callback | None = None,
        on_continue: Callback | None = None,
        on_withdraw: Callback | None = None,
        on_receipt: Callback | None = None,
        earlier: Earlier | None = None,
    ) -> None:
        experiment = _checked("experiment", checks.experiment_id, experiment)
        name = _checked("the rig's name", checks.rig_name, name)
        topic = f"{_checked('prefix', checks.prefix, prefix)}/{experiment}"
        if not isinstance(broker, BrokerUrl):
            broker = _checked("broker", broker_url, broker)
        if heartbeat and not 0 < heartbeat <= 1e6:
            raise ValueError(f"heartbeat must be a number of seconds, not {heartbeat!r}")
        if earlier not in (None, "forget", "resend"):
            raise ValueError(f"earlier must be forget or resend, not {earlier!r}")
        self._spool = Spool(Path(spool or default_path(experiment, name)), experiment, name)
        self._callbacks = {
            "stop": on_stop,
            "continue": on_continue,
            "withdraw": on_withdraw,
            "receipt": on_receipt,
        }
        self._calls: SimpleQueue[tuple[Callback, Json] | None] = SimpleQueue()
        self._uncalled = 0
        self._courier = Courier(self._spool, broker, topic, name, heartbeat, earlier, self._tell)
        self._changed = self._courier.changed
        self._caller = threading.Thread(target=self._call_back, daemon=True)
        self._caller.start()
        self._courier.start()

    # Reporting. Each event is on disk when its call returns.

    def failure(self, group: str, unit: str | int, age: Age, *, after: Age | None = None) -> None:
        """For several at one age, use `send`: this one says that the others still work."""
        since = {} if after is None else {"after": after}
        self.send({"type": "failure", "group": group, "unit": unit, "age": age} | since)

    def withdrawal(self, group: str, unit: str | int, age: Age) -> None:
        """The unit was taken off while it still worked."""
        self.send({"type": "withdrawal", "group": group, "unit": unit, "age": age})

    def alive(self, age: Age, group: str | None = None, unit: str | int | None = None) -> None:
        """A heartbeat: every unit not yet reported, or this one, was seen working at this age."""
        about = {} if group is None and unit is None else {"group": group, "unit": unit}
        self.send({"type": "alive", "age": age} | about)

    def difference(self, pair: int, value: Age) -> None:
        """In a paired test: the candidate's life less the baseline's. Pairs count from 1."""
        self.send({"type": "difference", "pair": pair, "value": value})

    def send(
        self,
        events: Mapping[str, Any] | Iterable[Mapping[str, Any]],
        *,
        replaces: int | None = None,
    ) -> None:
        """One event, or several that count together. Raises `ValueError` if one is not valid.

        `replaces` is the `seq` of a refused message that this one mends.
        """
        plain = [_plain(event) for event in ([events] if isinstance(events, Mapping) else events)]
        if not plain:
            return
        try:
            parse_message(payload(plain, MAX_SEQ))
        except (RefusalError, TypeError) as error:
            raise ValueError(str(error)) from None
        with self._changed:
            if self._courier.closing:
                raise RigError("the rig client is closed")
            self._spool.add(codec.loads(codec.dumps(plain)), replaces)
            self._courier.has_work = True
            self._changed.notify_all()

    # Hearing

    @property
    def decision(self) -> dict[str, Any] | None:
        """The latest revision that has been heard."""
        return self._courier.decision

    @property
    def stopped(self) -> bool:
        return (decision := self.decision) is not None and decision["action"] == "stop"

    @property
    def pending(self) -> int:
        """Messages in the spool that have no receipt yet."""
        with self._changed:
            return self._spool.pending()

    @property
    def refused(self) -> list[dict[str, Any]]:
        """The receipts of refused messages that have not been mended, each with its `seq`."""
        with self._changed:
            return [json.loads(receipt) for receipt in self._spool.refused()]

    @property
    def trouble(self) -> str | None:
        """Why messages are not getting through, if they are not."""
        return self._courier.trouble

    def flush(self, timeout: float | None = None) -> bool:
        """Wait until every message has its receipt, and the decision so far has been heard and
        called back. False if the time runs out."""
        courier = self._courier
        done = self._wait(
            lambda: courier.error or (not courier.has_work and courier.knows_decision), timeout
        )
        if courier.error:
            raise courier.error
        return done

    def wait_for_stop(self, timeout: float | None = None) -> dict[str, Any] | None:
        """The decision to stop, or None if the time runs out."""
        return self.decision if self._wait(lambda: self.stopped, timeout) else None

    def _wait(self, done: Callable[[], object], timeout: float | None) -> bool:
        in_callback = threading.current_thread() is self._caller
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        with self._changed:
            while not (done() and (in_callback or not self._uncalled)):
                if (left := deadline - time.monotonic()) <= 0 or self._courier.closing:
                    return bool(done())
                self._changed.wait(min(left, 60))
        return True

    def close(self, timeout: float = 5) -> None:
        """Give the spool this long to empty, and disconnect. The next client sends the rest."""
        courier = self._courier
        self._wait(lambda: courier.error or not courier.has_work, timeout)
        with self._changed:
            if courier.closing:
                return
            courier.closing = True
            self._changed.notify_all()
        courier.join(1)  # it may be waiting on a host that does not answer
        self._calls.put(None)
        if threading.current_thread() is not self._caller:
            self._caller.join()  # a rig that is powering down must not be cut short
        with self._changed:
            self._spool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _tell(self, what: str, body: Json) -> None:
        if callback := self._callbacks.get(what):
            self._uncalled += 1
            self._calls.put((callback, dict(body)))

    def _call_back(self) -> None:
        while call := self._calls.get():
            callback, body = call
            try:
                callback(body)
            except BaseException:  # even sys.exit() would end only this thread
                log.exception("a callback failed")
            with self._changed:
                self._uncalled -= 1
                self._changed.notify_all()


def _checked(what: str, check: Callable[[Any], _T], given: Any) -> _T:
    try:
        return check(given)
    except ValueError as error:
        raise ValueError(f"{what} {error}") from None


def _plain(event: Any) -> Json:
    """With numbers of any type, numpy's too, as the decimals that they print as."""
    if not isinstance(event, Mapping):
        raise ValueError(f"an event must be an object, not {checks.quoted(event)}")
    if "seq" in event:
        raise ValueError("leave out seq: the client numbers its messages")
    plain = dict(event)
    for key, value in event.items():
        signed = key == "value" and event.get("type") == "difference"
        if (signed or key in ("age", "after")) and value is not None:
            try:
                number = Decimal(str(value))
                _checked(key, checks.number, number.copy_abs() if signed else number)
                plain[key] = number
            except InvalidOperation:
                raise ValueError(f"{key} must be a number, not {checks.quoted(value)}") from None
        elif isinstance(value, Integral) and not isinstance(value, bool):
            plain[key] = int(value)
    return plain
