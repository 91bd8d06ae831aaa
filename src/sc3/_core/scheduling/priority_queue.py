"""A priority queue whose entries can be moved and withdrawn."""

import heapq
import itertools
import math
from collections.abc import Hashable
from typing import Generic, TypeVar

T = TypeVar("T", bound=Hashable)


class PriorityQueue(Generic[T]):
    """Each item has at most one place. Equal keys leave in the order in which they came."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, T]] = []
        self._tickets: dict[T, int] = {}  # a heap entry with any other ticket is stale
        self._counter = itertools.count()

    def put(self, item: T, key: float) -> None:
        ticket = self._tickets[item] = next(self._counter)
        heapq.heappush(self._heap, (key, ticket, item))
        if len(self._heap) > 4 * len(self._tickets) + 16:
            self._heap = [entry for entry in self._heap if self._tickets.get(entry[2]) == entry[1]]
            heapq.heapify(self._heap)

    def discard(self, item: T) -> None:
        self._tickets.pop(item, None)

    def first_key(self) -> float:
        """Infinity if there is none."""
        heap = self._heap
        while heap:
            key, ticket, item = heap[0]
            if self._tickets.get(item) == ticket:
                return key
            heapq.heappop(heap)
        return math.inf

    def pop(self) -> T:
        self.first_key()
        item = heapq.heappop(self._heap)[2]
        del self._tickets[item]
        return item
