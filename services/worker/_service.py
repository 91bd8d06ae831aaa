"""WorkerService."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

import grpc

from sc3._core import kernel
from sc3._errors import Error, InputError, LimitError
from sc3._rpc import arrays, logs, status
from sc3._rpc.status import Context
from sc3.v1 import worker_pb2 as pb
from sc3.v1 import worker_pb2_grpc as rpc
from sc3.worker._cache import PacketCache
from sc3.worker._engine import Engine
from sc3.worker._memory import Room
from sc3.worker._session import Session, read_header

_DRAIN_S = 15.0
_DRAIN_POLL_S = 0.05


_log = logs.get(__name__)


class Worker(rpc.WorkerServiceServicer):
    def __init__(self, cache: PacketCache, working: Room, engine: Engine) -> None:
        self._cache = cache
        self._working = working
        self._engine = engine
        self._sessions: set[Session] = set()
        self._draining = False
        self._drained = asyncio.Event()

    def register(self, server: grpc.aio.Server) -> None:
        """As the generated code does, except that Work's replies are already bytes."""
        handlers: dict[str, Any] = {
            "Work": grpc.stream_stream_rpc_method_handler(self.Work, pb.WorkRequest.FromString),
            "Store": grpc.stream_unary_rpc_method_handler(
                self.Store, pb.StoreRequest.FromString, pb.StoreResponse.SerializeToString
            ),
        }
        service = pb.DESCRIPTOR.services_by_name["WorkerService"].full_name
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(service, handlers)])

    async def Work(  # type: ignore[override]
        self, request_iterator: AsyncIterator[pb.WorkRequest], context: Context
    ) -> None:
        if self._draining:
            await context.abort(grpc.StatusCode.UNAVAILABLE, "the worker is shutting down")
        session = Session(self._cache, self._working, self._engine)
        greeting = pb.Greeting(
            cache_bytes=self._cache.room.capacity,
            working_bytes=self._working.capacity,
            kernel=kernel.NAME,
            holdings=self._cache.holdings(),
            takes_column_runs=True,
        )
        session.say(pb.WorkResponse(greeting=greeting))
        self._sessions.add(session)
        parts = [
            asyncio.create_task(part)
            for part in (
                _read(session, context),
                self._write(session, context),
                self._drained.wait(),
            )
        ]
        try:
            done, _ = await asyncio.wait(parts, return_when=asyncio.FIRST_COMPLETED)
            error = done.pop().exception()
        finally:
            for part in parts:
                part.cancel()
            self._sessions.remove(session)
            session.close()
        if isinstance(error, Error):
            _log.warning("request_refused", cause=str(error))
            await _abort(context, error)
        _log.info("master_left", cause=error and repr(error))

    async def Store(
        self, request_iterator: AsyncIterator[pb.StoreRequest], context: Context
    ) -> pb.StoreResponse:
        try:
            await self._store(request_iterator)
        except Error as error:
            await _abort(context, error)
        return pb.StoreResponse()

    async def drain(self) -> None:
        """Ask for no new products, and see the open ones through."""
        self._draining = True
        for session in self._sessions:
            session.say(pb.WorkResponse(draining=True))
        for _ in range(int(_DRAIN_S / _DRAIN_POLL_S)):
            await asyncio.sleep(_DRAIN_POLL_S)
            if not any(session.products for session in self._sessions):
                break
        self._drained.set()

    async def _write(self, session: Session, context: Context) -> None:
        while True:
            responses, reserved = await session.outbox.get()
            try:
                for response in responses:
                    await context.write(response)
            finally:
                self._working.give_back(reserved)

    async def _store(self, requests: AsyncIterator[pb.StoreRequest]) -> None:
        room, assembler, reserved = self._cache.room, None, 0
        try:
            async for request in requests:
                for holding in request.drop:
                    self._cache.drop(holding.matrix, holding.packets)
                if not request.HasField("chunk"):
                    continue
                if assembler is None:
                    self._cache.drop(request.matrix, [request.packet])
                    header = read_header(request.chunk, "a packet")
                    if not room.take(header.nbytes):  # now, since others may be arriving too
                        raise LimitError(f"no room for a packet of {header.nbytes:,} bytes")
                    assembler, reserved = arrays.Assembler(header), header.nbytes
                if assembler.add(request.chunk.data):
                    room.give_back(reserved)
                    block, assembler, reserved = kernel.Block(assembler.array()), None, 0
                    if not self._cache.put(request.matrix, request.packet, block):
                        raise LimitError("no room for another packet")
        finally:
            room.give_back(reserved)
        if assembler is not None:
            raise InputError("the call ended in the middle of a packet")


async def _abort(context: Context, error: Error) -> None:
    try:
        await status.abort(context, error)
    except grpc.aio.InternalError:  # the master has gone, which is no failure of ours to log
        raise asyncio.CancelledError from None


async def _read(session: Session, context: Context) -> None:
    while (request := await context.read()) is not grpc.aio.EOF:
        session.handle(request)
