"""One connection from a rig to its broker. It speaks MQTT 3.1.1, as every broker does."""

import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from secrets import token_hex
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from monitor.common import tls
from monitor.common.addresses import BrokerUrl
from monitor.common.errors import UserError

_KEEPALIVE = 20


class BrokerConnection:
    """Never reused: paho would send what it still holds before the rig has heard the status."""

    def __init__(
        self,
        broker: BrokerUrl,
        topics: Sequence[str],
        on_message: Callable[[str, bytes, bool], None],
        on_change: Callable[[], None],
    ) -> None:
        self._broker, self._topics, self._on_change = broker, topics, on_change
        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2,
            f"rig{token_hex(10)}",
            transport="websockets" if broker.websocket_path else "tcp",
            reconnect_on_failure=False,
        )
        if broker.websocket_path:
            client.ws_set_options(broker.websocket_path)
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_disconnect = lambda *_: self._lose("the connection to the broker was lost")
        client.on_message = lambda _client, _userdata, message: on_message(
            message.topic, bytes(message.payload), message.retain
        )
        self.lost: str | None = None
        """Why it has ended."""
        self.subscribed = False

    def open(self) -> None:
        """It does not raise: a failure shows in `lost`."""
        try:
            if self._broker.tls:
                self._client.tls_set_context(tls.client(*self._broker.tls))
            self._client.connect(*self._broker.address, _KEEPALIVE)
            connection = self._client.socket()
            connection = getattr(connection, "_socket", connection)  # under any WebSocket
            if isinstance(connection, socket.socket):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._client.loop_start()
        except (OSError, ValueError, UserError) as error:
            cause = getattr(error, "strerror", None) or error
            self._lose(f"no broker answers at {self._broker.address} ({tls.explained(cause)})")

    def _lose(self, cause: str) -> None:
        self.lost = self.lost or cause
        self._on_change()

    def _on_connect(
        self, client: paho.Client, _userdata: Any, _flags: Any, code: Any, _properties: Any
    ) -> None:
        if code.is_failure:
            self._lose(f"the broker refused the connection: {code}")
        else:
            client.subscribe([(topic, 1) for topic in self._topics])

    def _on_subscribe(
        self, _client: Any, _userdata: Any, _packet_id: Any, codes: Any, _properties: Any
    ) -> None:
        for topic, code in zip(self._topics, codes, strict=False):
            if code.is_failure:
                self._lose(f"the broker refused the subscription to {topic}")
        self.subscribed = True
        self._on_change()

    def publish(self, topic: str, payload: bytes) -> None:
        self._client.publish(topic, payload, qos=1)

    def close(self) -> None:
        with suppress(OSError):
            self._client.disconnect()
        self._client.loop_stop()
