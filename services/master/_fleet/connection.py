"""One standing stream to one worker. `replies.py` judges what comes back on it."""

import asyncio
import itertools
import math
import time
from collections import deque
from typing import Any

import grpc

from sc3._core.scheduling import Send
from sc3._rpc import failures, heartbeat
from sc3._rpc.frames import Frame, frames
from sc3._rpc.worker_terms import LEAST_WORKING_BYTES
from sc3.master import _clock as clock
from sc3.master import _threads as threads
from sc3.master._fleet.holdings import Holdings
from sc3.master._fleet.replies import Breach, Product, ProductHandle, Replies, Task, parse
from sc3.v1 import worker_pb2 as pb

__all__ = ["Breach", "Connection", "Hangup", "ProductHandle", "describe"]

_GREETING_S = 20.0
_ASSUMED_BYTES_PER_S = 100e6
_STUCK_S = 60.0
_NOTICE_S = 0.05  # a finished product's notice waits at most this long for a task to travel with
_MOST_ABANDONED = 1024  # tasks of finished products that the worker has yet to refuse
_KERNELS = ("avx512", "avx2", "sdot", "neon", "portable", "numpy")


class Hangup(Exception):
    """The stream is over, through nobody's proven fault."""


class Connection:
    def __init__(self, worker: str, channel: grpc.aio.Channel) -> None:
        self.worker = worker
        self.channel = channel
        self.draining = False
        """Whether it is leaving, by its own word or by discovery's."""
        self.upload_bytes_per_s = _ASSUMED_BYTES_PER_S
        """What background uploads have shown of its link, if that is slow."""
        # Replies come as bytes, so that one which does not parse is seen as the worker's fault.
        work: Any = channel.stream_stream("/sc3.v1.WorkerService/Work", None, None)
        self._call = work()
        self._numbers = itertools.count(1)
        self._outbox: deque[Task] = deque()
        self._finished: list[int] = []
        self._wake = asyncio.Event()
        self._notice: asyncio.TimerHandle | None = None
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
        # A claim below the least counts as the least, so no lie can make a product fail.
        self.working_bytes = max(greeting.working_bytes, LEAST_WORKING_BYTES)
        self.kernel = greeting.kernel if greeting.kernel in _KERNELS else "unknown"
        self.takes_column_runs = greeting.takes_column_runs
        self._replies = Replies(self.worker, self.holdings)

    async def serve(self) -> None:
        """Carry tasks and results until the stream fails, and raise the reason."""
        parts = [asyncio.create_task(p()) for p in (self._reading, self._writing, self._watching)]
        parts.append(asyncio.create_task(heartbeat.exchange(self.channel)))
        try:
            await asyncio.wait(parts, return_when=asyncio.FIRST_COMPLETED)
            errors = [error for part in parts if part.done() and (error := part.exception())]
            raise errors[0]
        finally:
            for part in parts:
                part.cancel()
            self._outbox.clear()

    def open(self, product: Product) -> ProductHandle:
        return ProductHandle(self, product, next(self._numbers), product.matrix.digest)

    def send(self, handle: ProductHandle, send: Send) -> None:
        if product := handle.product:
            if product.matrix.by_columns:
                handle.parts.append(self.open(product))
                handle = handle.parts[-1]
            shape = (len(send.packets), product.matrix.height, product.batch)
            self._outbox.append(Task(handle, send.task, send.packets, shape, send.wants_receipt))
            self._wake.set()

    def close(self, handle: ProductHandle) -> None:
        """End a product here. Its tasks are cancelled."""
        if handle.product is None:
            return
        handle.product = None
        for part in handle.parts:
            self.close(part)
        if self._outbox:
            self._outbox = deque(task for task in self._outbox if task.handle is not handle)
        if not handle.opened:
            return
        self._finished.append(handle.number)
        if handle.tasks:
            self._replies.abandon(handle)
            self._unanswered_since = min(self._unanswered_since, clock.now())
            self._wake.set()
        elif self._notice is None:
            self._notice = asyncio.get_running_loop().call_later(_NOTICE_S, self._say_finished)

    def _say_finished(self) -> None:
        self._notice = None
        self._wake.set()

    async def _watching(self) -> None:
        """Keepalive finds a dead worker, but not one whose gRPC answers while it does nothing."""
        while True:
            await asyncio.sleep(_STUCK_S / 4)
            long_ago = clock.now() - _STUCK_S
            if self._unread_since < long_ago:
                raise Hangup("it has stopped reading")
            if self._unanswered_since < long_ago:
                raise Hangup("it leaves cancelled tasks unanswered")

    async def _reading(self) -> None:
        replies = self._replies
        while True:
            replies.take(await self._read())
            self.draining |= replies.draining
            self._unanswered_since = clock.now() if replies.abandoned else math.inf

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
        self._unread_since = clock.now()
        try:
            await self._call.write(b"".join((request.SerializeToString(), *frame)))
        except (grpc.RpcError, asyncio.InvalidStateError):
            await asyncio.Event().wait()  # the reader is about to learn why
        self._unread_since = math.inf

    async def _write_task(self, task: Task) -> None:
        """The product may be closed at any `await`, and then the rest is left unsent."""
        handle, request = task.handle, pb.WorkRequest()
        last_of_x: tuple[bytes | memoryview, ...] = ()
        if handle.product and not handle.opened:
            *first_parts, last_of_x = _open(task, handle.product, request)
            for part in first_parts:
                await self._write(request, *part)
                request = pb.WorkRequest()
                if handle.product is None:
                    break
        if handle.product is None:
            return
        matrix, stats = handle.product.matrix, handle.product.stats
        held = self.holdings.of(matrix).packets
        attached = list(itertools.filterfalse(held.__contains__, task.packets))
        keep = bool(attached) and matrix.kept and self.holdings.has_room(matrix, len(attached))
        stats.resident_packets += len(task.packets) - len(attached)
        message, number = request.task, next(self._numbers)
        message.number, message.product, message.packets[:] = number, handle.number, task.packets
        message.wants_receipt = task.receipt_due
        if attached:
            message.attached[:], message.keep = attached, keep
            stats.attached_packets += len(attached)
            stats.streamed |= not keep
        self._replies.expect(number, task)
        await self._write(request, *last_of_x)
        for packet in attached:
            block = await threads.compute(matrix.packet_cost(packet), matrix.packet, packet)
            for head, data in frames(block, pb.WorkRequest.PACKET_FIELD_NUMBER):
                if handle.product is None:
                    return
                stats.matrix_bytes += len(data)
                await self._write(pb.WorkRequest(), head, data)
            if keep:
                self.holdings.of(matrix).add([packet])


def describe(error: grpc.aio.AioRpcError) -> str:
    return failures.describe(error.code().name, error.details() or "")


def _open(task: Task, product: Product, request: pb.WorkRequest) -> list[Frame]:
    """Make the request open the product, and return X's frames, of which it must take the first."""
    handle, x_frames = task.handle, product.x_frames(task.packets)
    opening, handle.opened = request.product, True
    opening.number, opening.matrix = handle.number, handle.digest
    opening.product_id = product.stats.product_id
    if product.deadline < math.inf:
        opening.timeout_seconds = max(product.deadline - time.monotonic(), 0.001)
    if product.matrix.by_columns:
        opening.column_blocks = product.matrix.blocks
    product.stats.operand_bytes += sum([len(data) for _, data in x_frames])
    return x_frames
