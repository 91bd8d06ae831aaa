"""Brings one worker's cache in line with the plan, in the background."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from functools import partial

import grpc

from sc3._rpc import arrays, logs
from sc3.master import _threads as threads
from sc3.master._fleet import streaming
from sc3.master._fleet.connection import Connection, describe
from sc3.master._matrices.coded import CodedMatrix
from sc3.master._placement.plan import Drops, Uploads
from sc3.master._placement.throttle import UploadThrottle
from sc3.master._telemetry import metrics
from sc3.v1 import worker_pb2 as pb
from sc3.v1.worker_pb2_grpc import WorkerServiceStub

_FIRST_BATCH_BYTES, _THROTTLED_BATCH_BYTES, _MOST_BATCH_BYTES = 1 << 17, 2 << 20, 16 << 20
_BATCH_S = 0.5  # a product's messages wait behind a batch, so on a slow link it must be small
_GROWTH = 8
_BATCH_TIMEOUT_S = 300.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 60.0
_POLL_S = 0.02

_log = logs.get(__name__)


class Uploader:
    """`on_batch` is told whether the plan changed meanwhile, which may outdate the batch."""

    def __init__(
        self, connection: Connection, throttle: UploadThrottle, on_batch: Callable[[bool], None]
    ) -> None:
        self.connection = connection
        self._throttle = throttle
        self._on_batch = on_batch
        self._stub = WorkerServiceStub(connection.channel)
        self._task: asyncio.Task[None] | None = None
        self._retry_delay = _FIRST_RETRY_S
        self._resting_until = 0.0
        self._batch_bytes: float = _FIRST_BATCH_BYTES
        self._drops: Drops = {}
        # What a failed call may have left on the worker. Unless dropped, it takes room for ever.
        self._unconfirmed: defaultdict[bytes, set[int]] = defaultdict(set)
        self.wanted: Uploads = {}
        self.failing = False
        self.progressed_at = 0.0

    def follow(self, uploads: Uploads, drops: Drops) -> None:
        """Replace the plan, from the next batch on."""
        self.wanted, self._drops = uploads, drops
        if (drops or uploads or self._unconfirmed) and (self._task is None or self._task.done()):
            self.progressed_at = time.monotonic()
            self._task = asyncio.create_task(self._run())

    def put_first(self, matrix: CodedMatrix, packets: list[int]) -> None:
        others = {m: p for m, p in self.wanted.items() if m.digest != matrix.digest}
        self.follow({matrix: packets} | others, self._drops)

    def take_over_from(self, earlier: "Uploader") -> None:
        """Drop what went over an earlier connection, and which the greeting does not list.

        A worker that thaws may take it from its socket only after it has greeted us again.
        """
        now = self.connection.holdings.matrices
        sent = [(d, held.packets) for d, held in earlier.connection.holdings.matrices.items()]
        for digest, packets in (*sent, *earlier._unconfirmed.items()):
            if unlisted := packets - now[digest].packets if digest in now else packets:
                self._unconfirmed[digest].update(unlisted)

    def stop(self) -> None:
        """Its connection has ended."""
        self.wanted, self.failing = {}, True
        if self._task:
            self._task.cancel()

    async def _run(self) -> None:
        while self._unconfirmed or self._drops or self.wanted:
            must_drop = bool(self._unconfirmed or self._drops)
            if self._throttle.resting(self._resting_until) and not must_drop:
                self.progressed_at = time.monotonic()  # it is not stuck
                await asyncio.sleep(_POLL_S)
                continue
            plan, worker = self.wanted, self.connection.worker
            try:
                await (self._drop() if must_drop else self._upload())
                self.failing = False
            except (grpc.aio.AioRpcError, grpc.aio.UsageError) as error:  # or a closed channel
                cause = describe(error) if isinstance(error, grpc.aio.AioRpcError) else str(error)
                _log.info("upload_failed", worker=worker, cause=cause)
                self.failing = True
            self._on_batch(plan is not self.wanted)
            del plan  # or a long wait would keep deleted matrices on the disk
            if self.failing:  # making packets costs CPU, which a worker must not be able to burn
                await asyncio.sleep(self._retry_delay)
                self._retry_delay = min(2 * self._retry_delay, _LONGEST_RETRY_S)

    async def _drop(self) -> None:
        for digest, packets in self._drops.items():
            self._unconfirmed[digest].update(packets)
        self._drops = {}
        request = pb.StoreRequest()
        for digest, unwanted in self._unconfirmed.items():
            self.connection.holdings.forget(digest, unwanted)
            request.drop.add(matrix=digest, packets=unwanted)
        await streaming.send(self._stub.Store, [request], _BATCH_TIMEOUT_S)
        self._unconfirmed.clear()

    async def _upload(self) -> None:
        holdings = self.connection.holdings
        matrix, packets = next(iter(self.wanted.items()))
        held = holdings.of(matrix).packets
        most = _THROTTLED_BATCH_BYTES if self._throttle.applies else _MOST_BATCH_BYTES
        largest_packet = matrix.packet_bytes * (matrix.repair_size or 1)
        count = int(min(self._batch_bytes, most) // largest_packet) + 1
        batch = [packet for packet in packets if packet not in held][:count]
        if not batch:
            del self.wanted[matrix]
            return
        self._unconfirmed[matrix.digest].update(batch)
        started = time.monotonic()
        await streaming.send(self._stub.Store, self._requests(matrix, batch), _BATCH_TIMEOUT_S)
        self._resting_until = self._throttle.uploaded(started)
        self._unconfirmed.clear()
        self._retry_delay = _FIRST_RETRY_S
        holdings.of(matrix).add(batch)
        self._measure(holdings.of(matrix).size(batch), time.monotonic() - started)

    def _measure(self, nbytes: int, seconds: float) -> None:
        if seconds > _BATCH_S / 2:  # a shorter time says more about the call than the link
            self.connection.upload_bytes_per_s = nbytes / seconds
            self._batch_bytes = _BATCH_S * nbytes / seconds
        else:
            growth = _BATCH_S / max(seconds, _BATCH_S / _GROWTH)
            self._batch_bytes = max(self._batch_bytes, growth * nbytes)

    async def _requests(
        self, matrix: CodedMatrix, batch: list[int]
    ) -> AsyncIterator[pb.StoreRequest]:
        for packet in batch:
            block = await threads.place(matrix.packet_cost(packet), matrix.packet, packet)
            new = partial(pb.StoreRequest, matrix=matrix.digest, packet=packet)
            for request in arrays.messages(block, new, lambda request: request.chunk):
                yield request
                self.progressed_at = time.monotonic()
            metrics.SENT.add(block.nbytes, "placed")
