"""A joined worker's side of the join port: enrolment, reconnection and renewal."""

import asyncio
import contextlib
import random
import time
from collections import deque
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import NamedTuple

from sc3._errors import Error, SecurityError, UnavailableError
from sc3._rpc import addresses, logs, tokens
from sc3._rpc.security import Security
from sc3._rpc.serving import Endpoint
from sc3._rpc.tunnel import EXCHANGE_SECONDS, Stream, private_socket
from sc3.v1 import join_pb2 as pb
from sc3.worker._credentials import Credentials

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 2.0
_STEADY_S = 5.0  # a connection that lasted this long resets the back-off
_SOONEST_RENEWAL_S, _RENEWAL_RETRY_S = 1.0, 600.0

_log = logs.get(__name__)


class _PinMismatch(ConnectionError):
    def __str__(self) -> str:
        return "it is not the master that made the token: its certificate differs from the pin"


class _Answer(NamedTuple):
    stream: Stream
    response: pb.JoinResponse


class Joiner:
    def __init__(self, token: str, folder: Path, address: str | None) -> None:
        """An address replaces those in the token."""
        self._token = tokens.decode(token)
        where = [address] if address else self._token.addresses
        self._addresses = deque(map(addresses.parse_tcp_peer, where))  # the last to work is first
        self._credentials = Credentials(folder, self._token.pin)
        self._reached_master = False
        if self._credentials.enrolled_with_another(self._token.secret):
            cause = "this folder was enrolled with another token, whose name the worker keeps"
            _log.warning("token_ignored", cause=f"{cause}; empty the folder to use this one")

    async def run(
        self, serve: Callable[[Endpoint], Awaitable[None]], metrics_listen: str | None
    ) -> None:
        """Run the worker on a private socket, which only the tunnel to the master leads to."""
        with private_socket() as path:
            try:
                async with asyncio.TaskGroup() as group:
                    connecting = group.create_task(self._keep_connected(path))
                    await serve(Endpoint(f"unix:{path}", metrics_listen, Security()))
                    connecting.cancel()
            except* Error as errors:
                raise errors.exceptions[0] from None

    async def _keep_connected(self, server: Path) -> None:
        """Keep the master connected to the gRPC server at this socket. Raises SecurityError when
        the master refuses the worker for good."""
        delay, trouble = _FIRST_RETRY_S, ""
        while True:
            started = time.monotonic()
            try:
                if not self._credentials.enrolled:
                    await self._enrol()
                await self._work(server)
                trouble = ""
            except UnavailableError as error:
                if str(error) != trouble:
                    trouble = str(error)
                    _log.warning("master_unreachable", cause=trouble)
            if not trouble and time.monotonic() - started > _STEADY_S:
                delay = _FIRST_RETRY_S
            await asyncio.sleep(delay * random.uniform(0.5, 1))  # so that a fleet spreads out
            delay = min(2 * delay, _LONGEST_RETRY_S)

    async def _enrol(self) -> None:
        enrolment = pb.Enrolment(
            secret=self._token.secret, signing_request=self._credentials.signing_request()
        )
        try:
            stream, response = await self._ask(pb.JoinRequest(enrol=enrolment))
        except SecurityError:
            self._credentials.discard_new_key()
            raise
        stream.abort()
        self._credentials.save_token(self._token.secret)
        self._credentials.save(response.certificate, stream.peer_certificate)
        _log.info("enrolled", name=response.name, folder=self._credentials.folder)

    async def _work(self, server: Path) -> None:
        """Returns when the connection ends. If it dies in silence, gRPC's keepalive ends it."""
        remote, response = await self._ask(pb.JoinRequest(work=True))
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(remote.abort)
            loop = asyncio.get_running_loop()
            try:
                _, local = await loop.create_unix_connection(Stream, str(server))
            except OSError as error:
                raise UnavailableError(f"this worker's own socket is closed: {error}") from None
            cleanup.callback(local.abort)
            remote.relay(local)
            _log.info("joined", name=response.name, master=self._addresses[0])
            cleanup.callback(asyncio.create_task(self._keep_renewing(remote, response)).cancel)
            await remote.closed.wait()
            _log.info("disconnected")

    async def _keep_renewing(self, stream: Stream, response: pb.JoinResponse) -> None:
        """The master says when, so this machine's clock may be wrong. Work goes on meanwhile."""
        while True:
            try:
                if response.certificate:
                    authority = stream.peer_certificate
                    await asyncio.to_thread(self._credentials.save, response.certificate, authority)
                    _log.info("certificate_renewed")
                await asyncio.sleep(max(response.renew_after_seconds, _SOONEST_RENEWAL_S))
                stream, response = await self._ask(pb.JoinRequest(renew=True))
                stream.abort()
            except (SecurityError, UnavailableError) as error:
                _log.warning("renewal_failed", cause=str(error))
                response = pb.JoinResponse(renew_after_seconds=_RENEWAL_RETRY_S)

    async def _ask(self, request: pb.JoinRequest) -> _Answer:
        """Try each address until the master answers."""
        failures: dict[addresses.Tcp, OSError] = {}
        for _ in range(len(self._addresses)):
            try:
                return self._accepted(await self._exchange(self._addresses[0], request))
            except OSError as error:
                failures[self._addresses[0]] = error
                self._addresses.rotate(-1)
        causes = "; ".join(f"{where}: {_cause(error)}" for where, error in failures.items())
        # Once it may be enrolled it keeps trying, or anyone on the path could stop it for good.
        mismatched = all(isinstance(error, _PinMismatch) for error in failures.values())
        first = request.HasField("enrol") and not self._reached_master
        raise (SecurityError if mismatched and first else UnavailableError)(causes)

    async def _exchange(self, address: addresses.Tcp, request: pb.JoinRequest) -> _Answer:
        with contextlib.ExitStack() as cleanup:
            async with asyncio.timeout(EXCHANGE_SECONDS):
                _, stream = await asyncio.get_running_loop().create_connection(
                    Stream, address.host, address.port, ssl=self._credentials.tls()
                )
                cleanup.callback(stream.abort)
                if tokens.pin_of(stream.peer_certificate) != self._token.pin:
                    raise _PinMismatch
                self._reached_master = True
                stream.send(request)
                response = await stream.receive(pb.JoinResponse)
            cleanup.pop_all()
        return _Answer(stream, response)

    def _accepted(self, answer: _Answer) -> _Answer:
        if not answer.response.refusal:
            return answer
        answer.stream.abort()
        message = f"the master refused this worker: {answer.response.refusal}"
        if answer.response.temporary:
            raise UnavailableError(message)
        if self._credentials.enrolled:
            message += f"; empty {self._credentials.folder}, and an unused token will then work"
        raise SecurityError(message)


def _cause(error: OSError) -> str:
    if isinstance(error, TimeoutError):
        return "it did not answer; check the address, and any firewall"
    return str(error) or "it closed the connection"
