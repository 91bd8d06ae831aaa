"""Sends a stream of requests, so that a failed call is always an AioRpcError.

Given an iterator, gRPC cancels the call when a write races with the call's failure. The caller then
gets CancelledError, and ends in silence as if it had been cancelled itself.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterable, Iterable
from typing import Any

import grpc


async def send(method: Any, requests: Iterable[Any] | AsyncIterable[Any], timeout: float) -> None:
    """Call a stub's client-streaming method, and wait for its answer."""
    call = method(timeout=timeout)
    try:
        # These only say that the call is over. Its status says why.
        with contextlib.suppress(asyncio.InvalidStateError, grpc.aio.InternalError):
            if isinstance(requests, AsyncIterable):
                async for request in requests:
                    await call.write(request)
            else:
                for request in requests:
                    await call.write(request)
            await call.done_writing()
        await call
    finally:
        call.cancel()
