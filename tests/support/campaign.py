"""Faults, one after another, against real processes while rigs report. A seed fixes the faults and
the data, though not how they interleave.

The rigs keep no more than the protocol asks: they send a message again until it has a receipt, and
never after that.
"""

import json
import random
import resource
import signal
import sqlite3
import threading
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing
from decimal import Decimal
from hashlib import sha256
from types import SimpleNamespace

import psycopg

from monitor.offline.analysis import analyse
from monitor.schema.plan import Plan
from monitor.store import queries
from monitor.store.database import Database
from monitor.tables.model import UnitRecord
from tests.support import reference
from tests.support.harness import as_sent
from tests.support.proxy import Proxy
from tests.support.samples import OVENS, alive, failure, plan
from tests.support.servers import Aedes, Daemon, Mosquitto, Peer, until

LABS = {
    "embedded": SimpleNamespace(broker=False, postgres=False, daemons=1),
    "mosquitto": SimpleNamespace(broker=True, postgres=False, daemons=1),
    "websockets": SimpleNamespace(broker=True, postgres=False, daemons=1),
    "aedes": SimpleNamespace(broker=True, postgres=False, daemons=1),
    "embedded-postgres": SimpleNamespace(broker=False, postgres=True, daemons=1),
    "postgres": SimpleNamespace(broker=True, postgres=True, daemons=1),
    "standby": SimpleNamespace(broker=True, postgres=True, daemons=2),
}
_PER_FAULT = 2
"""Experiments, so that decisions are being made all the time."""


