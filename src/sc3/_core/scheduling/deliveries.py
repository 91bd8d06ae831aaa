"""Notes what each worker delivers in one product, and applies the rule in `trust.py`."""

import math
from collections.abc import Collection, Mapping

from sc3._core.scheduling.tally import Tally
from sc3._core.scheduling.trust import delayers, time_for
from sc3._core.scheduling.worker import Task, WorkerState


class Deliveries:
    def __init__(self, tally: Tally, present: Mapping[str, WorkerState]) -> None:
        self._tally = tally
        self._present = present
        self._workers: dict[WorkerState, float] = {}  # all so far, and when each last answered
        self._sitting_out: set[WorkerState] = set()
        self._began = self._last_result_at = math.inf

    def trusted(self) -> Collection[WorkerState]:
        """The workers that are present, but for those that sit this product out.

        Each is compared only with those that have a better record, so that nobody gains by having
        the others left out.
        """
        present = self._present.values()
        if not self._sitting_out:
            return present
        kept = [worker for worker in present if worker not in self._sitting_out]
        doubted = [worker for worker in present if worker in self._sitting_out]
        seconds = self._time_for_all(kept)
        for worker in sorted(doubted, key=lambda worker: worker.reputation.trust.delays):
            if not (kept and worker.reputation.trust.covers(seconds)):
                kept.append(worker)
                seconds = self._time_for_all(kept)
        return kept

    def _time_for_all(self, workers: list[WorkerState]) -> float:
        """0 if it cannot be told."""
        known = {worker.delivery: beta for worker in workers if (beta := worker.speed.beta)}
        blocks = self._tally.blocks
        return time_for(blocks, known, 0.0, blocks) if known else 0.0

    def joined(self, now: float, worker: WorkerState) -> None:
        self._began = min(self._began, now)
        worker.delivery.held = len(worker.own) + len(worker.spare)
        if worker not in self._workers:
            self._workers[worker] = -math.inf
            if worker.reputation.trust.sitting_out:
                self._sitting_out.add(worker)

    def answered(self, now: float, task: Task) -> None:
        worker = task.worker
        if not task.probe:
            # Only its first task's time includes the link's, since later ones could overlap it.
            link = worker.speed.round_trip if worker.delivery.done_s else 0.0
            worker.delivery.done_s += max(0, now - max(task.sent_at + link, self._workers[worker]))
        self._workers[worker] = now
        if not self._tally.checking:
            self._last_result_at = now

    def gave_up_on(self, now: float, worker: WorkerState) -> None:
        if any(not task.probe for task in worker.tasks):
            worker.delivery.failed_s = now - self._began

    def left(self, now: float, worker: WorkerState) -> None:
        if not worker.late:
            self.gave_up_on(now, worker)
        worker.delivery.lose(_owed(worker))

    def judged(self, now: float, worker: WorkerState, right: int, lost: int) -> None:
        worker.delivery.right += right
        if lost:
            worker.delivery.asked = True
            worker.delivery.lose(lost)
            if self._tally.need:
                worker.delivery.failed_s = now - self._began

    def finished(self, now: float, task_cost: float, crowded: bool) -> list[WorkerState]:
        """Bring the records up to date, and return the workers that belong in quarantine."""
        if len(self._workers) == 1:
            return []
        for worker in self._workers:
            delivery = worker.delivery
            if delivery.failed_s is not None or _mostly_wrong(worker):
                delivery.lost += _owed(worker)
            elif not worker.speed.misses and worker.name in self._present:
                delivery.seconds_each = _seconds_each(worker, crowded)
        deliveries = [worker.delivery for worker in self._workers]
        seconds = min(self._last_result_at, now) - self._began
        late, without = delayers(deliveries, seconds, self._tally.blocks, task_cost)
        harmful = []
        for worker in self._workers:
            delivery, trust = worker.delivery, worker.reputation.trust
            if trust.delays and (delivery.asked or worker in self._sitting_out):
                worker.speed.comparison.add(self._began, now, took_part=delivery.asked)
            if delivery in late or delivery.worthless:
                trust.delayed(self._began, now, without, only_late=not delivery.losses)
                if trust.sitting_out and _mostly_wrong(worker):
                    harmful.append(worker)
            elif trust.sitting_out:
                trust.passed_over(self._began, now)
            elif delivery.asked and delivery.right:
                trust.served(self._began, now)
            if trust.sitting_out and trust.only_late and worker.speed.comparison.acquits():
                trust.acquit()
        return harmful


def _seconds_each(worker: WorkerState, crowded: bool) -> float | None:
    """What each further packet would have taken it, if others may be judged against that."""
    delivery, reputation, beta = worker.delivery, worker.reputation, worker.speed.beta
    if crowded:  # the other products would have moved their work to it too
        return max(beta, delivery.done_s / delivery.right) if beta and delivery.right else None
    spotless = not reputation.trust.delays and reputation.honesty == 1
    return beta if delivery.asked or spotless else None


def _mostly_wrong(worker: WorkerState) -> bool:
    return worker.reputation.honesty < 0.5


def _owed(worker: WorkerState) -> int:
    return sum([len(task.packets) for task in worker.tasks if not task.probe])
