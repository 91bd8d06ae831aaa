"""The coded forms of the stored matrices that were used last."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from sc3.master._matrices.coded import VERSION_BYTES, CodedMatrix
from sc3.master._storage import Entry, Store

_MOST_LOADED = 64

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

    @property
    def matrix(self) -> CodedMatrix | None:
        loading = self.loading
        sound = loading.done() and not loading.cancelled() and not loading.exception()
        return loading.result() if sound else None


class Loaded:
    def __init__(self, store: Store, placement: Placement) -> None:
        self._store = store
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
            slot.loading.add_done_callback(partial(self._forget_if_failed, key, slot))
            self.reconcile()  # which lets it go again, if it has just been deleted
        return slot.loading.result() if slot.placed else await self._place(key, slot, deadline)

    async def adopt(self, entry: Entry, matrix: CodedMatrix, deadline: float) -> None:
        """Place a matrix that has just been stored."""
        key = entry.version, entry.fleet_size, False
        slot = self._slots.pop(key, None)
        if slot is None or slot.matrix is None:
            slot = _Slot(asyncio.get_running_loop().create_future())
            slot.loading.set_result(matrix)
        self._slots[key] = slot
        self.reconcile()
        await self._place(key, slot, deadline)

    def reconcile(self) -> None:
        """Let go of coded forms that are no longer stored, or are the oldest of too many."""
        stored = {(entry.version, entry.fleet_size) for entry in self._store.list()}
        current = [key for key in self._slots if key[:2] in stored][-_MOST_LOADED:]
        for key in self._slots.keys() - current:
            if matrix := self._slots.pop(key).matrix:
                self._placement.remove(matrix)
        self._placement.keep_only({bytes.fromhex(version)[:VERSION_BYTES] for version, _ in stored})

    async def _place(self, key: _Key, slot: _Slot, deadline: float) -> CodedMatrix:
        matrix = await asyncio.shield(slot.loading)
        if self._slots.get(key) is slot:
            await self._placement.add(matrix, deadline)
            slot.placed = True
        else:
            self._placement.remove(matrix)
        return matrix

    def _forget_if_failed(self, key: _Key, slot: _Slot, _: object) -> None:
        if slot.matrix is None and self._slots.get(key) is slot:
            del self._slots[key]
