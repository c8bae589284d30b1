"""What `/metrics` reports."""

import time
from collections import Counter as Tally
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime
from math import nan

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector, generate_latest

from monitor.common.shares import Share, all_of
from monitor.recording.recorder import Recorder
from monitor.recording.writer import Writer
from monitor.store.queries import Totals


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"precede_{name}", meaning, labels, registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"precede_{name}", meaning, labels, registry=registry)

        self._messages = counter("messages", "Messages from rigs, by their receipt", "status")
        self._entries = counter("audit_entries", "Entries added to the audit log", "kind")
        self._up = gauge("up", "Whether a part is working", "part")
        self._experiments = gauge("experiments", "Experiments in the database", "state")
        self._outbox = gauge("outbox_messages", "Decisions and alerts not yet taken by the broker")
        self._outbox_age = gauge("outbox_oldest_seconds", "The age of the oldest of those")
        self._unsent = gauge("notifications_waiting", "Not yet taken by their target", "target")
        self._backlog = gauge("writer_backlog", "Messages and requests waiting for their commit")
        self._lag = gauge("lag_seconds", "The time since the writer last kept up")
        self._serving = gauge(
            "serving", "1 if it serves this share, and 0 if it stands by", "share"
        )
        self._connected = gauge("share_connected", "1 if its daemon has the broker", "share")
        for status in ("stored", "duplicate", "refused"):
            self._messages.labels(status)  # so that each is reported from the start, as 0

    def committed(self, recorder: Recorder) -> None:
        for status, number in recorder.receipts.items():
            self._messages.labels(status).inc(number)
        for kind, number in Tally(entry.kind for entry in recorder.transaction.appended).items():
            self._entries.labels(kind).inc(number)

    def set_stored(self, totals: Totals | None, targets: Iterable[str]) -> None:
        """`totals` is None if the database cannot be read. The gauges then show NaN."""
        self._unsent.clear()
        for state in ("running", "stopped", "archived"):
            self._experiments.labels(state).set(totals.states.get(state, 0) if totals else nan)
        self._outbox.set(totals.outbox if totals else nan)
        self._outbox_age.set(0 if totals else nan)
        if totals:
            for target in {*targets, *totals.notifications}:
                self._unsent.labels(target).set(totals.notifications[target])
            if since := totals.outbox_since:
                age = time.time() - datetime.fromisoformat(since).timestamp()
                self._outbox_age.set(max(age, 0))

    def set_served(self, own: Share, serving: bool, connected: Collection[Share] | None) -> None:
        self._serving.labels(str(own)).set(serving)
        self._connected.clear()
        if connected is not None:
            for share in all_of(own.of):
                self._connected.labels(str(share)).set(share in connected)

    def render(self, troubles: Mapping[str, str | None], writer: Writer) -> bytes:
        for part, trouble in troubles.items():
            self._up.labels(part).set(trouble is None)
        self._backlog.set(writer.backlog)
        self._lag.set(writer.lag)
        return generate_latest(self._registry)
