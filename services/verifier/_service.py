"""VerifierService: finds a request's arrays, runs its checks, and counts what they found."""

import asyncio
import contextlib
import time
import traceback
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Executor
from typing import NoReturn, TypeVar

import grpc

from sc3._core.integrity import DEFAULT_HASH, Hash, Verdict
from sc3._errors import Error, InputError, LimitError, NotFoundError
from sc3._rpc import arrays, logs, status
from sc3._rpc.checks import CHECK_KIND_CODES
from sc3._rpc.standing import StandingCalls
from sc3._rpc.status import Context
from sc3.v1 import verifier_pb2 as pb
from sc3.v1 import verifier_pb2_grpc as rpc
from sc3.verifier import _checking as checking
from sc3.verifier import _metrics as metrics
from sc3.verifier._cache import ArrayCache, Entry, Lease
from sc3.verifier._lru import Lru
from sc3.verifier._request import MAX_ARRAY_BYTES, Job, read_hash, read_header, read_job, read_key

# Work up to these sizes runs on the loop, where it costs less than a trip to a thread and back.
_INLINE_TAG_ENTRIES = 1 << 21
_INLINE_PACKETS = 256

_MAX_THREAD_JOBS = 256  # running or waiting
_MAX_UPLOADS = 4  # more wait their turn, held back by flow control
_PAUSE_S = 0.5  # after this long without a message, a sender is taken to have stopped
_PRODUCTS_BYTES = 4 << 20
_BYTES_PER_PRODUCT = 48  # a Python integer and its place in a list
_HASHES_KEPT = 8
_LOGGED_ID = 100  # characters

Result = TypeVar("Result")

_log = logs.get(__name__)


