"""Runs the master."""

import asyncio
import contextlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import grpc

from sc3._errors import Error
from sc3._rpc.security import Role, Security
from sc3._rpc.serving import Endpoint, serve
from sc3.master import _clock as clock
from sc3.master import _threads as threads
from sc3.master._api import gauges
from sc3.master._api.service import Master
from sc3.master._fleet.discovery import Discovery
from sc3.master._fleet.records import Records
from sc3.master._fleet.verifiers import Verifiers
from sc3.master._fleet.workers import Fleet
from sc3.master._joining.settings import JoinSettings
from sc3.master._joining.tunnels import ADDRESS_PREFIX, Tunnels
from sc3.master._matrices.catalog import Catalog
from sc3.master._matrices.self_test import check_formats
from sc3.master._memory import Memory
from sc3.master._placement.placer import Placer
from sc3.master._product.product import Products
from sc3.master._storage import Store
from sc3.master._telemetry.recorder import Recorder
from sc3.v1.master_pb2_grpc import add_MasterServiceServicer_to_server

_SETTLE_S = 3.0
_SETTLE_POLL_S = 0.01


async def run(
    endpoint: Endpoint,
    worker_specs: Sequence[str],
    verifier_specs: Sequence[str],
    data_dir: Path,
    max_stored: int | None,
    memory_bytes: int,
    joining: JoinSettings | None,
) -> None:
    check_formats()
    threads.install()
    security = endpoint.security
    security.check_address(endpoint.listen)
    tunnels = Tunnels()
    worker_discovery = Discovery(Role.WORKER, worker_specs, security, tunnels if joining else None)
    verifiers = Verifiers(Discovery(Role.VERIFIER, verifier_specs, security), security)
    with Store(data_dir, max_stored) as store:
        records = Records(store)
        fleet = Fleet(worker_discovery, partial(_dial, security, tunnels), records)
        membership = None
        if joining:
            from sc3.master._joining.service import Membership  # large, so only on demand

            membership = Membership(joining, data_dir, tunnels, fleet.workers)
        placer, recorder = Placer(fleet, verifiers), Recorder()
        memory = Memory(memory_bytes, store.scratch)
        catalog = Catalog(store, memory, placer, fleet.workers)
        products = Products(fleet, verifiers, placer, recorder, memory)
        master = Master(catalog, products, fleet, verifiers, recorder)
        gauges.watch(fleet, verifiers, store, master.in_flight)

        def register(server: grpc.aio.Server) -> None:
            add_MasterServiceServicer_to_server(master, server)
            if membership:
                membership.register(server)

        try:
            # If a part fails, the process ends: half a master would only leave callers waiting.
            async with asyncio.TaskGroup() as group:
                group.create_task(records.run())
                parts = (clock, fleet, verifiers, placer, membership)
                tasks = [group.create_task(part.run()) for part in parts if part]
                await _settle(fleet, verifiers)
                drain, others = master.standing.drain, [membership.name] if membership else []
                await serve(Role.MASTER, endpoint, register, drain=drain, other_services=others)
                recorder.flush()
                records.close()
                for task in tasks:
                    task.cancel()
        except* Error as errors:
            raise errors.exceptions[0] from None


def _dial(
    security: Security, tunnels: Tunnels, address: str
) -> contextlib.AbstractAsyncContextManager[grpc.aio.Channel]:
    if address.startswith(ADDRESS_PREFIX):
        return tunnels.channel(address)
    return security.aio_channel(address, Role.WORKER)


async def _settle(fleet: Fleet, verifiers: Verifiers) -> None:
    """Hear from the workers first, or an early product would upload what they already hold."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_SETTLE_S):
            while not (fleet.settled and verifiers.settled):  # noqa: ASYNC110
                await asyncio.sleep(_SETTLE_POLL_S)
