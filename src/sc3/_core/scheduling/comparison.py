"""Whether products are really quicker without a worker, at one shape of work.

On a noisy machine or link, an honest worker is often the last by chance. Its record then says that
it delays products, and only their measured delays can show that they are no better without it.
"""

import math
from dataclasses import dataclass, field
from statistics import median

TOLERANCE = 0.08
"""The share of a product's delay that counts as clearly sooner or later."""

_KEPT, _FEWEST_WITH, _FEWEST_WITHOUT = 15, 8, 5
_QUANTILE = 0.6  # above the median, so that a worker cannot spoil every other product
_USES = 16  # after which the delays without it are too old to go by


@dataclass(slots=True)
class Comparison:
    _with: list[float] = field(default_factory=list)
    _without: list[float] = field(default_factory=list)
    _uses: int = 0
    _group_at: float = -math.inf
    """When the first of the latest group of products ended."""
    _group_took_part: bool = False
    _group_size: int = 0

    def add(self, began: float, now: float, *, took_part: bool) -> None:
        """Products that run together count as one, with their mean delay."""
        delays = self._with if took_part else self._without
        if began < self._group_at and took_part == self._group_took_part and delays:
            self._group_size += 1
            delays[-1] += (now - began - delays[-1]) / self._group_size
        else:
            self._group_at, self._group_took_part, self._group_size = now, took_part, 1
            delays.append(now - began)
            del delays[:-_KEPT]

    def acquits(self) -> bool:
        """Whether most products are about as quick with it, or quicker."""
        if len(self._with) < _FEWEST_WITH or len(self._without) < _FEWEST_WITHOUT:
            return False
        usual = sorted(self._with)[int(_QUANTILE * len(self._with))]
        if usual > (1 + TOLERANCE) * median(self._without):
            return False
        self._uses += 1
        if self._uses == _USES:
            self._without, self._uses = [], 0
        return True
