"""The master's counters. A product's come from the same stats as its report.

Every series exists from the start, since `rate` and `increase` cannot see a series' first value.
"""

import itertools
from collections.abc import Iterable
from functools import partial

from prometheus_client import CollectorRegistry, Counter, Histogram

from sc3._core.policy import SERVED
from sc3._rpc.checks import CHECK_KIND_NAMES
from sc3._rpc.status import ERROR_BY_REASON
from sc3.master._telemetry.stats import STAGES, ProductStats, RoundStats
from sc3.v1 import master_pb2 as pb

REGISTRY = CollectorRegistry()
"""`Recorder` exports it."""

STATE_NAMES = {
    pb.WORKER_STATE_READY: "ready",
    pb.WORKER_STATE_UNREACHABLE: "unreachable",
    pb.WORKER_STATE_QUARANTINED: "quarantined",
    pb.WORKER_STATE_PROBATION: "probation",
}
DELAY_BUCKETS_S = (
    *(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5),
    *(1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 120.0, 300.0),
)

_PHASES = {0: "range", 1: "one", 2: "two"}
_REASONS = [reason.lower() for reason in ERROR_BY_REASON]
_RPCS = list(pb.DESCRIPTOR.services_by_name["MasterService"].methods_by_name)


class _Family:
    """A counter whose labels take only the values given, and whose series all start at 0."""

    def __init__(self, name: str, help: str, **values: Iterable[str]) -> None:
        self._counter = Counter(name, help, list(values), registry=REGISTRY)
        self._series = {
            labels: self._counter.labels(*labels) for labels in itertools.product(*values.values())
        }

    def labels(self, *labels: str) -> Counter:
        return self._series.get(labels, _UNEXPORTED)


class _PeerFamily(_Family):
    """Its first label names a worker or a verifier, which has series only while it is in the fleet.

    A product may outlast a peer. What it then counts is dropped, or the series would come back and
    stay for ever.
    """

    def __init__(self, name: str, help: str, peer: str, **values: Iterable[str]) -> None:
        super().__init__(name, help, **{peer: ()}, **values)
        self._others = list(itertools.product(*values.values()))

    def add(self, peer: str) -> None:
        for others in self._others:
            self._series[peer, *others] = self._counter.labels(peer, *others)

    def forget(self, peer: str) -> None:
        for others in self._others:
            if self._series.pop((peer, *others), None):
                self._counter.remove(peer, *others)


_UNEXPORTED = Counter("unexported", "", registry=None)
_counter = partial(Counter, registry=REGISTRY)

_PRODUCTS = _Family(
    "sc3_master_products_total",
    "Products that ended.",
    policy=[policy.value for policy in SERVED],
    outcome=["ok", "cancelled", *_REASONS],
)
_DURATION = Histogram(
    "sc3_master_product_duration_seconds",
    "Delay of verified products, from their inputs' arrival to the decoded result.",
    buckets=DELAY_BUCKETS_S,
    registry=REGISTRY,
)
_STAGES = _Family(
    "sc3_master_product_stage_seconds_total", "Delay of verified products, by stage.", stage=STAGES
)
_CHECKS = _Family(
    "sc3_master_checks_total",
    "Integrity checks, those of recovery included.",
    kind=CHECK_KIND_NAMES.values(),
    outcome=["passed", "failed"],
)
_RECOVERY = _counter("sc3_master_recovery_checks_total", "Checks spent on finding wrong packets.")
_BLOCKS = _counter("sc3_master_decoded_blocks_total", "Source blocks of verified products.")
_OVERHEAD = _counter(
    "sc3_master_overhead_packets_total", "Verified packets beyond their products' source blocks."
)
_DISPATCHED = _Family(
    "sc3_master_dispatched_packets_total",
    "Packets in tasks, by whether the worker held them already.",
    cache=["hit", "miss"],
)
_SENT = _Family(
    "sc3_master_sent_bytes_total",
    "Array bytes sent to workers and verifiers.",
    kind=["operand", "tags", "placed", "attached"],
)
TAG_BYTES, PLACED_BYTES = _SENT.labels("tags"), _SENT.labels("placed")
_RECEIVED = _counter("sc3_master_received_bytes_total", "Result bytes received from workers.")
ERRORS = _Family(
    "sc3_master_errors_total", "Calls that were answered with an error.", rpc=_RPCS, reason=_REASONS
)

