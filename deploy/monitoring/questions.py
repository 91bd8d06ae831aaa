"""The operator's four questions, in order, each as a row of panels. Only the master and the
verifiers are asked: a worker's own metrics are claims."""

from limits import FAILED_SHARE, FAULTS, USABLE, VERIFIER_LOAD
from panels import NO_MASTER, Column, Panel, Steps, figure, graph, ranking, timeline
from promql import count, master, quantile, rate, rise, series, share, share_of_all, total

_ANY_IS_BAD: Steps = [(None, "green"), (1, "red")]
_NONE_IS_BAD: Steps = [(None, "red"), (1, "green")]
_STATES = {
    1: ("ready", "green"),
    2: ("probation", "yellow"),
    3: ("unreachable", "purple"),
    4: ("quarantined", "red"),
}
_OUTCOME_COLOURS = {"ok": "green", "deadline": "orange", "unavailable": "red", "internal": "purple"}

_DELAYS = master("product_duration_seconds_bucket")
_VERIFIED_PRODUCTS = master("product_duration_seconds_count")
_STAGES = master("product_stage_seconds_total")
_VERIFIED = master("worker_packets_total", 'outcome="verified"')
_REJECTED = master("worker_packets_total", 'outcome=~"corrupt|discarded"')
_JUDGED = master("worker_packets_total")
_ATTACKS = master("worker_attacks_total")
QUARANTINES = master("worker_quarantines_total")
_STATE = "max by (worker) ({})".format(
    " or ".join(
        f"{code} * " + master("worker_state", f'state="{name}"')
        for code, (name, _) in _STATES.items()
    )
)


def on_time() -> list[Panel]:
    products = master("products_total")
    faults = rise(master("products_total", f'outcome=~"{FAULTS}"'))
    due = rise(master("products_total", f'outcome=~"ok|{FAULTS}"'))
    levels = {"median": 0.5, "95th percentile": 0.95, "99th percentile": 0.99}
    return [
        figure(
            "Answered within $target s",
            "Of the products in this time range that callers did not spoil or cancel, those "
            "verified within the target. Choose the target at the top.",
            share(rise(master("product_duration_seconds_bucket", 'le="$target"')), due),
            "percentunit",
            [(None, "red"), (0.95, "orange"), (0.99, "green")],
        ),
        figure(
            "Delay, 95th percentile",
            "Of verified products in this time range, estimated from buckets.",
            quantile(0.95, rise(_DELAYS, "le")),
            "s",
        ),
        figure(
            "Failed",
            "Products that timed out or failed through no fault of the caller.",
            share(faults, rise(products)),
            "percentunit",
            [(None, "green"), (1e-9, "orange"), (FAILED_SHARE, "red")],
        ),
        figure(
            "Verified products",
            "In this time range.",
            count(_VERIFIED_PRODUCTS),
            "short",
            empty=NO_MASTER,
        ),
        figure(
            "Usable workers",
            "Ready or on probation, now. With none, products fail.",
            total(master("workers", f'state=~"{USABLE}"')),
            "short",
            _NONE_IS_BAD,
            empty=NO_MASTER,
        ),
        figure(
            "Ready verifiers",
            "Within the master's reach, now. With none, products fail.",
            total(master("verifiers", 'state="ready"')),
            "short",
            [(None, "red"), (1, "yellow"), (2, "green")],
            empty=NO_MASTER,
        ),
        graph(
            "Delay",
            "From the arrival of the inputs at the master to the decoded result.",
            {name: quantile(level, rate(_DELAYS, "le")) for name, level in levels.items()},
            "s",
        ),
        graph(
            "Where the time goes",
            "The mean delay by stage. Dispatch is queueing and encoding at the master, compute is "
            "waiting for workers alone, and verify is any time with a check under way.",
            {"{{stage}}": share_of_all(rate(_STAGES, "stage"), rate(_VERIFIED_PRODUCTS))},
            "s",
            stacked=True,
        ),
        graph(
            "Products by outcome",
            "input, not_found, limit and cancelled are the caller's doing.",
            {"{{outcome}}": rate(products, "outcome") + " > 0"},
            "ops",
            stacked=True,
            colours=_OUTCOME_COLOURS,
        ),
    ]


