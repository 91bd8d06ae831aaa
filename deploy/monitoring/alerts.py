"""The alert rules. Each is per namespace. A worker's own metrics are believed for one thing only:
when its certificate runs out, where a lie can accuse nobody else."""

from limits import (
    CERTIFICATE_DAYS,
    FAILED_SHARE,
    FAULTS,
    IN_FLIGHT_SHARE,
    STORAGE_SHARE,
    USABLE,
    VERIFIER_LOAD,
)

from sc3.master._api.limits import MAX_PRODUCTS

_TARGETS = 'up{job=~"sc3-master|sc3-verifier|sc3-worker"}'
_PERCENT = "{{ $value | humanizePercentage }}"
_WORKER = "{{ $labels.worker }}"

Rule = dict[str, object]


def _master(name: str, *matchers: str) -> str:
    return "sc3_master_" + name + "{" + ", ".join(['job="sc3-master"', *matchers]) + "}"


def _sum(series: str, *labels: str) -> str:
    """Drops the master's pod, so that an alert stays the same alert across a restart."""
    return f"sum by ({', '.join(['namespace', *labels])}) ({series})"


def _rise(counter: str, window: str, *labels: str) -> str:
    return _sum(f"increase({counter}[{window}])", *labels)


def _rule(
    name: str, severity: str, lasting: str, expr: str, summary: str, description: str, runbook: str
) -> Rule:
    return {
        "alert": name,
        "expr": expr,
        "for": lasting,
        "labels": {"severity": severity},
        "annotations": {"summary": summary, "description": description, "runbook": runbook},
    }


def _service() -> list[Rule]:
    faults = _master("products_total", f'outcome=~"{FAULTS}"')
    errors = _master("errors_total", 'reason=~"storage|internal"')
    expiries = " or ".join(
        f'sc3_{role}_certificate_expiry_timestamp_seconds{{job="sc3-{role}"}}'
        for role in ("master", "verifier", "worker")
    )
    return [
        _rule(
            "SC3MasterDown",
            "critical",
            "3m",
            f"count by (namespace) ({_TARGETS})"
            ' unless on (namespace) (up{job="sc3-master"} == 1)'
            f" or absent({_TARGETS})",
            "Prometheus cannot reach the SC3 master",
            "Either no product can run, or nothing is watching: most other SC3 alerts are blind.",
            "Describe the master's pod: it needs a trusted node and its volume. If it is running, "
            "check monitoring.serviceMonitors and networkPolicy.prometheus in the chart's values.",
        ),
        _rule(
            "SC3ProductsFailing",
            "critical",
            "5m",
            f"{_rise(faults, '5m')} / {_rise(_master('products_total'), '5m')} > {FAILED_SHARE}",
            "SC3 products are failing",
            f"{_PERCENT} of products time out or fail through no fault of the caller.",
            "Read the cause in the master's product_failed log lines, and run `sc3 status`. "
            "If they time out, add capacity at the stage that takes longest on the dashboard.",
        ),
        _rule(
            "SC3ProductsQueueing",
            "warning",
            "5m",
            f"{_sum(_master('products_in_flight'))} > {IN_FLIGHT_SHARE * MAX_PRODUCTS:g}",
            "SC3 products arrive faster than they finish",
            "{{ $value }} products are in flight. "
            + f"Past {MAX_PRODUCTS}, the master refuses more.",
            "Have clients send fewer products with more columns each, or add capacity at the "
            "stage that takes longest on the dashboard.",
        ),
        _rule(
            "SC3MasterErrors",
            "warning",
            "0m",
            f"{_rise(errors, '15m', 'reason')} > 0",
            "The SC3 master has answered calls with {{ $labels.reason }} errors",
            "A storage error is a full disk or a damaged file. An internal error is a bug.",
            "Look for matrix_unusable and request_failed in the master's log. Put a damaged "
            "matrix again, free the disk, or report the traceback.",
        ),
        _rule(
            "SC3StorageNearlyFull",
            "warning",
            "15m",
            f"{_sum(_master('stored_bytes'))} / {_sum(_master('stored_limit_bytes'))}"
            f" > {STORAGE_SHARE}",
            "The SC3 master is running out of room for matrices",
            f"Stored matrices take {_PERCENT} of --max-stored.",
            "Make room with `sc3 list` and `sc3 delete`, or raise master.storage.size. A "
            "local-path volume cannot grow, so there also name it in master.storage.existingClaim.",
        ),
        _rule(
            "SC3CertificateExpiring",
            "warning",
            "10m",
            f"min by (namespace, job, instance) ({expiries}) - time() < {CERTIFICATE_DAYS} * 86400",
            "The certificate of {{ $labels.job }} at {{ $labels.instance }} is running out",
            "Time left: {{ $value | humanizeDuration }}. After that it makes no new connection.",
            "Renew it, and the clients' with it: run `sc3 certs` again, delete one generated "
            "Secret and run `helm upgrade`, or describe cert-manager's Certificate.",
        ),
    ]


