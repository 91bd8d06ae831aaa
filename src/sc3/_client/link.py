"""The channel to the master: deadlines, retries, and gRPC's errors turned into ours."""

import contextlib
import math
import numbers
import os
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import grpc
import numpy as np

from sc3._client import cancellation
from sc3._client.standing import BROKEN, CallPool
from sc3._errors import (
    DeadlineError,
    Error,
    InputError,
    LimitError,
    SecurityError,
    UnavailableError,
)
from sc3._rpc import addresses, failures, heartbeat, logs, status
from sc3._rpc.security import Role, Security
from sc3.v1.master_pb2_grpc import MasterServiceStub

Answer = TypeVar("Answer")
Call = TypeVar("Call", bound=cancellation.Cancellable)

RECONNECT_S = 30.0
"""How long a call with no timeout waits for a master that has gone."""

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.02, 0.5
_MOST_BREAKS = 5  # of calls under way: a request that kills the master must not do so for ever
_KEPT_BYTES = 16 << 20
_BULK_BYTES = 2 << 20  # a smaller transfer is not worth the second call that heartbeats need
_NOTHING = contextlib.nullcontext()
_OPTIONS = [("grpc.max_receive_message_length", 64 << 20)]


class Stub(MasterServiceStub):
    def __init__(self, channel: grpc.Channel) -> None:
        super().__init__(channel)  # type: ignore[call-arg]  # the stubs declare only __new__
        self.standing = CallPool(self.MultiplyMany)


class _Connection:
    def __init__(self, address: str, security: Security) -> None:
        self.channel = security.channel(address, Role.MASTER, _OPTIONS)
        self.stub = Stub(self.channel)


class Link:
    """`check_alive` raises if the master is known to be gone for good, which ends the retries."""

    def __init__(
        self, address: str, security: Security, check_alive: Callable[[], None] = lambda: None
    ) -> None:
        logs.quiet_grpc()
        addresses.use_system_resolver()
        # Once glibc has freed a large block it keeps smaller ones for reuse. Until then it faults
        # in fresh pages for each copy of each message, which takes longer than the copying.
        np.empty(_KEPT_BYTES, np.uint8)
        self.address = address
        self._security = security
        self._check_alive = check_alive
        self._owner = os.getpid()
        self._lock = threading.Lock()
        self._closed = False
        self._in_use = weakref.WeakSet[_Connection]()
        self._dial()

    def _dial(self) -> None:
        # The old connection lasts for as long as other threads have calls on it.
        self._connection = _Connection(self.address, self._security)
        self._in_use.add(self._connection)

    def close(self) -> None:
        if os.getpid() != self._owner:
            return
        with self._lock:
            self._closed = True
            for connection in self._in_use:
                connection.stub.standing.close()
                connection.channel.close()

    def call(
        self,
        attempt: Callable[[Stub, float | None], Answer],
        timeout: float | None = None,
        patience: float = RECONNECT_S,
        nbytes: float = 0,
    ) -> Answer:
        """Run `attempt(stub, seconds left)`, and again if the connection breaks. Every call that
        the SDK makes can be repeated safely. `nbytes` is the most that it carries one way."""
        deadline = time.monotonic() + _seconds(timeout)
        give_up, pause, breaks = math.inf, _FIRST_PAUSE_S, 0
        while True:
            connection, left = self._connection, deadline - time.monotonic()
            try:
                self._check_wanted()
                with heartbeat.exchanged(connection.channel) if nbytes > _BULK_BYTES else _NOTHING:
                    return attempt(connection.stub, None if left == math.inf else max(left, 0.0))
            except ValueError:
                self._check_wanted()  # gRPC's word for a channel that another thread has closed
                raise
            except grpc.RpcError as failure:
                self._check_wanted()
                error, transient = self._translate(failure, timeout)
                connected = not failures.never_connected(failure.details() or "")
            if transient:
                self._check_alive()
            now = time.monotonic()
            breaks += connected
            if connected or give_up == math.inf:
                give_up = now + patience if timeout is None else deadline
            if not transient or breaks > _MOST_BREAKS or now + 2 * pause >= give_up:
                raise error
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_S)
            with self._lock:
                if connection is self._connection and not self._closed:
                    self._dial()  # with no back-off to sit out, and any renewed certificate

    def _check_wanted(self) -> None:
        if os.getpid() != self._owner:  # its locks may be held by threads that a fork does not have
            raise Error(
                "this client belongs to the process that this one was forked from; "
                "make one here with sc3.connect(client.address)"
            )
        if self._closed:
            raise Error("the client is closed; make another with sc3.connect or sc3.local")
        if (scope := cancellation.current.get()) and scope.cancelled.is_set():
            raise Error("the call was cancelled")

    def _translate(self, failure: grpc.RpcError, timeout: float | None) -> tuple[Error, bool]:
        """The error, and whether a new connection might cure it."""
        code, details = failure.code(), failure.details() or ""
        metadata: Any = failure.trailing_metadata() or ()
        if reason := dict(metadata).get(status.REASON_KEY):
            return status.ERROR_BY_REASON.get(reason, Error)(details), False
        master = f"the master at {self.address}"
        if code == grpc.StatusCode.DEADLINE_EXCEEDED:
            within = f"within the timeout of {timeout:g} s" if timeout else "in time"
            hint = "allow longer, or check the master and the network"
            return DeadlineError(f"{master} did not answer {within}; {hint}"), False
        if code == grpc.StatusCode.RESOURCE_EXHAUSTED:
            return LimitError(details), False
        if code == grpc.StatusCode.UNIMPLEMENTED:
            return UnavailableError(f"{self.address} is not an SC3 master; check the port"), False
        if known := failures.classify(details):
            if known.is_tls:
                return SecurityError(f"no secure connection to {master}: {known.value}"), False
            return UnavailableError(f"cannot reach {master}: {known.value}"), True
        if code in (grpc.StatusCode.PERMISSION_DENIED, grpc.StatusCode.UNAUTHENTICATED):
            hint = "check that it is a master, and that both ends' credentials share a CA"
            return SecurityError(f"no secure connection to {master} ({details}); {hint}"), False
        if code in BROKEN:
            hint = "" if self._security.credentials else ", and give credentials if it uses TLS"
            cause = details.rpartition("last error: ")[2]
            return UnavailableError(
                f"cannot reach {master} ({cause}); check that it is running{hint}"
            ), True
        return Error(f"{master} failed with {code.name} ({details}); see its log"), False


def unary(
    method: "grpc.UnaryUnaryMultiCallable[Any, Answer]", request: object, timeout: float | None
) -> Answer:
    """Ctrl-C cancels a plain call by itself, and a future costs a thread switch."""
    if cancellation.current.get() is None:
        return method(request, timeout)
    with cancelling(method.future(request, timeout)) as call:
        answer: Answer = call.result()
        return answer


@contextlib.contextmanager
def cancelling(call: Call) -> Iterator[Call]:
    """Cancel the call if the block is left early, as by Ctrl-C, or its task is cancelled."""
    if scope := cancellation.current.get():
        scope.watch(call)
    try:
        yield call
    except grpc.FutureCancelledError:
        raise Error("the call was cancelled") from None
    finally:
        call.cancel()


def _seconds(timeout: Any) -> float:
    if timeout is None:
        return math.inf
    if not isinstance(timeout, numbers.Real) or not float(timeout) > 0:
        raise InputError(f"timeout must be a positive number of seconds or None, not {timeout!r}")
    return float(timeout) if timeout < 1e8 else math.inf
