"""What the master tells a client."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._client.public import exported
from sc3._rpc.checks import CHECK_KIND_NAMES, policy_from
from sc3.v1 import master_pb2 as pb


@exported
@dataclass(frozen=True, kw_only=True)
class WorkerReport:
    """One worker's part in a product, in packets."""

    name: str
    sent: int
    accepted: int
    """Verified."""
    rejected: int
    """Wrong, or dropped with a set that held a wrong one. An honest worker has none."""
    quarantined: bool


@exported
@dataclass(frozen=True, kw_only=True)
class Report:
    """How a product went."""

    product_id: str
    """Also in the services' logs."""
    policy: str
    delay: float
    """Seconds at the master, from the arrival of the inputs to the decoded result."""
    stages: Mapping[str, float]
    """The delay, split into dispatch, compute, verify and decode."""
    checks: Mapping[str, int]
    """The checks that ran, by kind: lw, multi-round-lw and hw."""
    failed_checks: Mapping[str, int]
    workers: tuple[WorkerReport, ...]
    blocks: int
    """The fewest packets that could have given the result."""
    matrix_bytes_sent: int
    """0 when the workers already held all that they needed."""
    streamed: bool
    """Packets were sent and not kept: the matrix is one-shot, or exceeds the fleet's memory."""

    @property
    def liars(self) -> tuple[str, ...]:
        """The workers that were caught in this product, or are in quarantine."""
        return tuple(w.name for w in self.workers if w.rejected or w.quarantined)


@exported
@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A verified product."""

    value: NDArray[Any]
    error_bound: NDArray[np.float64]
    """For each entry, how far it can be from the exact product. All 0 for integers."""
    report: Report


@exported
@dataclass(frozen=True, kw_only=True)
class WorkerStatus:
    """A worker as the master sees it. Counts are since the master started."""

    name: str
    address: str
    state: str
    """ready, unreachable, quarantined or probation."""
    detail: str
    """Why it is unreachable or in quarantine."""
    accepted: int
    rejected: int
    rows_per_second: float
    """Measured in its last product; 0 before the first."""
    resident_bytes: int
    cache_bytes: int
    kernel: str
    """avx512, avx2, sdot, neon or portable if compiled, and numpy if not."""


@exported
@dataclass(frozen=True, kw_only=True)
class VerifierStatus:
    """A verifier as the master sees it."""

    name: str
    address: str
    ready: bool
    requests: int
    """Answered since the master started."""


def read_report(message: pb.Report) -> Report:
    checks = {CHECK_KIND_NAMES.get(count.kind, "other"): count for count in message.checks}
    return Report(
        product_id=message.product_id,
        policy=policy_from(message.policy).value,
        delay=message.delay_seconds,
        stages={
            "dispatch": message.dispatch_seconds,
            "compute": message.compute_seconds,
            "verify": message.verify_seconds,
            "decode": message.decode_seconds,
        },
        checks={kind: count.passed + count.failed for kind, count in checks.items()},
        failed_checks={kind: count.failed for kind, count in checks.items()},
        workers=tuple(WorkerReport(**_fields(worker, WorkerReport)) for worker in message.workers),
        blocks=message.blocks,
        matrix_bytes_sent=message.matrix_bytes_sent,
        streamed=message.streamed,
    )


def read_worker(message: pb.WorkerInfo) -> WorkerStatus:
    known = message.state in pb.WorkerState.values()  # a later master may have more states
    state = pb.WorkerState.Name(message.state) if known else "unknown"
    fields = _fields(message, WorkerStatus)
    fields["state"] = state.removeprefix("WORKER_STATE_").lower()
    return WorkerStatus(**fields)


def read_verifier(message: pb.VerifierInfo) -> VerifierStatus:
    return VerifierStatus(**_fields(message, VerifierStatus))


def _fields(message: object, kind: type) -> dict[str, Any]:
    return {name: getattr(message, name) for name in kind.__annotations__}
