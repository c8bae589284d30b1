"""Real servers for the tests, each on a free loopback port: Mosquitto, Postgres and the daemon."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from base64 import b64encode
from importlib import import_module
from itertools import cycle, islice
from pathlib import Path
from random import SystemRandom

import httpx
import paho.mqtt.client as paho
import pytest

from tests.support.forked import Forked

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
PRECEDE = [sys.executable, "-m", "monitor"]
IS_ROOT = hasattr(os, "geteuid") and os.geteuid() == 0


def environment(**extra):
    unwanted = "PRECEDE_", "PYTHONDONTWRITEBYTECODE"  # which makes every start slow
    return {k: v for k, v in os.environ.items() if not k.startswith(unwanted)} | extra


def program(name, *others):
    """The path of a system program. Without it the test is skipped, except in CI."""
    postgres = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    folders = [*map(str, postgres), os.environ["PATH"], "/usr/sbin", "/usr/local/sbin"]
    for found in filter(
        None, (shutil.which(n, path=os.pathsep.join(folders)) for n in (name, *others))
    ):
        return found
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


def library(name):
    """A package that `make test` installs by itself. Likewise."""
    return import_module(name) if os.environ.get("CI") else pytest.importorskip(name)


def _own_ports():
    """Below the range that outgoing connections draw from, so that one stays free for a restart.

    Tests that run side by side each have a share, as a port is chosen some time before it is taken.
    """
    share = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    ports = list(range(10_000 + share, 30_000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))))
    SystemRandom().shuffle(ports)
    return cycle(ports)


_PORTS = _own_ports()


def free_port():
    for port in islice(_PORTS, 100):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port
    raise AssertionError("no free port")


def until(condition, what="the condition", patience=60):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def run(*arguments, cwd=None, **env):
    command = [*PRECEDE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=environment(**env))


class Server:
    process = None

    def launch(self, command, log, **options):
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                list(map(str, command)), stdout=output, stderr=output, **options
            )
        self.log = log

    def wait_for_port(self, port):
        def listening():
            assert self.process.poll() is None, self.log.read_text()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        until(listening, f"port {port}")

    def stop(self, how=signal.SIGTERM):
        if self.process and self.process.poll() is None:
            self.process.send_signal(how)
            try:
                self.process.wait(30)
            finally:
                self.process.kill()
        return self.process and self.process.returncode

    def kill(self):
        self.stop(signal.SIGKILL)


class Mosquitto(Server):
    """It always has the delivery settings in `deploy/`."""

    def __init__(self, folder, websockets=False):
        """With `websockets`, a daemon is given a second listener that speaks them."""
        self.folder, self.port = folder, free_port()
        self.websocket_port = free_port() if websockets else None

    def start(self, *settings, acl=None, login=None, forget=False):
        lines = [
            f"listener {self.port} 127.0.0.1",
            f"allow_anonymous {'false' if login else 'true'}",
            f"persistence_location {self.folder}/",
            f"include_dir {DEPLOY / 'mosquitto/conf.d'}",
            *settings,
        ]
        if self.websocket_port:
            lines += [f"listener {self.websocket_port} 127.0.0.1", "protocol websockets"]
            lines.append("socket_domain ipv4")  # or it would listen on every address
        if acl is not None:
            (self.folder / "acl").write_text(acl)
            lines.append(f"acl_file {self.folder / 'acl'}")
        if login:
            lines.append(f"password_file {self.add_user(*login)}")
        if forget:
            (self.folder / "mosquitto.db").unlink(missing_ok=True)
        return self._start("\n".join(lines))

    def start_as_deployed(self, *users):
        """Only the port and the folders differ. Each password is NAME-secret."""
        for user in users:
            self.add_user(user, f"{user}-secret")
        text = (DEPLOY / "mosquitto/mosquitto.conf").read_text()
        text = text.replace("listener 1883", f"listener {self.port} 127.0.0.1")
        text = text.replace(" /mosquitto/config", f" {DEPLOY / 'mosquitto'}")
        return self._start(text.replace(" /mosquitto/data", f" {self.folder}"))

    def add_user(self, name, password):
        (passwords := self.folder / "passwords").touch()
        subprocess.run([program("mosquitto_passwd"), "-b", passwords, name, password], check=True)
        return passwords

    def _start(self, text):
        (self.folder / "mosquitto.conf").write_text(text + "\nuser root\n" * IS_ROOT + "\n")
        command = [program("mosquitto"), "-c", self.folder / "mosquitto.conf"]
        self.launch(command, self.folder / "mosquitto.log")
        self.wait_for_port(self.port)
        return self


class Aedes(Server):
    """Node-RED's broker, which speaks MQTT 3.1.1 and keeps nothing on disk."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.forbidden = folder / "forbidden"
        """While this file exists, a publish on the topic in it is acknowledged and dropped."""

    def start(self, forget=True):
        modules = Path(sys.prefix) / "node_modules"
        if not (modules / "aedes").exists():
            (pytest.fail if os.environ.get("CI") else pytest.skip)("aedes is not installed")
        command = [program("node"), ROOT / "tests/support/aedes.js", self.port, self.forbidden]
        self.launch(command, self.folder / "aedes.log", env=environment(NODE_PATH=str(modules)))
        self.wait_for_port(self.port)
        return self