class Rigs(threading.Thread):
    """Both ovens of every experiment, on one connection."""

    def __init__(self, port, names, rng):
        super().__init__(daemon=True)
        self.lives, self._unsent, self._rng = {}, [], rng
        for name in names:
            ratio = rng.choice([1, 4])
            rates = {f"{g}{k}": ratio if g == "A" else 1 for g in "AB" for k in range(10)}
            self.lives[name] = {u: round(rng.expovariate(rate), 9) for u, rate in rates.items()}
            self._unsent += self._script(name)
        self._unsent.reverse()
        self._port, self._waiting, self._lock = port, {}, threading.Lock()
        self.allowed, self.receipted, self.is_over = 0, 0, False
        self.refused, self.decisions = [], defaultdict(list)

    def _script(self, name):
        """The ovens' messages, each oven's in order, and mixed at random."""
        lives, queues = self.lives[name], []
        for rig, own in zip(OVENS, ("01234", "56789"), strict=True):
            units = sorted((u for u in lives if u[1] in own), key=lives.get)
            events = [e for u in units for e in (failure(u, lives[u]), alive(lives[u]))]
            queues.append([(name, rig, e | {"seq": k}) for k, e in enumerate(events, 1)])
        turns = self._rng.sample([0, 1] * 20, 40)
        return [queues[turn].pop(0) for turn in turns]

    @property
    def is_done(self):
        return not (self._unsent or self._waiting)

    def _hear(self, _, __, message):
        body = json.loads(message.payload or "{}")
        if message.topic.endswith("/decision"):
            self.decisions[message.topic.split("/")[1]].append(body)
            return
        with self._lock:
            if self._waiting.pop((body["experiment"], body["rig"], body["sha256"]), None):
                self.receipted += 1
                self.refused += [body] * (not body["counted"])

    def run(self):
        filters = [f"precede/+/{rest}" for rest in ("decision", *(f"receipts/{o}" for o in OVENS))]
        with closing(Peer(self._port, *filters, window=0)) as peer:
            peer.client.on_message = self._hear
            while not self.is_over:
                time.sleep(0.01)
                with self._lock:
                    due = self._due()
                for topic, payload in due if peer.client.is_connected() else ():
                    peer.publish(topic, payload)

    def _due(self):
        for _ in range(min(self.allowed, len(self._unsent), 1 + self.allowed // 200)):
            name, rig, event = self._unsent.pop()
            payload, self.allowed = json.dumps(event).encode(), self.allowed - 1
            self._waiting[name, rig, sha256(payload).hexdigest()] = [payload, 0]
        due = []
        for (name, rig, _), sent in self._waiting.items():
            if time.monotonic() > sent[1]:
                sent[1] = time.monotonic() + 1
                due.append((f"precede/{name}/events/{rig}", sent[0]))
        return due


class Lab:
    """The daemons reach the broker and Postgres through relays. Each fault is a method."""

    def __init__(self, kind, folder, postgres, rng, longest, stack):
        self._rng, self._longest, shape = rng, longest, LABS[kind]
        self.postgres = postgres if shape.postgres else None
        broker = Aedes(folder) if kind == "aedes" else Mosquitto(folder, kind == "websockets")
        self.mosquitto = broker.start() if shape.broker else None
        self.db = postgres.new_database() if shape.postgres else str(folder / "precede.db")
        stack.callback(lambda: self.mosquitto and self.mosquitto.kill())
        self.daemons, self._lines = [], []
        for number in range(shape.daemons):
            line, db = None, self.db
            if self.mosquitto:
                is_websocket = kind == "websockets"
                line = Proxy(broker.websocket_port if is_websocket else broker.port)
                line.websocket_port = line.port if is_websocket else None
                self._lines.append(line)
            if self.postgres:
                self._lines.append(Proxy(postgres.port))
                db = db.replace(f":{postgres.port}/", f":{self._lines[-1].port}/")
            self.daemons.append(daemon := Daemon(folder, line, db, name=f"daemon-{number}"))
            stack.callback(daemon.kill)
            stack.callback(daemon.http.close)
            daemon.start()
        if not self.mosquitto:
            self._lines.append(Proxy(daemon.mqtt_port))
        for line in self._lines:
            stack.callback(line.close)
        self.port = (self.mosquitto or self._lines[-1]).port

    def faults(self):
        found = [self.kill_daemon, self.freeze_daemon, self.cut_connection, self.stall_connection]
        found += [self.fill_disk, self.lock_database, self.jump_clock, self.flood]
        found += [self.kill_broker] if self.mosquitto else []
        return [*found, self.kill_postgres] if self.postgres else found

    def _linger(self):
        """Mostly a moment, and at times past every timeout."""
        time.sleep(self._rng.uniform(0.1, self._longest if self._rng.random() < 0.25 else 0.6))

    def kill_daemon(self):
        (daemon := self._rng.choice(self.daemons)).kill()
        self._linger()
        daemon.start(ready=False)

    def freeze_daemon(self):
        (process := self._rng.choice(self.daemons).process).send_signal(signal.SIGSTOP)
        self._linger()
        process.send_signal(signal.SIGCONT)

    def kill_broker(self):
        self.mosquitto.kill()
        self._linger()
        self.mosquitto.start(forget=self._rng.random() < 0.3)

    def kill_postgres(self):
        self.postgres.kill()
        self._linger()
        self.postgres.start()

    def cut_connection(self):
        self._rng.choice(self._lines).cut()

    def stall_connection(self):
        (line := self._rng.choice(self._lines)).stall()
        self._linger()
        line.resume()

    def fill_disk(self):
        """On SQLite no file of the daemon can be written. On Postgres a trigger raises the error
        that a full disk does."""
        if self.postgres:
            self._sql(
                "CREATE FUNCTION full_disk() RETURNS trigger LANGUAGE plpgsql AS "
                "$$ BEGIN RAISE disk_full; END $$; "
                "CREATE TRIGGER full_disk BEFORE INSERT ON audit EXECUTE FUNCTION full_disk()"
            )
            self._linger()
            self._sql("DROP FUNCTION full_disk CASCADE")
        else:
            pid, unlimited = self.daemons[0].process.pid, resource.RLIM_INFINITY
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, unlimited))
            self._linger()
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))

    def _sql(self, statement):
        with psycopg.connect(self.db) as db:
            db.execute(statement)

    def lock_database(self):
        with closing(
            psycopg.connect(self.db) if self.postgres else sqlite3.connect(self.db, 30)
        ) as db:
            db.execute("LOCK TABLE head" if self.postgres else "BEGIN IMMEDIATE")
            self._linger()

    def jump_clock(self):
        jump = self._rng.choice([-400 * 86_400, -3_600, 0, 7_200, 400 * 86_400])
        self._rng.choice(self.daemons).process.clock.value = jump

    def flood(self):
        name = f"e{self._rng.randrange(_PER_FAULT)}"
        junk = [b"", b"{", b"[" * 5_000, b'{"type":"failure","age":-1}', b"\xff" * 300_000]
        with closing(Peer(self.port, window=0)) as peer:
            for payload in self._rng.choices(junk, [99, 99, 99, 99, 1], k=1_000):
                last = peer.publish(f"precede/{name}/events/broken", payload)
            until(lambda: peer.is_acknowledged(last), "the flood to be taken")

    def wait_until_ready(self):
        for daemon in self.daemons:
            assert daemon.process.poll() is None, daemon.log.read_text()[-5_000:]
            daemon.wait_until_ready()


