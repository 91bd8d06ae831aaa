"""The verifier's arrays, and the memory that they take. Losing one costs time, never an answer.

Two limits apply. Each group of cached arrays has a modest budget, however large --memory is. And
everything together stays within the capacity: cached arrays, arrays that are still arriving, arrays
that have left the cache while a check reads them, and what the checks themselves allocate.

Only the event loop touches a cache, so there are no locks.
"""

import asyncio
import heapq
import itertools
import time
from collections import OrderedDict
from collections.abc import Set
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from sc3 import _machine
from sc3._errors import LimitError
from sc3.verifier import _memory as memory
from sc3.verifier import _metrics as metrics
from sc3.verifier._lru import ENTRY_OVERHEAD_BYTES, Lru

_TABLE_BYTES = 240 << 20
_VECTOR_BYTES = 16 << 20
_VECTORS_KEPT = 3  # a master runs this many products with a large x at once
_MISSES_KEPT = 1024
_AWAITED_TABLE_S = 2.0
_AWAITED_VECTOR_S = 30.0  # its table may be sent after it, and may have to wait for room
_POLL_S = 0.01
_UNRETURNED_BYTES = 8 << 20

_NOTHING = np.empty(0, np.uint64)
_counter = itertools.count()


@dataclass(slots=True, eq=False, repr=False)
class Entry:
    """A secret array, which is why it has no repr."""

    key: bytes
    """Empty if the array is not to be cached."""
    nbytes: int
    group: "_Group"
    array: NDArray[np.uint64]
    """Emptied when the last holder lets go, so that no traceback can keep it in memory."""
    largest: int = 0
    """Found once, so that each request's test against its q costs nothing."""
    serial: int = field(default_factory=_counter.__next__)
    """Stands for these contents even if the key is later used for others."""
    holders: int = 0
    """The leases on it, and one more while it is cached."""
    last_use: int = 0
    awaited_until: float = 0.0
    """A check missed this array and will ask again. Until then, other uploads do not displace it,
    or two products could displace each other's arrays for ever."""

    @property
    def cost(self) -> int:
        return self.nbytes + ENTRY_OVERHEAD_BYTES


@dataclass(slots=True, repr=False)
class _Group:
    """Cached arrays that share a budget. The newest `keep` of them may pass it."""

    budget: int
    keep: int
    entries: OrderedDict[bytes, Entry] = field(default_factory=OrderedDict)
    """The least recently used comes first."""
    arriving: set[Entry] = field(default_factory=set)
    cost: int = 0
    """Of the cached and the arriving."""


class Lease:
    """What one request holds. It is all given back when `release` has been called once, and once
    more for each `retain`."""

    __slots__ = ("_cache", "_users", "entries", "working_bytes")

    def __init__(self, cache: "ArrayCache") -> None:
        self._cache = cache
        self._users = 1
        self.entries: list[Entry] = []
        self.working_bytes = 0

    def hold(self, entry: Entry) -> Entry:
        entry.holders += 1
        self.entries.append(entry)
        return entry

    def retain(self) -> None:
        self._users += 1

    def release(self) -> None:
        self._users -= 1
        if not self._users:
            self._cache.give_back(self)


