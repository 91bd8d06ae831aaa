"""One product from the user's X to the user's result: admit, encode, run rounds, decode.

A wide X is cut into slices of columns twice over: first so that the master's memory is bounded,
and then, as integers, so that each round fits the master and the workers.
"""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core import formats
from sc3.master import _threads as threads
from sc3.master._fleet.verifiers import Verifiers
from sc3.master._fleet.workers import Fleet
from sc3.master._memory import Memory
from sc3.master._placement.placer import Placer
from sc3.master._product.batching import Batcher
from sc3.master._product.fair_semaphore import FairSemaphore
from sc3.master._product.order import Order
from sc3.master._product.room import round_width
from sc3.master._product.round import Round
from sc3.master._telemetry.recorder import Recorder

_SLICE_ENTRIES = 1 << 22  # of X or of the result
_LARGE_ENTRIES = 1 << 19
_LARGE_AT_ONCE = 3
_AT_ONCE, _AT_ONCE_PER_CLIENT = 32, 8
_BATCHED_VECTORS = 8  # a wider X gains little from company
_ENCODING_BYTES = 48  # of the master's memory, for an entry of X
_UNCOUNTED_BYTES = 1 << 20
_NOTHING = contextlib.nullcontext()


class Products:
    def __init__(
        self,
        fleet: Fleet,
        verifiers: Verifiers,
        placer: Placer,
        recorder: Recorder,
        memory: Memory,
    ) -> None:
        self._fleet = fleet
        self._verifiers = verifiers
        self._placer = placer
        self._recorder = recorder
        self._memory = memory
        self._slice_entries = min(_SLICE_ENTRIES, memory.work_bytes // _ENCODING_BYTES)
        # Large slices queue apart, so that a small one never waits for them.
        self._small = FairSemaphore(_AT_ONCE, _AT_ONCE_PER_CLIENT)
        self._large = FairSemaphore(_LARGE_AT_ONCE, _LARGE_AT_ONCE)
        self._batcher = Batcher(self._run, self._small, _LARGE_ENTRIES)

    async def multiply(self, order: Order, x: NDArray[Any]) -> formats.Decoded:
        """The verified product of the order's matrix and the 2-D `x`."""
        matrix, form, batch = order.matrix, order.matrix.format, x.shape[1]
        if form.rtol == 0:
            async with self._room(_ENCODING_BYTES * form.columns, "encoding x"):
                expansion = await threads.prepare(x.size, form.expansion, x)
        else:
            expansion = form.expansion(x)
        each = matrix.longer_side * expansion  # entries for a vector
        if matrix.kept and batch <= min(_BATCHED_VECTORS, _LARGE_ENTRIES // each):
            operand = await threads.compute(x.size * expansion, form.encode_operand, x)
            y = await self._batcher.join(order, operand.integers)
            return await self._decode(order, x, operand, y)
        width = max(1, self._slice_entries // each)
        if batch <= width:
            return await self._slice(order, x, 0, expansion)
        dtype = form.result_dtype(x.dtype)
        value = await asyncio.to_thread(self._memory.temporary.allocate, (form.rows, batch), dtype)
        factors: list[NDArray[np.float64]] = []
        lost_digits = False
        for start in range(0, batch, width):
            part = await self._slice(order, x[:, start : start + width], start, expansion)
            # Even one column touches every page of `value`, which may be on disk.
            await asyncio.to_thread(np.copyto, value[:, start : start + width], part.value)
            factors += part.factors[1 if factors else 0 :]  # the rows' are the same in every slice
            lost_digits |= part.lost_digits
        return formats.Decoded(value, tuple(factors), lost_digits)

    async def _slice(
        self, order: Order, x: NDArray[Any], start: int, expansion: int
    ) -> formats.Decoded:
        form, vectors = order.matrix.format, x.shape[1] * expansion
        places = self._large if order.matrix.longer_side * vectors > _LARGE_ENTRIES else self._small
        await places.acquire(order.client)
        try:
            entries = form.columns * vectors
            async with self._room(_ENCODING_BYTES * entries, "encoding x"):
                operand = await threads.compute(entries, form.encode_operand, x, start)
            return await self._decode(order, x, operand, await self._run([order], operand.integers))
        finally:
            places.release(order.client)

    async def _decode(
        self, order: Order, x: NDArray[Any], operand: formats.Operand, y: NDArray[Any]
    ) -> formats.Decoded:
        form, a, started = order.matrix.format, order.matrix.array, time.monotonic()
        result = await threads.compute(y.size, form.decode, operand, y)
        if operand.may_lose_digits and a is not None:
            entries = a.size * x.shape[1]
            parts = 2 if result.value.dtype.kind == "c" else 1
            async with self._room(_ENCODING_BYTES * x.size * parts, "looking for lost digits"):
                result.lost_digits = await threads.compute(
                    entries, form.has_lost_digits, a, x, result
                )
        order.stats.decode_s += time.monotonic() - started
        return result

    async def _run(self, orders: Sequence[Order], x: NDArray[Any]) -> NDArray[Any]:
        """The integer product, in as many rounds as the working rooms call for."""
        matrix, batch = orders[0].matrix, x.shape[1]
        if not matrix.blocks or not batch:
            return np.zeros((matrix.limb_rows, batch))
        width = round_width(matrix, batch, self._fleet.workers.values(), self._memory.work_bytes)
        if width == batch:
            return await self._round(orders, x)
        shape = matrix.limb_rows, batch
        y = await asyncio.to_thread(self._memory.temporary.allocate, shape, np.int64)
        for start in range(0, batch, width):
            part = await self._round(orders, x[:, start : start + width])
            await asyncio.to_thread(np.copyto, y[:, start : start + width], part, "unsafe")
            del part
        return y

    async def _round(self, orders: Sequence[Order], x: NDArray[Any]) -> NDArray[Any]:
        matrix = orders[0].matrix
        async with self._room(matrix.vector_bytes * x.shape[1], "this product"):
            round_ = Round(self._fleet, self._verifiers, orders, x)
            self._placer.product_began()
            try:
                return await round_.run()
            finally:
                self._placer.product_ended(matrix, round_.work)
                self._recorder.round_ended(round_.stats)

    def _room(self, nbytes: int, what: str) -> contextlib.AbstractAsyncContextManager[None]:
        """A small product never waits for memory."""
        return self._memory.working(nbytes, what) if nbytes > _UNCOUNTED_BYTES else _NOTHING
