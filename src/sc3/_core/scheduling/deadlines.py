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
_MOST_STRETCH = 32.0
_LAGS = 4  # an answer takes a few turns of the master's loop to be read
_MOST_LAG_S = 1.0


class Deadlines:
    def __init__(self) -> None:
        # First: even the promptest answer took this many times as long as was forecast.
        self._stretch = math.inf
        # Second: answers are still coming in, so the one that is missed may be among them.
        self._quiet_at = -math.inf
        # Third: the master's own timer has been late.
        self._lag = 0.0
        self._uploaded_at = -math.inf  # on a shared link, an upload waits for the others

    def answered(self, now: float, task: Task) -> None:
        if task.attached:
            self._uploaded_at = now
        if task.due > task.sent_at:
            self._stretch = min(self._stretch, (now - task.sent_at) / (task.due - task.sent_at))
        common_delay = (now - task.sent_at) * (1 - 1 / self._factor)
        self._quiet_at = now + 2 * GRAIN_S + self._lag + common_delay / 4

    @property
    def _factor(self) -> float:
        return min(self._stretch, _MOST_STRETCH) if 1 < self._stretch < math.inf else 1.0

    def woke(self, late_by: float) -> None:
        if late_by > GRAIN_S:
            self._lag = max(self._lag, min(_LAGS * late_by, _MOST_LAG_S))

    def of(self, worker: WorkerState, due: float) -> float:
        """The deadline of the worker's oldest task, which should be back at `due`."""
        task = worker.tasks[0]
        since = max(task.sent_at, worker.answered_at)
        unmeasured, uploading = worker.speed.beta is None, task.uploading
        factor = self._factor * (_LATE_IF_GUESSED if unmeasured or uploading else _LATE)
        slack = PATIENCE_S if unmeasured or task.attached else 2 * GRAIN_S
        start = max(since, self._uploaded_at) if uploading and not worker.late else since
        deadline = start + factor * (due - since) + slack + self._lag
        return deadline if worker.late else max(deadline, self._quiet_at)


def outpaced(now: float, free_at: Mapping[WorkerState, float]) -> list[WorkerState]:
    """The workers whose tasks the fastest idle one could redo, and finish well before them."""
    idle = [w.speed for w in free_at if w.speed.beta and not w.tasks]
    if not idle:
        return []
    best = min(idle, key=lambda speed: speed.beta or 0)
    seconds, slow = best.round_trip + GRAIN_S, []
    # One whose upload is under way is left alone: on a shared link, another would only queue.
    busy = [w for w in free_at if w.tasks and not w.tasks[-1].uploading]
    for worker in sorted(busy, key=free_at.__getitem__, reverse=True):
        for task in worker.tasks:
            seconds += (best.beta or 0) * len(task.packets) + best.upload * task.attached
        if free_at[worker] < now + _OUTPACED * seconds:
            break
        slow.append(worker)
    return slow
