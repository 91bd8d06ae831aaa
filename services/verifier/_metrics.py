"""The verifier's Prometheus metrics."""

from prometheus_client import Gauge, Histogram

from sc3._core.integrity import CheckKind
from sc3._rpc.counters import Counters

REQUESTS = Counters(
    "sc3_verifier_requests_total",
    "Check requests, by outcome.",
    outcome=["ok", "not_found", "input", "limit", "cancelled", "internal"],
)
CHECKS = Counters(
    "sc3_verifier_checks_total",
    "Integrity checks, those of recovery included, by kind and outcome.",
    kind=[kind.value for kind in CheckKind],
    outcome=["passed", "failed"],
)
BUSY = Counters(
    "sc3_verifier_busy_seconds_total", "Time spent reading and checking requests, waits excluded."
)
REQUEST_DURATION = Histogram(
    "sc3_verifier_request_duration_seconds",
    "Time from a Check request's arrival to its answer.",
    buckets=(1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10),
)
LOOKUPS = Counters(
    "sc3_verifier_cache_lookups_total",
    "Arrays asked for by key alone, by outcome.",
    outcome=["hit", "miss"],
)
CACHE_BYTES = Gauge("sc3_verifier_cache_bytes", "Bytes of cached arrays.")
