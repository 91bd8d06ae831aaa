"""One standing stream to one worker. `_replies.py` judges what comes back on it."""

import asyncio
import itertools
import math
import time
from collections import deque
from functools import partial
from typing import Any

import grpc

from sc3._rpc.frames import Frame, frames
from sc3.master import _limits as limits
from sc3.master import _metrics as metrics
from sc3.master import _threads as threads
from sc3.master._holdings import Holdings
from sc3.master._replies import Breach, Product, Replies, Seat, Task, parse
from sc3.v1 import worker_pb2 as pb

__all__ = ["Breach", "Connection", "Hangup", "Seat", "describe"]

_GREETING_S = 20.0
_STUCK_S = 60.0
_FAREWELL_S = 0.05  # a finished product's notice waits this long for a task to travel with
_MOST_ABANDONED = 1024  # tasks of finished products that the worker has yet to refuse
_KERNELS = ("avx512", "avx2", "portable", "numpy")


class Hangup(Exception):
    """The stream is over, through nobody's proven fault."""


class Connection:
    def __init__(self, worker: str, channel: grpc.aio.Channel) -> None:
        self.worker = worker
        self.channel = channel
        self.draining = False
        """Whether it is leaving, by its own word or by discovery's."""
        # Replies come as bytes, so that one which does not parse is seen as the worker's fault.
        work: Any = channel.stream_stream("/sc3.v1.WorkerService/Work", None, None)
        self._call = work()
        self._numbers = itertools.count(1)
        self._outbox: deque[Task] = deque()
        self._finished: list[int] = []
        self._wake = asyncio.Event()
        self._farewell: asyncio.TimerHandle | None = None
        self._unread_since = self._unanswered_since = math.inf

    async def greet(self) -> None:
        try:
            async with asyncio.timeout(_GREETING_S):
                response = parse(await self._read())
        except TimeoutError:
            raise Hangup("it did not answer") from None
        if not response.HasField("greeting"):
            raise Breach("it did not begin with a greeting")
        greeting = response.greeting
        self.holdings = Holdings(greeting.cache_bytes, greeting.holdings)
        self.working_bytes = greeting.working_bytes
        self.kernel = greeting.kernel if greeting.kernel in _KERNELS else "unknown"
        self._replies = Replies(self.worker, self.holdings)

    async def serve(self) -> None:
        """Carry tasks and results until the stream fails, and raise the reason."""
        parts = [asyncio.create_task(p()) for p in (self._reading, self._writing, self._watching)]
        try:
            await asyncio.wait(parts, return_when=asyncio.FIRST_COMPLETED)
            errors = [error for part in parts if part.done() and (error := part.exception())]
            raise errors[0]
        finally:
            for part in parts:
                part.cancel()
            self._outbox.clear()

    def seat(self, product: Product) -> Seat:
        return Seat(self, product, next(self._numbers), product.matrix.digest)

    def send(self, seat: Seat, name: int, packets: list[int], wants_receipt: bool) -> None:
        if product := seat.product:
            shape = (len(packets), product.matrix.height, product.operand.shape[1])
            self._outbox.append(Task(seat, name, packets, shape, wants_receipt))
            self._wake.set()

    def close(self, seat: Seat) -> None:
        """End a product here. Its tasks are cancelled."""
        if seat.product is None:
            return
        seat.product = None
        if self._outbox:
            self._outbox = deque(task for task in self._outbox if task.seat is not seat)
        if not seat.opened:
            return
        self._finished.append(seat.number)
        if seat.tasks:
            self._replies.abandon(seat)
            self._unanswered_since = min(self._unanswered_since, time.monotonic())
            self._wake.set()
        elif self._farewell is None:
            self._farewell = asyncio.get_running_loop().call_later(_FAREWELL_S, self._wake.set)

    async def _watching(self) -> None:
        """Keepalive finds a dead worker, but not one whose gRPC answers while it does nothing."""
        while True:
            await asyncio.sleep(_STUCK_S / 4)
            long_ago = time.monotonic() - _STUCK_S
            if self._unread_since < long_ago:
                raise Hangup("it has stopped reading")
            if self._unanswered_since < long_ago:
                raise Hangup("it leaves cancelled tasks unanswered")

    async def _reading(self) -> None:
        replies = self._replies
        while True:
            replies.take(await self._read())
            self.draining |= replies.draining
            self._unanswered_since = time.monotonic() if replies.abandoned else math.inf

    async def _read(self) -> bytes:
        try:
            data: bytes = await self._call.read()
        except grpc.aio.AioRpcError as error:
            if "larger than max" in (error.details() or ""):
                raise Breach("it sent an oversized message") from None
            raise Hangup(describe(error)) from None
        if not isinstance(data, bytes):
            raise Hangup("it closed the connection")
        return data

    async def _writing(self) -> None:
        while True:
            await self._wake.wait()
            self._wake.clear()
            while self._outbox:
                await self._write_task(self._outbox.popleft())
            if self._finished:
                await self._write(pb.WorkRequest())

    async def _write(self, request: pb.WorkRequest, *frame: bytes | memoryview) -> None:
        if self._replies.abandoned > _MOST_ABANDONED:
            raise Hangup("it leaves cancelled tasks unanswered")
        if self._finished:
            request.finished_products.extend(self._finished)
            self._finished.clear()
        if self._farewell:
            self._farewell.cancel()
            self._farewell = None
        self._unread_since = time.monotonic()
        try:
            await self._call.write(b"".join((request.SerializeToString(), *frame)))
        except (grpc.RpcError, asyncio.InvalidStateError):
            await asyncio.Event().wait()  # the reader is about to learn why
        self._unread_since = math.inf

    async def _write_task(self, task: Task) -> None:
        seat = task.seat
        request, last_of_x = (pb.WorkRequest(), ()) if seat.opened else await self._open(seat)
        if seat.product is None:
            return
        matrix, ledger = seat.product.matrix, seat.product.ledger
        held = self.holdings.of(matrix).packets
        attached = [packet for packet in task.packets if packet not in held]
        keep = bool(attached) and matrix.kept and self.holdings.has_room(matrix, len(attached))
        ledger.dispatched(len(task.packets), len(attached), keep)
        number = next(self._numbers)
        self._replies.expect(number, task)
        message = request.task
        message.number, message.product, message.packets[:] = number, seat.number, task.packets
        message.attached[:], message.keep, message.wants_receipt = attached, keep, task.receipt_due
        await self._write(request, *last_of_x)
        for packet in attached:
            block = await threads.compute(
                matrix.packet_cost(packet), partial(matrix.packet, packet)
            )
            for head, data in frames(block, pb.WorkRequest.PACKET_FIELD_NUMBER):
                if seat.product is None:
                    return
                ledger.matrix_bytes += len(data)
                await self._write(pb.WorkRequest(), head, data)
            if keep:
                self.holdings.of(matrix).packets.add(packet)

    async def _open(self, seat: Seat) -> tuple[pb.WorkRequest, Frame | tuple[()]]:
        """Send X, but for its last part, which is returned to travel with the first task."""
        if seat.product and not limits.has_room(self.working_bytes, seat.product.matrix):
            seat.product.refused(self.worker)  # as it would, but only after all of X had come
        if seat.product is None:
            return pb.WorkRequest(), ()
        seat.opened = True
        metrics.OPERAND_BYTES.inc(seat.product.operand.nbytes)
        parts = frames(seat.product.operand, pb.WorkRequest.OPERAND_FIELD_NUMBER)
        request, part = _opening(seat.number, seat.product), next(parts)
        for following in parts:
            await self._write(request, *part)
            request, part = pb.WorkRequest(), following
            if seat.product is None:
                break
        return request, part


def describe(error: grpc.aio.AioRpcError) -> str:
    """The details may be the peer's own words, so they are cut short and made printable."""
    details = "".join(c for c in (error.details() or "")[:300] if c.isprintable())
    return f"{error.code().name}: {details}"


def _opening(number: int, product: Product) -> pb.WorkRequest:
    request, left = pb.WorkRequest(), product.deadline - time.monotonic()
    opening = request.product
    opening.number, opening.matrix = number, product.matrix.digest
    opening.timeout_seconds = 0 if left == math.inf else max(left, 0.001)
    opening.product_id = product.ledger.product_id
    return request
