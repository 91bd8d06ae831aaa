"""One integer product: the scheduler's commands, carried out on real workers and verifiers.

Events come from the connections and from timers, and go to the scheduler in `_step`. Its tasks are
sent from there. Its checks are awaited in `run`, one after another.
"""

import asyncio
import math
import time
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from sc3._core import scheduling as s
from sc3._core.fountain import Decoder
from sc3._rpc.frames import Frame
from sc3.master import _threads as threads
from sc3.master._fleet.connection import ProductHandle
from sc3.master._fleet.repairs import repair, repair_all
from sc3.master._fleet.verifiers import Verifiers
from sc3.master._fleet.workers import Fleet, Worker
from sc3.master._product.operand import OperandFrames
from sc3.master._product.order import Order
from sc3.master._product.room import fit
from sc3.master._product.slices import SlicedHandle
from sc3.master._product.timeout import ProgressTimeout
from sc3.master._product.verification import Verification
from sc3.master._telemetry.stats import RoundStats

_FIRST_REJOIN_S, _LONGEST_REJOIN_S = 0.002, 1.0
_SOLVED_PER_PASS = 8  # solving for this many blocks costs about as much as a pass over the result
_TIMER_STEP_S = 0.0005  # the loop rounds to milliseconds, and must not wake us early