class ArrayCache:
    """Arrays by key. Every product brings a new x, so vectors have a small budget of their own, and
    do not push out the tags of a matrix that is idle for a while. Nor does a table that is larger
    than the tables' whole budget: the latest such table is kept beside them."""

    def __init__(self, memory_bytes: int) -> None:
        self._memory = memory_bytes
        self.capacity = memory.capacity(memory_bytes)
        self.used = 0
        self._freed = 0  # since the allocator last returned its free pages
        self._vectors = _Group(_VECTOR_BYTES, keep=_VECTORS_KEPT)
        self._tables = _Group(_TABLE_BYTES, keep=0)
        self._large_tables = _Group(0, keep=1)
        self._groups = self._vectors, self._tables, self._large_tables
        self._by_dimensions = {1: self._groups[:1], 2: self._groups[1:]}
        self._missed: Lru[bytes, bool] = Lru(0, keep=_MISSES_KEPT)

    def nbytes(self) -> int:
        """Of the cached arrays."""
        return sum(entry.nbytes for group in self._groups for entry in group.entries.values())

    def find(self, key: bytes, dimensions: int, lease: Lease) -> Entry | None:
        entry = self._use(key, dimensions)
        metrics.LOOKUPS.add(1, "miss" if entry is None else "hit")
        if entry is None:
            self._missed.put(key, True, 0)
            return None
        return lease.hold(entry)

    def intern(self, key: bytes, array: NDArray[np.uint64], lease: Lease) -> Entry:
        """The entry for an array that came in a check: the cached one, if it is the same."""
        entry = self._use(key, array.ndim)
        if entry is not None and np.array_equal(entry.array, array):
            return lease.hold(entry)
        group = self._group_of(array.ndim, array.nbytes)
        entry = Entry(key, array.nbytes, group, array, int(array.max(initial=0)))
        self._take(entry.cost, lease)
        lease.hold(entry)
        if key:
            self._put(entry)
        return entry

    def start_check(self, working_bytes: int, lease: Lease) -> None:
        """Make room for what a check allocates, now that it has found its arrays."""
        self._take(working_bytes, lease)
        lease.working_bytes += working_bytes
        if working_bytes > _UNRETURNED_BYTES:
            self._return_free_pages()
        for entry in lease.entries:
            if entry.awaited_until:
                entry.awaited_until = 0.0
                self._trim(entry.group)

    async def start_upload(
        self, key: bytes, shape: tuple[int, ...], nbytes: int, lease: Lease
    ) -> Entry:
        """Wait until there is room for an array, and return the entry that is to hold it."""
        group = self._group_of(len(shape), nbytes)
        entry = Entry(key, nbytes, group, _NOTHING)
        # A table is of no use without room for its x, which is as large as one of its rows.
        x_cost = 8 * shape[1] + ENTRY_OVERHEAD_BYTES if len(shape) == 2 else 0
        if (needed := entry.cost + x_cost + memory.CHECK_BYTES) > self.capacity:
            what = f"an array of shape {shape}, which has {nbytes:,} bytes,"
            raise memory.never_fits(what, needed, self._memory)
        # After a miss, a master may send both arrays again. The older copy must not be in the way.
        if older := self._use(key, len(shape)):
            if older.awaited_until:
                self._missed.put(key, True, 0)
            self._drop(older)
        # Checks end and uploads have deadlines, so this ends too.
        while not self._make_room(entry.cost + memory.CHECK_BYTES):  # noqa: ASYNC110
            await asyncio.sleep(_POLL_S)
        self.used += entry.cost
        group.arriving.add(entry)
        group.cost += entry.cost
        self._trim(group)
        self._return_free_pages()
        return lease.hold(entry)

    def finish_upload(self, entry: Entry) -> None:
        """Cache an entry whose array is now whole."""
        self._stop_arriving(entry)
        if entry.key:
            if self._missed.get(entry.key):
                self._missed.drop(entry.key)
                seconds = _AWAITED_TABLE_S if entry.array.ndim == 2 else _AWAITED_VECTOR_S
                entry.awaited_until = time.monotonic() + seconds
            self._put(entry)

    def evict(self, keys: Set[bytes]) -> set[int]:
        """Drop these arrays, and return their serials. One that is arriving will not be cached."""
        serials = set()
        for group in self._groups:
            for key in group.entries.keys() & keys:
                serials.add(group.entries[key].serial)
                self._drop(group.entries[key])
            for entry in group.arriving:
                if entry.key in keys:
                    entry.key = b""
        self._return_free_pages()
        return serials

    def give_back(self, lease: Lease) -> None:
        self.used -= lease.working_bytes
        self._freed += lease.working_bytes
        for entry in lease.entries:
            self._let_go(entry)

    def _group_of(self, dimensions: int, nbytes: int) -> _Group:
        if dimensions == 1:
            return self._vectors
        return self._tables if nbytes + ENTRY_OVERHEAD_BYTES <= _TABLE_BYTES else self._large_tables

    def _use(self, key: bytes, dimensions: int) -> Entry | None:
        for group in self._by_dimensions[dimensions]:
            if entry := group.entries.get(key):
                group.entries.move_to_end(key)
                entry.last_use = next(_counter)
                return entry
        return None

    def _put(self, entry: Entry) -> None:
        if older := self._use(entry.key, entry.array.ndim):
            self._drop(older)
        group = entry.group
        group.entries[entry.key] = entry
        group.cost += entry.cost
        entry.holders += 1
        entry.last_use = next(_counter)
        self._trim(group)

    def _trim(self, group: _Group) -> None:
        """Bring a group within its budget, as far as its awaited arrays allow."""
        if (excess := group.cost - group.budget) <= 0:
            return
        now, unwanted = time.monotonic(), []
        older = len(group.entries) - max(group.keep - len(group.arriving), 0)
        for entry in itertools.islice(group.entries.values(), max(older, 0)):
            if entry.awaited_until < now:
                unwanted.append(entry)
                if (excess := excess - entry.cost) <= 0:
                    break
        for entry in unwanted:
            self._drop(entry)

    def _take(self, nbytes: int, lease: Lease) -> None:
        if not self._make_room(nbytes):
            needed = nbytes + sum(entry.cost for entry in lease.entries)
            if needed > self.capacity:
                raise memory.never_fits("this check", needed, self._memory)
            raise LimitError("other requests have filled the verifier's memory; add a verifier")
        self.used += nbytes

    def _make_room(self, nbytes: int) -> bool:
        """Drop the idle arrays used longest ago until `nbytes` are free, or drop none and fail."""
        if (lacking := self.used + nbytes - self.capacity) <= 0:
            return True
        now, unwanted = time.monotonic(), []
        # Awaited vectors must go if they alone are in the way: each may be waiting for this room.
        vectors_go = self._vectors.cost + nbytes > self.capacity
        groups = (group.entries.values() for group in self._groups)
        for entry in heapq.merge(*groups, key=attrgetter("last_use")):
            if entry.holders == 1 and (
                entry.awaited_until < now or (vectors_go and entry.array.ndim == 1)
            ):
                unwanted.append(entry)
                if (lacking := lacking - entry.cost) <= 0:
                    break
        else:
            return False
        for entry in unwanted:
            self._drop(entry)
        return True

    def _drop(self, entry: Entry) -> None:
        del entry.group.entries[entry.key]
        entry.group.cost -= entry.cost
        self._let_go(entry)

    def _let_go(self, entry: Entry) -> None:
        entry.holders -= 1
        if not entry.holders:
            self._stop_arriving(entry)
            entry.array = _NOTHING
            self.used -= entry.cost
            self._freed += entry.cost

    def _stop_arriving(self, entry: Entry) -> None:
        if entry in entry.group.arriving:
            entry.group.arriving.remove(entry)
            entry.group.cost -= entry.cost

    def _return_free_pages(self) -> None:
        """Small arrays leave gaps in the heap, which a large one cannot use."""
        if self._freed > _UNRETURNED_BYTES:
            self._freed = 0
            _machine.trim_allocator()
