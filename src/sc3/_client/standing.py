"""Calls to the master that stay open between products. A new call would cost more than a small
product does."""

import os
import queue
import weakref
from typing import Any

import grpc

from sc3._client import cancellation
from sc3._rpc.status import REASON_KEY
from sc3.v1 import master_pb2 as pb

BROKEN = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)
"""What a call ends with when its connection is lost."""

_MOST_IDLE = 64


class _Call:
    def __init__(self, method: Any) -> None:
        self.requests: queue.SimpleQueue[pb.MultiplyManyRequest | None] = queue.SimpleQueue()
        self.replies = method(iter(self.requests.get, None))

    def cancel(self) -> bool:
        self.requests.put(None)  # which ends the thread that gRPC reads them with
        return bool(self.replies.cancel())


class CallPool:
    """A call carries one product at a time, and is used again only after its answer has come. So
    no answer can meet the wrong product. There are as many as threads have multiplied at once."""

    def __init__(self, method: Any) -> None:
        self._method = method
        self._idle: list[_Call] = []
        self._usable = True
        _every.add(self)
        weakref.finalize(self, _cancel, self._idle)

    def multiply(self, message: pb.MultiplyManyRequest) -> pb.MultiplyResponse | None:
        """None if a plain call must do, as when the master is stopping or too old for this."""
        if not self._usable:
            return None
        try:
            call, reused = self._idle.pop(), True
        except IndexError:
            call, reused = _Call(self._method), False
        reply, scope = None, cancellation.current.get()
        try:
            if scope:
                scope.watch(call)
            call.requests.put(message)
            reply = next(call.replies, None)
        except grpc.RpcError as error:
            metadata: Any = error.trailing_metadata() or ()
            # A proxy may end an idle call with any status, which says nothing of this product.
            stale = reused and error.code() not in BROKEN and REASON_KEY not in dict(metadata)
            if error.code() == grpc.StatusCode.UNIMPLEMENTED:
                self._usable = False
            elif not stale:
                raise
        finally:
            # Also after Ctrl-C, which is how the master learns of it.
            if (scope and not scope.release()) or reply is None or len(self._idle) >= _MOST_IDLE:
                call.cancel()
            else:
                self._idle.append(call)
                if not self._usable:  # another thread has closed the client meanwhile
                    self.cancel_idle()
        return reply.response if reply else None

    def close(self) -> None:
        self._usable = False
        self.cancel_idle()

    def cancel_idle(self) -> None:
        _cancel(self._idle)


def _cancel(calls: list[_Call]) -> None:
    while True:
        try:
            call = calls.pop()
        except IndexError:
            return
        call.cancel()


def _cancel_all_idle() -> None:
    for calls in list(_every):
        calls.cancel_idle()


_every = weakref.WeakSet[CallPool]()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_cancel_all_idle)  # gRPC can fork only while it has no call open
