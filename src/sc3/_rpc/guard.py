"""The one place where a service checks who is calling."""

import contextlib
import inspect
import math
import time
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any

import grpc

from sc3._errors import SecurityError
from sc3._rpc import logs, status
from sc3._rpc.identity import Role, role_of

if TYPE_CHECKING:
    Handler = grpc.RpcMethodHandler[Any, Any]

_LOG_INTERVAL_SECONDS = 1.0  # a refused caller must not be able to fill the disk with logs
_SHAPES: dict[str, Callable[..., "Handler"]] = {
    "unary_unary": grpc.unary_unary_rpc_method_handler,
    "unary_stream": grpc.unary_stream_rpc_method_handler,
    "stream_unary": grpc.stream_unary_rpc_method_handler,
    "stream_stream": grpc.stream_stream_rpc_method_handler,
}

_log = logs.get(__name__)


class RoleGuard(grpc.aio.ServerInterceptor):
    """Refuses every call, health and reflection too, from any role but the service's caller.

    TLS has already checked that the caller's certificate is valid under our CA.
    """

    def __init__(self, role: Role) -> None:
        self._role = role
        self._caller = role.caller
        self._guarded: dict[str, Handler] = {}  # only methods that exist, so it is bounded
        self._logged_at = -math.inf

    async def intercept_service(
        self,
        continuation: "Callable[[grpc.HandlerCallDetails], Awaitable[Handler | None]]",
        handler_call_details: grpc.HandlerCallDetails,
    ) -> "Handler | None":
        method = handler_call_details.method
        if method not in self._guarded:
            handler = await continuation(handler_call_details)
            if handler is None:
                return None
            self._guarded[method] = self._wrap(method, handler)
        return self._guarded[method]

    def _wrap(self, method: str, handler: "Handler") -> "Handler":
        shape = next(shape for shape in _SHAPES if getattr(handler, shape))
        behaviour = getattr(handler, shape)

        async def guarded(request: Any, context: status.Context) -> Any:
            # Not `peer_identities`, which mixes in other kinds of name and the common name.
            role = role_of(context.auth_context().get("peer_dns", ()))
            if role is not self._caller:
                await self._refuse(method, role, context)
            outcome = behaviour(request, context)
            if not inspect.isasyncgen(outcome):
                return await outcome
            async with contextlib.aclosing(outcome):
                async for response in outcome:
                    await context.write(response)
            return None

        return _SHAPES[shape](guarded, handler.request_deserializer, handler.response_serializer)

    async def _refuse(self, method: str, role: Role | None, context: status.Context) -> None:
        if time.monotonic() - self._logged_at >= _LOG_INTERVAL_SECONDS:
            self._logged_at = time.monotonic()
            name = role.value if role else None
            _log.warning("caller_refused", method=method, role=name, peer=context.peer())
        holder = f"the {role.value} role" if role else "no single role"
        message = (
            f"the {self._role.value} serves only the {self._caller.value} role "
            f"(DNS name {self._caller.dns_name}), and the caller's certificate has {holder}"
        )
        await status.abort(context, SecurityError(message))
