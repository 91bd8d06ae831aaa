"""What watches a service: gRPC's health protocol, and /healthz, /readyz and /metrics over HTTP.

HTTP is answered on the service's own event loop, not by prometheus_client's threads. So /healthz
fails when that loop is stuck, and collectors read the service's state with no lock.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Collection, Iterator
from http import HTTPStatus
from typing import Any

import grpc
import prometheus_client
from grpc_health.v1 import health_pb2, health_pb2_grpc
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from sc3._rpc import identity

_MAX_CONNECTIONS = 64
_REQUEST_SECONDS = 10
_TEXT = "text/plain; charset=utf-8"
_METRICS = "text/plain; version=0.0.4; charset=utf-8"

_Health = health_pb2.HealthCheckResponse


class _CertificateExpiry(Collector):
    """Named after the role, like every metric, so that a worker's cannot pass for another's."""

    def collect(self) -> Iterator[GaugeMetricFamily]:
        for role, expiry in identity.expiries().items():
            yield GaugeMetricFamily(
                f"sc3_{role.value}_certificate_expiry_timestamp_seconds",
                "When the certificate in use, or its authority, runs out.",
                expiry,
            )


prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
prometheus_client.REGISTRY.register(_CertificateExpiry())


class Health(health_pb2_grpc.HealthServicer):
    """Serving until `stopping`. Unlike the stock servicer's, a watch then ends, so that it does
    not hold up the shutdown."""

    def __init__(self, services: Collection[str], stopping: asyncio.Event) -> None:
        self._services = {"", *services}
        self._stopping = stopping

    async def Check(self, request: health_pb2.HealthCheckRequest, context: Any) -> _Health:
        if request.service not in self._services:
            await context.abort(grpc.StatusCode.NOT_FOUND, "no such service")
        return _Health(status=_Health.NOT_SERVING if self._stopping.is_set() else _Health.SERVING)

    async def Watch(
        self, request: health_pb2.HealthCheckRequest, context: Any
    ) -> AsyncIterator[_Health]:
        known = request.service in self._services
        if not self._stopping.is_set():
            yield _Health(status=_Health.SERVING if known else _Health.SERVICE_UNKNOWN)
            await self._stopping.wait()
        yield _Health(status=_Health.NOT_SERVING)


class HttpProbes:
    """One request a connection. It is open to anyone, so each is bounded in size and time."""

    def __init__(self, stopping: asyncio.Event) -> None:
        self._stopping = stopping
        self.not_ready: str | None = "starting"
        """Why the service does not take calls yet, or None once it does."""
        self._open: dict[asyncio.StreamWriter, None] = {}  # oldest first

    async def answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._open) >= _MAX_CONNECTIONS:
            # Drop the oldest: if idle connections could keep a probe out, they could get us killed.
            self._drop(next(iter(self._open)))
        self._open[writer] = None
        try:
            with contextlib.suppress(OSError, EOFError, asyncio.LimitOverrunError):
                async with asyncio.timeout(_REQUEST_SECONDS):
                    request = await reader.readuntil(b"\r\n\r\n")
                    if not writer.is_closing():
                        writer.write(self._response(request))
                        writer.close()
                        await writer.wait_closed()
        finally:
            self._drop(writer)

    def close(self) -> None:
        for writer in list(self._open):
            self._drop(writer)

    def _drop(self, writer: asyncio.StreamWriter) -> None:
        self._open.pop(writer, None)
        writer.transport.abort()

    def _response(self, request: bytes) -> bytes:
        method, _, rest = request.partition(b" ")
        path = rest.partition(b" ")[0].partition(b"?")[0]
        status, kind, body = HTTPStatus.OK, _TEXT, b"ok\n"
        if method not in (b"GET", b"HEAD"):
            status, body = HTTPStatus.METHOD_NOT_ALLOWED, b"use GET\n"
        elif path == b"/metrics":
            kind, body = _METRICS, prometheus_client.generate_latest()
        elif path not in (b"/healthz", b"/readyz"):
            status, body = HTTPStatus.NOT_FOUND, b"try /metrics, /healthz or /readyz\n"
        elif path == b"/readyz" and self._stopping.is_set():
            status, body = HTTPStatus.SERVICE_UNAVAILABLE, b"draining\n"
        elif path == b"/readyz" and self.not_ready:
            status, body = HTTPStatus.SERVICE_UNAVAILABLE, f"{self.not_ready}\n".encode()
        head = (
            f"HTTP/1.1 {status.value} {status.phrase}\r\nContent-Type: {kind}\r\n"
            f"Content-Length: {len(body)}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n"
        )
        return head.encode() + (b"" if method == b"HEAD" else body)
