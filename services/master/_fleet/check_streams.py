"""Standing calls to one verifier. Opening a call for each check would lengthen its round trip."""

import asyncio
from typing import TYPE_CHECKING, Any

import grpc

from sc3.v1 import verifier_pb2 as pb

if TYPE_CHECKING:
    from sc3.v1.verifier_pb2_grpc import VerifierServiceAsyncStub


class CheckStreams:
    """A stream carries one question at a time, and is used again only after its answer has come.
    So no answer can meet the wrong question. There are as many as products have checked at once."""

    def __init__(self, stub: "VerifierServiceAsyncStub") -> None:
        self._stub: Any = stub
        self._idle: list[Any] = []

    async def ask(self, request: pb.CheckRequest, timeout: float) -> pb.CheckResponse:
        """Like the unary Check, errors included."""
        self._idle = [call for call in self._idle if not call.done()]
        call = self._idle.pop() if self._idle else self._stub.StreamCheck()
        try:
            async with asyncio.timeout(timeout):
                reply = await _exchange(call, pb.StreamCheckRequest(request=request))
        except TimeoutError:
            call.cancel()
            raise _failure(grpc.StatusCode.DEADLINE_EXCEEDED, "it did not answer in time") from None
        except BaseException:
            call.cancel()
            raise
        self._idle.append(call)
        return reply.response


async def _exchange(call: Any, message: pb.StreamCheckRequest) -> pb.StreamCheckResponse:
    try:
        await call.write(message)
        reply = await call.read()
    except asyncio.InvalidStateError:  # it ended while it was idle
        reply = None
    except asyncio.CancelledError:
        task = asyncio.current_task()
        if task is None or task.cancelling():
            raise
        reply = None  # gRPC's way to say that the call was cancelled, though not by us
    if not isinstance(reply, pb.StreamCheckResponse):
        raise _failure(grpc.StatusCode.UNAVAILABLE, "it closed the connection")
    return reply


def _failure(code: grpc.StatusCode, details: str) -> grpc.aio.AioRpcError:
    return grpc.aio.AioRpcError(code, grpc.aio.Metadata(), grpc.aio.Metadata(), details)
