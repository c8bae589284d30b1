"""The cost of an event, as groups grow and as the log grows.

Each event goes through the recorder into SQLite, in batches of 100 with durable commits.

python -m benchmarks.events
"""

import json
import tempfile
import time
from pathlib import Path

from monitor.receipts import Message
from tests.harness import Harness
from tests.samples import alive, failure, plan

BATCH = 100


def cost(lab, messages):
    """Microseconds a message."""
    encoded = [Message(name, rig, json.dumps(event).encode()) for name, rig, event in messages]
    began = time.perf_counter()
    for start in range(0, len(encoded), BATCH):
        batch = encoded[start : start + BATCH]
        receipts = lab.write(lambda recorder, batch=batch: list(map(recorder.receive, batch)))
        assert all(receipt["status"] == "stored" for receipt in receipts)
    return (time.perf_counter() - began) / len(encoded) * 1e6


def by_size(lab, units):
    """Costs in the first and the last tenth of the units' failures, and of heartbeats then.

    One rig lags, holding three candidates, so that no verdict makes the later events cheap.
    """
    rigs = {"fast": {"old": units, "new": units - 3}, "slow": {"new": 3}}
    names = [f"n{units}-{k}" for k in range(5_000 // units)]
    for name in names:
        lab.start(plan(name, {"r": 3}, groups={"old": units, "new": units}, rigs=rigs))
    tenth, costs = units // 10, []
    for first in range(0, units, tenth):
        ages = range(first + 1, first + tenth + 1)
        failures = cost(lab, [(n, "fast", failure(f"A{k}", k)) for k in ages for n in names])
        beats = [
            (n, "fast", alive(ages[-1] + k / 10_000)) for k in range(1, tenth + 1) for n in names
        ]
        costs.append((failures, cost(lab, beats)))
    assert lab.get(names[0])["decision"] is None
    return costs[5][0], costs[-1][0], costs[-1][1]


def by_log_length(lab):
    """A heartbeat's cost before and after 50,000 other entries and 50,000 heartbeats."""
    lab.start(plan("long"))
    beats = [("long", "rig", alive(k, seq=k)) for k in range(1, 60_001)]
    early = cost(lab, beats[:5_000])
    lab.write(lambda r: [r.receive(Message("long", "rig", b"junk")) for _ in range(50_000)])
    cost(lab, beats[5_000:55_000])
    return early, cost(lab, beats[55_000:])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        lab = Harness(str(Path(folder, "benchmark.db")))
        rows = {units: by_size(lab, units) for units in (10, 100, 1_000)}
        base = rows[10][0]
        print(f"As a ratio to a failure halfway through 10 units a group ({base:.0f} µs)")
        print("| Units a group | Failure, halfway | Failure, last tenth | Heartbeat, last tenth |")
        for units, costs in rows.items():
            print(f"| {units:,} | " + " | ".join(f"{c / base:.2f}" for c in costs) + " |")
        early, late = by_log_length(lab)
        print(f"\nA heartbeat after 100,000 more messages: {late / early:.2f} of its first cost")
        lab.database.close()
