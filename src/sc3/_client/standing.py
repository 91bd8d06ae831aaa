"""Calls to the master that stay open between products. A new call would cost more than a small
product does."""

import os
import queue
import weakref
from typing import Any

import grpc

from sc3._client import cancellation
from sc3.v1 import master_pb2 as pb

_MOST_IDLE = 64


class _Call:
    def __init__(self, method: Any) -> None:
        self.requests: queue.SimpleQueue[pb.MultiplyManyRequest | None] = queue.SimpleQueue()
        self.replies = method(iter(self.requests.get, None))

    def cancel(self) -> bool:
        self.requests.put(None)  # which ends the thread that gRPC reads them with
        return bool(self.replies.cancel())


class StandingCalls:
    """A call carries one product at a time, and is used again only after its answer has come. So
    no answer can meet the wrong product. There are as many as threads have multiplied at once."""

    def __init__(self, method: Any) -> None:
        self._method = method
        self._idle: list[_Call] = []
        self._offered = True
        _every.add(self)
        weakref.finalize(self, _cancel, self._idle)

    def multiply(self, message: pb.MultiplyManyRequest) -> pb.MultiplyResponse | None:
        """None if the master is stopping or too old for this, so that a plain call must do."""
        if not self._offered:
            return None
        try:
            call = self._idle.pop()
        except IndexError:
            call = _Call(self._method)
        reply, scope = None, cancellation.current.get()
        try:
            if scope:
                scope.watch(call)
            call.requests.put(message)
            reply = next(call.replies, None)
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.UNIMPLEMENTED:
                raise
            self._offered = False
        finally:
            # Also after Ctrl-C, which is how the master learns of it.
            if (scope and not scope.release()) or reply is None or len(self._idle) >= _MOST_IDLE:
                call.cancel()
            else:
                self._idle.append(call)
        return reply.response if reply else None

    def close(self) -> None:
        _cancel(self._idle)


def _cancel(calls: list[_Call]) -> None:
    while True:
        try:
            call = calls.pop()
        except IndexError:
            return
        call.cancel()


def _close_all() -> None:
    for calls in list(_every):
        calls.close()


_every = weakref.WeakSet[StandingCalls]()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_close_all)  # gRPC can fork only while it has no call open
