"""The thread that multiplies. Products take turns, a few milliseconds at a time."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.faults import Faults
from sc3._core.kernel import Block, Multiplier
from sc3._rpc import logs
from sc3.worker import _metrics as metrics
from sc3.worker._column_run import ColumnRun

_TURN_COST = 1 << 25  # entries read for a narrow batch, by one thread in one turn
_TURN_ROWS = 256  # fewer would waste BLAS on a wide batch
_THREAD_COST = 1 << 20  # less is not worth handing to another thread
_BRIEF_S = 0.006
_BRIEF_ENTRIES = 1 << 19  # of X or of a result, whose costs the last turn does not foretell
_BLOCK_ENTRIES = 32  # handling a block costs as much as this many entries of a result
_EMULATED_TURN_S, _LONE_EMULATED_TURN_S = 0.02, 0.25  # with other products waiting, and without
_OVERSLEEP_S = 0.05
_GIVE_WAY_S = 0.003

_log = logs.get(__name__)


@dataclass(eq=False)
class Job:
    blocks: list[Block]
    done: Callable[[NDArray[Any] | None], None]
    """Called once, on any thread, with the result or with None if the job was given up."""
    queued_at: float = field(default_factory=time.monotonic)
    out: NDArray[np.int64] | None = None
    position: int = 0
    owed: float = 0.0
    """Seconds that an emulated device would still need for the blocks before `position`."""


@dataclass(eq=False)
class JobQueue:
    """One product's jobs, which are done in order."""

    x: Multiplier | ColumnRun
    product_id: str = ""
    row_share: float = 1.0
    """How much of one of the matrix's rows a row of a block is. Only `rate:` needs it."""
    jobs: deque[Job] = field(default_factory=deque)
    cancelled: bool = False
    served: float = 0.0
    """Seconds that it has had, counted on from where the others stood when it had work again."""


