"""Stored matrices: putting, deleting and encoding them.

A product holds its CodedMatrix, which never changes. So a replace or a delete cannot reach it.
"""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Sized
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core import formats
from sc3._core.formats.settings import default_rtol
from sc3._errors import NotFoundError
from sc3._rpc import arrays, logs
from sc3.master import _threads as threads
from sc3.master._matrices.coded import CodedMatrix, encoding_bytes
from sc3.master._matrices.loaded import Loaded, Placement
from sc3.master._memory import Memory
from sc3.master._storage import Entry, Store, Stored

_DISK_COPIES = 2  # the limbs of most matrices take no more than this many times their own bytes

_log = logs.get(__name__)


class Catalog:
    def __init__(self, store: Store, memory: Memory, placement: Placement, workers: Sized) -> None:
        self.store = store
        self.memory = memory
        self._workers = workers
        self._loaded = Loaded(store, placement, memory.form_bytes)

    def check_room(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        """Refuse a matrix that the master's memory could not encode."""
        self.memory.require(*_encoding_room(shape, dtype))

    def entry(self, name: str, version: str = "") -> Entry:
        entry = self.store.entry(name)
        if version and version != entry.version:
            raise NotFoundError(
                f"the matrix {name!r} was replaced; client.matrix({name!r}) gives the new one"
            )
        return entry

    async def open(self, entry: Entry) -> Stored:
        stored = await asyncio.to_thread(self.store.open, entry.name)
        if stored.entry != entry:
            raise NotFoundError(
                f"the matrix {entry.name!r} was replaced during the call; try again"
            )
        return stored

    async def put(
        self,
        name: str,
        header: arrays.Header,
        rtol: float | None,
        modulus: int | None,
        pieces: AsyncIterator[bytes],
        deadline: float,
    ) -> Entry:
        formats.check_settings(header.dtype, rtol, modulus)
        if header.dtype.kind in "fc" and rtol is None:
            rtol = default_rtol(header.dtype)  # stored, so that it outlasts a new default
        self.check_room(header.shape, header.dtype)
        self._loaded.free_disk((1 + _DISK_COPIES) * header.nbytes)
        fleet_size = len(self._workers)
        begin = partial(self.store.begin, rtol=rtol, modulus=modulus, fleet_size=fleet_size)
        upload = await asyncio.to_thread(begin, name, header.dtype, header.shape)
        try:
            async for data in pieces:
                arrays.check_data(header.dtype, data, header.nbytes)
                await asyncio.to_thread(upload.write, data)
            stored = await asyncio.to_thread(upload.seal)
            # Encoding comes first, since it refuses NaN and must leave the old matrix in place.
            matrix = await self._encode(stored, False)
            await asyncio.to_thread(upload.commit)
        finally:
            await self._change(upload.abort)  # nothing, after a commit; else it frees the room
        entry = stored.entry
        _log.info("matrix_stored", name=name, shape=entry.shape, dtype=entry.dtype)
        await self._loaded.adopt(entry, matrix, deadline)
        return entry

    async def delete(self, name: str, version: str) -> None:
        await self._change(partial(self.store.delete, name, version))
        _log.info("matrix_deleted", name=name)

    async def coded(self, entry: Entry, transposed: bool, deadline: float) -> CodedMatrix:
        """The matrix, encoded and placed on first use."""
        return await self._loaded.get(entry, transposed, self._load, deadline)

    async def one_shot(
        self, array: NDArray[Any], rtol: float | None, modulus: int | None
    ) -> CodedMatrix:
        allocate, size = self.memory.temporary.allocate, len(self._workers)
        code = partial(CodedMatrix, array, allocate, rtol=rtol, modulus=modulus, fleet_size=size)
        return await self._build(array.shape, array.dtype, code)

    async def _load(self, entry: Entry, transposed: bool) -> CodedMatrix:
        self.check_room(entry.shape[:: -1 if transposed else 1], entry.dtype)
        self._loaded.free_disk(_DISK_COPIES * entry.nbytes)
        stored = await self.open(entry)
        await threads.prepare(stored.array.size, stored.verify)
        return await self._encode(stored, transposed)

    async def _encode(self, stored: Stored, transposed: bool) -> CodedMatrix:
        entry = stored.entry
        code = partial(
            CodedMatrix,
            stored.array,
            self.memory.resident.allocate,
            rtol=entry.rtol,
            modulus=entry.modulus,
            fleet_size=entry.fleet_size,
            version=entry.version,
            transposed=transposed,
        )
        return await self._build(entry.shape[:: -1 if transposed else 1], entry.dtype, code)

    async def _build(
        self, shape: tuple[int, ...], dtype: np.dtype[Any], code: Callable[[], CodedMatrix]
    ) -> CodedMatrix:
        async with self.memory.working(*_encoding_room(shape, dtype)):
            matrix = await threads.prepare(math.prod(shape), code)
        self.memory.require(matrix.vector_bytes, f"multiplying a matrix of shape {tuple(shape)}")
        return matrix

    async def _change(self, change: Callable[[], None]) -> None:
        """Workers must follow a change to the store, even if its caller has given up."""
        changing = asyncio.get_running_loop().run_in_executor(None, change)
        changing.add_done_callback(lambda _: self._loaded.reconcile())
        await asyncio.shield(changing)


def _encoding_room(shape: tuple[int, ...], dtype: np.dtype[Any]) -> tuple[int, str]:
    """The working room for encoding a matrix, and what an error calls that work."""
    nbytes = encoding_bytes(*formats.real_shape(shape, dtype))
    return nbytes, f"encoding a matrix of shape {tuple(shape)}"
