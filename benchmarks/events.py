"""The cost of an event, as groups grow and as the log grows.

Events go through the recorder into SQLite, in batches with durable commits. The cases take turns,
batch by batch, so that a machine whose speed drifts treats them alike.

A batch has 50 messages, and there is no broker. The test (`wilcoxon-min`, r = 3) is held open by a
lagging rig, and nine tenths of the baseline have already failed. Against 10 units a group, a
failure costs 1.28 times as much at 100, and a heartbeat 1.12 times. After 100,000 earlier messages,
half of them logged, a heartbeat costs 0.98 of what it did at the start.

`adaptive` is timed over a test's first ten failures. It goes through all the failures so far each
time, so its cost grows with their number. Any test's cost grows with r, with the number of rigs and
with open conflicts. An experiment's whole log is read for its first message after a restart, for an
amendment, and to list its units.

python -m benchmarks.events
"""

import json
import random
import tempfile
import time
from pathlib import Path
from statistics import median

from monitor.recording import messages
from monitor.schema.receipts import Message
from tests.support.harness import Harness
from tests.support.samples import alive, failure, plan

BATCH, TIMED = 50, 1_000
SIZES = (10, 100, 1_000)
TESTS = {
    "adaptive": {"statistic": "adaptive", "against": "ph:3"},
    "wilcoxon-min": {"statistic": "wilcoxon-min", "r": 12, "spending": "constant"},
}


def send(lab, events):
    """Seconds a message."""
    batch = [Message(name, "fast", json.dumps(event).encode()) for name, event in events]
    began = time.perf_counter()
    receipts = lab.write(lambda recorder: [messages.receive(recorder, one) for one in batch])
    taken = time.perf_counter() - began
    assert all(receipt["status"] == "stored" for receipt in receipts)
    return taken / len(batch)


def costs(cases):
    """The median over batches for each case, given as its database and its messages."""
    times = {case: [] for case in cases}
    for start in range(0, TIMED, BATCH):
        for case, (lab, timed) in cases.items():
            times[case].append(send(lab, timed[start : start + BATCH]))
    return {case: median(taken) for case, taken in times.items()}


def nearly_spent(lab, units):
    """The last tenth of the baseline's failures, and heartbeats after them.

    One rig lags with three candidates, so that no verdict makes these events cheap.
    """
    rigs = {"fast": {"old": units, "new": units - 3}, "slow": {"new": 3}}
    names = [f"n{k}" for k in range(10 * TIMED // units)]
    spent = units - units // 10
    for name in names:
        lab.start(plan(name, {"r": 3}, groups={"old": units, "new": units}, rigs=rigs))
        send(lab, [(name, failure(f"A{k}", k)) for k in range(spent)])
    assert lab.get(names[0])["decision"] is None
    failures = [(name, failure(f"A{k}", k)) for k in range(spent, units) for name in names]
    return failures, [(name, alive(units + event["age"])) for name, event in failures]


def open_tests(lab, test):
    """Ten failures in each experiment, in an order that leaves it open."""
    names = [f"t{k}" for k in range(TIMED // 10)]
    for name in names:
        lab.start(plan(name, groups={"old": 20, "new": 20}) | {"test": test | {"alpha": 0.05}})
    draw = random.Random(1)
    orders = {name: "".join(draw.choice(["AB", "BA"]) for _ in range(5)) for name in names}
    return [(n, failure(f"{orders[n][k]}{k}", k + 1)) for k in range(10) for n in names]


def adaptive_to_wilcoxon(path):
    labs = {name: Harness(f"{path}-{name}.db") for name in TESTS}
    found = costs({name: (lab, open_tests(lab, TESTS[name])) for name, lab in labs.items()})
    for lab in labs.values():
        lab.database.close()
    return found["adaptive"] / found["wilcoxon-min"]


def after_messages(lab, count):
    """Heartbeats that follow `count` messages, half of which went into the log."""
    lab.start(plan())
    lab.write(
        lambda r: [
            messages.receive(r, Message("fluid", "fast", b"junk")) for _ in range(count // 2)
        ]
    )
    beats = [("fluid", alive(k, seq=k)) for k in range(1, count // 2 + TIMED + 1)]
    send(lab, beats[:-TIMED])
    return beats[-TIMED:]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        labs = {case: Harness(str(Path(folder, f"{case}.db"))) for case in (*SIZES, 2, 100_000)}
        prepared = {units: nearly_spent(labs[units], units) for units in SIZES}
        failures, beats = (costs({n: (labs[n], prepared[n][k]) for n in SIZES}) for k in (0, 1))
        print(f"As ratios to 10 units: {failures[10] * 1e6:.0f} and {beats[10] * 1e6:.0f} µs")
        print("| Units a group | Failure | Heartbeat |")
        for n in SIZES:
            print(f"| {n:,} | {failures[n] / failures[10]:.2f} | {beats[n] / beats[10]:.2f} |")
        aged = costs({n: (labs[n], after_messages(labs[n], n)) for n in (2, 100_000)})
        print(
            f"\nA heartbeat after 100,000 messages, to one after 2: {aged[100_000] / aged[2]:.2f}"
        )
        ratio = median(adaptive_to_wilcoxon(Path(folder, f"turn-{k}")) for k in range(9))
        print(f"A failure under adaptive, to one under wilcoxon-min: {ratio:.2f}")
        for lab in labs.values():
            lab.database.close()