class Verifier(rpc.VerifierServiceServicer):
    def __init__(self, threads: Executor, memory_bytes: int) -> None:
        self._threads = threads
        self._thread_jobs = 0
        self._uploads = asyncio.Semaphore(_MAX_UPLOADS)
        self._arrays = ArrayCache(memory_bytes)
        metrics.CACHE_BYTES.set_function(self._arrays.nbytes)
        self._hashes: Lru[tuple[bytes, bytes, bytes], Hash] = Lru(0, keep=_HASHES_KEPT)
        # A future while a thread is at it, so that concurrent requests wait for that one pass.
        self._products: Lru[tuple[int, int, int], list[int] | asyncio.Future[list[int]]] = Lru(
            _PRODUCTS_BYTES, keep=0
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
                del message, reply  # or each idle call would keep its last x

    async def Cache(
        self, request_iterator: AsyncIterator[pb.CacheRequest], context: Context
    ) -> pb.CacheResponse:
        lease = Lease(self._arrays)
        try:
            async with self._uploads:
                await self._receive(request_iterator, lease)
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # they hold the part that had arrived
            await _refuse(context, error, rpc="Cache")
        finally:
            lease.release()
        return pb.CacheResponse()

    async def Evict(self, request: pb.EvictRequest, context: Context) -> pb.EvictResponse:
        if serials := self._arrays.evict(set(request.keys)):
            self._products.drop_if(lambda key: key[0] in serials or key[1] in serials)
        return pb.EvictResponse()

    async def _answer(
        self, request: pb.CheckRequest, response: pb.CheckResponse, context: Context
    ) -> None:
        started, outcome = time.perf_counter(), "cancelled"
        product_id, lease = request.product_id[:_LOGGED_ID], Lease(self._arrays)
        try:
            hash = await self._hash(request.hash) if request.HasField("hash") else DEFAULT_HASH
            job = _inline(read_job, request, hash, self._arrays, lease)
            _inline(_respond, job, await self._verdicts(job, lease), response, product_id)
            outcome = "ok"
            return
        except Exception as error:
            outcome, failure = status.reason_of(error).lower(), error
        finally:
            lease.release()
            metrics.REQUESTS.add(1, outcome)
            metrics.REQUEST_DURATION.observe(time.perf_counter() - started)
        try:
            await _refuse(context, failure, rpc="Check", product_id=product_id)
        finally:
            del failure  # its traceback holds this frame, and the cycle would keep the request

    async def _hash(self, parameters: pb.HashParameters) -> Hash:
        key = parameters.q, parameters.r, parameters.g
        if not any(key):
            return DEFAULT_HASH
        if (hash := self._hashes.get(key)) is None:
            hash = await self._in_thread(Lease(self._arrays), read_hash, parameters)
            self._hashes.put(key, hash, 0)
        return hash

    async def _verdicts(self, job: Job, lease: Lease) -> list[Verdict]:
        if job.hashed:
            return await self._in_thread(lease, checking.check_from_hashes, job)
        key = job.tags.serial, job.vector.serial, job.hash.q
        products = self._products.get(key)
        failed = isinstance(products, asyncio.Future) and products.done() and products.exception()
        if products is None or failed:
            if job.tags.array.size > _INLINE_TAG_ENTRIES:
                products = self._in_thread(lease, checking.source_products, job)
            else:
                products = _inline(checking.source_products, job)
            self._products.put(key, products, len(job.tags.array) * _BYTES_PER_PRODUCT)
        if isinstance(products, asyncio.Future):
            products = await asyncio.shield(products)
        if job.packets > _INLINE_PACKETS:
            return await self._in_thread(lease, checking.check_from_products, job, products)
        return _inline(checking.check_from_products, job, products)

    async def _receive(self, messages: AsyncIterator[pb.CacheRequest], lease: Lease) -> None:
        stream = aiter(messages)
        first = await anext(stream, None)
        if first is None:
            raise InputError("the Cache call sent no message")
        key = read_key(first.key, "the array")
        try:
            header = read_header(first.chunk, "the array", 1, 2)
            entry = await self._arrays.start_upload(key, header.shape, header.nbytes, lease)
        except LimitError:
            await _discard(stream, MAX_ARRAY_BYTES // arrays.CHUNK_BYTES)
            raise
        assembler = arrays.Assembler(header)
        try:
            assembler.add(first.chunk.data)
            async for message in stream:
                # Since each must bring data, the array's size bounds the number of messages.
                data = message.chunk.data
                if not data or message.key or message.chunk.element_type or message.chunk.shape:
                    raise InputError(
                        "each Cache message after the first must hold data, and only data"
                    )
                assembler.add(data)
            entry.array = assembler.array()
        finally:
            del assembler  # a traceback would keep its memory after the lease has ended
        await _find_largest(entry)
        self._arrays.finish_upload(entry)

    def _in_thread(
        self, lease: Lease, work: Callable[..., Result], *arguments: object
    ) -> asyncio.Future[Result]:
        """A thread cannot be stopped, so the lease lasts for as long as the work, even if the
        request is cancelled."""
        if self._thread_jobs >= _MAX_THREAD_JOBS:
            raise LimitError(f"{_MAX_THREAD_JOBS} large requests are waiting; add a verifier")
        loop = asyncio.get_running_loop()

        def finish() -> None:
            self._thread_jobs -= 1
            lease.release()

        def on_done(_: object) -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(finish)

        async def outcome() -> Result:
            result, seconds = await asyncio.wrap_future(running)
            metrics.BUSY.add(seconds)
            return result

        running = self._threads.submit(_timed, work, arguments)
        self._thread_jobs += 1
        lease.retain()
        running.add_done_callback(on_done)
        return asyncio.ensure_future(outcome())


async def _discard(stream: AsyncIterator[pb.CacheRequest], most: int) -> None:
    """If a call ends while an asyncio sender is writing, gRPC shows it INTERNAL in place of the
    real status. So a refusal waits until the sender has finished or paused."""
    with contextlib.suppress(TimeoutError, StopAsyncIteration):
        for _ in range(most):
            async with asyncio.timeout(_PAUSE_S):
                await anext(stream)


async def _find_largest(entry: Entry) -> None:
    """A part at a time, so that checks can run in between."""
    for start in range(0, entry.array.size, _INLINE_TAG_ENTRIES):
        part = slice(start, start + _INLINE_TAG_ENTRIES)
        entry.largest = max(entry.largest, int(_inline(entry.array.reshape(-1)[part].max)))
        await asyncio.sleep(0)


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