def run(kind, seed, count, folder, postgres=None, longest=0.6):
    """Gives how often each fault was dealt, and the numbers of messages and of decisions."""
    rng, dealt = random.Random(f"{kind} {seed}"), Counter()
    with ExitStack() as stack:
        lab = Lab(kind, folder, postgres, rng, longest, stack)
        names = [f"e{k}" for k in range(_PER_FAULT * count)]
        for name in names:
            lab.daemons[0].create(_plan(name))
        (rigs := Rigs(lab.port, names, random.Random(rng.random()))).start()
        stack.callback(rigs.join)
        stack.callback(setattr, rigs, "is_over", True)
        deck = []
        for _ in range(count):
            # Each fault waits for a sign of life, and so meets a daemon that is at work.
            before, rigs.allowed = rigs.receipted, rigs.allowed + 40 * _PER_FAULT
            until(lambda before=before: rigs.receipted > before + 5, f"receipts after {dealt}")
            time.sleep(rng.uniform(0, 0.3))
            deck = deck or rng.sample(lab.faults(), len(lab.faults()))
            dealt[(fault := deck.pop()).__name__] += 1
            fault()
        rigs.allowed = 40 * len(names)
        until(lambda: rigs.is_done, "every receipt")
        lab.wait_until_ready()
        _check(lab, rigs)
        return dealt, rigs.receipted, len(names)


def _plan(name):
    return plan(name, rigs=OVENS)


def _check(lab, rigs):
    assert rigs.refused == []
    with closing(Database(lab.db)) as database, database.reading() as db:
        entries = [e.to_dict() for e in queries.entries(db, None, ["event", "decision"])]
    stored = Counter(
        (entry["experiment"], event["unit"], float(event["age"]))
        for entry in entries
        for event in entry["body"].get("events", ())
        if event["type"] == "failure"
    )
    sent = [(name, *life) for name, lives in rigs.lives.items() for life in lives.items()]
    assert stored == Counter(sent), "each failure with a receipt is stored, once"

    oracle = reference.Enumerated("wilcoxon-min", 10, 10, 6, "0.05", "extremes")
    with closing(Peer(lab.port, "precede/+/decision")) as latecomer:
        for name, lives in rigs.lives.items():
            retained = latecomer.hear(f"precede/{name}/decision")
            assert all(heard == retained for heard in rigs.decisions[name])
            order = "".join("xy"[unit[0] == "B"] for unit in sorted(lives, key=lives.get))
            stage = oracle.stopping_time(reference.placements(order))
            verdict = "reject" if stage else "not_rejected"
            assert (retained["verdict"], retained["revision"]) == (verdict, 1)
            assert _offline(name, lives)["verdict"] == verdict
    assert lab.daemons[0].verify()["decisions"] == len(rigs.lives)
    for daemon in lab.daemons:
        assert "internal error" not in daemon.log.read_text(errors="replace")


def _offline(name, lives):
    units = [
        UnitRecord("", "old" if u[0] == "A" else "new", "failed", Decimal(str(age)), unit=u)
        for u, age in lives.items()
    ]
    return analyse(Plan.parse(as_sent(_plan(name))), units)
