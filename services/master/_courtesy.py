"""When background uploads may use the network.

On a slow link they would make every product wait behind them, and those delays would pass for
changes of speed, which call for more uploads.
"""

import math
from collections.abc import Callable

_REST = 4.0  # times as long as the batch before it took
_LONGEST_REST_S = 10.0  # so that one slow worker cannot hold up the others' packets for long
_LULL_S = 0.5


class Courtesy:
    """While products run, all uploaders rest together after each batch, unless a caller waits."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._products = 0
        self._busy_until = self._rest_until = -math.inf
        self.awaited = 0
        """Matrices whose placement a caller is waiting for."""

    def product_began(self) -> None:
        self._products += 1

    def product_ended(self) -> None:
        self._products -= 1
        self._busy_until = self._clock() + _LULL_S

    @property
    def in_the_way(self) -> bool:
        return not self.awaited and (self._products > 0 or self._clock() < self._busy_until)

    @property
    def resting(self) -> bool:
        return self.in_the_way and self._clock() < self._rest_until

    def uploaded(self, seconds: float) -> None:
        if self.in_the_way:
            rest = min(_REST * seconds, _LONGEST_REST_S)
            self._rest_until = max(self._rest_until, self._clock() + rest)
