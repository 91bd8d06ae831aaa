"""The only way for a worker's results to become verified: range check, fold, verifier."""

import time
from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from sc3._core.fountain import Run
from sc3._core.policy import Policy
from sc3._core.scheduling import Finding
from sc3._errors import Error
from sc3._rpc.checks import POLICY_CODES
from sc3.master import _threads as threads
from sc3.master._fleet.verifiers import Verifier, Verifiers
from sc3.master._matrices.coded import CodedMatrix
from sc3.master._matrices.folding import Folding, verifier_multiplies
from sc3.master._telemetry.stats import RoundStats
from sc3.v1 import verifier_pb2 as pb

_EARLY_TAG_ENTRIES = 1 << 17  # from here, x and tags·x cost about as much as one more request


class Verification:
    def __init__(
        self,
        verifiers: Verifiers,
        matrix: CodedMatrix,
        x: NDArray[Any],
        policy: Policy,
        stats: RoundStats,
    ) -> None:
        self._verifiers = verifiers
        self._verifier: Verifier | None = None
        self._matrix = matrix
        self._x = x
        self._policy = POLICY_CODES[policy]
        self._stats = stats
        self._waiting: dict[str, list[Run]] = {}
        self._period: dict[str, list[Run]] = {}
        self.verified: list[Run] = []
        self.out_of_range: dict[str, list[int]] = {}
        """By worker, the packets of its last set that failed the range check."""

    async def prepare(self) -> None:
        """Do what needs only X, while the workers compute."""
        matrix, x = self._matrix, self._x
        entries = x.size if verifier_multiplies(matrix) else max(x.size, matrix.tags.size)
        self._folding = await threads.compute(entries, Folding, matrix, x)
        if self._folding.products is None and matrix.tags.size >= _EARLY_TAG_ENTRIES:
            await self._ask(self._request())

    def add(self, worker: str, packets: list[int], blocks: NDArray[Any]) -> None:
        self._waiting.setdefault(worker, []).append((packets, blocks))

    def drop(self, worker: str) -> None:
        self._waiting.pop(worker, None)

    def close_period(self) -> None:
        """The next check is of the results that have come so far."""
        self._period, self._waiting = self._waiting, {}

    async def check(self, sets: Mapping[str, list[int]]) -> list[Finding]:
        started, period, self._period = time.monotonic(), self._period, {}
        entries = sum(map(len, sets.values())) * self._matrix.height * self._x.shape[-1]
        request, sound, wild = await threads.compute(entries, self._fold, period)
        response = await self._ask(request)
        findings = []
        for (worker, runs), verdict in zip(sound.items(), response.verdicts, strict=True):
            passed = verdict.verified[:]
            self.verified += _only(runs, passed)
            self._stats.verdicts.append((worker, verdict))
            findings.append(Finding(worker, passed, verdict.corrupt[:], verdict.discarded[:]))
            if worker in wild:
                self.out_of_range[worker] = wild[worker]
                self._stats.verdicts.append((worker, pb.Verdict(corrupt=wild[worker])))
                findings[-1].corrupt = [*verdict.corrupt, *wild[worker]]
        self._stats.verify_s += time.monotonic() - started
        return findings

    def _fold(
        self, period: dict[str, list[Run]]
    ) -> tuple[pb.CheckRequest, dict[str, list[Run]], dict[str, list[int]]]:
        """The request; and by worker, the very runs that it is about, and what is out of range."""
        request = self._request()
        sound: dict[str, list[Run]] = {}
        wild: dict[str, list[int]] = {}
        for worker, runs in period.items():
            claims, sound[worker] = request.sets.add(), []
            runs = runs[::-1]
            while runs:
                packets, blocks = runs.pop()
                if (values := self._folding.fold(blocks)) is not None:
                    claims.packets.extend(packets)
                    claims.values.extend(values)
                    sound[worker].append((packets, blocks))
                elif (half := len(packets) // 2) and worker not in wild:  # it may be just one
                    runs += (packets[half:], blocks[half:]), (packets[:half], blocks[:half])
                else:
                    wild.setdefault(worker, []).extend(packets)
        return request, sound, wild

    def _request(self) -> pb.CheckRequest:
        return pb.CheckRequest(policy=self._policy, product_id=self._stats.product_id)

    async def _ask(self, request: pb.CheckRequest) -> pb.CheckResponse:
        response, self._verifier = await self._verifiers.check(
            request, self._matrix, self._folding, self._verifier
        )
        if len(response.verdicts) != len(request.sets):
            raise Error("the verifier's answer does not match the question")
        return response


def _only(runs: list[Run], passed: list[int]) -> list[Run]:
    """The part of the runs that has passed."""
    wanted, parts = set(passed), list[Run]()
    for packets, blocks in runs:
        if wanted.issuperset(packets):
            parts.append((packets, blocks))
        elif kept := [place for place, packet in enumerate(packets) if packet in wanted]:
            parts.append(([packets[place] for place in kept], blocks[kept]))
    return parts
