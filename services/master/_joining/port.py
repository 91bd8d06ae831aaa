"""The join port. Anyone may connect to it, so each connection is bounded in size, time and rate
until it has proved a member's key, and a member has one connection at most after that."""

import asyncio
import contextlib
import math
import socket
import time
from datetime import UTC, datetime

from cryptography import x509

from sc3._errors import Error, SecurityError
from sc3._rpc import certificates, logs
from sc3._rpc.addresses import Tcp
from sc3._rpc.tunnel import EXCHANGE_SECONDS, Stream
from sc3.master._joining import authority
from sc3.master._joining.members import Members
from sc3.master._joining.rate_limit import RateLimit
from sc3.master._joining.tunnels import Tunnels
from sc3.master._telemetry import metrics
from sc3.v1 import join_pb2 as pb

MOST_EXCHANGES = 128

_ACCEPT_RETRY_S = 0.1
_LOG_INTERVAL_S = 1.0  # a refused caller must not be able to fill the disk with logs

_log = logs.get(__name__)


class JoinPort:
    def __init__(self, signer: authority.Authority, members: Members, tunnels: Tunnels) -> None:
        self._authority = signer
        self._members = members
        self._tunnels = tunnels
        self._rate = RateLimit()
        self._exchanges: dict[asyncio.Task[None], None] = {}  # oldest first
        self._logged_at = -math.inf

    async def run(self, listener: socket.socket) -> None:
        listener.setblocking(False)
        try:
            while True:
                try:
                    connection, peer = await asyncio.get_running_loop().sock_accept(listener)
                except OSError:  # such as a want of file descriptors, which may pass
                    await asyncio.sleep(_ACCEPT_RETRY_S)
                else:
                    self._admit(connection, Tcp(peer[0].removeprefix("::ffff:"), peer[1]))
        finally:
            for exchange in self._exchanges:
                exchange.cancel()

    def _admit(self, connection: socket.socket, peer: Tcp) -> None:
        if not self._rate.allows(peer.host, time.monotonic()):
            connection.close()
            self._count_failure("limited", peer, "too many new connections")
            return
        if len(self._exchanges) >= MOST_EXCHANGES:
            # Drop the oldest, or idle connections could keep every worker out.
            oldest = next(iter(self._exchanges))
            del self._exchanges[oldest]
            oldest.cancel()
            self._count_failure("limited", peer, "too many connections are open")
        exchange = asyncio.create_task(self._exchange(connection, peer))
        self._exchanges[exchange] = None
        exchange.add_done_callback(lambda task: self._exchanges.pop(task, None))

    async def _exchange(self, connection: socket.socket, peer: Tcp) -> None:
        try:
            with contextlib.ExitStack() as cleanup:
                cleanup.callback(connection.close)
                async with asyncio.timeout(EXCHANGE_SECONDS):
                    stream = Stream()  # with TLS, uvloop returns another protocol than this one
                    await asyncio.get_running_loop().connect_accepted_socket(
                        lambda: stream, connection, ssl=self._authority.tls
                    )
                    cleanup.callback(stream.abort)
                    if await self._answer(stream, peer):
                        cleanup.pop_all()
                    else:
                        stream.close()
                        await stream.closed.wait()
        except OSError as error:
            self._count_failure("failed", peer, str(error) or type(error).__name__)
        except Exception:
            _log.exception("join_failed", peer=peer)

    async def _answer(self, stream: Stream, peer: Tcp) -> bool:
        """Say whether the connection has become a member's tunnel."""
        request = await stream.receive(pb.JoinRequest)
        try:
            if request.HasField("enrol"):
                # Shielded, so that the list on disk and the one in memory change together.
                response = await asyncio.shield(self._enrol(request.enrol, peer))
            elif request.renew or request.work:
                response = self._recognise(stream)
            else:
                raise SecurityError("the master does not know this kind of request")
        except SecurityError as error:
            response = pb.JoinResponse(refusal=str(error))
        stream.send(response)
        if response.refusal:
            self._count_failure("refused", peer, response.refusal)
            return False
        metrics.JOINS.add(1, "accepted")
        if request.work:  # with no `await` since its key was checked, so it cannot be revoked yet
            self._tunnels.add(response.name, stream, peer)
        return request.work

    async def _enrol(self, enrolment: pb.Enrolment, peer: Tcp) -> pb.JoinResponse:
        try:
            self._members.check_secret(enrolment.secret)  # before any more of it is parsed
            key = authority.requested_key(enrolment.signing_request)
            name = await self._members.enrol(enrolment.secret, authority.fingerprint(key))
        except SecurityError as error:
            return pb.JoinResponse(refusal=str(error))
        except Error as error:
            _log.error("enrolment_not_saved", cause=str(error))
            return pb.JoinResponse(refusal="the master cannot write to its disk", temporary=True)
        _log.info("worker_enrolled", worker=name, peer=peer)
        return self._certify(name, key)

    def _recognise(self, stream: Stream) -> pb.JoinResponse:
        """TLS has checked that we signed the certificate, and that the peer holds its key."""
        if not stream.peer_certificate:
            raise SecurityError("this needs a joined worker's certificate")
        certificate = x509.load_der_x509_certificate(stream.peer_certificate)
        key = authority.certified_key(certificate)
        name = self._members.name_of(authority.fingerprint(key))
        if certificate.not_valid_after_utc <= datetime.now(UTC):
            raise SecurityError(f"the certificate of {name} has expired, so revoke that name")
        if (seconds := authority.seconds_until_renewal(certificate)) > 0:
            return pb.JoinResponse(name=name, renew_after_seconds=seconds)
        _log.debug("worker_renewed", worker=name)
        return self._certify(name, key)

    def _certify(self, name: str, key: authority.PublicKey) -> pb.JoinResponse:
        certificate = self._authority.sign(name, key)
        return pb.JoinResponse(
            name=name,
            certificate=certificate.public_bytes(certificates.PEM),
            renew_after_seconds=authority.seconds_until_renewal(certificate),
        )

    def _count_failure(self, outcome: str, peer: Tcp, cause: str) -> None:
        metrics.JOINS.add(1, outcome)
        if time.monotonic() - self._logged_at >= _LOG_INTERVAL_S:
            self._logged_at = time.monotonic()
            _log.warning("join_refused", peer=peer, cause=cause)
