"""What `/metrics` reports."""

from collections.abc import Mapping

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector, generate_latest

from monitor.recorder import Recorder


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
        self._unsent = gauge("notifications_waiting", "Not yet taken by their target", "target")
        self._backlog = gauge("writer_backlog", "Messages and requests waiting for their commit")

    def committed(self, recorder: Recorder) -> None:
        for status, number in recorder.receipts.items():
            self._messages.labels(status).inc(number)
        for entry in recorder.transaction.appended:
            self._entries.labels(entry.kind).inc()

    def set_stored(self, states: Mapping[str, int], outbox: int, unsent: Mapping[str, int]) -> None:
        for target, count in unsent.items():
            self._unsent.labels(target).set(count)
        for state in ("running", "stopped", "archived"):
            self._experiments.labels(state).set(states.get(state, 0))
        self._outbox.set(outbox)

    def render(self, troubles: Mapping[str, str | None], backlog: int) -> bytes:
        for part, trouble in troubles.items():
            self._up.labels(part).set(trouble is None)
        self._backlog.set(backlog)
        return generate_latest(self._registry)
