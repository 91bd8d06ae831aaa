"""MasterService. `_multiply` is the whole path of a product, from the request to the result."""

import asyncio
import contextlib
import itertools
import math
import time
from collections.abc import AsyncIterator, Awaitable
from functools import partial
from typing import Any, TypeAlias, TypeVar

import grpc
import numpy as np
from google.protobuf.message import DecodeError
from numpy.typing import NDArray

from sc3._core import formats
from sc3._errors import DeadlineError, Error, InputError
from sc3._rpc import arrays, logs, status
from sc3._rpc.checks import policy_from
from sc3.master import _limits as limits
from sc3.master import _messages as messages
from sc3.master import _metrics as metrics
from sc3.master import _threads as threads
from sc3.master._catalog import Catalog
from sc3.master._coded import CodedMatrix
from sc3.master._fleet import Fleet
from sc3.master._ledger import Ledger
from sc3.master._product import Order, Products
from sc3.master._verifiers import Verifiers
from sc3.master._watchdog import explain_delay
from sc3.v1 import common_pb2
from sc3.v1 import master_pb2 as pb
from sc3.v1 import master_pb2_grpc as rpc

_REPLY_S = 0.25  # kept back from a deadline, so that the caller hears the cause and not just "late"
_IDLE_S = 120.0  # or a caller that hangs would hold its place, and its arrays, for ever

Step = TypeVar("Step")
Context: TypeAlias = "grpc.aio.ServicerContext[Any, Any]"
_Outcome = tuple[formats.Decoded, tuple[int, ...], pb.Report]

_log = logs.get(__name__)


