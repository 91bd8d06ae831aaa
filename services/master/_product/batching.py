"""Narrow products that wait for the same matrix go as one.

One vector is bound by the workers' memory, so sixteen cost little more. A matrix runs one batch at
a time, and whatever arrives meanwhile is the next: no product waits for a timer. Each caller's X is
encoded and decoded apart, and the integer product is exact, so its bits, and its errors, are those
that it would have had alone.
"""

import asyncio
import itertools
import math
from collections.abc import Awaitable, Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._errors import Error
from sc3.master._product.fair_semaphore import FairSemaphore
from sc3.master._product.order import Order

_MOST_COLUMNS = 64

Run = Callable[[Sequence[Order], NDArray[Any]], Awaitable[NDArray[Any]]]


@dataclass(slots=True)
class _Waiter:
    order: Order
    x: NDArray[Any]
    y: asyncio.Future[NDArray[Any]]
    """Cancelled if its caller has left."""


class Batcher:
    """`run` multiplies integers. A batch takes one of the `places`, and stays within
    `most_entries` of X or of the result."""

    def __init__(self, run: Run, places: FairSemaphore, most_entries: int) -> None:
        self._run = run
        self._places = places
        self._most_entries = most_entries
        self._queues: dict[Hashable, list[_Waiter]] = {}  # one for each batch that is running

    async def join(self, order: Order, x: NDArray[Any]) -> NDArray[Any]:
        # A product with no deadline has other rules for giving up.
        key = order.matrix, order.stats.policy, order.deadline == math.inf
        if key not in self._queues:
            # The place comes first, so that a client at its limit holds up no other's products.
            await self._places.acquire(order.client)
            try:
                if key not in self._queues:
                    return await self._run_alone(key, order, x)
            finally:
                self._places.release(order.client)
        waiter = _Waiter(order, x, asyncio.get_running_loop().create_future())
        self._queues[key].append(waiter)
        return await waiter.y

    async def _run_alone(self, key: Hashable, order: Order, x: NDArray[Any]) -> NDArray[Any]:
        self._queues[key] = []
        try:
            return await self._run([order], x)
        finally:
            self._start_next(key)

    def _start_next(self, key: Hashable) -> None:
        queue = [waiter for waiter in self._queues.pop(key) if not waiter.y.done()]
        if not queue:
            return
        most = min(_MOST_COLUMNS, self._most_entries // queue[0].order.matrix.longer_side)
        widths = itertools.accumulate(waiter.x.shape[1] for waiter in queue)
        count = max(1, sum(width <= most for width in widths))
        batch, self._queues[key] = queue[:count], queue[count:]
        task = asyncio.create_task(self._run_together(batch))

        def ended(_: object) -> None:
            self._start_next(key)
            for waiter in batch:
                if not waiter.y.done():
                    waiter.y.set_exception(Error("the product was cut short; try again"))

        def cancel_if_unwanted(y: asyncio.Future[NDArray[Any]]) -> None:
            if y.cancelled() and all(waiter.y.done() for waiter in batch):
                task.cancel()

        task.add_done_callback(ended)
        for waiter in batch:
            waiter.y.add_done_callback(cancel_if_unwanted)

    async def _run_together(self, batch: list[_Waiter]) -> None:
        holder = batch[0].order.matrix.digest.hex()  # a batch belongs to no one client
        await self._places.acquire(holder)
        try:
            x = np.hstack([waiter.x for waiter in batch])
            y = await self._run([waiter.order for waiter in batch], x)
        except Exception as error:  # the fleet's, since each X has been found valid
            for waiter in batch:
                if not waiter.y.done():
                    waiter.y.set_exception(error)
            return
        finally:
            self._places.release(holder)
        start = 0
        for waiter in batch:
            stop = start + waiter.x.shape[1]
            if not waiter.y.done():
                waiter.y.set_result(np.ascontiguousarray(y[:, start:stop]))
            start = stop
