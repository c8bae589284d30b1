"""The real daemon, with Mosquitto as in `deploy/` and durable commits.

It takes about 40 minutes. Each figure is a ratio to a baseline in the same run, and most are
medians of turns. For throughput the baseline is an aiomqtt subscriber that does nothing. Each event
gets a receipt. Events go to 1,000 experiments, and readings come from 10,000 channels.

Failures are slower than heartbeats because each is checked against all that its rig has said, is
evaluated, and adds two entries to the hash chain. Flat out, a batch of 10,000 messages over 1,000
experiments writes one status for every ten, and over 10,000 it cannot. A restart pays for
publishing each stopped experiment's status and decision again, until it is archived.

python -m benchmarks.daemon [throughput readings links latency scale restart memory takeover]
"""

import os
import queue
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import islice
from operator import truediv
from pathlib import Path
from statistics import median, quantiles
from unittest.mock import patch

from benchmarks import loads
from benchmarks.loads import Firehose, heartbeat, in_turns, names, undecided
from tests.support.samples import failure
from tests.support.servers import PRECEDE, Daemon, Mosquitto, Peer, Postgres

MIB = 1 << 20


@contextmanager
def bench(postgres=None, embedded=False):
    """A daemon, not started, with an empty database and a broker of its own."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        os.environ["XDG_STATE_HOME"] = folder
        mosquitto = None
        if not embedded:
            stack.callback((mosquitto := Mosquitto(Path(folder)).start()).kill)
        daemon = Daemon(Path(folder), mosquitto, postgres and postgres.new_database(), forked=False)
        stack.callback(daemon.kill)
        yield daemon


@contextmanager
def baseline(*arguments):
    command = [sys.executable, "-m", "benchmarks.baselines", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            yield
        finally:
            process.kill()


class Stopwatch(Peer):
    def __init__(self, port, *filters):
        super().__init__(port, *filters)
        self.arrivals = queue.SimpleQueue()
        self.client.on_message = lambda *_: self.arrivals.put(time.perf_counter())

    def time(self, action):
        """Seconds from the action to the next message."""
        began = time.perf_counter()
        action()
        return self.arrivals.get(timeout=600) - began


def rate(port, messages, last):
    """Messages a second, until one comes on the topic `last`."""
    with closing(Stopwatch(port, last)) as watch, closing(Firehose(port, messages)) as hose:
        return len(messages) / watch.time(hose.fire)


def stored(daemon, messages):
    """The rate to the receipt of the last message, which is one for an experiment of its own."""
    counter = 'precede_messages_total{status="stored"}'
    before, end = daemon.metric(counter), [("end", {"type": "alive", "age": time.time()})]
    found = rate(daemon.mqtt_port, messages + end, "precede/end/receipts/rig")
    assert daemon.metric(counter) - before == sum("/" not in name for name, _ in messages) + 1
    return found


def idle_rate(messages):
    with bench() as unused, baseline("count", unused.mqtt_port, len(messages)):
        return rate(unused.mqtt_port, messages, "done")


def throughput(turns=7):
    experiments = names(1_000)
    tests = {name: loads.whole_test(name) for name in experiments}
    cases = {
        "Heartbeats": in_turns(experiments, heartbeat, range(2, 62)),
        "One failure in five": in_turns(
            experiments,
            lambda name, seq: (
                heartbeat(name, seq)
                if seq % 5
                else failure(f"{'BA'[seq // 5 % 2]}{seq}", seq, seq=seq)
            ),
            range(2, 62),
        ),
        "Only failures, and 1,000 decisions": in_turns(
            experiments, lambda name, seq: failure(*tests[name][seq - 2], seq=seq), range(2, 37)
        ),
    }
    with Postgres() as postgres:
        for case, messages in cases.items():
            rounds = []
            for _ in range(turns):
                rounds.append([idle_rate(messages)])
                for server, embedded in ((None, False), (postgres, False), (None, True)):
                    with bench(server, embedded) as daemon:
                        loads.prepare(daemon.db, [*experiments, "end"])
                        stored(daemon.start(), in_turns(experiments, heartbeat, [1]))
                        rounds[-1].append(stored(daemon, messages))
            report(case, rounds, "SQLite", "Postgres", "embedded")


def report(case, rounds, *labels):
    """Each round has the baseline's rate, and then one for each label."""
    ratios = (
        f"{label} {median(r[k] / r[0] for r in rounds):.2f}" for k, label in enumerate(labels, 1)
    )
    print(f"{case}: {', '.join(ratios)} of {median(r[0] for r in rounds):,.0f}/s", flush=True)


