"""Errors on the wire: a canonical status code, and a reason that programs can read."""

from typing import Any, NoReturn, TypeAlias

import grpc

from sc3 import _errors as errors

Context: TypeAlias = "grpc.aio.ServicerContext[Any, Any]"

REASON_KEY = "sc3-reason"
_MAX_MESSAGE = 1500  # characters; gRPC drops a call whose metadata is too large

_STATUS: dict[type[errors.Error], tuple[grpc.StatusCode, str]] = {
    errors.InputError: (grpc.StatusCode.INVALID_ARGUMENT, "INPUT"),
    errors.NotFoundError: (grpc.StatusCode.NOT_FOUND, "NOT_FOUND"),
    errors.LimitError: (grpc.StatusCode.RESOURCE_EXHAUSTED, "LIMIT"),
    errors.UnavailableError: (grpc.StatusCode.UNAVAILABLE, "UNAVAILABLE"),
    errors.DeadlineError: (grpc.StatusCode.DEADLINE_EXCEEDED, "DEADLINE"),
    errors.SecurityError: (grpc.StatusCode.PERMISSION_DENIED, "SECURITY"),
    errors.StorageError: (grpc.StatusCode.DATA_LOSS, "STORAGE"),
    errors.Error: (grpc.StatusCode.INTERNAL, "INTERNAL"),
}
ERROR_BY_REASON = {reason: kind for kind, (_, reason) in _STATUS.items()}


def reason_of(error: BaseException) -> str:
    return _status_of(error)[1]


def _status_of(error: BaseException) -> tuple[grpc.StatusCode, str]:
    known = (status for kind, status in _STATUS.items() if isinstance(error, kind))
    return next(known, _STATUS[errors.Error])


async def abort(context: Context, error: errors.Error) -> NoReturn:
    """End the call with this error."""
    code, reason = _status_of(error)
    await context.abort(code, str(error)[:_MAX_MESSAGE], ((REASON_KEY, reason),))
