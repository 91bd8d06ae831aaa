"""Calls that a caller keeps open for one request after another, as a server sees them."""

import asyncio
from typing import Any

import grpc

from sc3._rpc.status import Context


class StandingCalls:
    """Ends each between two requests when the server drains. Its caller never would."""

    def __init__(self) -> None:
        self._draining = False
        self._idle: set[asyncio.Task[Any]] = set()

    async def read(self, context: Context) -> Any:
        """The next request, or None if the call should end."""
        task = asyncio.current_task()
        if self._draining or task is None:
            return None
        self._idle.add(task)
        try:
            request = await context.read()
        except asyncio.CancelledError:
            if not self._draining or task.uncancel():
                raise
            return None
        finally:
            self._idle.remove(task)
        return None if request is grpc.aio.EOF else request

    async def drain(self) -> None:
        self._draining = True
        for task in self._idle:
            task.cancel()