def readings(turns=5):
    """10,000 channels: 250 experiments of 40 units, none of which fails."""
    experiments, units = names(250), {"old": names(20, "A"), "new": names(20, "B")}
    channels = [f"lab/{e}/{unit}" for e in experiments for own in units.values() for unit in own]

    def sweeps(ages):
        return in_turns(channels, lambda _, age: {"age": age, "value": 1 - age / 10_000}, ages)

    rounds = []
    for _ in range(turns):
        rounds.append([idle_rate(sweeps(range(1, 4)))])
        for embedded in (False, True):
            with bench(embedded=embedded) as daemon:
                loads.prepare(daemon.db, ["end"])
                for name in experiments:
                    source = {"topic": f"lab/{name}/{{unit}}", "age": "age", "value": "value"}
                    source["fails_below"] = 0.5
                    loads.prepare(daemon.db, [name], groups=units, readings=[source])
                stored(daemon.start(), sweeps([1]))
                stored(daemon, sweeps(range(2, 4)))
                before = daemon.metric("process_resident_memory_bytes")
                rounds[-1].append(stored(daemon, sweeps(range(4, 9))))
                assert daemon.get("e0", "/units")[0]["reading"]["age"] == 8
                grown = daemon.metric("process_resident_memory_bytes") / before
                print(f"Memory after 80,000 readings: {grown:.2f} times that after 30,000")
    report("Readings", rounds, "Mosquitto", "embedded")


def links():
    """The daemon's two links, each with MQTT 5 over TCP to Mosquitto."""
    experiments, rates = names(1_000), []
    for command in (PRECEDE, [sys.executable, "-m", "benchmarks.through_aiomqtt"]):
        with bench() as daemon, patch("tests.support.servers.PRECEDE", command):
            loads.prepare(daemon.db, [*experiments, "end"])
            stored(daemon.start(), in_turns(experiments, heartbeat, [1]))
            rates.append(stored(daemon, in_turns(experiments, heartbeat, range(2, 32))))
    report("Heartbeats, against the daemon's own session", [rates], "aiomqtt")


def latency():
    """The echo and the daemon take turns."""
    experiments, times = names(1_000), ([], [])
    with bench() as daemon, baseline("echo", daemon.mqtt_port, daemon.folder / "echo.db"):
        early = in_turns(experiments, lambda _, seq: failure(f"A{seq}", seq, seq=seq), range(1, 5))
        loads.prepare(daemon.db, [*experiments, "end"], early[:-1_000])
        stored(daemon.start(), early[-1_000:])
        with closing(Stopwatch(daemon.mqtt_port, "echoed", "precede/+/decision")) as rig:
            for name in experiments:
                for taken, topic in zip(times, ("echo", f"precede/{name}/events/rig"), strict=True):
                    time.sleep(0.01)
                    taken.append(rig.time(lambda t=topic: rig.publish(t, failure("A5", 5, seq=5))))
    for k in (50, 99):
        echo, own = (quantiles(taken, n=100)[k - 1] for taken in times)
        print(f"Event to decision, p{k}: {own / echo:.1f} times an echo of {echo * 1e3:.2f} ms")


def peak_memory(daemon):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1_024


