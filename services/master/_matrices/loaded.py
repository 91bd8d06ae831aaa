"""The coded forms of stored matrices. They stay for as long as memory, disk and files last."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from sc3 import _machine
from sc3.master._matrices.coded import VERSION_BYTES, CodedMatrix
from sc3.master._storage import Entry, Store

_ALWAYS_KEPT = 2  # such as a matrix and its transpose, which are often used in turn
_FILES_EACH = 3  # its entries, and its limbs and its tags if they are mapped from disk
_OTHER_FILES = 0.5  # of those that the process may open

_Key = tuple[str, int, bool]  # version, fleet size and whether it is transposed


class Placement(Protocol):
    """What must follow the matrices that are loaded and stored."""

    async def add(self, matrix: CodedMatrix, deadline: float) -> None: ...
    def remove(self, matrix: CodedMatrix) -> None: ...
    def keep_only(self, versions: set[bytes]) -> None: ...


@dataclass(slots=True)
class _Slot:
    loading: asyncio.Future[CodedMatrix]
    placed: bool = False
    nbytes: int = 0

    @property
    def matrix(self) -> CodedMatrix | None:
        loading = self.loading
        sound = loading.done() and not loading.cancelled() and not loading.exception()
        return loading.result() if sound else None


class Loaded:
    def __init__(self, store: Store, placement: Placement, most_bytes: float) -> None:
        self._store = store
        self._most_bytes = most_bytes
        self._most_forms = _machine.raise_file_limit() * (1 - _OTHER_FILES) / _FILES_EACH
        self._slots: OrderedDict[_Key, _Slot] = OrderedDict()
        self._placement = placement
        self.reconcile()

    async def get(
        self,
        entry: Entry,
        transposed: bool,
        load: Callable[[Entry, bool], Coroutine[Any, Any, CodedMatrix]],
        deadline: float,
    ) -> CodedMatrix:
        """The matrix, loaded and placed on first use. Callers share one load."""
        key = entry.version, entry.fleet_size, transposed
        if slot := self._slots.get(key):
            self._slots.move_to_end(key)
        else:
            slot = self._slots[key] = _Slot(asyncio.create_task(load(entry, transposed)))
            slot.loading.add_done_callback(partial(self._loading_ended, key, slot))
            self.reconcile()  # which lets it go again, if it has just been deleted
        return slot.loading.result() if slot.placed else await self._place(key, slot, deadline)

    async def adopt(self, entry: Entry, matrix: CodedMatrix, deadline: float) -> None:
        """Place a matrix that has just been stored."""
        key = entry.version, entry.fleet_size, False
        slot = self._slots.pop(key, None)
        if slot is None or slot.matrix is None:
            slot = _Slot(asyncio.get_running_loop().create_future())
            slot.loading.set_result(matrix)
        else:
            slot.matrix.array = matrix.array  # which lets go of the file that was replaced
        self._slots[key] = slot
        self.reconcile()
        await self._place(key, slot, deadline)

    def reconcile(self) -> None:
        """Let go of coded forms that are no longer stored, or are the oldest of too many."""
        stored = {(entry.version, entry.fleet_size) for entry in self._store.list()}
        count = nbytes = 0
        for key, slot in reversed(list(self._slots.items())):
            if key[:2] in stored:
                if not slot.nbytes and slot.matrix:
                    slot.nbytes = slot.matrix.own_bytes
                count, nbytes = count + 1, nbytes + slot.nbytes
                if count <= _ALWAYS_KEPT or (
                    count <= self._most_forms and nbytes <= self._most_bytes
                ):
                    continue
            self._drop(key)
        self._placement.keep_only({bytes.fromhex(version)[:VERSION_BYTES] for version, _ in stored})

    def free_disk(self, nbytes: int) -> None:
        """Let go of the oldest forms while the disk has less free than this."""
        if (short := nbytes - self._store.free_bytes) <= 0:
            return
        oldest = [(key, m.allocated_bytes) for key, s in self._slots.items() if (m := s.matrix)]
        if short <= sum(size for _, size in oldest):  # or they would go for nothing
            for key, size in oldest:
                if short > 0:
                    self._drop(key)
                    short -= size

    def _drop(self, key: _Key) -> None:
        if matrix := self._slots.pop(key).matrix:
            self._placement.remove(matrix)

    async def _place(self, key: _Key, slot: _Slot, deadline: float) -> CodedMatrix:
        matrix = await asyncio.shield(slot.loading)
        if self._slots.get(key) is slot:
            await self._placement.add(matrix, deadline)
            slot.placed = True
        else:
            self._placement.remove(matrix)
        return matrix

    def _loading_ended(self, key: _Key, slot: _Slot, _: object) -> None:
        if slot.matrix is None and self._slots.get(key) is slot:
            del self._slots[key]
        self.reconcile()  # now that its size is known