class Engine:
    def __init__(self, threads: int, faults: Faults) -> None:
        self._threads = threads
        self._helpers = ThreadPoolExecutor(max(1, threads - 1), thread_name_prefix="multiply")
        self._faults = faults
        self._rng = np.random.default_rng() if faults.lies else None
        self._changed = threading.Condition()
        self._turns: deque[JobQueue] = deque()  # those with jobs, less the one being served
        self._serving: JobQueue | None = None
        self._least_served = 0.0
        self._emulated_until = 0.0
        self._last_turn = (0, math.inf)  # its batch, and its seconds for each entry of a block
        if not faults.stall:
            threading.Thread(target=self._serve, name="engine", daemon=True).start()

    def run_if_brief(self, queue: JobQueue, blocks: list[Block]) -> NDArray[Any] | None:
        """The result at once, if waking the thread and hearing back would add much to the job.

        Only the thread that submits may call it, so an idle engine stays idle meanwhile.
        """
        batch, seconds = self._last_turn
        count, (rows, columns) = len(blocks), blocks[0].array.shape
        if batch != queue.x.batch or seconds * count * rows * columns > _BRIEF_S:
            return None
        if max(columns * batch, count * (rows * batch + _BLOCK_ENTRIES)) > _BRIEF_ENTRIES:
            return None
        with self._changed:
            if self._turns or self._serving:
                return None
        job, result = Job(blocks, lambda _: None), None
        try:
            while result is None:
                result = self._take_turn(queue, job)
        except Exception:  # on the thread it will fail again, and be logged and refused
            return None
        return result

    def submit(self, queue: JobQueue, job: Job) -> None:
        with self._changed:
            queue.jobs.append(job)
            if len(queue.jobs) == 1 and queue is not self._serving:
                queue.served = max(queue.served, self._least_served)
                self._turns.append(queue)
                self._changed.notify()

    def cancel(self, queue: JobQueue) -> None:
        with self._changed:
            queue.cancelled = True
            if queue is self._serving:
                self._changed.notify()
            elif queue.jobs:
                self._turns.remove(queue)
                _give_up(queue)

    def _serve(self) -> None:
        while True:
            self._serve_one()  # a call of its own, so that no packet stays referenced while idle

    def _serve_one(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._turns)
            # By time and not by turns, or each brief task would wait for a round of long ones.
            queue = self._serving = min(self._turns, key=lambda queue: queue.served)
            self._turns.remove(queue)
            self._least_served = queue.served
        job, result, started = queue.jobs[0], None, time.monotonic()
        try:
            result = self._take_turn(queue, job)
        except Exception:
            _log.exception("multiply_failed", product_id=queue.product_id)
            queue.cancelled = True
        with self._changed:
            self._serving = None
            queue.served += time.monotonic() - started
            if queue.cancelled:
                _give_up(queue)
            elif result is not None:
                queue.jobs.popleft().done(result)
            if queue.jobs:
                self._turns.append(queue)

    def _take_turn(self, queue: JobQueue, job: Job) -> NDArray[Any] | None:
        """Do a part of the job, and return its result if that was the last."""
        rows, columns = job.blocks[0].array.shape
        if job.out is None:
            job.out = np.empty((len(job.blocks), rows, queue.x.batch), np.int64)
        cost = max(1, rows * columns * max(1, queue.x.batch // 8))
        count = self._threads * max(_TURN_COST // cost, -(-_TURN_ROWS // max(rows, 1)))
        started = time.monotonic()
        if job.owed <= 0:
            part = slice(job.position, job.position + count)
            blocks = job.blocks[part]
            at_rate = len(blocks) * rows * queue.row_share / self._faults.rate
            if at_rate and not job.position:
                # A real device would take no core from a master that is still sending tasks.
                with self._changed:
                    self._changed.wait_for(lambda: queue.cancelled, min(at_rate / 4, _GIVE_WAY_S))
            began = time.monotonic()
            self._multiply(queue.x, blocks, job.out[part], cost)
            job.position += len(blocks)
            spent = time.monotonic() - began
            if self._faults.slow > 1 or at_rate:
                job.owed = max(spent * self._faults.slow, at_rate)
            else:
                self._last_turn = queue.x.batch, spent / max(1, len(blocks) * rows * columns)
        if job.owed > 0:
            self._emulate(queue, job, started)
        metrics.BUSY.add(time.monotonic() - started)
        if job.position < len(job.blocks) or job.owed > 0:
            return None
        if self._rng is not None:
            self._faults.tamper(job.out.reshape(len(job.out), -1), self._rng)
        return _narrowed(job.out)

    def _multiply(
        self, x: Multiplier | ColumnRun, blocks: list[Block], out: NDArray[np.int64], cost: int
    ) -> None:
        step = max(-(-len(blocks) // self._threads), _THREAD_COST // cost)
        if step >= len(blocks):
            x.multiply(blocks, out)
            return
        shared = [
            self._helpers.submit(
                x.multiply, blocks[start : start + step], out[start : start + step]
            )
            for start in range(step, len(blocks), step)
        ]
        x.multiply(blocks[:step], out[:step])
        for future in shared:
            future.result()

    def _emulate(self, queue: JobQueue, job: Job, started: float) -> None:
        """Take as long as a slower device would. Each wake-up costs real CPU, so they are few."""
        # The device would have begun as soon as it was free, and not when this thread woke up.
        started = min(started, max(self._emulated_until, job.queued_at, started - _OVERSLEEP_S))
        with self._changed:
            seconds = min(job.owed, _EMULATED_TURN_S if self._turns else _LONE_EMULATED_TURN_S)
            alone, wait = not self._turns, started + seconds - time.monotonic()
            if self._changed.wait_for(lambda: queue.cancelled or (alone and self._turns), wait):
                seconds = min(seconds, time.monotonic() - started)
        job.owed -= seconds
        self._emulated_until = started + seconds


def _give_up(queue: JobQueue) -> None:
    while queue.jobs:
        queue.jobs.popleft().done(None)


def _narrowed(result: NDArray[np.int64]) -> NDArray[Any]:
    if abs(int(result.flat[0])) >> 31:  # the usual case for floats, and it saves two passes
        return result
    magnitude = max(int(result.max()), ~int(result.min()))
    return result.astype(np.min_scalar_type(~magnitude), copy=False)