def scale():
    """Heartbeats go round all the experiments, which have four failures each. In bursts of 1,000
    each one costs a status. Flat out, those of one experiment in one batch share theirs."""
    with bench() as few, bench() as many:
        streams = {}
        for count, daemon in ((1_000, few), (10_000, many)):
            loads.prepare(daemon.db, [*names(count), "end"])
            stored(daemon.start(), in_turns(names(count), undecided, range(1, 5)))
            streams[daemon] = iter(
                in_turns(names(count), heartbeat, range(5, 200_000 // count + 5))
            )
        for pace, burst, turns in (("In bursts", 1_000, 50), ("Flat out", 30_000, 5)):
            ratio = median(
                truediv(*(stored(d, list(islice(own, burst))) for d, own in streams.items()))
                for _ in range(turns)
            )
            print(f"{pace}, an event at 10,000 experiments: {ratio:.2f} times that at 1,000")
        print(f"Peak memory at 10,000 experiments: {peak_memory(many) / MIB:.0f} MiB")
        for page in ("/", "/?q=e99", "/?view=attention"):
            small, large = (
                median(
                    d.http.get(page).raise_for_status().elapsed.total_seconds() for _ in range(21)
                )
                for d in (few, many)
            )
            print(f"The overview {page} at 10,000: {large / small:.1f} times {small * 1e3:.0f} ms")


def restart():
    """100 failures in each experiment. With `clock = "unit"` they leave the test open."""
    groups = {"old": 100, "new": 10}
    with bench() as small, bench() as large:
        for daemon, letter, count, clock in (
            (small, "e", 1_000, "unit"),
            (large, "e", 1_000, "unit"),
            (large, "f", 9_000, "rig"),
        ):
            own = names(count, letter)
            events = in_turns(own, lambda _, k: failure(f"A{k}", k, seq=k), range(1, 101))
            loads.prepare(daemon.db, own, events, groups=groups, clock=clock)
        assert large.start().metric('precede_experiments{state="stopped"}') == 9_000
        large.stop()
        times = ([], [])
        for _ in range(15):
            for taken, daemon in zip(times, (small, large), strict=True):
                began = time.perf_counter()
                daemon.start()
                taken.append(time.perf_counter() - began)
                time.sleep(2)
                daemon.kill()
        alone, among = map(median, times)
        print(f"Restart with 1,000,000 events: {among / alone:.2f} times {alone:.1f} s")


def memory():
    experiments, resident = names(1_000), []
    with bench() as daemon:
        loads.prepare(daemon.db, [*experiments, "end"])
        daemon.start()
        for start in range(1, 1_001, 100):
            stored(daemon, in_turns(experiments, heartbeat, range(start, start + 100)))
            resident.append(daemon.metric("process_resident_memory_bytes") / MIB)
    ratio = resident[-1] / resident[0]
    print(f"Memory after 1,000,000 heartbeats: {ratio:.2f} times {resident[0]:.0f} MiB")


def takeover():
    """From the signal to the receipt of an event that is sent once, just after it."""
    for how in (signal.SIGKILL, signal.SIGSTOP):
        with Postgres() as postgres, bench(postgres) as serving, ExitStack() as stack:
            other = Daemon(serving.folder, serving.mosquitto, serving.db, "other", forked=False)
            stack.callback(other.kill)
            loads.prepare(serving.db, names(1_000))
            rig = stack.enter_context(
                closing(Stopwatch(serving.mqtt_port, "precede/e0/receipts/+"))
            )
            times = []
            serving.start()
            for seq in range(1, 6):
                other.start()
                serving.process.send_signal(how)
                times.append(
                    rig.time(partial(rig.publish, "precede/e0/events/rig", heartbeat(0, seq)))
                )
                serving.kill()
                serving, other = other, serving
                serving.wait_until_ready()
        print(f"Takeover after {how.name}: {max(times):.1f} s at worst")


if __name__ == "__main__":
    measures = {
        job.__name__: job
        for job in (throughput, readings, links, latency, scale, restart, memory, takeover)
    }
    for measure in sys.argv[1:] or measures:
        measures[measure]()
