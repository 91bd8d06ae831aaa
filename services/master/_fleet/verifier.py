"""One verifier: keeping a healthy channel to it, and putting one question."""

import asyncio
import contextlib
import itertools
import math
import time
import weakref
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import grpc
import numpy as np
from grpc_health.v1 import health_pb2, health_pb2_grpc

from sc3._errors import Error
from sc3._rpc import arrays, logs
from sc3._rpc.security import Role, Security
from sc3.master import _threads as threads
from sc3.master._fleet import streaming
from sc3.master._fleet.check_streams import CheckStreams
from sc3.master._fleet.connection import describe
from sc3.master._matrices.coded import CodedMatrix
from sc3.master._matrices.folding import Folding
from sc3.master._telemetry import metrics
from sc3.v1 import master_pb2
from sc3.v1 import verifier_pb2 as pb
from sc3.v1.verifier_pb2_grpc import VerifierServiceStub

if TYPE_CHECKING:
    from sc3.v1.verifier_pb2_grpc import VerifierServiceAsyncStub

_FIRST_RETRY_S, _PROBE_INTERVAL_S = 0.02, 1.0
_PROBE_TIMEOUT_S = 5.0
_SLOWEST_BYTES_PER_S = 5e6
_RESEND_S = 60.0
_ONE = arrays.pack(np.ones(1, np.uint64))

_log = logs.get(__name__)


