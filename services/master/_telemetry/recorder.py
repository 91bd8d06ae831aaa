"""Counts and logs what has ended, a little later and many at a time, so that no caller waits."""

import asyncio
from collections.abc import Iterable

from prometheus_client import REGISTRY
from prometheus_client.core import Metric
from prometheus_client.registry import Collector, CollectorRegistry

from sc3._rpc import logs
from sc3.master._telemetry import metrics
from sc3.master._telemetry.stats import ProductStats, RoundStats

_DELAY_S = 0.05

_log = logs.get(__name__)


class Recorder(Collector):
    """It exports the master's counters itself, so that a scrape finds them up to date."""

    def __init__(self, registry: CollectorRegistry = REGISTRY) -> None:
        self._rounds: list[RoundStats] = []
        self._products: list[tuple[ProductStats, str]] = []
        registry.register(self)

    def round_ended(self, stats: RoundStats) -> None:
        self._flush_soon()
        self._rounds.append(stats)

    def product_ended(self, stats: ProductStats, outcome: str) -> None:
        self._flush_soon()
        self._products.append((stats, outcome))

    def collect(self) -> Iterable[Metric]:
        self.flush()
        return metrics.REGISTRY.collect()

    def flush(self) -> None:
        rounds, products, self._rounds, self._products = self._rounds, self._products, [], []
        for round_ in rounds:
            metrics.record_round(round_)
        for stats, outcome in products:
            metrics.record_product(stats, outcome)
            if outcome in ("ok", "cancelled"):
                _log_product("product" if outcome == "ok" else "product_cancelled", stats)

    def _flush_soon(self) -> None:
        if not (self._rounds or self._products):
            asyncio.get_running_loop().call_later(_DELAY_S, self.flush)


def _log_product(event: str, stats: ProductStats) -> None:
    verdicts = [pair for part in stats.rounds for pair in part.verdicts]
    liars = {name: None for name, verdict in verdicts if verdict.corrupt or verdict.discarded}
    fields = {"product_id": stats.product_id, "seconds": stats.delay, "liars": list(liars)}
    if stats.rounds and stats.rounds[0].product_id != stats.product_id:
        fields["batched_with"] = stats.rounds[0].product_id
    _log.info(event, **fields)
