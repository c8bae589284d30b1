"""Experiments and messages in bulk, for the benchmarks of the daemon."""

import json
import random
import socket
import threading
from contextlib import closing

from monitor.mqtt import packets
from monitor.recording import plans
from monitor.recording.messages import receive
from monitor.schema.plan import Plan
from monitor.schema.receipts import Message
from tests.support.harness import Harness, as_sent
from tests.support.samples import alive, failure, plan
from tests.support.simulation import solved

SIZES = {"old": 15, "new": 20}
HELLO = b"\x10\x10\x00\x04MQTT\x04\x02\x00\x00\x00\x04hose"
"""A CONNECT of MQTT 3.1.1, with no keep-alive."""


def names(count, letter="e"):
    return [f"{letter}{k}" for k in range(count)]


def prepare(db, experiments, messages=(), **changes):
    """Start the experiments and store the messages, as the daemon would."""
    lab = Harness(db)
    with closing(lab.database):
        for start in range(0, len(experiments), 500):
            parsed = [
                Plan.parse(as_sent(plan(name, {"r": 7}, groups=SIZES) | changes))
                for name in experiments[start : start + 500]
            ]
            design, law = solved(parsed[0].request)
            made = [(one, design, law.to_bytes(), "tester", False) for one in parsed]
            lab.write(lambda recorder, made=made: [plans.start(recorder, *one) for one in made])
        for start in range(0, len(messages), 5_000):
            batch = [Message(n, "rig", encoded(e)) for n, e in messages[start : start + 5_000]]
            lab.write(
                lambda recorder, b=batch: [receive(recorder, one) for one in b],
                hurried=True,
            )


def encoded(event):
    return json.dumps(event).encode()


def heartbeat(name, seq):
    return alive(seq + 0.5, seq=seq)


def undecided(name, seq):
    """Up to 12 failures, in an order that leaves the test open."""
    return failure(f"{'BA'[seq % 2]}{seq}", seq + 0.5, seq=seq)


def whole_test(name):
    """All 35 failures of a test in which the candidate lasts twice as long."""
    rng = random.Random(name)
    lives = [(rng.expovariate(2), f"A{k}") for k in range(SIZES["old"])]
    lives += [(rng.expovariate(1), f"B{k}") for k in range(SIZES["new"])]
    return [(unit, round(1_000 + 1_000 * age, 6)) for age, unit in sorted(lives)]


def in_turns(experiments, event, numbers):
    """One message for each experiment, and then the next for each."""
    return [(name, event(name, seq)) for seq in numbers for name in experiments]


def topic_of(name):
    """A name with a slash in it is a channel's topic, and any other is an experiment's."""
    return name if "/" in name else f"precede/{name}/events/rig"


class Firehose:
    """A publisher at QoS 1 that costs next to nothing, as its packets are made beforehand."""

    def __init__(self, port, messages):
        self._packets = b"".join(
            packets.published(topic_of(name), encoded(event), k % 65_535 + 1, retain=False)
            for k, (name, event) in enumerate(messages)
        )
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.sendall(HELLO)
        self._socket.recv(1_000)
        threading.Thread(target=self._discard, daemon=True).start()

    def _discard(self):
        while self._socket.recv(1 << 20):
            pass
        self._socket.close()

    def fire(self):
        self._socket.sendall(self._packets)

    def close(self):
        self._socket.shutdown(socket.SHUT_RDWR)
