"""Runs the blocking client's calls for asyncio."""

import asyncio
import contextlib
import contextvars
import os
from collections.abc import Callable, Coroutine, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractAsyncContextManager
from functools import cache, partial
from typing import Any, TypeVar

from sc3._client import cancellation, precision
from sc3._client.client import Client

Value = TypeVar("Value")
Opened = TypeVar("Opened", bound=AbstractAsyncContextManager[Any])


@cache
def _threads() -> ThreadPoolExecutor:
    # Further calls wait their turn, so that a large gather stays within the master's limit.
    return ThreadPoolExecutor(64, thread_name_prefix="sc3")


if hasattr(os, "register_at_fork"):  # a fork has none of the pool's threads
    os.register_at_fork(after_in_child=_threads.cache_clear)


async def run(call: Callable[..., Value], *args: object, **options: object) -> Value:
    scope, context = cancellation.Scope(), contextvars.copy_context()
    context.run(cancellation.current.set, scope)
    lost_digits: list[bool] = []
    context.run(precision.deferred.set, lost_digits)
    running = _threads().submit(context.run, partial(call, *args, **options))
    try:
        value = await asyncio.wrap_future(running)
    except asyncio.CancelledError:
        scope.cancel()
        running.add_done_callback(_close_if_client)
        raise
    if lost_digits:
        precision.warn()
    return value


def _close_if_client(running: Future[Any]) -> None:
    with contextlib.suppress(BaseException):
        if isinstance(client := running.result(), Client):
            client.close()


class Opening(Coroutine[Any, Any, Opened]):
    """A coroutine that gives a client, and that also works in `async with`."""

    def __init__(self, opening: Coroutine[Any, Any, Opened]) -> None:
        self._opening = opening

    def send(self, value: Any) -> Any:
        return self._opening.send(value)

    def throw(self, *error: Any) -> Any:
        return self._opening.throw(*error)

    def close(self) -> None:
        self._opening.close()

    def __await__(self) -> Generator[Any, None, Opened]:
        return self._opening.__await__()

    async def __aenter__(self) -> Opened:
        self._opened = await self._opening
        return self._opened

    async def __aexit__(self, *error: Any) -> None:
        await self._opened.__aexit__(*error)
