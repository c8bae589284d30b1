"""Starting the parts in order, and stopping them in reverse.

`running` checks the settings, binds the ports and opens the database. The web server then runs for
the daemon's whole life. The parts that take events are a `Serving`, which runs only while this
daemon has the right to serve: on SQLite always, and on Postgres while it holds the lease.
"""

import asyncio
import signal
import socket
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager, suppress
from functools import partial
from ssl import SSLContext
from typing import Any, NamedTuple

import structlog
import uvicorn

from monitor import __version__
from monitor.access import accounts
from monitor.common import tls
from monitor.common.addresses import Address
from monitor.common.errors import UnavailableError, UserError
from monitor.recording.recorder import Recorder
from monitor.runtime.parts import Parts
from monitor.runtime.role import Role
from monitor.runtime.service import Service
from monitor.runtime.serving import Port, Serving
from monitor.schema.settings import Settings
from monitor.store import fitness, queries
from monitor.store.database import Database, sole_daemon
from monitor.store.lease import Lease
from monitor.web.app import create_app

log = structlog.get_logger()

_GRACE_SECONDS = 5
"""Seconds to finish queued commits and publishes when stopping."""
_CLAIM_TRIES = 10


class Daemon(NamedTuple):
    url: str
    mqtt: Address
    database: Database


