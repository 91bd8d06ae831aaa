"""When background uploads may use the network.

On a slow link they would make every product wait behind them, and those delays would pass for
changes of speed, which call for more uploads.
"""

import math
from collections.abc import Callable

_REST_FACTOR = 4.0  # times as long as the batch before it took
_LONGEST_REST_S = 10.0
# The shared rest is at most this many times that after a round's first batch, so that slow workers
# hold up nobody.
_ROUND_REST_FACTOR = 3.0
_BUSY_AFTER_PRODUCT_S = 0.5


class UploadThrottle:
    """While products run, all uploaders rest together after each batch, unless a caller waits."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._products = 0
        self._busy_until = self._rest_until = -math.inf
        self._first_ended = self._rest_limit = -math.inf  # for the latest round of batches
        self.awaited = 0
        """Matrices whose placement a caller is waiting for."""

    def product_began(self) -> None:
        self._products += 1

    def product_ended(self) -> None:
        self._products -= 1
        self._busy_until = self._clock() + _BUSY_AFTER_PRODUCT_S

    @property
    def applies(self) -> bool:
        """Whether products are running, and no caller is waiting for an upload."""
        return not self.awaited and (self._products > 0 or self._clock() < self._busy_until)

    def resting(self, own_until: float) -> bool:
        return self.applies and self._clock() < max(self._rest_until, own_until)

    def uploaded(self, started: float) -> float:
        """Take in a batch that has just ended, and say when its own uploader's rest ends."""
        now = self._clock()
        rest = min(_REST_FACTOR * (now - started), _LONGEST_REST_S) if self.applies else 0.0
        if started >= self._first_ended:
            self._first_ended, self._rest_limit = now, now + _ROUND_REST_FACTOR * rest
        self._rest_until = max(self._rest_until, min(now + rest, self._rest_limit))
        return now + rest