def _workers() -> list[Rule]:
    usable = _sum(_master("workers", f'state=~"{USABLE}"'))

    def in_state(state: str) -> str:
        return _sum(_master("worker_state", f'state="{state}"'), "worker") + " > 0"

    def rise(name: str, window: str) -> str:
        return _rise(_master(f"worker_{name}_total"), window, "worker")

    return [
        _rule(
            "SC3NoUsableWorkers",
            "critical",
            "2m",
            f"{usable} == 0",
            "SC3 has no usable worker",
            "Every worker is unreachable or in quarantine, or none was found. All products fail.",
            "`sc3 status` gives the reason for each. If it lists none, check the workers' pods, "
            "and the master's log for errors of discovery.",
        ),
        _rule(
            "SC3FleetShrank",
            "warning",
            "10m",
            f"0 < {usable} / max_over_time(({usable})[1h:1m]) < 0.5",
            "SC3 has lost more than half of its workers",
            f"Only {_PERCENT} as many workers are usable as at the last hour's peak.",
            "Kubernetes drops a dead node's worker from discovery, so compare `sc3 status` with "
            "`kubectl get nodes`. After a planned change this clears within the hour.",
        ),
        _rule(
            "SC3WorkerLying",
            "warning",
            "0m",
            f"{rise('attacks', '15m')} > 0",
            f"SC3 worker {_WORKER} has returned wrong results",
            "They were caught, and no client saw them. Chance never gets an honest worker blamed.",
            "Unless it was given --fault for a drill, the node is compromised or its hardware is "
            "failing. Take it out of the fleet, test its memory, and reinstall it.",
        ),
        _rule(
            "SC3WorkerQuarantined",
            "warning",
            "0m",
            # A first quarantine is shorter than a scrape interval, and a late one outlasts 15m.
            f"{rise('quarantines', '15m')} > 0 or {in_state('quarantined')}",
            f"SC3 worker {_WORKER} was put in quarantine",
            "It was mostly wrong, or broke the protocol. It will return on probation.",
            "The master's quarantined log line gives the reason. Check that the worker runs the "
            "master's version, and otherwise treat the node as compromised.",
        ),
        _rule(
            "SC3WorkerUnreachable",
            "warning",
            "15m",
            in_state("unreachable"),
            f"The SC3 master cannot reach worker {_WORKER}",
            "Discovery lists it, but it takes no connection. Products go on without it.",
            "`sc3 status` gives the cause. Check its certificate, its clock and the network.",
        ),
        _rule(
            "SC3WorkerSilent",
            "info",
            "15m",
            f"{rise('assigned_packets', '15m')} > 0 and {rise('packets', '15m')} == 0",
            f"SC3 worker {_WORKER} takes tasks and finishes none",
            "It is stuck, or so slow that every product ends before its first result.",
            "Check its node's load and its log for no_room. Restart it, or take it out.",
        ),
    ]


def _verifiers() -> list[Rule]:
    ready = _master("verifiers", 'state="ready"')
    failed = _master("verifier_requests_total", 'outcome="failed"')
    requests = _master("verifier_requests_total")
    return [
        _rule(
            "SC3NoVerifiers",
            "critical",
            "2m",
            f"{_sum(ready)} == 0",
            "SC3 has no verifier",
            "No result can be checked, so all products fail.",
            "Check the verifiers' pods, which need a trusted node, and the master's log for "
            "verifier_unreachable.",
        ),
        _rule(
            "SC3VerifiersBusy",
            "warning",
            "10m",
            'avg by (namespace) (rate(sc3_verifier_busy_seconds_total{job="sc3-verifier"}[5m]))'
            f" > {VERIFIER_LOAD}",
            "SC3 needs more verifiers",
            f"The verifiers are busy {_PERCENT} of the time, so checks queue.",
            "Raise verifier.replicas, or enable verifier.autoscaling. Give each its own core.",
        ),
        _rule(
            "SC3VerifierFailing",
            "warning",
            "10m",
            f"{_rise(failed, '5m', 'verifier')} / {_rise(requests, '5m', 'verifier')}"
            f" > {FAILED_SHARE}",
            "SC3 verifier {{ $labels.verifier }} is failing requests",
            f"{_PERCENT} of requests to it fail or time out. Each is retried, which adds delay.",
            "Check whether its pod is restarting or short of memory or CPU. Deleting the pod is "
            "safe: verifiers keep no state.",
        ),
    ]


def rules() -> dict[str, object]:
    groups = {"sc3-service": _service(), "sc3-workers": _workers(), "sc3-verifiers": _verifiers()}
    return {"groups": [{"name": name, "rules": rules} for name, rules in groups.items()]}