class _WebServer(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the daemon stops its parts itself, in order


def bind(address: Address, flag: str) -> socket.socket:
    try:
        family, _, _, _, where = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
        if address.host == "localhost":
            family, where = socket.AF_INET, ("127.0.0.1", address.port)
        listener = socket.create_server(where, family=family, backlog=1024)
    except OSError as error:
        cause = (error.strerror or str(error)).split(" (while")[0]
        raise UserError(
            f"cannot listen on {address}: {cause}. Choose another with {flag}"
        ) from None
    # Connections inherit this. Without it a round trip waits 40 ms for a delayed ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _tls_contexts(settings: Settings) -> tuple[SSLContext | None, SSLContext | None]:
    """For the web server and for the embedded broker."""
    if settings.broker and settings.broker.tls:
        tls.client(*settings.broker.tls)  # a wrong path is better found now
    if cert := settings.tls_cert:
        key = settings.tls_key
        return tls.server(cert, key), tls.server(cert, key, settings.tls_client_ca)
    if settings.tls_key or settings.tls_client_ca:
        raise UserError("tls_key and tls_client_ca need tls_cert")
    return None, None


def _check_credentials(settings: Settings) -> None:
    """Refuse to listen beyond loopback with no account that could log in there."""
    if not (settings.web_exposed or settings.broker_exposed):
        return
    with closing(Database(settings.db, create=True)) as database, database.reading() as db:
        known = accounts.all_accounts(db).values()
    if settings.web_exposed and all(account.is_rig for account in known):
        raise _open_to_anybody(f"the pages at {settings.http}", role="operator")
    if settings.broker_exposed and not any(account.is_rig for account in known):
        raise _open_to_anybody(f"the broker at {settings.listen}", role="rig")
    if not settings.tls_cert:
        log.warning("passwords will cross the network in clear, unless a proxy adds TLS")


def _open_to_anybody(what: str, role: str) -> UserError:
    return UserError(
        f"{what} would be open beyond loopback with no login, so anybody could stop a "
        f"test: first run `precede user add NAME --role {role}`"
    )


def _web_server(service: Service, settings: Settings, secure: SSLContext | None) -> _WebServer:
    config = uvicorn.Config(
        create_app(service, settings.hosts, settings.web_exposed),
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=2,
        proxy_headers=False,
        server_header=False,
    )
    config.load()
    config.ssl = secure  # after loading, which sets it
    return _WebServer(config)


def _bound_address(listener: socket.socket) -> Address:
    """With the port that the system chose, if 0 was asked for."""
    host, port, *_ = listener.getsockname()
    return Address(host, port)


@asynccontextmanager
async def running(settings: Settings) -> AsyncIterator[Daemon]:
    """A daemon that serves for as long as the block lasts. A part that crashes ends the block."""
    with ExitStack() as resources:
        web_tls, broker_tls = _tls_contexts(settings)
        _check_credentials(settings)
        http = resources.enter_context(bind(settings.http, "--http"))
        mqtt = None
        if not settings.broker:
            mqtt = resources.enter_context(bind(settings.listen, "--listen, or use --broker"))
        resources.enter_context(sole_daemon(settings.db))
        database = resources.enter_context(closing(Database(settings.db, create=True, locked=True)))
        parts = Parts(database, settings)
        role = Role(parts)
        await parts.gate.refresh()
        await parts.read(lambda db: fitness.check_may_serve(db, None if mqtt else settings.share))
        head = await parts.read(queries.read_head)
        client_id = settings.share.client_id(settings.client_id, head.id)
        await _claim_if_sole(parts)
        web = _web_server(Service(parts, role), settings, web_tls)
        broker = _bound_address(mqtt) if mqtt else settings.rig_broker.address
        scheme = "https" if web_tls else "http"
        url = f"{scheme}://{_bound_address(http)}"
        turns = _serve_in_turns(parts, role, client_id, Port(mqtt, broker_tls) if mqtt else None)
        async with _background(role.standby_writer.run(), turns, web.serve([http])) as tasks:
            _, _, web_task = tasks
            log.info(
                "serving",
                url=url,
                mqtt=str(broker),
                db=database.name,
                version=__version__,
                signer=parts.signer.fingerprint,
            )
            try:
                yield Daemon(url, broker, database)
            finally:
                web.should_exit = True
                await _finish(role, web_task)
    log.info("stopped")


async def _claim_if_sole(parts: Parts) -> None:
    """With the embedded broker on Postgres, take the lease now or fail.

    Such a daemon cannot stand by, as only daemons that share a broker can stand in for each other.
    """
    settings, lease = parts.settings, parts.lease
    if settings.share.of > 1 and not (lease and settings.broker):
        raise UserError("a share needs Postgres and an outside broker")
    if lease and not settings.broker:
        for _ in range(
            _CLAIM_TRIES
        ):  # the session of one that was just killed takes a moment to end
            if await lease.acquire():
                return
            await asyncio.sleep(0.2)
        why = lease.trouble or "another daemon is using it, and a standby needs --broker"
        raise UserError(f"cannot open {parts.database.name}: {why}")


async def _serve_in_turns(parts: Parts, role: Role, client_id: str, port: Port | None) -> None:
    """Serve until the lease is lost, then stand by until it is had again, and so on for ever."""
    lease, standby = parts.lease, parts.standby
    event = "started"
    while True:
        if standby and parts.settings.broker:
            await standby.wait_for_lease(parts.settings.broker)
            if standby.has_waited:
                event = "took over"
        role.serving = serving = Serving(parts, client_id, port)
        serving.writer.submit(
            partial(Recorder.note_start, event=event, signer=parts.signer.fingerprint)
        )
        if event != "started":
            log.info(event)
        async with _background(serving.run()):
            if lease is None:
                await asyncio.Future()  # until it is cancelled
            else:
                await _keep_lease(lease, serving, is_sole=port is not None)
                role.serving, event = None, "took over"
                log.warning("no longer serving", cause=lease.trouble)


async def _keep_lease(lease: Lease, serving: Serving, is_sole: bool) -> None:
    """Returns when the lease is lost, unless the daemon is the sole one.

    The embedded broker's clients have no other daemon to turn to. So a sole daemon keeps them, and
    tries for the lease until it has it again.
    """
    await lease.keep(serving.is_connected)
    while is_sole:
        if await lease.acquire():
            await lease.keep(serving.is_connected)
        else:
            await asyncio.sleep(0.5)


async def _finish(role: Role, web_task: asyncio.Task[None]) -> None:
    if serving := role.serving:
        serving.broker.stop_taking()
    with suppress(TimeoutError, UnavailableError):
        async with asyncio.timeout(_GRACE_SECONDS):
            await asyncio.wait([web_task])
            if serving:
                await serving.writer.submit(lambda recorder: recorder.note("stopped"))
                await serving.publisher.drain()
            return
    log.warning("stopping with work unfinished; none of it was acknowledged")


@asynccontextmanager
async def _background(
    *coroutines: Coroutine[Any, Any, None],
) -> AsyncIterator[list[asyncio.Task[None]]]:
    """Like a task group, but it ends its tasks with the block, and lets a user's error through."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(coroutine) for coroutine in coroutines]
            yield tasks
            for task in tasks:
                task.cancel()
    except* UserError as errors:
        first: BaseException = errors
        while isinstance(first, BaseExceptionGroup):  # a part can have a group of its own
            first = first.exceptions[0]
        raise first from None


def stop_signal() -> asyncio.Event:
    """Set by SIGTERM or Ctrl-C."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop


async def serve(settings: Settings) -> None:
    stop = stop_signal()
    async with running(settings):
        await stop.wait()