class Postgres(Server):
    """It refuses to run as root, so root runs it as nobody."""

    def __init__(self):
        self.initdb = Path(program("initdb")).resolve()
        self.folder, self.port = Path(tempfile.mkdtemp(prefix="precede-pg-")), free_port()
        self.options = {"user": "nobody", "cwd": self.folder} if IS_ROOT else {}
        self.databases = 0
        if IS_ROOT:
            shutil.chown(self.folder, "nobody")
        command = [
            self.initdb,
            "-D",
            self.folder / "data",
            "-U",
            "lab",
            "-A",
            "trust",
            "-E",
            "UTF8",
        ]
        subprocess.run([*command, "--no-sync"], check=True, capture_output=True, **self.options)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def start(self):
        command = [self.initdb.with_name("postgres"), "-D", self.folder / "data", "-p", self.port]
        command += ["-h", "127.0.0.1", "-k", ""]
        ready = [self.initdb.with_name("pg_isready"), "-q", "-h", "127.0.0.1", f"-p{self.port}"]

        def is_up():
            # It refuses to start until the processes of one that was killed have gone.
            if self.process is None or self.process.poll() is not None:
                self.launch(command, self.folder / "log", **self.options)
            return subprocess.run(ready).returncode == 0

        until(is_up, "Postgres")
        return self

    def kill(self):
        """The server and every process that it has started."""
        pid = self.process.pid
        self.process.send_signal(signal.SIGSTOP)
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            os.kill(int(child), signal.SIGKILL)
        super().kill()

    def new_database(self):
        self.databases += 1
        where = ["-h", "127.0.0.1", f"-p{self.port}", "-U", "lab"]
        subprocess.run(
            [self.initdb.with_name("createdb"), *where, f"d{self.databases}"], check=True
        )
        return f"postgresql://lab@127.0.0.1:{self.port}/d{self.databases}"

    def stop(self, how=signal.SIGINT):
        return super().stop(how)


