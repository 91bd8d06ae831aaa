"""The dashboard's last row: what the answers cost, and what may run out."""

from limits import STORAGE_SHARE
from panels import Panel, graph
from promql import master, of_job, rate, series, share, total

from sc3.master._api.limits import MAX_PRODUCTS


def costs() -> list[Panel]:
    def hits(name: str, label: str) -> str:
        return share(rate(series(name, f'{label}="hit"')), rate(series(name)))

    def memory(role: str) -> str:
        return f"max({of_job('process_resident_memory_bytes', role)})"

    overhead = rate(master("overhead_packets_total"))
    cpu = of_job("process_cpu_seconds_total", "master")
    return [
        graph(
            "Fountain overhead",
            "Verified packets beyond the fewest that could have given the results.",
            {"overhead": share(overhead, rate(master("decoded_blocks_total")))},
            "percentunit",
        ),
        graph(
            "Cache hits",
            "A packet that a worker lacks travels with its task, which is far slower. One-shot "
            "products always miss. If stored matrices do, the workers need more memory.",
            {
                "packets, at workers": hits("sc3_master_dispatched_packets_total", "cache"),
                "tags, at verifiers": hits("sc3_verifier_cache_lookups_total", "outcome"),
            },
            "percentunit",
        ),
        graph(
            "Traffic at the master",
            "To workers: operand is X, placed packets go ahead of time, and attached ones go with "
            "tasks. To verifiers: tags. From workers: results.",
            {
                "{{kind}}": rate(master("sent_bytes_total"), "kind"),
                "results": rate(master("received_bytes_total")),
            },
            "Bps",
        ),
        graph(
            "Workers' caches",
            "The share of each worker's room for packets that is taken.",
            {
                "{{worker}}": share(
                    total(master("worker_resident_bytes"), "worker"),
                    total(master("worker_capacity_bytes"), "worker"),
                )
            },
            "percentunit",
            empty="no workers",
        ),
        graph(
            "Memory",
            "The largest process of each kind. The master's includes mapped matrices, which the "
            "kernel can drop. The workers' is their own claim.",
            {role: memory(role) for role in ("master", "verifier", "worker")},
            "bytes",
        ),
        graph(
            "Stored matrices",
            f"The limit is --max-stored. An alert fires at {STORAGE_SHARE:.0%} of it.",
            {"stored": total(master("stored_bytes")), "limit": total(master("stored_limit_bytes"))},
            "bytes",
            colours={"stored": "blue", "limit": "red"},
        ),
        graph(
            "Master's CPU",
            "100% is one core. Scheduling runs on one, so near that the master is the limit: "
            "send fewer products with more columns each.",
            {"master": rate(cpu)},
            "percentunit",
        ),
        graph(
            "Products in flight",
            f"Running or waiting at the moment of each scrape. The limit is {MAX_PRODUCTS}.",
            {"in flight": total(master("products_in_flight"))},
            "short",
        ),
        graph(
            "Errors",
            "Calls that the master answered with an error.",
            {"{{rpc}}: {{reason}}": rate(master("errors_total"), "rpc, reason") + " > 0"},
            "ops",
            stacked=True,
            empty="none",
        ),
    ]
