"""The paper's dispatcher, C3P (Section IV-A): keep every worker busy, one packet a task.

A worker is *ready* for its next task E[β] after the last one was sent, or as soon as it has
answered, whichever is first. Over a slow link it is also sent enough to fill the link. Nothing is
resident. No ACK costs more than O(log N) for N workers.
"""

import itertools
import math
from collections import OrderedDict, defaultdict, deque
from collections.abc import Iterable, Sequence

from sc3._core.fountain import degree
from sc3._core.scheduling.priority_queue import PriorityQueue
from sc3._core.scheduling.tally import Tally
from sc3._core.scheduling.worker import Task, WorkerState

_QUEUED_TASKS = 3  # beyond those in transit: all that a worker can attract without answering
_MOST_IN_TRANSIT = 64

# A new repair packet is worth making if it is expected to sum this many of the missing blocks.
# Below that it often sums none, and a second copy of a missing block is the better bet.
_USEFUL_OVERLAP = 4


class C3PDispatcher:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._ready_at: PriorityQueue[WorkerState] = PriorityQueue()
        # Each worker's packets that are being computed or checked. It is not sent one again.
        self._open: defaultdict[WorkerState, set[int]] = defaultdict(set)
        self._most_open = tally.need + _QUEUED_TASKS + _MOST_IN_TRANSIT
        self._held_back: set[WorkerState] = set()  # because the checks have fallen behind
        self._unsent = deque(range(tally.blocks))
        self._repairs = itertools.count(tally.blocks)
        # Towards R + ε any packet will do, so only full rank needs these two.
        self._unanswered: OrderedDict[int, None] = OrderedDict.fromkeys(
            () if tally.quota else range(tally.blocks)
        )
        self._resends = tally.quota is None

    @property
    def next_wake(self) -> float:
        return self._ready_at.first_key()

    def joined(self, now: float, worker: WorkerState) -> None:
        self._ready_at.put(worker, now)

    def left(self, now: float, worker: WorkerState) -> None:
        self._ready_at.discard(worker)
        self._held_back.discard(worker)
        lost = [task.packets[0] for task in worker.tasks]
        self._open[worker].difference_update(lost)
        self._resend(packet for packet in lost if packet in self._unanswered)

    def answered(self, now: float, task: Task) -> None:
        self._unanswered.pop(task.packets[0], None)
        self._pace(now, task.worker)

    def judged(
        self, now: float, worker: WorkerState, right: Sequence[int], lost: Sequence[int]
    ) -> None:
        self._open[worker].difference_update(right, lost)
        if lost:
            self._resend(packet for packet in lost if packet not in self._tally.verified)
        if worker in self._held_back:
            self._held_back.remove(worker)
            self._pace(now, worker)

    def dispatch(self, now: float) -> list[Task]:
        tasks = []
        while self._ready_at.first_key() <= now:
            worker = self._ready_at.pop()
            if len(opened := self._open[worker]) >= self._most_open:
                self._held_back.add(worker)
                continue
            packet = self._next_source()
            packet = next(self._repairs) if packet is None or packet in opened else packet
            opened.add(packet)
            tasks.append(Task(worker, [packet], now))
            worker.tasks.append(tasks[-1])
            self._pace(now, worker)
        return tasks

    def finished(self, now: float) -> Sequence[WorkerState]:
        return ()

    def _pace(self, now: float, worker: WorkerState) -> None:
        """Set when the worker is next ready."""
        beta = worker.speed.beta
        if not worker.tasks:
            self._ready_at.put(worker, now)
        elif beta is not None:
            # This many must be under way, beside the one in work, to hide the link's delay.
            hiding = 2 * worker.speed.round_trip / beta
            in_transit = min(math.ceil(hiding), _MOST_IN_TRANSIT) if hiding > 0.01 else 0
            queued = len(worker.tasks) - in_transit
            if queued <= 0:
                self._ready_at.put(worker, now)
            elif queued < _QUEUED_TASKS:
                # Each task that piles up unanswered doubles the wait for the next.
                self._ready_at.put(worker, worker.tasks[-1].sent_at + beta * 2 ** (queued - 1))

    def _resend(self, lost: Iterable[int]) -> None:
        if self._resends:
            sources = [packet for packet in lost if packet < self._tally.blocks]
            self._unsent.extend(sources)
            self._unanswered.update(dict.fromkeys(sources))

    def _next_source(self) -> int | None:
        """One that nobody has been asked for or, near the end, one that is still awaited."""
        while self._unsent:
            packet = self._unsent.popleft()
            if packet in self._unanswered or not self._resends:
                return packet
        blocks = self._tally.blocks
        if 0 < len(self._unanswered) * degree(blocks) < _USEFUL_OVERLAP * blocks:
            packet = next(iter(self._unanswered))
            self._unanswered.move_to_end(packet)
            return packet
        return None
