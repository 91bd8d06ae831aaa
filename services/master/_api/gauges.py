"""The master's gauges. They are read from its state at each scrape, so they cost a product nothing
and leave with the worker or verifier that they describe."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from prometheus_client import REGISTRY
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sc3.master._api.limits import Gate
from sc3.master._fleet.verifiers import Verifiers
from sc3.master._fleet.workers import Fleet
from sc3.master._storage import Store
from sc3.master._telemetry.metrics import STATE_NAMES


def watch(fleet: Fleet, verifiers: Verifiers, store: Store, products: Gate) -> None:
    REGISTRY.register(_Gauges(fleet, verifiers, store, products))


@dataclass(frozen=True, eq=False)
class _Gauges(Collector):
    fleet: Fleet
    verifiers: Verifiers
    store: Store
    products: Gate

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily(
            "sc3_master_products_in_flight",
            "Products that are running or waiting.",
            self.products.count,
        )
        yield from _worker_states(self.fleet)
        yield from _worker_figures(self.fleet)
        yield from _verifier_states(self.verifiers)
        yield from _storage(self.store)


def _worker_states(fleet: Fleet) -> Iterator[Metric]:
    states = {name: STATE_NAMES[worker.state] for name, worker in fleet.workers.items()}
    counts = Counter(states.values())
    # Not left to a sum over workers, which would be absent, and not 0, for an empty fleet.
    yield _by(
        "state",
        "sc3_master_workers",
        "Workers in each state.",
        {state: counts[state] for state in STATE_NAMES.values()},
    )
    each = GaugeMetricFamily(
        "sc3_master_worker_state",
        "1 for the state that a worker is in, and 0 for the others.",
        labels=["worker", "state"],
    )
    for name, current in states.items():
        for state in STATE_NAMES.values():
            each.add_metric([name, state], state == current)
    yield each


def _worker_figures(fleet: Fleet) -> Iterator[Metric]:
    # A worker that is yet to be measured has no speed: 0 would make it look the slowest.
    measured = {name: w.record for name, w in fleet.workers.items() if w.record.packet_seconds}
    yield _by(
        "worker",
        "sc3_master_worker_packet_seconds",
        "E[beta]: a worker's estimated time for one packet of its last product.",
        {name: record.packet_seconds for name, record in measured.items()},
    )
    yield _by(
        "worker",
        "sc3_master_worker_speed_rows_per_second",
        "A worker's estimated speed in its last product.",
        {name: record.rows_per_second for name, record in measured.items()},
    )
    described = [worker.describe() for worker in fleet.workers.values()]
    yield _by(
        "worker",
        "sc3_master_worker_resident_bytes",
        "Packets that the master believes a worker holds.",
        {worker.name: worker.resident_bytes for worker in described},
    )
    yield _by(
        "worker",
        "sc3_master_worker_capacity_bytes",
        "Room for packets that a worker offers.",
        {worker.name: worker.cache_bytes for worker in described},
    )


def _verifier_states(verifiers: Verifiers) -> Iterator[Metric]:
    ready = {name: verifier.describe().ready for name, verifier in verifiers.members.items()}
    count = sum(ready.values())
    yield _by(
        "state",
        "sc3_master_verifiers",
        "Verifiers in each state.",
        {"ready": count, "unreachable": len(ready) - count},
    )
    yield _by(
        "verifier", "sc3_master_verifier_ready", "1 if the master can reach a verifier.", ready
    )


def _storage(store: Store) -> Iterator[Metric]:
    yield GaugeMetricFamily("sc3_master_stored_matrices", "Stored matrices.", len(store.list()))
    yield GaugeMetricFamily(
        "sc3_master_stored_bytes", "Entries of stored matrices.", store.total_bytes
    )
    yield GaugeMetricFamily(
        "sc3_master_stored_limit_bytes", "--max-stored, if it is set.", store.max_bytes
    )


def _by(label: str, name: str, help: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(name, help, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
