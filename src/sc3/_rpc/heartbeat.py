"""Keeps a slow link from being taken for a dead one.

gRPC pings a peer from which it has heard nothing for a while. A ping waits behind the data that was
sent before it, so on a slow link it would time out in the middle of an upload. While both ends send
heartbeats, neither pings. A frozen peer sends none, and is dropped as promptly as ever.
"""

import asyncio
import contextlib
import threading
from collections.abc import AsyncIterator, Iterator
from typing import Any

import grpc

from sc3.v1 import link_pb2 as pb
from sc3.v1.link_pb2_grpc import LinkServiceServicer, LinkServiceStub

_INTERVAL_S = 2.0


class Heartbeats(LinkServiceServicer):
    """A service's end. Its calls end with `stopping`, so that they do not hold up the shutdown."""

    def __init__(self, stopping: asyncio.Event) -> None:
        self._stopping = stopping

    async def Heartbeat(self, requests: Any, context: Any) -> AsyncIterator[pb.HeartbeatResponse]:
        reading = asyncio.create_task(_discard(context))
        try:
            while True:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._stopping.wait(), _INTERVAL_S)
                    return
                yield pb.HeartbeatResponse()
        finally:
            reading.cancel()


async def exchange(channel: grpc.aio.Channel) -> None:
    """A caller's end, until it is cancelled. The peer's heartbeats are not parsed."""
    method: Any = channel.stream_stream("/sc3.v1.LinkService/Heartbeat", None, None)
    call = method()
    reading = asyncio.create_task(_discard(call))
    try:
        with contextlib.suppress(grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError):
            while not call.done():
                await call.write(b"")
                await asyncio.sleep(_INTERVAL_S)
        await asyncio.Event().wait()  # an older peer lacks the call, and that ends nothing else
    finally:
        reading.cancel()
        call.cancel()


@contextlib.contextmanager
def exchanged(channel: grpc.Channel) -> Iterator[None]:
    """A blocking caller's end, for one transfer."""
    over = threading.Event()

    def requests() -> Iterator[pb.HeartbeatRequest]:
        while not over.wait(_INTERVAL_S):
            yield pb.HeartbeatRequest()

    call = LinkServiceStub(channel).Heartbeat(requests())
    try:
        yield
    finally:
        over.set()
        call.cancel()


async def _discard(stream: Any) -> None:
    """Read little faster than an honest peer writes, so that a flood costs us nothing."""
    with contextlib.suppress(grpc.RpcError, grpc.aio.BaseError):
        while await stream.read() is not grpc.aio.EOF:  # noqa: ASYNC110 - it is a pace, not a poll
            await asyncio.sleep(_INTERVAL_S / 2)
