"""Prometheus counters that cost a dictionary's `+=`.

The library's own take a lock and three calls each, which is a tenth of a small product's time.
"""

import itertools
from collections.abc import Iterable, Iterator

from prometheus_client import REGISTRY
from prometheus_client.core import CounterMetricFamily, Metric
from prometheus_client.registry import Collector, CollectorRegistry


class Counters(Collector):
    """One family. Each label takes only the values given, and every series starts at 0, since
    `rate` and `increase` cannot see a series' first value. One thread at a time may count."""

    def __init__(
        self, name: str, help: str, registry: CollectorRegistry = REGISTRY, **labels: Iterable[str]
    ) -> None:
        self._name, self._help, self._labels = name, help, list(labels)
        self.series: dict[tuple[str, ...], float] = dict.fromkeys(
            itertools.product(*labels.values()), 0
        )
        registry.register(self)

    def add(self, amount: float, *labels: str) -> None:
        """What has no series is dropped."""
        if labels in self.series:
            self.series[labels] += amount

    def collect(self) -> Iterator[Metric]:
        family = CounterMetricFamily(self._name, self._help, labels=self._labels)
        for labels, value in self.series.items():
            family.add_metric(labels, value)
        yield family
