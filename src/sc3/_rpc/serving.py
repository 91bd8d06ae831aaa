"""The life of a service: bind, serve, drain, stop."""

import asyncio
import contextlib
import gc
import os
import signal
import sys
import threading
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import grpc
import uvloop
from grpc_health.v1 import health, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from sc3._rpc import addresses, binding, logs
from sc3._rpc.guard import RoleGuard
from sc3._rpc.heartbeat import Heartbeats
from sc3._rpc.identity import NotYetValidError
from sc3._rpc.link_options import LINK_OPTIONS
from sc3._rpc.probes import Health, HttpProbes
from sc3._rpc.security import Role, Security
from sc3.v1.link_pb2_grpc import add_LinkServiceServicer_to_server

SHUTDOWN_SECONDS = 20.0
"""For draining and running calls together. Kubernetes kills a pod after 30 s by default."""

_CANCEL_SECONDS = 1.0  # for a `drain` that is slow to be cancelled
_CLOCK_POLL_SECONDS = 1.0
_SHARED_SERVICES = ("sc3.v1.LinkService", health.SERVICE_NAME, reflection.SERVICE_NAME)
_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_SERVER_OPTIONS = LINK_OPTIONS | {
    # With it, a second service on the same port would silently take half of the connections.
    "grpc.so_reuseport": 0,
    "grpc.http2.min_ping_interval_without_data_ms": 1_000,
    "grpc.server_handshake_timeout_ms": 20_000,
}

Drain = Callable[[], Awaitable[None]]

_log = logs.get(__name__)


@dataclass(frozen=True)
class Endpoint:
    listen: str
    metrics_listen: str | None
    security: Security


def run(coroutine: Coroutine[Any, Any, None]) -> NoReturn:
    """Run a service, and end the process once it has stopped.

    The usual exit would tear down gRPC and OpenSSL under the threads that are still in them, such
    as those that watch Kubernetes, and that can abort a service which has stopped cleanly.
    """
    uvloop.run(coroutine)
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)


async def serve(
    role: Role,
    endpoint: Endpoint,
    register: Callable[[grpc.aio.Server], None],
    *,
    drain: Drain | None = None,
    options: Mapping[str, int] | None = None,
    other_services: Sequence[str] = (),
) -> None:
    """Serve what `register` adds until SIGTERM or SIGINT. Cancelling stops the server at once.

    Health and reflection know the role's own service, and those that `other_services` names.
    While its certificate is not yet valid, the service is alive but not ready, and takes no calls.
    After a signal the service reports that it is not ready, awaits `drain` while it still takes
    calls, and then takes no more and lets the running ones finish. A second signal cuts this short.
    """
    endpoint.security.check_address(endpoint.listen)
    metrics_address = addresses.parse(endpoint.metrics_listen) if endpoint.metrics_listen else None
    stopping, second_signal = asyncio.Event(), asyncio.Event()
    probes = HttpProbes(stopping)

    async with contextlib.AsyncExitStack() as stack:
        stack.enter_context(
            _on_signal(lambda: (second_signal if stopping.is_set() else stopping).set())
        )
        if metrics_address:
            http, metrics_address = await binding.bind_stream(probes.answer, metrics_address)
            stack.callback(probes.close)
            stack.callback(http.close)
        tls = await _wait_for_credentials(role, endpoint.security, probes, stopping)
        if stopping.is_set():
            _log.info("stopped", drained=True)
            return

        server = grpc.aio.server(
            interceptors=[RoleGuard(role)] if tls else None,
            options=list({**_SERVER_OPTIONS, **(options or {})}.items()),
        )
        register(server)
        own_service = f"sc3.v1.{role.value.title()}Service"
        services = [own_service, *other_services, *_SHARED_SERVICES]
        add_LinkServiceServicer_to_server(Heartbeats(stopping), server)
        health_pb2_grpc.add_HealthServicer_to_server(Health(services, stopping), server)
        reflection.enable_server_reflection(services, server)
        address = binding.bind_grpc(server, addresses.parse(endpoint.listen), tls)
        await server.start()
        stack.push_async_callback(server.stop, None)
        probes.not_ready = None
        gc.freeze()  # what is loaded by now stays, and a full collection would pause a product
        _log.info("listening", address=address, metrics_address=metrics_address, tls=bool(tls))

        await stopping.wait()
        _log.info("draining")
        drained = await _finishes_in_time(_drain_and_stop(server, drain), second_signal)
    _log.info("stopped", drained=drained)


async def _wait_for_credentials(
    role: Role, security: Security, probes: HttpProbes, stopping: asyncio.Event
) -> grpc.ServerCredentials | None:
    """A board with no clock battery starts in the past. Exiting would only add a back-off."""
    logged = ""
    while not stopping.is_set():
        try:
            return security.server_credentials(role)
        except NotYetValidError as error:
            probes.not_ready = "waiting: the certificate is not yet valid by this machine's clock"
            if str(error) != logged:  # it gives the time to the minute
                logged = str(error)
                _log.warning("certificate_not_yet_valid", cause=logged)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(stopping.wait(), _CLOCK_POLL_SECONDS)
    return None


async def _drain_and_stop(server: grpc.aio.Server, drain: Drain | None) -> None:
    if drain is not None:
        try:
            await drain()
        except Exception:
            _log.exception("drain_failed")
    # gRPC can strand a call that arrives at this very instant, until another connection closes or
    # the time is up. It then fails as UNAVAILABLE without having run, so its caller can retry.
    await server.stop(SHUTDOWN_SECONDS)


async def _finishes_in_time(work: Coroutine[Any, Any, None], second_signal: asyncio.Event) -> bool:
    """Say whether the work finished, before a second signal and in time."""
    tasks = asyncio.create_task(work), asyncio.create_task(second_signal.wait())
    try:
        await asyncio.wait(tasks, timeout=SHUTDOWN_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        return tasks[0].done()
    finally:
        # A graceful `stop` must be over before the final one: gRPC segfaults if the two overlap.
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=_CANCEL_SECONDS)


@contextlib.contextmanager
def _on_signal(callback: Callable[[], None]) -> Iterator[None]:
    loop = asyncio.get_running_loop()
    signals = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
    for number in signals:
        loop.add_signal_handler(number, callback)
    try:
        yield
    finally:
        for number in signals:
            loop.remove_signal_handler(number)
