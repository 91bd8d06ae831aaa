"""The master's counters. A product's come from the same stats as its report."""

import itertools
from collections.abc import Iterable
from functools import partial

from prometheus_client import CollectorRegistry, Histogram

from sc3._core.policy import SERVED
from sc3._rpc.checks import CHECK_KIND_NAMES
from sc3._rpc.counters import Counters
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


class _PeerCounters(Counters):
    """Its first label names a worker or a verifier, which has series only while it is in the fleet.

    A product may outlast a peer. What it then counts is dropped, or the series would come back and
    stay for ever.
    """

    def __init__(self, name: str, help: str, peer: str, **values: Iterable[str]) -> None:
        super().__init__(name, help, REGISTRY, **{peer: ()}, **values)
        self._others = list(itertools.product(*values.values()))

    def add_peer(self, peer: str) -> None:
        for others in self._others:
            self.series.setdefault((peer, *others), 0)

    def forget_peer(self, peer: str) -> None:
        for others in self._others:
            self.series.pop((peer, *others), None)


_counters = partial(Counters, registry=REGISTRY)

_PRODUCTS = _counters(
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
_STAGES = _counters(
    "sc3_master_product_stage_seconds_total", "Delay of verified products, by stage.", stage=STAGES
)
_CHECKS = _counters(
    "sc3_master_checks_total",
    "Integrity checks, those of recovery included.",
    kind=CHECK_KIND_NAMES.values(),
    outcome=["passed", "failed"],
)
_RECOVERY = _counters("sc3_master_recovery_checks_total", "Checks spent on finding wrong packets.")
_BLOCKS = _counters("sc3_master_decoded_blocks_total", "Source blocks of verified products.")
_OVERHEAD = _counters(
    "sc3_master_overhead_packets_total", "Verified packets beyond their products' source blocks."
)
_DISPATCHED = _counters(
    "sc3_master_dispatched_packets_total",
    "Packets in tasks, by whether the worker held them already.",
    cache=["hit", "miss"],
)
SENT = _counters(
    "sc3_master_sent_bytes_total",
    "Array bytes sent to workers and verifiers.",
    kind=["operand", "tags", "placed", "attached"],
)
_RECEIVED = _counters("sc3_master_received_bytes_total", "Result bytes received from workers.")
ERRORS = _counters(
    "sc3_master_errors_total", "Calls that were answered with an error.", rpc=_RPCS, reason=_REASONS
)
JOINS = _counters(
    "sc3_master_join_connections_total",
    "Connections to the join port.",
    outcome=["accepted", "refused", "failed", "limited"],
)

_ASSIGNED = _PeerCounters(
    "sc3_master_worker_assigned_packets_total", "Packets that a worker was asked for.", "worker"
)
_PACKETS = _PeerCounters(
    "sc3_master_worker_packets_total",
    "A worker's packets, by verdict.",
    "worker",
    outcome=["verified", "corrupt", "discarded"],
)
_SALVAGED = _PeerCounters(
    "sc3_master_worker_salvaged_packets_total",
    "Verified packets from sets that also held wrong ones.",
    "worker",
)
_ATTACKS = _PeerCounters(
    "sc3_master_worker_attacks_total",
    "Sets that held a wrong packet, by the phase that found it.",
    "worker",
    phase=_PHASES.values(),
)
QUARANTINES = _PeerCounters(
    "sc3_master_worker_quarantines_total", "Quarantines that began.", "worker"
)
REPAIRS = _PeerCounters(
    "sc3_master_worker_repaired_packets_total",
    "Cached packets that were taken to be damaged, and are uploaded again.",
    "worker",
)
_WORKER_FAMILIES = (_ASSIGNED, _PACKETS, _SALVAGED, _ATTACKS, QUARANTINES, REPAIRS)

VERIFIER_REQUESTS = _PeerCounters(
    "sc3_master_verifier_requests_total",
    "Requests for checks, as the master saw them end.",
    "verifier",
    outcome=["answered", "failed"],
)
add_verifier, forget_verifier = VERIFIER_REQUESTS.add_peer, VERIFIER_REQUESTS.forget_peer


def add_worker(name: str) -> None:
    for family in _WORKER_FAMILIES:
        family.add_peer(name)


def forget_worker(name: str) -> None:
    for family in _WORKER_FAMILIES:
        family.forget_peer(name)


def record_product(stats: ProductStats, outcome: str) -> None:
    _PRODUCTS.add(1, stats.policy.value, outcome)
    if outcome == "ok":
        _DURATION.observe(stats.delay)
        for stage, seconds in stats.stages().items():
            _STAGES.add(seconds, stage)


def record_round(stats: RoundStats) -> None:
    """Its checks and packets count even if it failed."""
    _DISPATCHED.add(stats.resident_packets, "hit")
    _DISPATCHED.add(stats.attached_packets, "miss")
    SENT.add(stats.matrix_bytes, "attached")
    SENT.add(stats.operand_bytes, "operand")
    _RECEIVED.add(stats.result_bytes)
    for worker, count in stats.sent.items():
        _ASSIGNED.add(count, worker)
    for worker, verdict in stats.verdicts:
        _PACKETS.add(len(verdict.verified), worker, "verified")
        for checks in verdict.checks:
            _CHECKS.add(checks.passed, CHECK_KIND_NAMES[checks.kind], "passed")
            _CHECKS.add(checks.failed, CHECK_KIND_NAMES[checks.kind], "failed")
        if verdict.corrupt or verdict.discarded:
            _PACKETS.add(len(verdict.corrupt), worker, "corrupt")
            _PACKETS.add(len(verdict.discarded), worker, "discarded")
            _SALVAGED.add(len(verdict.verified), worker)
            _ATTACKS.add(1, worker, _PHASES[verdict.phase])
            _RECOVERY.add(verdict.recovery_checks)
    if stats.blocks:
        _BLOCKS.add(stats.blocks)
        _OVERHEAD.add(sum(len(verdict.verified) for _, verdict in stats.verdicts) - stats.blocks)
