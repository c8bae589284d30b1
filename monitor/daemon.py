"""Starting the parts in order, and stopping them in reverse."""

import asyncio
import signal
import socket
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager, suppress
from typing import Any, NamedTuple

import structlog
import uvicorn

from monitor import __version__
from monitor.addresses import Address
from monitor.errors import UserError
from monitor.mqtt.embedded import EmbeddedBroker
from monitor.mqtt.outside import OutsideBroker
from monitor.mqtt.topics import Topics
from monitor.service import Service
from monitor.settings import Settings
from monitor.store import queries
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


@asynccontextmanager
async def running(settings: Settings) -> AsyncIterator[Daemon]:
    """A daemon that serves for as long as the block lasts. A part that crashes ends the block."""
    with ExitStack() as resources:
        http = resources.enter_context(bind(settings.http, "--http"))
        mqtt = None
        if not settings.broker:
            mqtt = resources.enter_context(bind(settings.listen, "--listen, or use --broker"))
        resources.enter_context(sole_daemon(settings.db))
        database = resources.enter_context(closing(Database(settings.db, create=True)))
        service = Service(database, Topics(settings.prefix), settings.notify)
        service.listener.reroute(await service.read(queries.all_routes))
        parts = service.topics, service.writer, service.publisher, service.listener
        if mqtt:
            service.broker = EmbeddedBroker(mqtt, *parts)
        elif settings.broker:
            # The broker keeps a backlog under this name, so it lasts as long as the database.
            name = settings.client_id or f"precede{(await service.read(queries.read_head)).id[:16]}"
            service.broker = OutsideBroker(settings.broker, name, *parts)
        config = uvicorn.Config(
            create_app(service),
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=2,
        )
        web = _WebServer(config)
        daemon = Daemon(
            f"http://{Address(*http.getsockname()[:2])}", service.broker.address, database
        )

        async with _background(service.writer.run()):
            service.writer.submit(lambda recorder: recorder.note("started"))
            tasks = (
                service.broker.run(),
                service.notifier.run(),
                service.watch_for_silence(settings.silent_after),
                web.serve([http]),
            )
            async with _background(*tasks) as (*_, serving):
                log.info(
                    "serving",
                    url=daemon.url,
                    mqtt=str(daemon.mqtt),
                    db=database.name,
                    version=__version__,
                )
                try:
                    yield daemon
                finally:
                    service.broker.stop_taking()
                    web.should_exit = True
                    await _finish(service, serving)
    log.info("stopped")


async def _finish(service: Service, serving: asyncio.Task[None]) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(_GRACE):
            await asyncio.wait([serving])
            await service.writer.submit(lambda recorder: recorder.note("stopped"))
            await service.publisher.drain()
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
        raise errors.exceptions[0] from None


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
