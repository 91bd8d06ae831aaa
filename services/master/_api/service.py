"""MasterService. Every product goes through `_multiply`, whichever call brought it."""

import asyncio
import contextlib
import itertools
import math
import time
from collections.abc import AsyncIterator

from sc3._core import formats
from sc3._errors import InputError
from sc3._rpc import arrays, logs, status
from sc3._rpc.checks import policy_from
from sc3._rpc.standing import StandingCalls
from sc3._rpc.status import Context
from sc3.master import _threads as threads
from sc3.master._api import inputs, limits, messages
from sc3.master._api.calls import answering, deadline, promptly
from sc3.master._fleet.verifiers import Verifiers
from sc3.master._fleet.workers import Fleet
from sc3.master._matrices.catalog import Catalog
from sc3.master._product.order import Order
from sc3.master._product.product import Products
from sc3.master._product.timeout import explain_delay
from sc3.master._telemetry.recorder import Recorder
from sc3.master._telemetry.stats import ProductStats
from sc3.v1 import common_pb2
from sc3.v1 import master_pb2 as pb
from sc3.v1 import master_pb2_grpc as rpc

_NOTHING = contextlib.nullcontext()
_UNCOUNTED_PRODUCTS = 4

_log = logs.get(__name__)


class Master(rpc.MasterServiceServicer):
    def __init__(
        self,
        catalog: Catalog,
        products: Products,
        fleet: Fleet,
        verifiers: Verifiers,
        recorder: Recorder,
    ) -> None:
        self._catalog = catalog
        self._products = products
        self._fleet = fleet
        self._verifiers = verifiers
        self._recorder = recorder
        self._uploads = limits.Gate(limits.MAX_UPLOADS, "uploads")
        self._downloads = limits.Gate(limits.MAX_DOWNLOADS, "downloads")
        self.in_flight = limits.Gate(limits.MAX_PRODUCTS, "products")
        self.standing = StandingCalls()

    async def Multiply(self, request: pb.MultiplyRequest, context: Context) -> pb.MultiplyResponse:
        async with answering(context, "Multiply"):
            response = pb.MultiplyResponse()
            await self._answer_whole(request, response, context.peer(), deadline(context))
            return response

    async def MultiplyMany(  # type: ignore[override]
        self, request_iterator: AsyncIterator[pb.MultiplyManyRequest], context: Context
    ) -> None:
        async with answering(context, "MultiplyMany"):
            client, until = context.peer(), deadline(context)
            while message := await self.standing.read(context):
                reply = pb.MultiplyManyResponse()
                await self._answer_whole(message.request, reply.response, client, until)
                await context.write(reply)  # it holds no place, so its caller may take its time
                del message, reply  # or each idle caller would keep its last arrays here

    async def StreamMultiply(  # type: ignore[override]
        self, request_iterator: AsyncIterator[pb.StreamMultiplyRequest], context: Context
    ) -> None:
        async with answering(context, "StreamMultiply"):
            requests = aiter(request_iterator)
            first = await promptly(anext(requests, None))
            if first is None or not first.HasField("request"):
                raise InputError("StreamMultiply must begin with a request")
            head, rest = pb.StreamMultiplyResponse(), inputs.data(requests)
            response = head.response
            result = await self._multiply(
                first.request, rest, response, context.peer(), deadline(context)
            )
            with self.in_flight:  # the place that it has just left: it still holds a result
                keep = self._catalog.memory.temporary.keep  # since the caller may read it slowly
                following = arrays.fill(response.value.raw, await keep(result.value))
                if (factors := result.bound_factors) is not None:
                    rest_of_bound = arrays.fill(response.error_bound.factors, await keep(factors))
                    following = itertools.chain(following, rest_of_bound)
                del result, factors
                await promptly(context.write(head))
                for data in following:
                    await promptly(context.write(pb.StreamMultiplyResponse(data=data)))

    async def _answer_whole(
        self, request: pb.MultiplyRequest, response: pb.MultiplyResponse, client: str, until: float
    ) -> None:
        result = await self._multiply(request, None, response, client, until)
        if request.x.HasField("numbers"):
            await threads.prepare(result.value.size, messages.write_numbers, result, response)
        else:
            messages.write_raw(result, response)

    async def _multiply(
        self,
        request: pb.MultiplyRequest,
        rest: AsyncIterator[bytes] | None,
        response: pb.MultiplyResponse,
        client: str,
        until: float,
    ) -> formats.Decoded:
        """The verified result, in the caller's shape. Its report goes into `response`."""
        stats, outcome = ProductStats(policy_from(request.policy)), "cancelled"
        timer = None if until == math.inf else asyncio.timeout(until - time.monotonic())
        try:
            with self.in_flight, self._counting(request):
                async with timer or _NOTHING:
                    matrix, x = await inputs.read(self._catalog, request, rest, stats, until)
                    order, columns = Order(matrix, client, stats, until), x.ndim == 2
                    result = await self._products.multiply(order, x if columns else x[:, None])
            outcome = "ok"
        except Exception as error:
            expired = timer is not None and timer.expired()
            cause = explain_delay(self._fleet, self._verifiers, stats) if expired else error
            outcome = status.reason_of(cause).lower()
            _log.warning("product_failed", product_id=stats.product_id, cause=str(cause))
            if expired:
                raise cause from None
            raise
        finally:
            stats.delay = time.monotonic() - stats.started
            self._recorder.product_ended(stats, outcome)
        value = result.value if columns else result.value[:, 0]
        if result.lost_digits:
            response.lost_digits = True
        if request.value_only:
            return formats.Decoded(value)
        quarantined = {name: w.record.quarantined for name, w in self._fleet.workers.items()}
        response.report.CopyFrom(stats.report(quarantined))
        return formats.Decoded(value, result.factors)

    def _counting(self, request: pb.MultiplyRequest) -> contextlib.AbstractContextManager[None]:
        """A request is held as a message and as arrays. A few are not worth measuring."""
        if self.in_flight.count <= _UNCOUNTED_PRODUCTS:
            return _NOTHING
        return self._catalog.memory.holding(2 * request.ByteSize())

    async def PutMatrix(
        self, request_iterator: AsyncIterator[pb.PutMatrixRequest], context: Context
    ) -> pb.PutMatrixResponse:
        async with answering(context, "PutMatrix"):
            requests = aiter(request_iterator)
            first = await promptly(anext(requests, None))
            if first is None:
                raise InputError("PutMatrix was sent no matrix")
            header = arrays.Header.of(first.chunk)
            limits.check_matrix(header)

            async def pieces() -> AsyncIterator[bytes]:
                yield first.chunk.data
                while request := await promptly(anext(requests, None)):
                    if request.name or request.HasField("format") or request.chunk.shape:
                        raise InputError("only PutMatrix's first message may hold more than data")
                    yield request.chunk.data

            rtol, modulus = messages.read_format(first.format)
            with self._uploads:
                entry = await self._catalog.put(
                    first.name, header, rtol, modulus, pieces(), deadline(context)
                )
            return pb.PutMatrixResponse(matrix=messages.matrix_info(entry))

    async def GetMatrix(
        self, request: pb.GetMatrixRequest, context: Context
    ) -> pb.GetMatrixResponse:
        async with answering(context, "GetMatrix"):
            return pb.GetMatrixResponse(
                matrix=messages.matrix_info(self._catalog.entry(request.name))
            )

    async def ListMatrices(
        self, request: pb.ListMatricesRequest, context: Context
    ) -> pb.ListMatricesResponse:
        entries = self._catalog.store.list()
        shown = (entry for entry in entries if request.include_complex or entry.dtype.kind != "c")
        return pb.ListMatricesResponse(matrices=map(messages.matrix_info, shown))

    async def DownloadMatrix(  # type: ignore[override]
        self, request: pb.DownloadMatrixRequest, context: Context
    ) -> None:
        async with answering(context, "DownloadMatrix"):
            entry = self._catalog.entry(request.matrix.name, request.matrix.version)
            code = arrays.element_type(entry.dtype)
            chunk = common_pb2.ArrayChunk(element_type=code, shape=entry.shape)
            with self._downloads:
                pieces = (await self._catalog.open(entry)).pieces(arrays.CHUNK_BYTES)
                await promptly(context.write(pb.DownloadMatrixResponse(chunk=chunk)))
                while data := await asyncio.to_thread(next, pieces, b""):
                    chunk = common_pb2.ArrayChunk(data=data)
                    await promptly(context.write(pb.DownloadMatrixResponse(chunk=chunk)))

    async def DeleteMatrix(
        self, request: pb.DeleteMatrixRequest, context: Context
    ) -> pb.DeleteMatrixResponse:
        async with answering(context, "DeleteMatrix"):
            await self._catalog.delete(request.matrix.name, request.matrix.version)
            return pb.DeleteMatrixResponse()

    async def GetFleet(self, request: pb.GetFleetRequest, context: Context) -> pb.GetFleetResponse:
        return pb.GetFleetResponse(
            workers=[worker.describe() for worker in self._fleet.workers.values()],
            verifiers=[verifier.describe() for verifier in self._verifiers.members.values()],
        )
