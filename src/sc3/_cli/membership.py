"""The call to the master that `sc3 invite` and `sc3 revoke` share."""

import argparse
from collections.abc import Callable
from typing import Any, TypeVar

import grpc

from sc3._cli.client_options import address
from sc3._errors import Error, InputError, SecurityError, UnavailableError
from sc3._rpc import failures, status
from sc3._rpc.security import Role, Security
from sc3.v1.join_pb2_grpc import MembershipServiceStub

TIMEOUT_S = 60.0

Answer = TypeVar("Answer")


def name(text: str) -> str:
    """The master judges a name, but only valid text can be sent to it."""
    return text.encode(errors="replace").decode()


def call(args: argparse.Namespace, attempt: Callable[[MembershipServiceStub], Answer]) -> Answer:
    with Security(args.credentials, args.insecure).channel(address(args), Role.MASTER) as channel:
        try:
            return attempt(MembershipServiceStub(channel))
        except grpc.RpcError as failure:
            raise _translate(failure, f"the master at {address(args)}") from None


def _translate(failure: grpc.RpcError, master: str) -> Error:
    code, details = failure.code(), failure.details() or ""
    metadata: Any = failure.trailing_metadata() or ()
    if reason := dict(metadata).get(status.REASON_KEY):
        return status.ERROR_BY_REASON.get(reason, Error)(details)
    if code == grpc.StatusCode.UNIMPLEMENTED:
        return InputError(
            f"{master} does not let workers join; start it with `sc3 serve` or --join-listen, or "
            "set the chart's joining.enabled"
        )
    if (known := failures.classify(details)) and known.is_tls:
        return SecurityError(f"no secure connection to {master}: {known.value}")
    return UnavailableError(f"cannot reach {master}: {failures.describe(code.name, details)}")