class Daemon(Server):
    def __init__(self, folder, mosquitto=None, db=None, name="daemon", forked=True):
        self.folder, self.mosquitto, self._forked = folder, mosquitto, forked
        self.db, self.log = db or f"sqlite:///{folder / 'precede.db'}", folder / f"{name}.log"
        self.http_port = free_port()
        self.mqtt_port = mosquitto.port if mosquitto else free_port()
        self.url = f"http://127.0.0.1:{self.http_port}"
        self.http = httpx.Client(base_url=self.url, trust_env=False, timeout=60, verify=False)

    def broker_url(self, login=""):
        if port := getattr(self.mosquitto, "websocket_port", None):
            return f"ws://{login}127.0.0.1:{port}"
        return f"mqtt://{login}127.0.0.1:{self.mqtt_port}"

    def launch_with(self, *flags, login="", **variables):
        address = f"127.0.0.1:{self.mqtt_port}"
        mqtt = ["--broker", self.broker_url(login)] if self.mosquitto else ["--listen", address]
        command = ["serve", "--db", self.db, "--http", f"127.0.0.1:{self.http_port}", *mqtt, *flags]
        if self._forked:
            self.process = Forked(command, self.log, environment(**variables))
        else:
            self.launch([*PRECEDE, *command], self.log, env=environment(**variables))

    def start(self, *flags, ready=True, **options):
        self.launch_with(*flags, **options)
        self.wait_for_port(self.http_port)
        if ready:
            self.wait_until_ready()
        return self

    def metric(self, name):
        lines = self.http.get("/metrics").text.splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(f"{name} "))

    def wait_until_ready(self):
        until(lambda: self.http.get("/readyz").is_success, "the daemon to be ready")

    def create(self, plan):
        response = self.http.post("/api/experiments", json=plan)
        assert response.status_code == 201, response.text
        return response.json()

    def add(self, name, role, *flags, password="long enough"):
        """An account. Gives the headers with which it logs in."""
        command = ["user", "add", name, "--role", role, "--db", self.db, "--password-stdin"]
        self._command(*command, *flags, typed=password)
        return {"Authorization": f"Basic {b64encode(f'{name}:{password}'.encode()).decode()}"}

    def get(self, experiment, rest=""):
        return self.http.get(f"/api/experiments/{experiment}{rest}").raise_for_status().json()

    def logged(self):
        return [json.loads(line) for line in self.log.read_text().splitlines()]

    def verify(self):
        return json.loads(self._command("audit", "verify", "--db", self.db, "--json"))

    def _command(self, *arguments, typed=""):
        (output := self.folder / "command.log").unlink(missing_ok=True)
        assert Forked(arguments, output, environment(), typed).wait(200) == 0, output.read_text()
        return output.read_text()


class Peer:
    """A plain paho client: a rig, or anybody else on the broker."""

    def __init__(self, port, *filters, window=50, login=None, tls=None, will=None, **options):
        self.messages, self._acknowledged, self._subscribed = [], set(), set()
        self.client = client = paho.Client(paho.CallbackAPIVersion.VERSION2, **options)
        client.max_inflight_messages_set(window)
        client.reconnect_delay_set(1, 1)
        client.on_message = lambda _, __, message: self.messages.append(message)
        client.on_publish = lambda _, __, mid, *___: self._acknowledged.add(mid)
        client.on_subscribe = lambda _, __, mid, *___: self._subscribed.add(mid)
        client.on_connect = lambda *_: filters and client.subscribe([(f, 1) for f in filters])
        if login:
            client.username_pw_set(*login)
        if tls:
            client.tls_set(*map(str, tls))
        if will:
            client.will_set(*will)
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        until(lambda: self._subscribed if filters else client.is_connected(), "the broker")

    def publish(self, topic, payload, qos=1, retain=False):
        data = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        return self.client.publish(topic, data, qos, retain).mid

    def is_acknowledged(self, mid):
        return mid in self._acknowledged

    def send(self, topic, payload, **options):
        mid = self.publish(topic, payload, **options)
        until(lambda: self.is_acknowledged(mid), "the acknowledgement")

    def heard(self, topic):
        return [json.loads(m.payload or "null") for m in list(self.messages) if m.topic == topic]

    def hear(self, topic, count=1):
        until(lambda: len(self.heard(topic)) >= count, f"{count} on {topic}")
        return self.heard(topic)[count - 1]

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


def act(daemon, action, **fields):
    body = {"action": action, "by": "dana", "reason": "why"} | fields
    daemon.http.post("/api/experiments/fluid/actions", json=body).raise_for_status()