_ASSIGNED = _PeerFamily(
    "sc3_master_worker_assigned_packets_total", "Packets that a worker was asked for.", "worker"
)
_PACKETS = _PeerFamily(
    "sc3_master_worker_packets_total",
    "A worker's packets, by verdict.",
    "worker",
    outcome=["verified", "corrupt", "discarded"],
)
_SALVAGED = _PeerFamily(
    "sc3_master_worker_salvaged_packets_total",
    "Verified packets from sets that also held wrong ones.",
    "worker",
)
_ATTACKS = _PeerFamily(
    "sc3_master_worker_attacks_total",
    "Sets that held a wrong packet, by the phase that found it.",
    "worker",
    phase=_PHASES.values(),
)
QUARANTINES = _PeerFamily(
    "sc3_master_worker_quarantines_total", "Quarantines that began.", "worker"
)
_WORKER_FAMILIES = (_ASSIGNED, _PACKETS, _SALVAGED, _ATTACKS, QUARANTINES)

VERIFIER_REQUESTS = _PeerFamily(
    "sc3_master_verifier_requests_total",
    "Requests for checks, as the master saw them end.",
    "verifier",
    outcome=["answered", "failed"],
)
add_verifier, forget_verifier = VERIFIER_REQUESTS.add, VERIFIER_REQUESTS.forget


def add_worker(name: str) -> None:
    for family in _WORKER_FAMILIES:
        family.add(name)


def forget_worker(name: str) -> None:
    for family in _WORKER_FAMILIES:
        family.forget(name)


def record_product(stats: ProductStats, outcome: str) -> None:
    _PRODUCTS.labels(stats.policy.value, outcome).inc()
    if outcome == "ok":
        _DURATION.observe(stats.delay)
        for stage, seconds in stats.stages().items():
            _STAGES.labels(stage).inc(seconds)


def record_round(stats: RoundStats) -> None:
    """Its checks and packets count even if it failed."""
    _DISPATCHED.labels("hit").inc(stats.resident_packets)
    _DISPATCHED.labels("miss").inc(stats.attached_packets)
    _SENT.labels("attached").inc(stats.matrix_bytes)
    _SENT.labels("operand").inc(stats.operand_bytes)
    _RECEIVED.inc(stats.result_bytes)
    for worker, count in stats.sent.items():
        _ASSIGNED.labels(worker).inc(count)
    for worker, verdict in stats.verdicts:
        _PACKETS.labels(worker, "verified").inc(len(verdict.verified))
        for checks in verdict.checks:
            _CHECKS.labels(CHECK_KIND_NAMES[checks.kind], "passed").inc(checks.passed)
            _CHECKS.labels(CHECK_KIND_NAMES[checks.kind], "failed").inc(checks.failed)
        if verdict.corrupt or verdict.discarded:
            _PACKETS.labels(worker, "corrupt").inc(len(verdict.corrupt))
            _PACKETS.labels(worker, "discarded").inc(len(verdict.discarded))
            _SALVAGED.labels(worker).inc(len(verdict.verified))
            _ATTACKS.labels(worker, _PHASES[verdict.phase]).inc()
            _RECOVERY.inc(verdict.recovery_checks)
    if stats.blocks:
        _BLOCKS.inc(stats.blocks)
        _OVERHEAD.inc(sum(len(verdict.verified) for _, verdict in stats.verdicts) - stats.blocks)
