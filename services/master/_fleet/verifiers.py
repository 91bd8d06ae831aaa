"""The verifiers. Any of them can answer any check, so losing one costs only a retry."""

import asyncio
import itertools
from collections import defaultdict

import grpc

from sc3._errors import Error, UnavailableError
from sc3._rpc.security import Security
from sc3.master._fleet.connection import describe
from sc3.master._fleet.discovery import Discovery
from sc3.master._fleet.verifier import Verifier
from sc3.master._matrices.coded import CodedMatrix
from sc3.master._matrices.folding import Folding, verifier_multiplies
from sc3.master._telemetry import metrics
from sc3.v1 import verifier_pb2 as pb

__all__ = ["Verifier", "Verifiers"]

_FIRST_TIMEOUT_S, _LONGEST_TIMEOUT_S = 1.0, 600.0  # it doubles each time that it runs out
_TAG_ENTRIES_PER_S = 2e7
_MOST_REFUSALS = 8  # of one check by one verifier
_FIRST_PAUSE_S = 0.05
_PRELOADED_BYTES = 64 << 20

# The verifier is there but cannot take this check, which is no reason to keep other checks away.
_REFUSED = grpc.StatusCode.RESOURCE_EXHAUSTED


class Verifiers:
    def __init__(self, discovery: Discovery, security: Security) -> None:
        self._discovery = discovery
        self._security = security
        self.members: dict[str, Verifier] = {}
        self._turns = itertools.count(1)
        self._one_came = asyncio.Event()

    @property
    def settled(self) -> bool:
        tried = (verifier.trouble is not None for verifier in self.members.values())
        return self._discovery.answered and all(tried)

    @property
    def any_ready(self) -> bool:
        return any(verifier.stub for verifier in self.members.values())

    def summary(self) -> str:
        """Why none is ready."""
        if first := next(iter(self.members.values()), None):
            return f"{first.name}: {first.trouble or 'connecting'}"
        return "the master has found none"

    async def run(self) -> None:
        async with asyncio.TaskGroup() as self._tasks:
            await self._discovery.run(self._discovered)

    def preload(self, matrix: CodedMatrix) -> None:
        """Send a matrix's tags in the background, so that its first product need not."""
        if verifier_multiplies(matrix) and matrix.tags.nbytes <= _PRELOADED_BYTES:
            for verifier in self.members.values():
                if verifier.stub:
                    self._tasks.create_task(verifier.preload(matrix, _FIRST_TIMEOUT_S))

    def evict(self, matrix: CodedMatrix) -> None:
        """Have the verifiers drop a matrix's tags, in the background."""
        for verifier in self.members.values():
            if verifier.stub and verifier_multiplies(matrix):
                self._tasks.create_task(verifier.evict(matrix.tags_key, _FIRST_TIMEOUT_S))

    async def check(
        self, request: pb.CheckRequest, matrix: CodedMatrix, folding: Folding, last: Verifier | None
    ) -> tuple[pb.CheckResponse, Verifier]:
        """Ask until one answers. The `last` one of this product has tags·x cached, so is first."""
        timeout = _FIRST_TIMEOUT_S + matrix.tags.size / _TAG_ENTRIES_PER_S
        failures: defaultdict[Verifier, int] = defaultdict(int)
        refusals: defaultdict[Verifier, int] = defaultdict(int)
        while True:  # the product's own deadline or timeout ends this
            verifier = last if last and last.stub else await self._least_busy(failures)
            try:
                response = await verifier.check(
                    request, matrix, folding, timeout, again=verifier is last
                )
            except grpc.aio.AioRpcError as error:
                code, cause = error.code(), describe(error)
            else:
                verifier.requests += 1
                metrics.VERIFIER_REQUESTS.add(1, verifier.name, "answered")
                return response, verifier
            metrics.VERIFIER_REQUESTS.add(1, verifier.name, "failed")
            last = None
            failures[verifier] += 1
            if code == grpc.StatusCode.INVALID_ARGUMENT:
                raise Error(f"the verifier {verifier.name} refused a check: {cause}")
            if code == grpc.StatusCode.DEADLINE_EXCEEDED:
                timeout = min(2 * timeout, _LONGEST_TIMEOUT_S)
            if code != _REFUSED:
                verifier.mark_down(cause)
                continue
            refusals[verifier] += 1
            if refusals[verifier] >= _MOST_REFUSALS:
                raise UnavailableError(
                    f"no verifier takes this check ({verifier.name}: {cause}); "
                    "send fewer products at once, or add a verifier"
                )
            await asyncio.sleep(_FIRST_PAUSE_S * (2 ** (refusals[verifier] - 1) - 1))

    async def _least_busy(self, failures: defaultdict[Verifier, int]) -> Verifier:
        """Of those that have failed this check least, since one that fails is never busy."""
        while not (ready := [verifier for verifier in self.members.values() if verifier.stub]):
            self._one_came.clear()
            await self._one_came.wait()
        chosen = min(ready, key=lambda one: (failures[one], one.busy, one.last_turn))
        chosen.last_turn = next(self._turns)
        return chosen

    def _discovered(self, peers: dict[str, str]) -> None:
        for name, verifier in list(self.members.items()):
            if peers.get(name) != verifier.address:
                self.members.pop(name).retire()
        for name, address in peers.items():
            if name not in self.members:
                verifier = self.members[name] = Verifier(name, address)
                metrics.add_verifier(name)
                self._tasks.create_task(self._keep(verifier))

    async def _keep(self, verifier: Verifier) -> None:
        await verifier.keep_connected(self._security, self._one_came.set)
        if verifier.name not in self.members:
            metrics.forget_verifier(verifier.name)
