"""Connecting to an outside broker, by whichever link it can take.

aiomqtt carries MQTT 3.1.1 and WebSockets. It can carry MQTT 5 over TCP too, but at half the speed,
so that has a small session of its own.

The daemon uses MQTT 5 if the broker speaks it, and otherwise 3.1.1. It keeps to the limits that an
MQTT 5 broker announces, on QoS, messages in flight and the time between pings. Such a broker drops
a message past 32 MiB unseen. A subscription has at most 8 filters, as AWS IoT Core requires.
RabbitMQ sends nothing retained for a wildcard, so the daemon then asks by name.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from secrets import token_hex

from monitor.common.addresses import Address, BrokerUrl, TlsFiles
from monitor.common.errors import BrokerError
from monitor.mqtt.library_link import LibraryLink
from monitor.mqtt.link import (
    SESSION_EXPIRY,
    Link,
    OtherVersionError,
    TurnedAwayError,
    UnansweredError,
)
from monitor.mqtt.session import Session

SHARED_CLIENT_ID = (
    "the broker gives all clients of a login one id, as with use_username_as_clientid"
)

_has_spoken_version_5: set[Address] = set()
"""If one of these does not answer, it is in trouble, and not an older broker."""


@asynccontextmanager
async def connected(
    broker: BrokerUrl,
    client_id: str,
    expiry: int = SESSION_EXPIRY,
    afresh: bool = False,
    tries_version_5: bool = True,
) -> AsyncIterator[Link]:
    """Raises `BrokerError`. The broker keeps the session for `expiry` seconds afterwards.

    With `afresh`, it first discards any session that it has under this client id.
    """
    if tries_version_5:
        link = await _by_newest_version(broker, client_id, expiry, afresh)
    else:
        link = await _open(LibraryLink(broker, client_id, is_version_5=False), expiry, afresh)
    try:
        yield link
    finally:
        await link.leave()
    if link.ends_with_connection and isinstance(link, LibraryLink):
        with suppress(BrokerError):
            await _discard_session(broker, client_id, link.is_version_5)


async def _by_newest_version(broker: BrokerUrl, client_id: str, expiry: int, afresh: bool) -> Link:
    link = (
        LibraryLink(broker, client_id, True)
        if broker.websocket_path
        else Session(broker, client_id)
    )
    try:
        await _open(link, expiry, afresh)
    except (OtherVersionError, UnansweredError) as first_failure:
        if isinstance(first_failure, UnansweredError) and broker.address in _has_spoken_version_5:
            raise
        try:
            if afresh and expiry:  # MQTT 3.1.1 cannot both discard a session and keep a new one
                await _discard_session(broker, client_id, is_version_5=False)
            return await _open(LibraryLink(broker, client_id, is_version_5=False), expiry, afresh)
        except TurnedAwayError:
            raise
        except BrokerError:
            raise first_failure from None
    _has_spoken_version_5.add(broker.address)
    return link


async def _open(link: Link, expiry: int, afresh: bool) -> Link:
    try:
        await link.open(expiry, afresh)
    except BaseException:
        link.close("the connection was not made")
        raise
    return link


async def _discard_session(broker: BrokerUrl, client_id: str, is_version_5: bool) -> None:
    link = await _open(LibraryLink(broker, client_id, is_version_5), expiry=0, afresh=True)
    await link.leave()


def has_login(broker: BrokerUrl) -> bool:
    """Without a name or a certificate, a broker has nothing to put in place of a client's id."""
    return bool(broker.username or (broker.tls and TlsFiles(*broker.tls).cert))


async def keeps_ids_apart(broker: BrokerUrl) -> bool:
    """Whether the broker gives each client id a session of its own.

    If not, any other connection with the daemon's login could discard its backlog.
    """
    name = f"trial{token_hex(8)}"
    async with connected(broker, name) as trial:
        if trial.resumed:
            return False
    async with connected(broker, name, expiry=0, afresh=True):  # ends the trial's session
        return True