class Round:
    def __init__(
        self, fleet: Fleet, verifiers: Verifiers, orders: Sequence[Order], x: NDArray[Any]
    ) -> None:
        first = orders[0]
        self.matrix = matrix = first.matrix
        self.batch = x.shape[1]
        self._x = x = matrix.parts_of(x) if matrix.by_columns else x
        self._x_frames = OperandFrames(x)
        self.deadline = max([order.deadline for order in orders])
        self.work = matrix.height, matrix.width, matrix.packet_bytes, self.batch
        """Rounds with the same shape of work share their estimates of each worker's speed."""
        self.stats = RoundStats(first.stats.product_id)
        for order in orders:
            order.stats.rounds.append(self.stats)
        self._fleet = fleet
        self._policy = first.stats.policy
        self._verification = Verification(verifiers, matrix, x, self._policy, self.stats)
        self._timeout = ProgressTimeout(fleet, verifiers, first.stats, self.deadline)
        self._loop = asyncio.get_running_loop()
        self._workers: dict[str, Worker] = {}  # all that have taken part
        self._handles: dict[str, ProductHandle | SlicedHandle] = {}  # those that take part now
        self._dismissed: set[str] = set()
        self._refusals: dict[str, int] = {}
        self._resting: dict[str, asyncio.TimerHandle] = {}
        self._check: asyncio.Future[s.Check] = self._loop.create_future()  # the next one
        self._error: Exception | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = math.inf

    async def run(self) -> NDArray[Any]:
        """The product of the matrix's limb rows and X, from verified packets only."""
        matrix, stats, started = self.matrix, self.stats, time.monotonic()
        tiny = matrix.blocks * matrix.packet_bytes * self.batch <= s.TINY_BYTES
        settings = s.RunSettings(tiny, self._fleet.task_cost, crowded=self._fleet.rounds > 0)
        scheduler = self._scheduler = s.Scheduler(matrix.blocks, self._policy, settings=settings)
        self._fleet.listeners.add(self._worker_changed)
        self._fleet.rounds += 1
        try:
            async with asyncio.timeout(None) as self._interrupt:
                self._step(*filter(None, map(self._join, self._fleet.workers.values())))
                if len(stats.sent) > 1 or not tiny:
                    await asyncio.sleep(0)  # the first tasks leave
                    if stats.sent and not stats.attached_packets:
                        self._fleet.tasks_sent(len(stats.sent), time.monotonic() - started)
                await self._verification.prepare()
                while not scheduler.finished:
                    check = await self._check
                    self._check = self._loop.create_future()
                    findings = await self._verification.check(check.sets)
                    self._note(findings)
                    settings.crowded |= self._fleet.rounds > 1
                    self._step(s.Checked(findings))
        except TimeoutError as error:
            raise self._error or error from None
        finally:
            self._close()
            stats.compute_s = time.monotonic() - started - stats.verify_s

        decoder, started = scheduler.tally.decoder, time.monotonic()
        assert decoder is not None
        passes = 1 + decoder.unknowns // _SOLVED_PER_PASS
        entries = matrix.blocks * matrix.height * self.batch * passes
        y = await threads.compute(entries, self._decode, decoder)
        stats.blocks, stats.decode_s = matrix.blocks, time.monotonic() - started
        return y

    def _decode(self, decoder: Decoder) -> NDArray[Any]:
        return self.matrix.join(decoder.decode(self._verification.verified))

    # What connections and the fleet ask and tell us

    def x_frames(self, packets: list[int]) -> list[Frame]:
        return self._x_frames.of(packets)

    def received(self, task: int) -> None:
        self._step(s.Received(task))

    def computed(self, worker: str, task: int, packets: list[int], result: NDArray[Any]) -> None:
        self._refusals.pop(worker, None)
        self._verification.add(worker, packets, result)
        self._step(s.Computed(task))

    def refused(self, worker: str) -> None:
        """It lacks a packet or room. It may try again, after a pause that grows."""
        self._leave(worker)
        count = self._refusals[worker] = self._refusals.get(worker, 0) + 1
        pause = min(_FIRST_REJOIN_S * 2 ** min(count, 16), _LONGEST_REJOIN_S)
        self._resting[worker] = self._loop.call_later(pause, self._rested, worker)
        self._step(s.Left(worker))

    def _rested(self, name: str) -> None:
        del self._resting[name]
        if worker := self._fleet.workers.get(name):
            self._worker_changed(worker)

    def _worker_changed(self, worker: Worker) -> None:
        events: list[s.Event] = []
        if handle := self._handles.get(worker.name):
            known = self._workers[worker.name]
            if handle.connection is known.connection and not known.record.quarantined:
                return
            self._leave(worker.name)
            events.append(s.Left(worker.name))
        if (current := self._fleet.workers.get(worker.name)) and (joined := self._join(current)):
            events.append(joined)
        self._step(*events)

    def _join(self, worker: Worker) -> s.Joined | None:
        name, connection, record = worker.name, worker.usable, worker.record
        if connection is None or name in self._dismissed or name in self._resting:
            return None
        matrix = self.matrix
        if matrix.working_bytes > connection.working_bytes:
            return None
        width, most_packets, most_attached = fit(matrix, self.batch, connection.working_bytes)
        if matrix.by_columns and not connection.takes_column_runs:
            most_packets = 1
        self._workers[name] = worker
        if width == self.batch:
            self._handles[name] = connection.open(self)
        else:
            self._handles[name] = SlicedHandle(connection, self, self._x, width)
        speed = record.speed(self.work, matrix.packet_bytes / connection.upload_bytes_per_s)
        own, spare = connection.holdings.of(matrix).layout[:2]
        return s.Joined(name, speed, record.reputation, own, spare, most_packets, most_attached)

    def _leave(self, name: str) -> None:
        if handle := self._handles.pop(name, None):
            handle.close()

    # What the scheduler tells us

    def _step(self, *events: s.Event) -> None:
        scheduler = self._scheduler
        if scheduler.finished or self._error:
            return
        try:
            now = time.monotonic()
            for command in scheduler.handle(now, *events):
                if type(command) is s.Send:
                    self._handles[command.worker].send(command)
                    self.stats.sent[command.worker] += len(command.packets)
                elif type(command) is s.Check and not self._check.cancelled():
                    self._verification.close_period()
                    self._check.set_result(command)
                elif type(command) is s.Dismiss:
                    self._dismiss(command)
            if not scheduler.finished:
                staffed = bool(self._handles or self._resting or scheduler.tally.checking)
                if not staffed or now >= self._timeout.next_check:
                    self._timeout.check(len(scheduler.tally.verified), staffed, self._dismissed)
                self._set_timer(now, min(scheduler.next_wake, self._timeout.next_check))
        except Exception as error:  # it belongs to this product, not to whoever called us
            self._error = error
            self._interrupt.reschedule(0)

    def _dismiss(self, command: s.Dismiss) -> None:
        self._dismissed.add(command.worker)
        self._leave(command.worker)
        self._verification.drop(command.worker)
        if command.quarantine:
            self._quarantine(command.worker, "most of its results were wrong")
        elif not self._handles:  # its policy did not find the wrong packet, and nobody can stand in
            repair_all(self._workers[command.worker])

    def _note(self, findings: list[s.Finding]) -> None:
        for finding in findings:
            worker = self._workers[finding.worker]
            record = worker.record
            record.accepted += len(finding.verified)
            record.rejected += len(finding.corrupt) + len(finding.discarded)
            if record.reputation.strikes:  # this verdict may end its probation
                self._fleet.records.changed()
            if not record.rejected:
                continue
            now, digest = time.monotonic(), self.matrix.digest
            wild = self._verification.out_of_range.pop(finding.worker, [])
            if all(record.repairs.excuses(now, (digest, packet)) for packet in wild):
                repair(worker, self.matrix, finding)
            else:
                self._quarantine(finding.worker, "it sent values that no product can have")

    def _quarantine(self, worker: str, reason: str) -> None:
        repair_all(self._workers[worker])
        self._fleet.quarantine(self._workers[worker], reason, self.stats.product_id)

    def _set_timer(self, now: float, due: float) -> None:
        if due < self._timer_due:  # one that is too early does no harm
            if self._timer:
                self._timer.cancel()
            self._timer_due = due
            self._timer = self._loop.call_later(max(due - now, 0) + _TIMER_STEP_S, self._wake)

    def _wake(self) -> None:
        self._timer_due = math.inf
        self._step(s.Woke())

    def _close(self) -> None:
        self._fleet.listeners.discard(self._worker_changed)
        self._fleet.rounds -= 1
        for timer in (self._timer, *self._resting.values()):
            if timer:
                timer.cancel()
        for handle in self._handles.values():
            handle.close()
        rows = self.matrix.height * self.matrix.width / self.matrix.columns
        for worker in self._workers.values():
            record = worker.record
            if beta := record.known_speed(self.work).beta:
                record.packet_seconds, record.rows_per_second = beta, rows / beta
