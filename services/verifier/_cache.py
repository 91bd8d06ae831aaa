"""What the verifier remembers. Losing any of it costs time, never an answer.

Only the event loop touches a cache, so there are no locks.
"""

import itertools
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from sc3.verifier import _metrics as metrics

_TABLE_BYTES = 240 << 20
_VECTOR_BYTES = 16 << 20
_ENTRY_OVERHEAD_BYTES = 1024  # so that a budget in bytes also bounds the number of tiny entries

Key = TypeVar("Key")
Value = TypeVar("Value")


class Lru(Generic[Key, Value]):
    """Drops the least recently used entries past `budget` bytes, but never the newest `keep`.

    Without `keep`, an array larger than the budget would be gone before its check arrived.
    """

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
            if self.nbytes + count * _ENTRY_OVERHEAD_BYTES <= self._budget:
                break
            self.drop(next(iter(self._entries)))

    def drop(self, key: Key) -> None:
        if key in self._entries:
            self.nbytes -= self._entries.pop(key)[1]


@dataclass(slots=True, eq=False, repr=False)
class Entry:
    """A secret array, which is why it has no repr."""

    array: NDArray[np.uint64]
    largest: int
    """Found once, so that each request's test against its q costs nothing."""
    serial: int = field(default_factory=itertools.count().__next__)
    """Stands for these contents even if the key is later used for others."""

    @classmethod
    def of(cls, array: NDArray[np.uint64]) -> "Entry":
        return cls(array, int(array.max(initial=0)))


class ArrayCache:
    """Arrays by key. Every product brings a new x, so vectors have a small budget of their own,
    and cannot push out the tags of a matrix that is idle for a while."""

    def __init__(self) -> None:
        self._by_dimensions: dict[int, Lru[bytes, Entry]] = {
            1: Lru(_VECTOR_BYTES, keep=16),
            2: Lru(_TABLE_BYTES, keep=4),
        }

    def nbytes(self) -> int:
        return sum(lru.nbytes for lru in self._by_dimensions.values())

    def find(self, key: bytes, dimensions: int) -> Entry | None:
        entry = self._by_dimensions[dimensions].get(key)
        metrics.LOOKUPS.add(1, "miss" if entry is None else "hit")
        return entry

    def put(self, key: bytes, entry: Entry) -> None:
        self._by_dimensions[entry.array.ndim].put(key, entry, entry.array.nbytes)

    def intern(self, key: bytes, array: NDArray[np.uint64]) -> Entry:
        """The entry for an array that came with its key: the cached one, if it is the same."""
        entry = self._by_dimensions[array.ndim].get(key)
        if entry is None or not np.array_equal(entry.array, array):
            entry = Entry.of(array)
            self.put(key, entry)
        return entry
