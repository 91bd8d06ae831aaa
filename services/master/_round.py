"""Drives the scheduler through one integer product, on real workers and verifiers."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Hashable
from functools import partial
from typing import Any

from numpy.typing import NDArray

from sc3._core import scheduling as s
from sc3._errors import Error
from sc3.master import _threads as threads
from sc3.master._coded import CodedMatrix, Folding
from sc3.master._connection import Seat
from sc3.master._fleet import Fleet, Worker
from sc3.master._inspection import Inspection, Results
from sc3.master._ledger import Ledger
from sc3.master._verifiers import Verifiers
from sc3.master._watchdog import Watchdog

_WATCH_S = 0.5
_FIRST_REJOIN_S, _LONGEST_REJOIN_S = 0.002, 1.0
_SOLVED_PER_PASS = 8  # solving for this many blocks costs about as much as a pass over the result
_TIMER_STEP_S = 0.0005  # the loop rounds to milliseconds, and must not wake us early


def work_shape(matrix: CodedMatrix, batch: int) -> Hashable:
    """Products with the same shape of work share their estimates of each worker's speed."""
    return matrix.height, matrix.columns, matrix.packet_bytes, batch


class Round:
    def __init__(
        self,
        fleet: Fleet,
        verifiers: Verifiers,
        matrix: CodedMatrix,
        operand: NDArray[Any],
        ledger: Ledger,
        deadline: float,
    ) -> None:
        self._fleet = fleet
        self._verifiers = verifiers
        self.matrix = matrix
        self.operand = operand
        self.ledger = ledger
        self.deadline = deadline
        self._loop = asyncio.get_running_loop()
        self._shape = work_shape(matrix, operand.shape[1])
        self._done: asyncio.Future[None] = self._loop.create_future()
        self._workers: dict[str, Worker] = {}
        self._seats: dict[str, Seat] = {}
        self._dismissed: set[str] = set()
        self._refusals = Counter[str]()
        self._resting: dict[str, asyncio.TimerHandle] = {}
        self._checking: asyncio.Task[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = math.inf
        self._watchdog = Watchdog(fleet, verifiers, ledger, deadline)

    async def run(self, thrift: s.Thrift) -> NDArray[Any]:
        """The product of the matrix's limb rows and the operand, from verified packets only."""
        matrix, ledger = self.matrix, self.ledger
        folding = await threads.compute(self.operand.size, partial(Folding, matrix, self.operand))
        self._inspection = Inspection(matrix, folding, self._verifiers, ledger)
        joins = [event for worker in self._fleet.workers.values() for event in self._seat(worker)]
        self._scheduler = s.Scheduler(matrix.blocks, ledger.policy, time.monotonic(), thrift=thrift)
        self._fleet.listeners.add(self._worker_changed)
        try:
            with ledger.timing("compute"):
                self._step(*joins)
                await self._done
        finally:
            self._close()
        ledger.blocks += matrix.blocks
        decoder, verified = self._scheduler.tally.decoder, self._inspection.verified
        assert decoder is not None
        with ledger.timing("decode"):
            missing = sum(block not in verified for block in range(matrix.blocks))
            entries = matrix.limb_rows * self.operand.shape[1] * (1 + missing // _SOLVED_PER_PASS)
            blocks = await threads.compute(entries, partial(decoder.decode, verified))
        return blocks.reshape(-1, self.operand.shape[1])[: matrix.limb_rows]

    # What connections and the fleet tell us

    def received(self, task: int) -> None:
        self._step(s.Received(task))

    def computed(self, worker: str, task: int, packets: list[int], result: NDArray[Any]) -> None:
        self._watchdog.heard_at = time.monotonic()
        self._refusals.pop(worker, None)
        self._inspection.add(worker, (packets, result))
        self._step(s.Computed(task))

    def refused(self, worker: str) -> None:
        """It lacks a packet or room. It may try again, after a pause that grows."""
        self._unseat(worker)
        self._refusals[worker] += 1
        pause = min(_FIRST_REJOIN_S * 2 ** min(self._refusals[worker], 16), _LONGEST_REJOIN_S)
        self._resting[worker] = self._loop.call_later(pause, self._rested, worker)
        self._step(s.Left(worker))

    def _rested(self, name: str) -> None:
        del self._resting[name]
        if worker := self._fleet.workers.get(name):
            self._worker_changed(worker)

    def _worker_changed(self, worker: Worker) -> None:
        events: list[s.Event] = []
        if seat := self._seats.get(worker.name):
            seated = self._workers[worker.name]
            if seat.connection is seated.connection and not seated.record.quarantined:
                return
            self._unseat(worker.name)
            events.append(s.Left(worker.name))
        if current := self._fleet.workers.get(worker.name):
            events += self._seat(current)
        self._step(*events)

    def _seat(self, worker: Worker) -> list[s.Joined]:
        name, connection = worker.name, worker.usable
        if connection is None or name in self._dismissed or name in self._resting:
            return []
        self._workers[name], self._seats[name] = worker, connection.seat(self)
        pace = worker.record.pace(self._shape, self.matrix.packet_bytes)
        own, spare = connection.holdings.resident(self.matrix)
        return [s.Joined(name, pace, worker.record.conduct, own, spare)]

    def _unseat(self, name: str) -> None:
        if seat := self._seats.pop(name, None):
            seat.connection.close(seat)

    # What the scheduler tells us

    def _step(self, *events: s.Event) -> None:
        if self._done.done():
            return
        try:
            now = time.monotonic()
            for command in self._scheduler.handle(now, *events):
                self._obey(command)
            if not self._done.done():
                staffed = bool(self._seats or self._resting or self._checking)
                self._watchdog.watch(now, staffed, self._dismissed)
                self._set_timer(now, min(self._scheduler.next_wake, now + _WATCH_S))
        except Exception as error:  # it belongs to this product, not to whoever called us
            self._fail(error)

    def _obey(self, command: s.Command) -> None:
        match command:
            case s.Send(task, worker, packets, wants_receipt):
                seat = self._seats[worker]
                seat.connection.send(seat, task, packets, wants_receipt)
                self.ledger.accounts[worker].sent += len(packets)
            case s.Check(sets):
                self._checking = asyncio.create_task(self._check(self._inspection.take(sets)))
            case s.Dismiss(worker, quarantine):
                self._dismissed.add(worker)
                self._unseat(worker)
                self._inspection.take([worker])
                if quarantine:
                    self._quarantine(worker, "its results were nearly always wrong")
            case s.Finish():
                self._done.set_result(None)

    async def _check(self, sets: dict[str, list[Results]]) -> None:
        try:
            with self.ledger.timing("verify"):
                findings = await self._inspection.check(sets)
            self._checking = None
            self._note(findings)
        except asyncio.CancelledError:
            if not self._done.done():  # not by us, and nothing else would end the product
                self._fail(Error("a check was cut short; try again"))
            raise
        except Exception as error:
            self._fail(error)
        else:
            self._step(s.Checked(findings))

    def _note(self, findings: list[s.Finding]) -> None:
        for finding in findings:
            record = self._workers[finding.worker].record
            record.accepted += len(finding.verified)
            record.rejected += len(finding.corrupt) + len(finding.discarded)
            if record.conduct.strikes:  # this verdict may end its probation
                self._fleet.records.changed()
            if finding.worker in self._inspection.out_of_range:
                self._quarantine(finding.worker, "it sent values that no product can have")

    def _quarantine(self, worker: str, reason: str) -> None:
        self._fleet.quarantine(self._workers[worker], reason, self.ledger.product_id)

    def _set_timer(self, now: float, due: float) -> None:
        if due < self._timer_due:  # one that is too early does no harm
            if self._timer:
                self._timer.cancel()
            self._timer_due = due
            self._timer = self._loop.call_later(max(due - now, 0) + _TIMER_STEP_S, self._wake)

    def _wake(self) -> None:
        self._timer_due = math.inf
        self._step(s.Woke())

    # The end

    def _fail(self, error: Exception) -> None:
        if not self._done.done():
            self._done.set_exception(error)

    def _close(self) -> None:
        self._done.cancel()
        self._fleet.listeners.discard(self._worker_changed)
        for pending in (self._timer, self._checking, *self._resting.values()):
            if pending:
                pending.cancel()
        for name in list(self._seats):
            self._unseat(name)
        for worker in self._workers.values():
            if beta := worker.record.known_pace(self._shape).beta:
                worker.record.packet_seconds = beta
                worker.record.rows_per_second = self.matrix.height / beta
