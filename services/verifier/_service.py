"""VerifierService: finds a request's arrays, runs its checks, and counts what they found."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Executor
from typing import Any, NoReturn, TypeAlias, TypeVar

import grpc

from sc3._core.integrity import DEFAULT_HASH, Hash, Verdict
from sc3._errors import Error, InputError, LimitError, NotFoundError
from sc3._rpc import arrays, logs, status
from sc3._rpc.checks import check_counts
from sc3._rpc.standing import StandingCalls
from sc3.v1 import verifier_pb2 as pb
from sc3.v1 import verifier_pb2_grpc as rpc
from sc3.verifier import _checking as checking
from sc3.verifier import _metrics as metrics
from sc3.verifier._cache import ArrayCache, Entry, Lru
from sc3.verifier._request import Job, read_hash, read_header, read_job, read_key

# Work up to these sizes runs on the loop, where it costs less than a trip to a thread and back.
_INLINE_TAG_ENTRIES = 1 << 21
_INLINE_PACKETS = 256

_MAX_THREAD_JOBS = 256  # running or waiting
_MAX_UPLOADS = 8  # more wait their turn, held back by flow control
_PRODUCTS_BYTES = 4 << 20
_BYTES_PER_PRODUCT = 48  # a Python integer and its place in a list
_HASHES_KEPT = 8
_LOGGED_ID = 100  # characters

Context: TypeAlias = "grpc.aio.ServicerContext[Any, Any]"
Result = TypeVar("Result")

_log = logs.get(__name__)


class Verifier(rpc.VerifierServiceServicer):
    def __init__(self, threads: Executor) -> None:
        self._threads = threads
        self._thread_jobs = 0
        self._uploads = asyncio.Semaphore(_MAX_UPLOADS)
        self._arrays = ArrayCache()
        self._hashes: Lru[tuple[bytes, bytes, bytes], Hash] = Lru(0, keep=_HASHES_KEPT)
        # Futures, so that a product's concurrent requests wait for one pass over the tags.
        self._products: Lru[tuple[int, int, int], asyncio.Future[list[int]]] = Lru(
            _PRODUCTS_BYTES, keep=4
        )
        self.standing = StandingCalls()

    async def Check(self, request: pb.CheckRequest, context: Context) -> pb.CheckResponse:
        try:
            with metrics.request():
                return await self._check(request)
        except Exception as error:
            await _refuse(context, error, rpc="Check", product_id=request.product_id[:_LOGGED_ID])

    async def StreamCheck(  # type: ignore[override]
        self, request_iterator: AsyncIterator[pb.StreamCheckRequest], context: Context
    ) -> None:
        with contextlib.suppress(grpc.aio.InternalError):  # the master left before an answer
            while message := await self.standing.read(context):
                response = await self.Check(message.request, context)
                await context.write(pb.StreamCheckResponse(response=response))

    async def Cache(
        self, request_iterator: AsyncIterator[pb.CacheRequest], context: Context
    ) -> pb.CacheResponse:
        try:
            async with self._uploads:
                await self._receive(request_iterator)
        except Exception as error:
            await _refuse(context, error, rpc="Cache")
        return pb.CacheResponse()

    async def _check(self, request: pb.CheckRequest) -> pb.CheckResponse:
        hash = await self._hash(request.hash)
        with metrics.busy():
            job = read_job(request, hash, self._arrays)
        if job.hashed:
            verdicts = await self._in_thread(lambda: checking.check_from_hashes(job))
        else:
            products = await self._source_products(job)
            run = self._in_thread if job.packets > _INLINE_PACKETS else _inline
            verdicts = await run(lambda: checking.check_from_products(job, products))
        with metrics.busy():
            return _respond(job, verdicts, request.product_id[:_LOGGED_ID])

    async def _hash(self, parameters: pb.HashParameters) -> Hash:
        key = parameters.q, parameters.r, parameters.g
        if not any(key):
            return DEFAULT_HASH
        if (hash := self._hashes.get(key)) is None:
            hash = await self._in_thread(lambda: read_hash(parameters))
            self._hashes.put(key, hash, 0)
        return hash

    async def _source_products(self, job: Job) -> list[int]:
        key = job.tags.serial, job.vector.serial, job.hash.q
        future = self._products.get(key)
        if future is None or (future.done() and future.exception()):
            if job.tags.array.size > _INLINE_TAG_ENTRIES:
                future = self._start_thread(lambda: checking.source_products(job))
            else:
                future = asyncio.get_running_loop().create_future()
                future.set_result(await _inline(lambda: checking.source_products(job)))
            self._products.put(key, future, len(job.tags.array) * _BYTES_PER_PRODUCT)
        return await asyncio.shield(future)

    async def _receive(self, messages: AsyncIterator[pb.CacheRequest]) -> None:
        stream = aiter(messages)
        first = await anext(stream, None)
        if first is None:
            raise InputError("the Cache call sent no message")
        key = read_key(first.key, "the array")
        assembler = arrays.Assembler(read_header(first.chunk, "the array", 1, 2))
        assembler.add(first.chunk.data)
        async for message in stream:
            # Since each must bring data, the array's size bounds the number of messages.
            data = message.chunk.data
            if not data or message.key or message.chunk.element_type or message.chunk.shape:
                raise InputError("each Cache message after the first must hold data, and only data")
            assembler.add(data)
        array = assembler.array()
        run = self._in_thread if array.size > _INLINE_TAG_ENTRIES else _inline
        self._arrays.put(key, await run(lambda: Entry.of(array)))

    async def _in_thread(self, work: Callable[[], Result]) -> Result:
        return await self._start_thread(work)

    def _start_thread(self, work: Callable[[], Result]) -> asyncio.Future[Result]:
        if self._thread_jobs >= _MAX_THREAD_JOBS:
            raise LimitError(f"{_MAX_THREAD_JOBS} large requests are waiting; add a verifier")
        future = asyncio.get_running_loop().run_in_executor(self._threads, metrics.busy()(work))
        self._thread_jobs += 1
        future.add_done_callback(self._thread_ended)
        return future

    def _thread_ended(self, _: object) -> None:
        self._thread_jobs -= 1


async def _inline(work: Callable[[], Result]) -> Result:
    with metrics.busy():
        return work()


def _respond(job: Job, verdicts: list[Verdict], product_id: str) -> pb.CheckResponse:
    _log.debug("checked", product_id=product_id, sets=len(verdicts), packets=job.packets)
    response = pb.CheckResponse()
    for (packets, _), verdict in zip(job.sets, verdicts, strict=True):
        response.verdicts.add(
            verified=[packets[position] for position in verdict.verified],
            corrupt=[packets[position] for position in verdict.corrupt],
            discarded=[packets[position] for position in verdict.discarded],
            phase=verdict.phase,
            checks=check_counts(verdict.checks),
            recovery_checks=verdict.recovery_checks,
        )
        for kind, passed, failed in verdict.checks:
            metrics.CHECKS_PASSED[kind].inc(passed)
            metrics.CHECKS_FAILED[kind].inc(failed)
        if verdict.phase:
            # Debug, or a liar would choose how much is logged. The master reports who it was.
            _log.debug(
                "attack_found",
                product_id=product_id,
                phase=verdict.phase,
                corrupt=len(verdict.corrupt),
                discarded=len(verdict.discarded),
            )
    return response


async def _refuse(context: Context, error: Exception, **fields: object) -> NoReturn:
    if not isinstance(error, Error):
        _log.exception("request_failed", **fields)
        error = Error("the verifier failed; its log has the cause")
    elif not isinstance(error, NotFoundError):  # a miss is routine
        _log.warning("request_refused", cause=str(error), **fields)
    await status.abort(context, error)
