"""What every handler needs of its call: a deadline, a limit on waiting, and a status."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Awaitable
from typing import TypeVar

import grpc
from google.protobuf.message import DecodeError

from sc3._errors import DeadlineError, Error, InputError
from sc3._rpc import logs, status
from sc3._rpc.status import Context
from sc3.master import _clock as clock
from sc3.master._telemetry import metrics

_REPLY_S = 0.25  # kept back from a deadline, so that the caller hears the cause and not just "late"
_IDLE_S = 120.0  # or a caller that hangs would hold its place, and its arrays, for ever
_UNPARSABLE = "a message does not parse; check it against master.proto"

Step = TypeVar("Step")

_log = logs.get(__name__)


async def promptly(step: Awaitable[Step]) -> Step:
    """Read from the caller, or write to it."""
    try:
        async with clock.timeout(_IDLE_S):
            return await step
    except TimeoutError:
        raise DeadlineError(
            f"the caller neither sent nor read for {_IDLE_S:.0f} s; "
            "close the request stream after its last part"
        ) from None
    except DecodeError:
        raise InputError(_UNPARSABLE) from None
    except grpc.aio.InternalError:  # the caller has gone, which is no failure of ours to log
        raise asyncio.CancelledError from None


def deadline(context: Context) -> float:
    left = context.time_remaining()
    return math.inf if left is None else time.monotonic() + left - min(_REPLY_S, left / 10)


@contextlib.asynccontextmanager
async def answering(context: Context, rpc_name: str) -> AsyncIterator[None]:
    """Turn errors into statuses. Only our own messages reach the caller."""
    try:
        yield
    except grpc.aio.InternalError:  # as above, on a standing call
        raise asyncio.CancelledError from None
    except Exception as error:
        if isinstance(error, DecodeError):
            error = InputError(_UNPARSABLE)
        metrics.ERRORS.add(1, rpc_name, status.reason_of(error).lower())
        if not isinstance(error, Error):
            _log.exception("request_failed", rpc=rpc_name)
            error = Error("the master failed; its log has the cause")
        try:
            await promptly(status.abort(context, error))
        except DeadlineError:  # the status is stuck behind data that the caller does not read
            raise asyncio.CancelledError from None
