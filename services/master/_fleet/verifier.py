"""One verifier: keeping a healthy channel to it, and putting one question."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc
from numpy.typing import NDArray

from sc3._errors import Error
from sc3._rpc import arrays, logs
from sc3._rpc.security import Role, Security
from sc3.master._fleet import streaming
from sc3.master._fleet.check_streams import CheckStreams
from sc3.master._fleet.connection import describe
from sc3.master._matrices.coded import CodedMatrix, Folding
from sc3.master._telemetry import metrics
from sc3.v1 import master_pb2
from sc3.v1 import verifier_pb2 as pb
from sc3.v1.verifier_pb2_grpc import VerifierServiceStub

if TYPE_CHECKING:
    from sc3.v1.verifier_pb2_grpc import VerifierServiceAsyncStub

_FIRST_RETRY_S, _PROBE_INTERVAL_S = 0.02, 1.0
_PROBE_TIMEOUT_S = 5.0
_SLOWEST_BYTES_PER_S = 5e6
_MOST_MISSES = 4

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
        """Ask while it is ready, and send it the arrays that it turns out to lack."""
        stub, streams = self.stub, self._streams
        assert stub is not None
        inline = folding.x.nbytes <= arrays.CHUNK_BYTES
        request.tags.key, request.x.key = matrix.tags_key, folding.key
        self.busy += 1
        try:
            # It should still have x from the product's last check, and x is most of a request.
            if inline and again and (response := await _ask(streams, request, timeout)):
                return response
            if inline:
                arrays.pack(folding.x, request.x.array)
            for misses in range(_MOST_MISSES):
                if response := await _ask(streams, request, timeout):
                    return response
                if not inline:
                    await _upload(stub, folding.key, folding.x, timeout)
                if inline or misses:  # a large x is new each time, and the tags seldom are
                    await self._send_tags(stub, matrix, timeout)
            return await streams.ask(request, timeout)
        finally:
            self.busy -= 1

    async def preload(self, matrix: CodedMatrix, timeout: float) -> None:
        """If this fails, the first check sends the tags."""
        self.busy += 1
        try:
            with contextlib.suppress(grpc.aio.AioRpcError, grpc.aio.UsageError):
                if self.stub:
                    await self._send_tags(self.stub, matrix, timeout)
        finally:
            self.busy -= 1

    async def _send_tags(
        self, stub: "VerifierServiceAsyncStub", matrix: CodedMatrix, timeout: float
    ) -> None:
        """Products that miss the same tags at once share one upload."""
        key = matrix.tags_key
        if sending := self._sending_tags.get(key):
            await sending.wait()
            return
        self._sending_tags[key] = asyncio.Event()
        try:
            await _upload(stub, key, matrix.tags, timeout)
        finally:
            self._sending_tags.pop(key).set()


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


async def _upload(
    stub: "VerifierServiceAsyncStub", key: bytes, array: NDArray[Any], timeout: float
) -> None:
    requests = (
        pb.CacheRequest(key=b"" if index else key, chunk=chunk)
        for index, chunk in enumerate(arrays.chunks(array))
    )
    await streaming.send(stub.Cache, requests, timeout + array.nbytes / _SLOWEST_BYTES_PER_S)
    metrics.SENT.add(array.nbytes, "tags")
