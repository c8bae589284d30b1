"""Starting the parts in order, and stopping them in reverse."""

import asyncio
import signal
import socket
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager, suppress
from operator import methodcaller
from ssl import SSLContext
from typing import Any, NamedTuple

import structlog
import uvicorn

from monitor import __version__
from monitor.access import accounts
from monitor.common import tls
from monitor.common.addresses import Address
from monitor.common.errors import UnavailableError, UserError
from monitor.runtime.service import Service
from monitor.runtime.serving import Port, Serving
from monitor.schema.settings import Settings
from monitor.store import fitness, queries
from monitor.store.database import Database, sole_daemon
from monitor.web.app import create_app

log = structlog.get_logger()

_GRACE = 5
"""Seconds to finish queued commits and publishes when stopping."""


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
        family, *_, where = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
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


def _tls(settings: Settings) -> tuple[SSLContext | None, SSLContext | None]:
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
    """Before anything listens."""
    if not (settings.web_exposed or settings.broker_exposed):
        return
    with closing(Database(settings.db, create=True)) as database, database.reading() as db:
        rigs = {account.is_rig for account in accounts.every(db).values()}
    for exposed, is_rig, what, role in (
        (settings.web_exposed, False, f"the pages at {settings.http}", "operator"),
        (settings.broker_exposed, True, f"the broker at {settings.listen}", "rig"),
    ):
        if exposed and is_rig not in rigs:
            raise UserError(
                f"{what} would be open beyond loopback with no login, so anybody could stop a "
                f"test: first run `precede user add NAME --role {role}`"
            )
    if not settings.tls_cert:
        log.warning("passwords will cross the network in clear, unless a proxy adds TLS")


@asynccontextmanager
async def running(settings: Settings) -> AsyncIterator[Daemon]:
    """A daemon that serves for as long as the block lasts. A part that crashes ends the block."""
    with ExitStack() as resources:
        web_tls, broker_tls = _tls(settings)
        _check_credentials(settings)
        http = resources.enter_context(bind(settings.http, "--http"))
        mqtt = None
        if not settings.broker:
            mqtt = resources.enter_context(bind(settings.listen, "--listen, or use --broker"))
        resources.enter_context(sole_daemon(settings.db))
        database = resources.enter_context(closing(Database(settings.db, create=True, locked=True)))
        service = Service(database, settings)
        await service.gate.refresh()
        await service.read(lambda db: fitness.check(db, None if mqtt else settings.share))
        head = await service.read(queries.read_head)
        name = settings.share.client_id(settings.client_id, head.id)
        await _claim(service)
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
        config.ssl = web_tls
        web = _WebServer(config)
        broker = Address(*mqtt.getsockname()[:2]) if mqtt else settings.rig_broker.address
        url = f"http{'s' * bool(web_tls)}://{Address(*http.getsockname()[:2])}"
        duties = _serve_in_turns(service, name, Port(mqtt, broker_tls) if mqtt else None)
        async with _background(service.guest.run(), duties, web.serve([http])) as (*_, serving):
            facts = {
                "db": database.name,
                "version": __version__,
                "signer": service.signer.fingerprint,
            }
            log.info("serving", url=url, mqtt=str(broker), **facts)
            try:
                yield Daemon(url, broker, database)
            finally:
                web.should_exit = True
                await _finish(service, serving)
    log.info("stopped")


async def _claim(service: Service) -> None:
    """Only daemons that share a broker and Postgres can stand in for each other."""
    settings, lease = service.settings, service.lease
    if settings.share.of > 1 and not (lease and settings.broker):
        raise UserError("a share needs Postgres and an outside broker")
    if lease and not settings.broker:
        for _ in range(10):  # the session of one that was just killed takes a moment to end
            if await lease.acquire():
                return
            await asyncio.sleep(0.2)
        why = lease.trouble or "another daemon is using it, and a standby needs --broker"
        raise UserError(f"cannot open {service.database.name}: {why}")


async def _serve_in_turns(service: Service, client_id: str, port: Port | None) -> None:
    lease, standby, what = service.lease, service.standby, "started"
    while True:
        if standby and service.settings.broker:
            await standby.until_its_turn(service.settings.broker)
            what = "took over" if standby.has_waited else what
        service.duty = duty = Serving(service, client_id, port)
        duty.writer.submit(methodcaller("note_start", what, service.signer.fingerprint))
        if what != "started":
            log.info(what)
        async with _background(duty.run()):
            await (lease.keep(duty.is_connected) if lease else asyncio.Future())
            # Its own broker has no other daemon to turn to, so it keeps its clients and waits.
            while lease and port:
                is_back = await lease.acquire()
                await (lease.keep(duty.is_connected) if is_back else asyncio.sleep(0.5))
            service.duty, what = None, "took over"
            log.warning("no longer serving", cause=lease and lease.trouble)


async def _finish(service: Service, serving: asyncio.Task[None]) -> None:
    if duty := service.duty:
        duty.broker.stop_taking()
    with suppress(TimeoutError, UnavailableError):
        async with asyncio.timeout(_GRACE):
            await asyncio.wait([serving])
            if duty:
                await duty.writer.submit(methodcaller("note", "stopped"))
                await duty.publisher.drain()
            return
    log.warning("stopping with work unfinished; none of it was acknowledged")


@asynccontextmanager
async def _background(*parts: Coroutine[Any, Any, None]) -> AsyncIterator[list[asyncio.Task[None]]]:
    """Like a task group, but it ends its tasks with the block, and lets a user's error through."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(part) for part in parts]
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
