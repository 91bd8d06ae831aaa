"""One product from the user's X to the user's result: encode, run rounds, decode.

A wide X is cut into slices of columns twice over: first so that the master's memory is bounded,
and then, as integers, so that each round fits the smallest worker.
"""

import asyncio
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core import formats
from sc3._core.scheduling import Thrift
from sc3._rpc.worker_terms import ENTRY_BYTES, LEAST_WORKING_BYTES
from sc3.master import _threads as threads
from sc3.master._coded import Allocate, CodedMatrix
from sc3.master._fleet import Fleet
from sc3.master._ledger import Ledger
from sc3.master._placer import Placer
from sc3.master._round import Round, work_shape
from sc3.master._turns import Turns
from sc3.master._verifiers import Verifiers

_SLICE_ENTRIES = 1 << 22  # of X or of the result
_LARGE_ENTRIES = 1 << 19
_LARGE_AT_ONCE = 3
_AT_ONCE, _AT_ONCE_PER_CLIENT = 32, 8
_MOST_WORKING_BYTES = 256 << 20


@dataclass(frozen=True, slots=True)
class Order:
    matrix: CodedMatrix
    x: NDArray[Any]
    """2-D."""
    client: str
    ledger: Ledger
    deadline: float


class Products:
    def __init__(
        self, fleet: Fleet, verifiers: Verifiers, placer: Placer, allocate: Allocate
    ) -> None:
        self._fleet = fleet
        self._verifiers = verifiers
        self._placer = placer
        self._allocate = allocate
        self._turns = Turns(_AT_ONCE, _AT_ONCE_PER_CLIENT)
        self._large = Turns(_LARGE_AT_ONCE, _LARGE_AT_ONCE)

    async def multiply(self, order: Order) -> formats.Decoded:
        form, batch = order.matrix.format, order.x.shape[1]
        width = max(1, _SLICE_ENTRIES // max(order.matrix.limb_rows, form.columns, 1))
        if batch <= width:
            return await self._slice(order, 0, batch)
        dtype = form.result_dtype(order.x.dtype)
        value = await asyncio.to_thread(self._allocate, (form.rows, batch), dtype)
        factors: list[NDArray[np.float64]] = []
        for start in range(0, batch, width):
            part = await self._slice(order, start, start + width)
            # Even one column touches every page of `value`, which may be on disk.
            await asyncio.to_thread(np.copyto, value[:, start : start + width], part.value)
            if part.bound_factors is not None:  # the rows' factors are the same in every slice
                factors.append(part.bound_factors[form.rows if factors else 0 :].copy())
        return formats.Decoded(value, np.concatenate(factors) if factors else None)

    async def _slice(self, order: Order, start: int, stop: int) -> formats.Decoded:
        matrix, x = order.matrix, order.x[:, start:stop]
        entries = max(matrix.limb_rows, matrix.columns) * x.shape[1]
        # Large slices queue apart, so that a small one never waits for them.
        async with (self._large if entries > _LARGE_ENTRIES else self._turns).take(order.client):
            operand = await threads.compute(x.size, partial(matrix.format.encode_operand, x, start))
            y = await self._integer_product(order, operand.integers)
            with order.ledger.timing("decode"):
                return await threads.compute(y.size, partial(matrix.format.decode, operand, y))

    async def _integer_product(self, order: Order, operand: NDArray[Any]) -> NDArray[Any]:
        matrix, batch = order.matrix, operand.shape[1]
        if not matrix.blocks or not batch:
            return np.zeros((matrix.limb_rows, batch))
        connections = (worker.usable for worker in self._fleet.workers.values())
        room = min((c.working_bytes for c in connections if c), default=0)
        # A worker's claim is held to a range, so it can neither shred a product nor bloat a task.
        room = min(max(room, LEAST_WORKING_BYTES), _MOST_WORKING_BYTES)
        # X gets half of what an attached packet leaves, and the rest is for a few tasks.
        spare = room - matrix.packet_bytes
        widest = max(1, spare // (2 * ENTRY_BYTES * max(matrix.columns, 8 * matrix.height)))
        width = -(-batch // -(-batch // widest))
        thrift = Thrift(
            most_packets=max(1, room // (16 * ENTRY_BYTES * matrix.height * width)),
            most_attached=max(1, room // (16 * matrix.packet_bytes)),
        )
        parts = []
        for start in range(0, batch, width):
            part = operand[:, start : start + width]
            round_ = Round(self._fleet, self._verifiers, matrix, part, order.ledger, order.deadline)
            with self._placer.using(matrix, work_shape(matrix, part.shape[1])):
                parts.append(await round_.run(thrift))
        if len(parts) == 1:
            return parts[0]
        return await threads.compute(matrix.limb_rows * batch, partial(np.hstack, parts))