def lying() -> list[Panel]:
    def packets(outcome: str) -> str:
        return count(master("worker_packets_total", f'outcome="{outcome}"'), "worker")

    rejected = share(rise(_REJECTED, "worker"), rise(_JUDGED, "worker"))
    salvaged = master("worker_salvaged_packets_total")
    checks = master("checks_total")
    return [
        figure(
            "Workers caught",
            "Workers with a wrong packet in this time range. Chance never gets one blamed.",
            total(f"{rise(_ATTACKS, 'worker')} > bool 0"),
            "short",
            _ANY_IS_BAD,
            empty="no workers",
            width=6,
        ),
        figure(
            "In quarantine",
            "Now. They get no tasks, because they were mostly wrong or broke the protocol.",
            total(master("workers", 'state="quarantined"')),
            "short",
            _ANY_IS_BAD,
            empty=NO_MASTER,
            width=6,
        ),
        figure(
            "Packets rejected",
            "Shown to be wrong, or dropped with a set that held a wrong one. No client saw them.",
            share(rise(_REJECTED), rise(_JUDGED)),
            "percentunit",
            [(None, "green"), (1e-9, "orange"), (0.1, "red")],
            width=6,
        ),
        figure(
            "Checks spent on recovery",
            "The share of checks that went on finding the wrong packets in a set.",
            share(rise(master("recovery_checks_total")), rise(checks)),
            "percentunit",
            width=6,
        ),
        ranking(
            "Workers by rejected packets",
            "In this time range. Corrupt packets were shown to be wrong. Discarded ones were "
            "dropped with them, and salvaged ones were found right and kept.",
            [
                Column("State", _STATE, names=_STATES),
                Column("Rejected", rejected, "percentunit", [(None, "green"), (1e-9, "red")]),
                Column("Verified", packets("verified")),
                Column("Corrupt", packets("corrupt")),
                Column("Discarded", packets("discarded")),
                Column("Salvaged", count(salvaged, "worker")),
                Column("Quarantines", count(QUARANTINES, "worker"), steps=_ANY_IS_BAD),
            ],
            by="Rejected",
            descending=True,
            width=14,
        ),
        timeline(
            "Worker states",
            "A gap means that discovery did not list the worker. A quarantine can be shorter than "
            "a scrape interval, so each is also marked on the graphs.",
            "{{worker}}",
            _STATE,
            _STATES,
            width=10,
        ),
        graph(
            "Share of packets rejected",
            "Only workers with a rejected packet appear.",
            {"{{worker}}": share(rate(_REJECTED, "worker"), rate(_JUDGED, "worker")) + " > 0"},
            "percentunit",
            empty="nobody was caught",
        ),
        graph(
            "Attacks found, by phase",
            "Sets that held a wrong packet. range: a value that no product can have. one: the "
            "quick LW check, which only the sc3 policy runs. two: a full-strength check.",
            {"{{phase}}": rate(_ATTACKS, "phase")},
            "ops",
            stacked=True,
        ),
        graph(
            "Checks by kind and outcome",
            "Those of recovery are included.",
            {"{{kind}} {{outcome}}": rate(checks, "kind, outcome") + " > 0"},
            "ops",
            stacked=True,
        ),
    ]


