"""The time for which the master has run. While it is paused, as by `docker pause`, it hears
nothing, and that is no sign that a worker or a caller has gone silent."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator

_TICK_S = 1.0
_PAUSE_S = 3.0  # with no tick


class _RunningClock:
    def __init__(self) -> None:
        self._ticked_at = math.inf
        self._paused = 0.0

    def now(self) -> float:
        now = time.monotonic()
        if now - self._ticked_at > _PAUSE_S:
            self._paused += now - self._ticked_at - _TICK_S
            self._ticked_at = now
        return now - self._paused

    async def run(self) -> None:
        """Without this, no pause is noticed."""
        try:
            while True:
                self._ticked_at = self.now() + self._paused
                await asyncio.sleep(_TICK_S)
        finally:
            self._ticked_at = math.inf


_clock = _RunningClock()
now, run = _clock.now, _clock.run


@contextlib.asynccontextmanager
async def timeout(seconds: float) -> AsyncIterator[None]:
    """`asyncio.timeout`, in running time."""
    due, loop = now() + seconds, asyncio.get_running_loop()

    timer: asyncio.TimerHandle

    def check() -> None:
        nonlocal timer
        if (left := due - now()) > 0:
            timer = loop.call_later(left + 0.001, check)
        else:
            limit.reschedule(0)

    async with asyncio.timeout(None) as limit:
        timer = loop.call_later(seconds, check)
        try:
            yield
        finally:
            timer.cancel()
