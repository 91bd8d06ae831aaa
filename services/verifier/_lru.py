"""A small cache for values that are cheap to make again."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Generic, TypeVar

ENTRY_OVERHEAD_BYTES = 1024
"""Counted for each entry, so that a budget in bytes also bounds the number of tiny entries."""

Key = TypeVar("Key")
Value = TypeVar("Value")


class Lru(Generic[Key, Value]):
    """Drops the least recently used entries past `budget` bytes, but never the newest `keep`."""

    def __init__(self, budget: int, keep: int) -> None:
        self.nbytes = 0
        self._budget, self._keep = budget, keep
        self._entries: OrderedDict[Key, tuple[Value, int]] = OrderedDict()

    def get(self, key: Key) -> Value | None:
        if key not in self._entries:
            return None
        self._entries.move_to_end(key)
        return self._entries[key][0]

    def put(self, key: Key, value: Value, nbytes: int) -> None:
        self.drop(key)
        self._entries[key] = value, nbytes
        self.nbytes += nbytes
        while (count := len(self._entries)) > self._keep:
            if self.nbytes + count * ENTRY_OVERHEAD_BYTES <= self._budget:
                break
            self.drop(next(iter(self._entries)))

    def drop(self, key: Key) -> None:
        if key in self._entries:
            self.nbytes -= self._entries.pop(key)[1]

    def drop_if(self, unwanted: Callable[[Key], bool]) -> None:
        for key in list(filter(unwanted, self._entries)):
            self.drop(key)
