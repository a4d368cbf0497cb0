"""Prometheus metrics."""

from functools import cache

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        latency = Histogram(
            "asian_pricer_request_seconds",
            "Time to answer, by route, pricing method and status.",
            ["route", "method", "status"],
            buckets=_BUCKETS,
            registry=registry,
        )
        self.latency = cache(latency.labels)
        self.backend = Gauge(
            "asian_pricer_backend", "1 for the back end that auto uses.", ["backend"], registry=registry
        )
        self.jobs_ended = Counter("asian_pricer_jobs_ended", "Jobs that ran to an end.", ["status"], registry=registry)
        self.chunk_failures = Counter(
            "asian_pricer_chunk_failures", "Chunks that were lost or late.", registry=registry
        )
        self.calls_stopped = Counter(
            "asian_pricer_calls_stopped", "Synchronous calls that were stopped.", ["reason"], registry=registry
        )
        self.working = Gauge(
            "asian_pricer_working", "1 while a part that jobs need works.", ["part"], registry=registry
        )
        self._paths = Counter("asian_pricer_paths", "Simulated paths.", ["backend"], registry=registry)
        self._queue = Gauge("asian_pricer_queue_jobs", "Jobs that have not ended.", ["status"], registry=registry)
        self._workers = Gauge("asian_pricer_workers", "Workers that can take chunks.", registry=registry)

    def count_paths(self, backend: str | None, paths: int | None) -> None:
        if backend and paths is not None:
            self._paths.labels(backend).inc(paths)

    def show_queue(self, queued: int, running: int, workers: int) -> None:
        self._queue.labels("queued").set(queued)
        self._queue.labels("running").set(running)
        self._workers.set(workers)
