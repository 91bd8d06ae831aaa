"""How often a worker's packets may be uploaded again because they gave wrong results.

The master cannot tell a damaged cache from a liar. So the first few repairs are free, and each
later one waits twice as long as the one before.
"""

import math
from dataclasses import dataclass

_FREE = 8
_FORGOTTEN_S = 86_400.0

WHOLE_CACHE = 4
"""How many repairs it counts as to upload all that a worker holds again."""


@dataclass(slots=True)
class RepairBudget:
    _count: int = 0
    _last_at: float = -math.inf

    def take(self, now: float, cost: int = 1) -> bool:
        """Say whether a repair is allowed, and if so count it."""
        waited = now - self._last_at
        count = cost + (0 if waited > _FORGOTTEN_S else self._count)
        if count > _FREE and waited < 2.0 ** (count - _FREE):
            return False
        self._count, self._last_at = count, now
        return True