def slow() -> list[Panel]:
    speed = f"max by (worker) ({master('worker_speed_rows_per_second')})"
    beta = f"max by (worker) ({master('worker_packet_seconds')})"
    assigned = rise(master("worker_assigned_packets_total"), "worker")
    return [
        ranking(
            "Workers by speed",
            "Measured by the master, in each worker's last product. Work is a worker's share of "
            "verified packets in this time range. Finished is the share of the packets asked of it "
            "that came in time. Both compare only the workers chosen at the top.",
            [
                Column("Rows a second", speed),
                Column(
                    "Of the median",
                    share_of_all(speed, f"quantile(0.5, {speed})"),
                    "percentunit",
                    [(None, "red"), (0.2, "orange"), (0.5, "green")],
                ),
                Column("E[β]", beta, "s"),
                Column(
                    "Work", share_of_all(rise(_VERIFIED, "worker"), rise(_VERIFIED)), "percentunit"
                ),
                Column(
                    "Finished",
                    share(rise(_JUDGED, "worker"), assigned),
                    "percentunit",
                    [(None, "red"), (0.1, "orange"), (0.5, "green")],
                ),
                Column("Resident", total(master("worker_resident_bytes"), "worker"), "bytes"),
            ],
            by="Rows a second",
            descending=False,
            width=24,
        ),
        graph(
            "Time for a packet, E[β]",
            "The scheduler's estimate. It changes with the shape of the product, so compare "
            "workers at one moment. While the fleet is idle it keeps its last value.",
            {"{{worker}}": beta},
            "s",
            width=12,
            empty="not yet measured",
        ),
        graph(
            "Verified packets by worker",
            "Who does the work. The scheduler gives a slow worker less, and never waits for it.",
            {"{{worker}}": rate(_VERIFIED, "worker")},
            "ops",
            width=12,
            stacked=True,
        ),
    ]


def verifiers() -> list[Panel]:
    busy = f"rate({series('sc3_verifier_busy_seconds_total')}[$__rate_interval])"
    latency = rate(series("sc3_verifier_request_duration_seconds_bucket"), "le")
    failed = master("verifier_requests_total", 'outcome="failed"')
    verifying = master("product_stage_seconds_total", 'stage="verify"')
    return [
        figure(
            "Verifiers needed",
            f"To keep each under {VERIFIER_LOAD:.0%} busy at this time range's peak. Add one, so "
            "that you can lose one. Once they are saturated, this is only a lower bound.",
            f"clamp_min(ceil(max_over_time({total(busy)}[$__range:$__interval])"
            f" / {VERIFIER_LOAD}), 1)",
            "short",
            empty="no verifiers",
            width=6,
        ).max_data_points(200),
        figure(
            "Verifier load",
            "The mean share of time spent checking, now. A verifier can use only one core.",
            f"avg({busy})",
            "percentunit",
            [(None, "green"), (0.5, "orange"), (VERIFIER_LOAD, "red")],
            empty="no verifiers",
            width=6,
        ),
        figure(
            "Delay spent verifying",
            "The share of the delay with a check under way. If this is high and the load is low, "
            "more verifiers will not help: the cause is the network, or recovery from a liar.",
            share(rise(verifying), rise(_STAGES)),
            "percentunit",
            width=6,
        ),
        figure(
            "Failed requests",
            "Requests for checks that failed or timed out in this time range. Each was retried.",
            count(failed),
            "short",
            [(None, "green"), (1, "orange")],
            empty="no verifiers",
            width=6,
        ),
        graph(
            "Load by verifier",
            "The share of time spent checking. Above the line, add a verifier.",
            {"{{pod}} {{instance}}": total(busy, "pod, instance")},  # no pod outside Kubernetes
            "percentunit",
            limit=VERIFIER_LOAD,
            empty="no verifiers",
            width=6,
        ),
        graph(
            "Time to answer",
            "Measured at the verifiers, so without the network.",
            {"median": quantile(0.5, latency), "99th percentile": quantile(0.99, latency)},
            "s",
            width=6,
        ),
        graph(
            "Requests by verifier",
            "Each product goes to the least busy verifier, so a new one takes its share at once.",
            {"{{verifier}}": rate(master("verifier_requests_total"), "verifier")},
            "reqps",
            stacked=True,
            width=6,
        ),
        timeline(
            "Verifier states",
            "As the master sees them.",
            "{{verifier}}",
            f"max by (verifier) ({master('verifier_ready')})",
            {0: ("unreachable", "red"), 1: ("ready", "green")},
            width=6,
        ),
    ]
