"""When to stop counting on a worker: it is late, or an idle one would be far quicker.

A busy master hears every answer late. If it took that for the workers' lateness, it would ask for
more packets and get busier still. So a deadline allows for three signs of a common delay.
"""

import math
from collections.abc import Mapping

from sc3._core.scheduling.speed import GRAIN_S, PATIENCE_S
from sc3._core.scheduling.worker import Task, WorkerState

_LATE = 1.5  # times its expected length, after which a task is late
_LATE_IF_GUESSED = 4.0  # for a worker of unknown speed, or an upload over what may be a shared link
_OUTPACED = 2.0  # times what an idle worker would need
_LAGS = 4  # an answer takes a few turns of the master's loop to be read
_MOST_LAG_S = 1.0


class Deadlines:
    def __init__(self) -> None:
        # First: even the promptest answer came this long after it was forecast to.
        self._common_delay, self._least_delay = 0.0, math.inf
        # Second: answers are still coming in, so the one that is missed may be among them.
        self._quiet_at = -math.inf
        # Third: the master's own timer has been late.
        self._lag = 0.0
        self._uploaded_at = -math.inf  # on a shared link, an upload waits for the others

    def answered(self, now: float, task: Task) -> None:
        if task.attached:
            self._uploaded_at = now
        if task.due > task.sent_at:
            self._least_delay = min(self._least_delay, max(0.0, now - task.due))
            self._common_delay = self._least_delay
        self._quiet_at = now + 2 * GRAIN_S + self._lag + self._common_delay / 4

    def woke(self, late_by: float) -> None:
        if late_by > GRAIN_S:
            self._lag = max(self._lag, min(_LAGS * late_by, _MOST_LAG_S))

    def of(self, worker: WorkerState, due: float) -> float:
        """The deadline of the worker's oldest task, which should be back at `due`."""
        task = worker.tasks[0]
        since = max(task.sent_at, worker.answered_at)
        unmeasured, uploading = worker.speed.beta is None, task.uploading
        factor = _LATE_IF_GUESSED if unmeasured or uploading else _LATE
        slack = PATIENCE_S if unmeasured or task.attached else 2 * GRAIN_S
        start = max(since, self._uploaded_at) if uploading and not worker.late else since
        deadline = start + factor * (due - since + self._common_delay) + slack + self._lag
        return deadline if worker.late else max(deadline, self._quiet_at)


def outpaced(now: float, free_at: Mapping[WorkerState, float]) -> list[WorkerState]:
    """The workers whose tasks the earliest idle one could redo, and finish well before them."""
    idle = [w.speed for w in free_at if w.speed.beta and not w.tasks]
    if not idle:
        return []
    busy = [worker for worker in free_at if worker.tasks and not _waits_for_its_link(worker)]
    busy.sort(key=free_at.__getitem__, reverse=True)
    packets = len(busy[0].tasks[0].packets) if busy else 0
    best = min(idle, key=lambda speed: speed.round_trip + (speed.beta or 0) * packets)
    seconds, slow = best.round_trip + GRAIN_S, []
    for worker in busy:
        for task in worker.tasks:
            seconds += (best.beta or 0) * len(task.packets) + best.upload * task.attached
        if free_at[worker] < now + _OUTPACED * seconds:
            break
        slow.append(worker)
    return slow


def _waits_for_its_link(worker: WorkerState) -> bool:
    """Such a worker is left alone: on a shared link, another upload would only queue."""
    return worker.tasks[-1].uploading and (worker.speed.beta or 0) <= worker.speed.upload
