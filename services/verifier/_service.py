"""VerifierService: finds a request's arrays, runs its checks, and counts what they found."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Executor
from typing import Any, NoReturn, TypeAlias, TypeVar

import grpc

from sc3._core.integrity import DEFAULT_HASH, Hash, Verdict
from sc3._errors import Error, InputError, LimitError, NotFoundError
from sc3._rpc import arrays, logs, status
from sc3._rpc.checks import CHECK_KIND_CODES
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
        metrics.CACHE_BYTES.set_function(self._arrays.nbytes)
        self._hashes: Lru[tuple[bytes, bytes, bytes], Hash] = Lru(0, keep=_HASHES_KEPT)
        # A future while a thread is at it, so that concurrent requests wait for that one pass.
        self._products: Lru[tuple[int, int, int], list[int] | asyncio.Future[list[int]]] = Lru(
            _PRODUCTS_BYTES, keep=4
        )
        self.standing = StandingCalls()

    async def Check(self, request: pb.CheckRequest, context: Context) -> pb.CheckResponse:
        response = pb.CheckResponse()
        await self._answer(request, response, context)
        return response

    async def StreamCheck(  # type: ignore[override]
        self, request_iterator: AsyncIterator[pb.StreamCheckRequest], context: Context
    ) -> None:
        with contextlib.suppress(grpc.aio.InternalError):  # the master left before an answer
            while message := await self.standing.read(context):
                reply = pb.StreamCheckResponse()
                await self._answer(message.request, reply.response, context)
                await context.write(reply)

    async def Cache(
        self, request_iterator: AsyncIterator[pb.CacheRequest], context: Context
    ) -> pb.CacheResponse:
        try:
            async with self._uploads:
                await self._receive(request_iterator)
        except Exception as error:
            await _refuse(context, error, rpc="Cache")
        return pb.CacheResponse()

    async def _answer(
        self, request: pb.CheckRequest, response: pb.CheckResponse, context: Context
    ) -> None:
        started, outcome = time.perf_counter(), "cancelled"
        product_id = request.product_id[:_LOGGED_ID]
        try:
            hash = await self._hash(request.hash) if request.HasField("hash") else DEFAULT_HASH
            job = _inline(read_job, request, hash, self._arrays)
            _inline(_respond, job, await self._verdicts(job), response, product_id)
            outcome = "ok"
            return
        except Exception as error:
            outcome, failure = status.reason_of(error).lower(), error
        finally:
            metrics.REQUESTS.add(1, outcome)
            metrics.REQUEST_DURATION.observe(time.perf_counter() - started)
        await _refuse(context, failure, rpc="Check", product_id=product_id)

    async def _hash(self, parameters: pb.HashParameters) -> Hash:
        key = parameters.q, parameters.r, parameters.g
        if not any(key):
            return DEFAULT_HASH
        if (hash := self._hashes.get(key)) is None:
            hash = await self._in_thread(read_hash, parameters)
            self._hashes.put(key, hash, 0)
        return hash

    async def _verdicts(self, job: Job) -> list[Verdict]:
        if job.hashed:
            return await self._in_thread(checking.check_from_hashes, job)
        key, tags = (job.tags.serial, job.vector.serial, job.hash.q), job.tags.array
        products = self._products.get(key)
        failed = isinstance(products, asyncio.Future) and products.done() and products.exception()
        if products is None or failed:
            if tags.size > _INLINE_TAG_ENTRIES:
                products = asyncio.ensure_future(self._in_thread(checking.source_products, job))
            else:
                products = _inline(checking.source_products, job)
            self._products.put(key, products, len(tags) * _BYTES_PER_PRODUCT)
        if isinstance(products, asyncio.Future):
            products = await asyncio.shield(products)
        if job.packets > _INLINE_PACKETS:
            return await self._in_thread(checking.check_from_products, job, products)
        return _inline(checking.check_from_products, job, products)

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
        large = array.size > _INLINE_TAG_ENTRIES
        entry = await self._in_thread(Entry.of, array) if large else _inline(Entry.of, array)
        self._arrays.put(key, entry)

    async def _in_thread(self, work: Callable[..., Result], *arguments: object) -> Result:
        if self._thread_jobs >= _MAX_THREAD_JOBS:
            raise LimitError(f"{_MAX_THREAD_JOBS} large requests are waiting; add a verifier")
        running = asyncio.get_running_loop().run_in_executor(self._threads, _timed, work, arguments)
        self._thread_jobs += 1
        try:
            result, seconds = await running
        finally:
            self._thread_jobs -= 1
        metrics.BUSY.add(seconds)
        return result


def _timed(work: Callable[..., Result], arguments: tuple[object, ...]) -> tuple[Result, float]:
    started = time.perf_counter()
    return work(*arguments), time.perf_counter() - started


def _inline(work: Callable[..., Result], *arguments: object) -> Result:
    result, seconds = _timed(work, arguments)
    metrics.BUSY.add(seconds)
    return result


def _respond(
    job: Job, verdicts: list[Verdict], response: pb.CheckResponse, product_id: str
) -> None:
    _log.debug("checked", product_id=product_id, sets=len(verdicts), packets=job.packets)
    for (packets, _), verdict in zip(job.sets, verdicts, strict=True):
        message = response.verdicts.add()
        message.verified.extend([packets[position] for position in verdict.verified])
        for kind, passed, failed in verdict.checks:
            message.checks.add(kind=CHECK_KIND_CODES[kind], passed=passed, failed=failed)
            metrics.CHECKS.add(passed, kind, "passed")
            metrics.CHECKS.add(failed, kind, "failed")
        if verdict.phase:
            message.corrupt.extend([packets[position] for position in verdict.corrupt])
            message.discarded.extend([packets[position] for position in verdict.discarded])
            message.phase, message.recovery_checks = verdict.phase, verdict.recovery_checks
            # Debug, or a liar would choose how much is logged. The master reports who it was.
            _log.debug(
                "attack_found",
                product_id=product_id,
                phase=verdict.phase,
                corrupt=len(verdict.corrupt),
                discarded=len(verdict.discarded),
            )


async def _refuse(context: Context, error: Exception, **fields: object) -> NoReturn:
    if not isinstance(error, Error):
        _log.exception("request_failed", error, **fields)
        error = Error("the verifier failed; its log has the cause")
    elif not isinstance(error, NotFoundError):  # a miss is routine
        _log.warning("request_refused", cause=str(error), **fields)
    await status.abort(context, error)
