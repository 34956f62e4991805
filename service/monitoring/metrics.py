"""Prometheus metrics. They count things, and name no user or data."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

from cpcscreen.service.backend import Backend
from cpcscreen.service.monitoring.disk import disk_use
from cpcscreen.service.records.database import Table

_STATES: dict[Table, tuple[str, ...]] = {
    "jobs": ("queued", "running", "succeeded", "failed", "cancelled"),
    "datasets": ("importing", "ready", "failed"),
}
_DISK = {
    "free": ("cpcscreen_disk_free_bytes", "Free space at the data folder."),
    "total": ("cpcscreen_disk_total_bytes", "The size of the data folder's disk."),
    "promised": ("cpcscreen_disk_promised_bytes", "What unfinished work may need of the free space."),
    "is_nearly_full": ("cpcscreen_disk_nearly_full", "1 if what is free and not promised is under low_disk."),
}


class Metrics:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        registry = self._registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._requests = Counter(
            "cpcscreen_requests", "Requests answered.", ["method", "route", "status"], registry=registry
        )
        self._seconds = Histogram("cpcscreen_request_seconds", "Time to answer.", ["route"], registry=registry)
        self._rows = {
            table: Gauge(f"cpcscreen_{table}", f"The {table} in each state.", ["state"], registry=registry)
            for table in _STATES
        }
        threads = Gauge("cpcscreen_worker_threads", "Threads of the Dask workers.", registry=registry)
        threads.set_function(lambda: backend.cluster.n_threads)
        self._disk = {name: Gauge(*words, registry=registry) for name, words in _DISK.items()}

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(route).observe(seconds)

    def text(self) -> bytes:
        for table, states in _STATES.items():
            counts = self._backend.catalog.count_states(table)
            for state in states:
                self._rows[table].labels(state).set(counts.get(state, 0))
        for name, value in disk_use(self._backend):
            self._disk[name].set(value)
        return generate_latest(self._registry)