class Master(rpc.MasterServiceServicer):
    def __init__(self, catalog: Catalog, fleet: Fleet, verifiers: Verifiers) -> None:
        self._catalog = catalog
        self._fleet = fleet
        self._verifiers = verifiers
        self._products = Products(fleet, verifiers, catalog.placer, catalog.allocate)
        self._uploads = limits.Gate(limits.MAX_UPLOADS, "uploads")
        self._downloads = limits.Gate(limits.MAX_DOWNLOADS, "downloads")
        self.in_flight = limits.Gate(limits.MAX_PRODUCTS, "products")

    async def Multiply(self, request: pb.MultiplyRequest, context: Context) -> pb.MultiplyResponse:
        async with _answering(context, "Multiply"):
            result, shape, report = await self._multiply(request, None, context)
            plain = request.x.HasField("numbers")
            respond = partial(messages.whole_response, result, shape, plain=plain)
            response = await threads.prepare(result.value.size, respond) if plain else respond()
            response.report.CopyFrom(report)
            return response

    async def StreamMultiply(  # type: ignore[override]
        self, request_iterator: AsyncIterator[pb.StreamMultiplyRequest], context: Context
    ) -> None:
        async with _answering(context, "StreamMultiply"):
            requests = aiter(request_iterator)
            first = await _promptly(anext(requests, None))
            if first is None or not first.HasField("request"):
                raise InputError("StreamMultiply must begin with a request")
            result, shape, report = await self._multiply(first.request, _data(requests), context)
            head = pb.StreamMultiplyResponse(response=pb.MultiplyResponse(report=report))
            following = arrays.fill(head.response.value.raw, result.value.reshape(shape))
            if result.bound_factors is not None:
                factors = arrays.fill(head.response.error_bound.factors, result.bound_factors)
                following = itertools.chain(following, factors)
            with self.in_flight.enter():  # the place that it has just left: it still holds a result
                await _promptly(context.write(head))
                for data in following:
                    await _promptly(context.write(pb.StreamMultiplyResponse(data=data)))

    async def PutMatrix(
        self, request_iterator: AsyncIterator[pb.PutMatrixRequest], context: Context
    ) -> pb.PutMatrixResponse:
        async with _answering(context, "PutMatrix"):
            requests = aiter(request_iterator)
            first = await _promptly(anext(requests, None))
            if first is None:
                raise InputError("PutMatrix was sent no matrix")
            header = arrays.Header.of(first.chunk)
            limits.check_matrix(header)

            async def pieces() -> AsyncIterator[bytes]:
                yield first.chunk.data
                while request := await _promptly(anext(requests, None)):
                    if request.name or request.HasField("format") or request.chunk.shape:
                        raise InputError("only PutMatrix's first message may hold more than data")
                    yield request.chunk.data

            rtol, modulus = messages.read_format(first.format)
            with self._uploads.enter():
                deadline = _deadline(context)
                entry = await self._catalog.put(
                    first.name, header, rtol, modulus, pieces(), deadline
                )
            return pb.PutMatrixResponse(matrix=messages.matrix_info(entry))

    async def GetMatrix(
        self, request: pb.GetMatrixRequest, context: Context
    ) -> pb.GetMatrixResponse:
        async with _answering(context, "GetMatrix"):
            return pb.GetMatrixResponse(
                matrix=messages.matrix_info(self._catalog.entry(request.name))
            )

    async def ListMatrices(
        self, request: pb.ListMatricesRequest, context: Context
    ) -> pb.ListMatricesResponse:
        return pb.ListMatricesResponse(
            matrices=map(messages.matrix_info, self._catalog.store.list())
        )

    async def DownloadMatrix(  # type: ignore[override]
        self, request: pb.DownloadMatrixRequest, context: Context
    ) -> None:
        async with _answering(context, "DownloadMatrix"):
            entry = self._catalog.entry(request.matrix.name, request.matrix.version)
            code = arrays.element_type(entry.dtype)
            chunk = common_pb2.ArrayChunk(element_type=code, shape=entry.shape)
            with self._downloads.enter():
                pieces = (await self._catalog.open(entry)).pieces(arrays.CHUNK_BYTES)
                await _promptly(context.write(pb.DownloadMatrixResponse(chunk=chunk)))
                while data := await asyncio.to_thread(next, pieces, b""):
                    chunk = common_pb2.ArrayChunk(data=data)
                    await _promptly(context.write(pb.DownloadMatrixResponse(chunk=chunk)))

    async def DeleteMatrix(
        self, request: pb.DeleteMatrixRequest, context: Context
    ) -> pb.DeleteMatrixResponse:
        async with _answering(context, "DeleteMatrix"):
            await self._catalog.delete(request.matrix.name, request.matrix.version)
            return pb.DeleteMatrixResponse()

    async def GetFleet(self, request: pb.GetFleetRequest, context: Context) -> pb.GetFleetResponse:
        return pb.GetFleetResponse(
            workers=[worker.describe() for worker in self._fleet.workers.values()],
            verifiers=[verifier.describe() for verifier in self._verifiers.members.values()],
        )

    async def _multiply(
        self, request: pb.MultiplyRequest, rest: AsyncIterator[bytes] | None, context: Context
    ) -> _Outcome:
        ledger, outcome = Ledger(policy_from(request.policy)), "cancelled"
        deadline = _deadline(context)
        timer = asyncio.timeout(None if deadline == math.inf else deadline - time.monotonic())
        try:
            with self.in_flight.enter():
                async with timer:
                    matrix, x = await self._inputs(request, rest, ledger, deadline)
                    usable = (worker.usable for worker in self._fleet.workers.values())
                    limits.check_room([c.working_bytes for c in usable if c], matrix)
                    columns = x[:, None] if x.ndim == 1 else x
                    order = Order(matrix, columns, context.peer(), ledger, deadline)
                    result = await self._products.multiply(order)
            outcome = "ok"
        except Exception as error:
            late = explain_delay(self._fleet, self._verifiers, ledger) if timer.expired() else None
            outcome = status.reason_of(late or error).lower()
            _log.warning("product_failed", product_id=ledger.product_id, cause=str(late or error))
            if late:
                raise late from None
            raise
        finally:
            ledger.close()
            asyncio.get_running_loop().call_soon(_record, ledger, outcome)  # after the reply
        report = ledger.report((w.name, w.record.quarantined) for w in self._fleet.workers.values())
        return result, (matrix.format.rows, *x.shape[1:]), report

    async def _inputs(
        self,
        request: pb.MultiplyRequest,
        rest: AsyncIterator[bytes] | None,
        ledger: Ledger,
        deadline: float,
    ) -> tuple[CodedMatrix, NDArray[Any]]:
        x_chunk = messages.first_chunk(request.x, "x")
        x_header = arrays.Header.of(x_chunk)
        order = -1 if request.transpose else 1
        if request.HasField("stored"):
            if request.format.ListFields():
                raise InputError("a stored matrix has its own rtol or modulus; give them to put")
            entry = self._catalog.entry(request.stored.name, request.stored.version)
            limits.check_product(entry.shape[::order], x_header, unary=rest is None)
            formats.resolve(x_header.dtype, None, entry.modulus)
            x = await self._receive(x_chunk, x_header, rest)
            await _expect_end(rest)
            ledger.started = time.monotonic()
            # Once more, since without a version the name may have moved on while x was arriving.
            entry = self._catalog.entry(request.stored.name, request.stored.version)
            limits.check_product(entry.shape[::order], x_header, unary=rest is None)
            return await self._catalog.coded(entry, request.transpose, deadline), x
        a_chunk = messages.first_chunk(request.a, "matrix")
        a_header = arrays.Header.of(a_chunk)
        limits.check_matrix(a_header, limits.MAX_OPERAND_BYTES)
        limits.check_product(a_header.shape[::order], x_header, unary=rest is None)
        rtol, modulus = messages.read_format(request.format)
        formats.resolve(a_header.dtype, rtol, modulus)
        formats.resolve(x_header.dtype, None, modulus)
        a = await self._receive(a_chunk, a_header, rest)
        x = await self._receive(x_chunk, x_header, rest)
        await _expect_end(rest)
        ledger.started = time.monotonic()
        return await self._catalog.one_shot(a.T if request.transpose else a, rtol, modulus), x

    async def _receive(
        self, chunk: common_pb2.ArrayChunk, header: arrays.Header, rest: AsyncIterator[bytes] | None
    ) -> NDArray[Any]:
        if rest is None:
            return arrays.unpack(chunk)
        allocate = partial(self._catalog.allocate, (header.nbytes,), np.uint8)
        assembler = arrays.Assembler(header, await threads.prepare(header.nbytes >> 10, allocate))
        whole = assembler.add(chunk.data)
        while not whole and (data := await anext(rest, None)):
            whole = assembler.add(data)
        return assembler.array()


