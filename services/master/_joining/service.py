"""MembershipService, and the parts that it and the join port share."""

import asyncio
from collections.abc import Container
from pathlib import Path

import grpc

from sc3._errors import Error, InputError
from sc3._rpc import binding, logs, status, tokens
from sc3._rpc.addresses import Tcp
from sc3._rpc.status import Context
from sc3._rpc.tunnel import private_socket
from sc3.master._joining import advertised
from sc3.master._joining.authority import Authority
from sc3.master._joining.members import Members
from sc3.master._joining.port import JoinPort
from sc3.master._joining.settings import JoinSettings
from sc3.master._joining.tunnels import Tunnels
from sc3.master._storage import disk
from sc3.v1 import join_pb2 as pb
from sc3.v1 import join_pb2_grpc as rpc

_USUAL_TTL_S, _LONGEST_TTL_S = 3600.0, 30 * 86400.0


_log = logs.get(__name__)


class Membership(rpc.MembershipServiceServicer):
    """`fleet` holds the names of all workers. The caller must hold the data folder's lock."""

    name: str = pb.DESCRIPTOR.services_by_name["MembershipService"].full_name

    def __init__(
        self, settings: JoinSettings, data_dir: Path, tunnels: Tunnels, fleet: Container[str]
    ) -> None:
        folder = data_dir.absolute() / "joining"
        with disk.reporting(f"use {folder}"):
            disk.prepare(folder)
        with private_socket():  # fail now, and not when the first worker dials
            pass
        self._fleet = fleet
        self._authority = Authority(folder / "authority.pem")
        self._members: Members = Members(
            folder / "members.state", lambda: tunnels.set_members(self._members.names)
        )
        tunnels.set_members(self._members.names)
        self._port = JoinPort(self._authority, self._members, tunnels)
        self._listener = binding.bind_socket(settings.listen)
        self._listening = Tcp(*self._listener.getsockname()[:2])
        self._address = settings.address

    def register(self, server: grpc.aio.Server) -> None:
        rpc.add_MembershipServiceServicer_to_server(self, server)

    async def run(self) -> None:
        _log.info("join_port_open", address=self._listening)
        with self._listener:
            await self._port.run(self._listener)

    # Each change is shielded, so that a caller who gives up cannot leave it half made.

    async def Invite(self, request: pb.InviteRequest, context: Context) -> pb.InviteResponse:
        try:
            return await asyncio.shield(self._invite(request))
        except Error as error:
            await status.abort(context, error)

    async def Revoke(self, request: pb.RevokeRequest, context: Context) -> pb.RevokeResponse:
        try:
            await asyncio.shield(self._members.revoke(request.name))
        except Error as error:
            await status.abort(context, error)
        _log.info("worker_revoked", worker=request.name)
        return pb.RevokeResponse()

    async def _invite(self, request: pb.InviteRequest) -> pb.InviteResponse:
        name, seconds = request.name, request.ttl_seconds or _USUAL_TTL_S
        if not 0 < seconds <= _LONGEST_TTL_S:
            raise InputError(f"a token lasts for up to 30 days, and not for {seconds:g} s")
        if name in self._fleet and name not in self._members.names:
            raise InputError(f"the master dials a worker named {name}; choose another name")
        secret = await self._members.invite(name, seconds)
        guessed = advertised.guess(self._listening, request.master_host)
        where = [str(address) for address in ([self._address] if self._address else guessed)]
        _log.info("worker_invited", worker=name, ttl_seconds=seconds)
        token = tokens.encode(pb.Token(addresses=where, pin=self._authority.pin, secret=secret))
        return pb.InviteResponse(token=token, addresses=where, ttl_seconds=seconds)
