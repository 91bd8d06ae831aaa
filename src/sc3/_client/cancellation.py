"""Lets the asyncio client cancel a blocking call that runs in another thread."""

import threading
from contextvars import ContextVar
from typing import Protocol


class Cancellable(Protocol):
    def cancel(self) -> bool: ...


class Scope:
    def __init__(self) -> None:
        self.cancelled = threading.Event()
        self._call: Cancellable | None = None

    def watch(self, call: Cancellable) -> None:
        self._call = call
        if self.cancelled.is_set():
            call.cancel()

    def release(self) -> bool:
        """Stop watching a call, and say whether it is sure never to be cancelled from here."""
        self._call = None
        return not self.cancelled.is_set()

    def cancel(self) -> None:
        self.cancelled.set()
        if call := self._call:
            call.cancel()


current: ContextVar[Scope | None] = ContextVar("sc3_scope", default=None)