def _record(ledger: Ledger, outcome: str) -> None:
    metrics.record_product(ledger, outcome)
    if outcome in ("ok", "cancelled"):
        liars = [name for name, account in ledger.accounts.items() if account.rejected]
        event = "product" if outcome == "ok" else "product_cancelled"
        _log.info(event, product_id=ledger.product_id, seconds=ledger.delay, liars=liars)


async def _data(requests: AsyncIterator[pb.StreamMultiplyRequest]) -> AsyncIterator[bytes]:
    while message := await _promptly(anext(requests, None)):
        if not message.HasField("data"):
            raise InputError("after its first message, StreamMultiply takes only data")
        if data := message.data:
            yield data


async def _expect_end(rest: AsyncIterator[bytes] | None) -> None:
    """Bytes left over mean a wrong type or shape, and so a product of the wrong numbers."""
    if rest is not None and await anext(rest, None) is not None:
        raise InputError("x has more data than its shape holds")


async def _promptly(step: Awaitable[Step]) -> Step:
    """Read from the caller, or write to it."""
    try:
        async with asyncio.timeout(_IDLE_S):
            return await step
    except TimeoutError:
        raise DeadlineError(
            f"the caller neither sent nor read for {_IDLE_S:.0f} s; "
            "close the request stream after its last part"
        ) from None
    except DecodeError:
        raise InputError("a message does not parse; check it against master.proto") from None
    except grpc.aio.InternalError:  # the caller has gone, which is no failure of ours to log
        raise asyncio.CancelledError from None


def _deadline(context: Context) -> float:
    left = context.time_remaining()
    return math.inf if left is None else time.monotonic() + left - min(_REPLY_S, left / 10)


@contextlib.asynccontextmanager
async def _answering(context: Context, rpc_name: str) -> AsyncIterator[None]:
    """Turn errors into statuses. Only our own messages reach the caller."""
    try:
        yield
    except Exception as error:
        metrics.ERRORS.labels(rpc_name, status.reason_of(error).lower()).inc()
        if not isinstance(error, Error):
            _log.exception("request_failed", rpc=rpc_name)
            error = Error("the master failed; its log has the cause")
        try:
            await _promptly(status.abort(context, error))
        except DeadlineError:  # the status is stuck behind data that the caller does not read
            raise asyncio.CancelledError from None