class Verifier:
    def __init__(self, name: str, address: str) -> None:
        self.name = name
        self.address = address
        self.stub: VerifierServiceAsyncStub | None = None
        """Set while it is ready."""
        self.trouble: str | None = None
        """Why it is not ready. None until the first attempt has ended."""
        self.busy = 0
        self.last_turn = 0
        self.requests = 0
        self._wanted = True
        self._sending_tags: dict[bytes, asyncio.Event] = {}
        # When each matrix's tags were last offered to it, and those that it has had no room for.
        self._offered_at = weakref.WeakKeyDictionary[CodedMatrix, float]()
        self._no_room = weakref.WeakSet[CodedMatrix]()

    def describe(self) -> master_pb2.VerifierInfo:
        return master_pb2.VerifierInfo(
            name=self.name, address=self.address, ready=bool(self.stub), requests=self.requests
        )

    def mark_down(self, trouble: str) -> None:
        """It gets no checks until it next passes a health check."""
        if trouble != self.trouble and self._wanted:
            _log.warning("verifier_unreachable", verifier=self.name, cause=trouble)
        self.stub, self.trouble = None, trouble

    def retire(self) -> None:
        """Make `keep_connected` return, once the checks under way have ended."""
        self.stub, self._wanted = None, False

    async def keep_connected(self, security: Security, on_ready: Callable[[], None]) -> None:
        delay = _FIRST_RETRY_S
        while self._wanted:
            started = time.monotonic()
            try:
                async with security.aio_channel(self.address, Role.VERIFIER) as channel:
                    await self._probe(channel, on_ready)
                    # Closing cancels calls, which products could not tell from being cancelled.
                    while self.busy:  # noqa: ASYNC110 - each call has a timeout
                        await asyncio.sleep(_FIRST_RETRY_S)
            except Error as error:
                self.mark_down(str(error))
            delay = _FIRST_RETRY_S if time.monotonic() - started > _PROBE_INTERVAL_S else delay
            await asyncio.sleep(delay)
            delay = min(1.3 * delay, _PROBE_INTERVAL_S)

    async def _probe(self, channel: grpc.aio.Channel, on_ready: Callable[[], None]) -> None:
        """Return when it is no longer healthy on this channel, or no longer wanted."""
        health: Any = health_pb2_grpc.HealthStub(channel)
        stub = VerifierServiceStub(channel)
        self._streams = CheckStreams(stub)
        while self._wanted:
            try:
                answer = await health.Check(
                    health_pb2.HealthCheckRequest(), timeout=_PROBE_TIMEOUT_S
                )
            except grpc.aio.AioRpcError as error:
                self.mark_down(describe(error))
                return
            if answer.status != health_pb2.HealthCheckResponse.SERVING:
                self.mark_down("it is shutting down")
                return
            if self.stub is None and self._wanted:
                _log.info("verifier_connected", verifier=self.name, address=self.address)
                self.stub, self.trouble = stub, ""
                self._offered_at.clear()  # it may have restarted
                on_ready()
            await asyncio.sleep(_PROBE_INTERVAL_S)

    async def check(
        self,
        request: pb.CheckRequest,
        matrix: CodedMatrix,
        folding: Folding,
        timeout: float,
        *,
        again: bool,
    ) -> pb.CheckResponse:
        """Ask while it is ready. If it has no room for the tags, the master multiplies them."""
        stub, streams = self.stub, self._streams
        assert stub is not None
        self.busy += 1
        try:
            if folding.products is None and not (matrix in self._no_room and self._offered(matrix)):
                request.tags.key, request.x.key = matrix.tags_key, folding.key
                # It should still have x from the product's last check, and x is most of a request.
                if again and (response := await _ask(streams, request, timeout)):
                    return response
                arrays.pack(folding.x, request.x.array)
                if response := await _ask(streams, request, timeout):
                    return response
                sent = await self._send_tags(stub, matrix, timeout)
                if sent and (response := await _ask(streams, request, timeout)):
                    return response
                self._no_room.add(matrix)
            if folding.products is None:
                await threads.compute(matrix.tags.size, folding.multiply_tags)
            assert folding.products is not None
            # To the verifier, these are the tags of a matrix with one column, and x is 1.
            request.tags.key = request.x.key = b""
            arrays.pack(folding.products[:, None], request.tags.array)
            request.x.array.CopyFrom(_ONE)
            return await streams.ask(request, timeout)
        finally:
            self.busy -= 1

    async def preload(self, matrix: CodedMatrix, timeout: float) -> None:
        """If this fails, the first check sends the tags."""
        with self._in_background():
            if self.stub:
                await self._send_tags(self.stub, matrix, timeout)

    async def evict(self, key: bytes, timeout: float) -> None:
        """If this fails, as on an older verifier, the tags stay until their room is needed."""
        with self._in_background():
            if sending := self._sending_tags.get(key):
                await sending.wait()
            if self.stub:
                await self.stub.Evict(pb.EvictRequest(keys=[key]), timeout=timeout)

    @contextlib.contextmanager
    def _in_background(self) -> Iterator[None]:
        self.busy += 1
        try:
            with contextlib.suppress(grpc.aio.AioRpcError, grpc.aio.UsageError):
                yield
        finally:
            self.busy -= 1

    def _offered(self, matrix: CodedMatrix) -> bool:
        return time.monotonic() - self._offered_at.get(matrix, -math.inf) < _RESEND_S

    async def _send_tags(
        self, stub: "VerifierServiceAsyncStub", matrix: CodedMatrix, timeout: float
    ) -> bool:
        """False if it is short of room: it refuses them, or has dropped them soon after they came.

        Products that miss the same tags at once share one upload.
        """
        key, tags = matrix.tags_key, matrix.tags
        if sending := self._sending_tags.get(key):
            await sending.wait()
            return True
        if self._offered(matrix):
            return False
        self._no_room.discard(matrix)
        self._sending_tags[key] = asyncio.Event()
        requests = arrays.messages(tags, pb.CacheRequest, lambda request: request.chunk)
        first = next(requests)
        first.key = key
        try:
            seconds = timeout + tags.nbytes / _SLOWEST_BYTES_PER_S
            await streaming.send(stub.Cache, itertools.chain([first], requests), seconds)
            metrics.SENT.add(tags.nbytes, "tags")
        except grpc.aio.AioRpcError as error:
            if error.code() != grpc.StatusCode.RESOURCE_EXHAUSTED:
                raise
            self._no_room.add(matrix)
        finally:
            self._sending_tags.pop(key).set()
        self._offered_at[matrix] = time.monotonic()
        return matrix not in self._no_room


async def _ask(
    streams: CheckStreams, request: pb.CheckRequest, timeout: float
) -> pb.CheckResponse | None:
    """None if the verifier lacks an array."""
    try:
        return await streams.ask(request, timeout)
    except grpc.aio.AioRpcError as error:
        if error.code() != grpc.StatusCode.NOT_FOUND:
            raise
        return None
