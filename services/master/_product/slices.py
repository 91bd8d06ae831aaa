"""Serves a round to a worker that lacks the room for all of its X at once."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.scheduling import Send
from sc3._rpc.frames import Frame
from sc3.master._fleet.connection import Connection
from sc3.master._fleet.replies import Product, ProductHandle
from sc3.master._product.operand import OperandFrames


class SlicedHandle:
    """To the round it is a handle, and to the connection a product.

    Each task goes to the worker once for each slice of X's columns, one after another.
    """

    def __init__(self, connection: Connection, whole: Product, x: NDArray[Any], width: int) -> None:
        self.connection = connection
        self.matrix, self.stats, self.deadline = whole.matrix, whole.stats, whole.deadline
        self.batch = width
        self._whole, self._x, self._width = whole, x, width
        self._sends: deque[Send] = deque()
        self._results: list[NDArray[Any]] = []  # of the first send's slices so far
        self._handle: ProductHandle | None = None

    def send(self, send: Send) -> None:
        self._sends.append(send)
        if self._handle is None:
            self._send_slice()

    def close(self) -> None:
        if self._handle:
            self._handle.close()
        self._handle = None

    def _send_slice(self) -> None:
        send, start = self._sends[0], len(self._results) * self._width
        x = self._x[..., start : start + self._width]
        self._frames, self.batch = OperandFrames(np.ascontiguousarray(x)), x.shape[-1]
        self._handle = self.connection.open(self)
        self._handle.send(replace(send, wants_receipt=send.wants_receipt and not start))

    def x_frames(self, packets: list[int]) -> list[Frame]:
        return self._frames.of(packets)

    def received(self, task: int) -> None:
        self._whole.received(task)

    def computed(self, worker: str, task: int, packets: list[int], result: NDArray[Any]) -> None:
        self.close()
        results = self._results
        results.append(result)
        if whole := len(results) * self._width >= self._whole.batch:
            self._sends.popleft()
            self._results = []
        if self._sends:
            self._send_slice()
        if whole:
            self._whole.computed(worker, task, packets, np.concatenate(results, axis=2))

    def refused(self, worker: str) -> None:
        self._whole.refused(worker)
