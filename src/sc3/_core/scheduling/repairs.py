"""How often a worker's packets may be uploaded again because they gave wrong results.

The master cannot tell a damaged cache from a liar. So the first few repairs are free, and each
later one waits twice as long as the one before.
"""

import math
from collections.abc import Hashable, Set
from dataclasses import dataclass

from sc3._core.scheduling.messages import Finding

_FREE = 8
_FORGOTTEN_S = 86_400.0

WHOLE_CACHE = 4
"""How many repairs it counts as to upload all that a worker holds again."""


@dataclass(slots=True)
class RepairBudget:
    _count: int = 0
    _last_at: float = -math.inf
    _excused: Hashable = None
    _excused_at: float = -math.inf

    def excuses(self, now: float, packet: Hashable) -> bool:
        """Whether a value out of range may be put down to damage, as one packet's a day may."""
        if now - self._excused_at > _FORGOTTEN_S:
            self._excused, self._excused_at = packet, now
        return packet == self._excused

    def due(self, now: float, held: Set[int], suspects: set[int], finding: Finding) -> list[int]:
        """The held packets to upload again: those that have now been wrong twice running.

        `suspects` are those whose last result was wrong, and it is brought up to date.
        """
        suspects.difference_update(finding.verified)
        wrong = [packet for packet in finding.corrupt if packet in held]
        damaged = [packet for packet in wrong if packet in suspects and self.take(now)]
        suspects.update(wrong)
        suspects.difference_update(damaged)
        return damaged

    def take(self, now: float, cost: int = 1) -> bool:
        """Say whether a repair is allowed, and if so count it."""
        waited = now - self._last_at
        count = cost + (0 if waited > _FORGOTTEN_S else self._count)
        if count > _FREE and waited < 2.0 ** (count - _FREE):
            return False
        self._count, self._last_at = count, now
        return True
