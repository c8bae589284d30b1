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
from typing import Any, Self, TypeVar, cast

from monitor.common import checks, codec
from monitor.common.addresses import BrokerUrl, broker_url
from monitor.common.codec import Json
from monitor.common.errors import RefusalError
from monitor.rig.courier import Courier, News, log
from monitor.rig.spool import Earlier, RigError, Spool, default_path, payload
from monitor.schema.events import MAX_SEQ, parse_message

Age = float | Decimal | str
Callback = Callable[[dict[str, Any]], object]

_LONGEST_HEARTBEAT = 1e6
_LONGEST_WAIT = 60
"""A lock cannot be given an infinite timeout, so a long wait is made of several."""

_T = TypeVar("_T")


class Rig:
    """One rig in one experiment: it reports events, and hears the decision.

    Each event is on disk when its call returns, and is sent until the daemon's receipt comes. The
    client connects in the background, and reconnects by itself. Any thread may call it, and no
    call waits for the network except `flush`, `wait_for_stop` and `close`.

    Parameters
    ----------
    experiment : str
        The experiment's id, as in its plan.
    name : str
        This rig's name.
    broker : str, optional
        Such as ``mqtt://USER:PASSWORD@HOST:PORT``, or ``mqtts://`` for TLS.
    spool : path, optional
        The file that keeps the rig's messages. Keep it on a local disk for the whole test. By
        default it is ``ID@RIG.spool`` in the user's state folder.
    prefix : str, optional
        The start of every topic. It must be the daemon's.
    heartbeat : float or None, optional
        After this many idle seconds the last message is sent again. That shows that the rig is
        there, and vouches for no new age. None turns it off.
    on_stop : callable, optional
        Called with each decision to stop: once for each revision, and again after a restart.
    on_continue : callable, optional
        Called with a decision that withdraws a stop.
    on_withdraw : callable, optional
        Called with each command to take units off. Its ``units`` are those not yet told to this
        run of the program.
    on_receipt : callable, optional
        Called with each message's receipt, which here also has ``seq``.
    earlier : {"forget", "resend"}, optional
        For a spool that has served an earlier experiment with this id. Give "forget" if this is a
        new test, and "resend" if it is the same test in a new database.

    Raises
    ------
    ValueError
        If an argument is not valid.
    RigError
        If the spool cannot be used.

    Notes
    -----
    Unless the plan has ``clock = "unit"``, each event says that the rig's other units still work
    at that age. So check every unit, send that age's failures together, and only then a heartbeat.

    Callbacks get a dict, with the keys that ``docs/mqtt.md`` describes. They run one at a time, on
    a thread of their own, and their exceptions go to the logger ``monitor.rig``.

    Examples
    --------
    Nothing is lost while the broker is away. Here the port is one on which nothing listens.

    >>> import socket, tempfile
    >>> from monitor.rig import Rig
    >>> folder, unused = tempfile.TemporaryDirectory(), socket.socket()
    >>> unused.bind(("127.0.0.1", 0))
    >>> broker = f"mqtt://127.0.0.1:{unused.getsockname()[1]}"
    >>> spool = f"{folder.name}/rig-1.spool"

    >>> rig = Rig("fluid", "rig-1", broker, spool=spool, on_stop=print)
    >>> rig.failure("old", "A3", 0.49)
    >>> rig.alive(0.6)
    >>> rig.flush(timeout=0.1)
    False
    >>> rig.close(timeout=0)

    Both messages wait in the spool for the next run of the program.

    >>> rig = Rig("fluid", "rig-1", broker, spool=spool)
    >>> rig.pending, rig.stopped
    (2, False)
    >>> rig.close(timeout=0)
    >>> unused.close()
    >>> folder.cleanup()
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
        if heartbeat and not 0 < heartbeat <= _LONGEST_HEARTBEAT:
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
        """For the callback thread. None tells it to end."""
        self._calls_unfinished = 0
        self._courier = Courier(
            self._spool, broker, topic, name, heartbeat, earlier, self._queue_callback
        )
        self._changed = self._courier.changed
        self._callback_thread = threading.Thread(target=self._run_callbacks, daemon=True)
        self._callback_thread.start()
        self._courier.start()

    # Reporting. Each event is on disk when its call returns.

    def failure(self, group: str, unit: str | int, age: Age, *, after: Age | None = None) -> None:
        """Report that one unit has failed.

        This also says that the other units still work, so report several at one age with `send`.

        Parameters
        ----------
        group : str
            The unit's group, as the plan names it.
        unit : str or int
            The unit's name.
        age : float, Decimal or str
            Its age when it failed, or was found failed, in the plan's unit of age.
        after : float, Decimal or str, optional
            For a failure found at an inspection: the age at which it was last seen working.
        """
        event = {"type": "failure", "group": group, "unit": unit, "age": age}
        if after is not None:
            event["after"] = after
        self.send(event)

    def withdrawal(self, group: str, unit: str | int, age: Age) -> None:
        """Report that a unit was taken off while it still worked.

        Parameters
        ----------
        group : str
            The unit's group, as the plan names it.
        unit : str or int
            The unit's name.
        age : float, Decimal or str
            Its age when it was taken off.
        """
        self.send({"type": "withdrawal", "group": group, "unit": unit, "age": age})

    def alive(self, age: Age, group: str | None = None, unit: str | int | None = None) -> None:
        """Report a heartbeat: every unit not yet reported was seen working at this age.

        Call it as often as you check the units. Heartbeats that wait to be sent are merged.

        Parameters
        ----------
        age : float, Decimal or str
            An age at which you have checked the units.
        group : str, optional
        unit : str or int, optional
            Give both for a heartbeat of one unit.
        """
        event: Json = {"type": "alive", "age": age}
        if group is not None or unit is not None:
            event.update(group=group, unit=unit)
        self.send(event)

    def difference(self, pair: int, value: Age) -> None:
        """Report one pair's result in a paired test.

        Parameters
        ----------
        pair : int
            The pair's number, counting from 1.
        value : float, Decimal or str
            The candidate's life less the baseline's.
        """
        self.send({"type": "difference", "pair": pair, "value": value})

    def send(
        self,
        events: Mapping[str, Any] | Iterable[Mapping[str, Any]],
        *,
        replaces: int | None = None,
    ) -> None:
        """Report one event, or several that count together, such as failures at one age.

        Parameters
        ----------
        events : dict or iterable of dict
            Such as ``{"type": "failure", "group": "old", "unit": "A3", "age": 0.49}``. Leave out
            ``seq``, as the client numbers its messages.
        replaces : int, optional
            The ``seq`` of a refused message that this one mends. See `refused`.

        Raises
        ------
        ValueError
            If an event is not valid. None of them is then kept.
        RigError
            If the spool cannot be used, has no such refused message, or the client is closed.
        """
        if isinstance(events, Mapping):
            events = [events]
        plain = [_with_plain_numbers(event) for event in events]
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
        """The latest revision of the decision that has been heard, or None."""
        # Users' code is annotated with plain dicts, which a TypedDict would not satisfy.
        return cast("dict[str, Any] | None", self._courier.decision)

    @property
    def stopped(self) -> bool:
        """Whether a decision to stop is in force."""
        decision = self.decision
        return decision is not None and decision["action"] == "stop"

    @property
    def pending(self) -> int:
        """The number of messages in the spool that have no receipt yet."""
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
        """Wait until every message has its receipt, and the decision so far has been called back.

        Parameters
        ----------
        timeout : float, optional
            In seconds. By default it waits for ever.

        Returns
        -------
        bool
            False if the time ran out. The messages stay in the spool, and `trouble` says why.

        Raises
        ------
        RigError
            If the spool cannot be used, or has served an earlier experiment with this id.
        """
        courier = self._courier
        done = self._wait(
            lambda: courier.error or (not courier.has_work and courier.knows_decision), timeout
        )
        if courier.error:
            raise courier.error
        return done

    def wait_for_stop(self, timeout: float | None = None) -> dict[str, Any] | None:
        """Wait for a decision to stop.

        Parameters
        ----------
        timeout : float, optional
            In seconds. By default it waits for ever.

        Returns
        -------
        dict or None
            The decision, or None if the time ran out.
        """
        return self.decision if self._wait(lambda: self.stopped, timeout) else None

    def _wait(self, done: Callable[[], object], timeout: float | None) -> bool:
        """Wait also for the callbacks to finish, unless this is called from one of them."""
        in_callback = threading.current_thread() is self._callback_thread
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        with self._changed:
            while not (done() and (in_callback or not self._calls_unfinished)):
                left = deadline - time.monotonic()
                if left <= 0 or self._courier.closing:
                    return bool(done())
                self._changed.wait(min(left, _LONGEST_WAIT))
        return True

    def close(self, timeout: float = 5) -> None:
        """Disconnect, and wait for any callback that is running. Leaving a ``with`` calls this.

        Parameters
        ----------
        timeout : float, optional
            The seconds to give the spool to empty first. The next client sends what is left.
        """
        courier = self._courier
        self._wait(lambda: courier.error or not courier.has_work, timeout)
        with self._changed:
            if courier.closing:
                return
            courier.closing = True
            self._changed.notify_all()
        courier.join(1)  # it may be waiting on a host that does not answer
        self._calls.put(None)
        if threading.current_thread() is not self._callback_thread:
            self._callback_thread.join()  # a rig that is powering down must not be cut short
        with self._changed:
            self._spool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _queue_callback(self, kind: str, body: News) -> None:
        if callback := self._callbacks.get(kind):
            self._calls_unfinished += 1
            self._calls.put((callback, dict(body)))

    def _run_callbacks(self) -> None:
        while call := self._calls.get():
            callback, body = call
            try:
                callback(body)
            except BaseException:  # even sys.exit() would end only this thread
                log.exception("a callback failed")
            with self._changed:
                self._calls_unfinished -= 1
                self._changed.notify_all()


def _checked(what: str, check: Callable[[Any], _T], given: Any) -> _T:
    try:
        return check(given)
    except ValueError as error:
        raise ValueError(f"{what} {error}") from None


def _with_plain_numbers(event: Any) -> Json:
    """With numbers of any type, numpy's too, as the decimals that they print as."""
    if not isinstance(event, Mapping):
        raise ValueError(f"an event must be an object, not {checks.quoted(event)}")
    if "seq" in event:
        raise ValueError("leave out seq: the client numbers its messages")
    plain = dict(event)
    for key, value in event.items():
        may_be_negative = key == "value" and event.get("type") == "difference"
        if (may_be_negative or key in ("age", "after")) and value is not None:
            try:
                number = Decimal(str(value))
                _checked(key, checks.number, number.copy_abs() if may_be_negative else number)
                plain[key] = number
            except InvalidOperation:
                raise ValueError(f"{key} must be a number, not {checks.quoted(value)}") from None
        elif isinstance(value, Integral) and not isinstance(value, bool):
            plain[key] = int(value)
    return plain
