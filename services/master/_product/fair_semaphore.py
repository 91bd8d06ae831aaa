"""Shares a few places fairly among clients."""

import asyncio
from collections import deque


class FairSemaphore:
    """A free place goes to the waiting client that holds the fewest, however many calls it has.

    Workers serve running products in turn, so a client's places are its share of the fleet.
    """

    def __init__(self, places: int, per_client: int) -> None:
        self._free = places
        self._per_client = per_client
        self._held: dict[str, int] = {}
        self._waiting: dict[str, deque[asyncio.Future[None]]] = {}  # the last served comes last

    async def acquire(self, client: str) -> None:
        if self._free and self._held.get(client, 0) < self._per_client:
            self._take(client)  # whoever is waiting is at its own limit
            return
        granted: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(client, deque()).append(granted)
        try:
            await granted
        except asyncio.CancelledError:
            if not granted.cancelled():
                self.release(client)
            elif granted in self._waiting.get(client, ()):
                self._waiting[client].remove(granted)
                if not self._waiting[client]:
                    del self._waiting[client]
            raise

    def release(self, client: str) -> None:
        self._free += 1
        if held := self._held.pop(client) - 1:
            self._held[client] = held
        while self._free and self._waiting:
            client = min(self._waiting, key=lambda name: self._held.get(name, 0))
            if self._held.get(client, 0) >= self._per_client:
                return
            queue = self._waiting.pop(client)
            granted = queue.popleft()
            if queue:
                self._waiting[client] = queue
            if not granted.cancelled():
                self._take(client)
                granted.set_result(None)

    def _take(self, client: str) -> None:
        self._free -= 1
        self._held[client] = self._held.get(client, 0) + 1
