from contextlib import ExitStack

import pytest

from tests.support.browser import opened
from tests.support.servers import Aedes, Daemon, Mosquitto, Peer


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def mosquitto(tmp_path, cleanup):
    """Not started."""
    server = Mosquitto(tmp_path)
    cleanup.callback(server.stop)
    return server


@pytest.fixture
def websockets(tmp_path, cleanup):
    """A Mosquitto that the daemon reaches by WebSockets. Not started."""
    server = Mosquitto(tmp_path, websockets=True)
    cleanup.callback(server.stop)
    return server


@pytest.fixture
def aedes(tmp_path, cleanup):
    """Not started."""
    server = Aedes(tmp_path)
    cleanup.callback(server.stop)
    return server


@pytest.fixture
def make_daemon(tmp_path, cleanup):
    def make(mosquitto=None, db=None, **options):
        daemon = Daemon(tmp_path, mosquitto, db, **options)
        cleanup.callback(daemon.kill)
        cleanup.callback(daemon.http.close)
        return daemon

    return make


@pytest.fixture(params=["embedded", "mosquitto"])
def daemon(request, make_daemon):
    """Ready, on either broker. A test can ask for "aedes", "embedded+postgres" and the like."""
    broker, _, database = request.param.partition("+")
    outside = None if broker == "embedded" else request.getfixturevalue(broker).start()
    db = request.getfixturevalue("postgres").new_database() if database else None
    return make_daemon(outside, db).start()


@pytest.fixture
def connect(cleanup):
    def connect(port, *filters, **options):
        peer = Peer(port, *filters, **options)
        cleanup.callback(peer.close)
        return peer

    return connect


@pytest.fixture
def page(daemon):
    with opened(daemon) as page:
        yield page
