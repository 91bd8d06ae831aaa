"""C3P's dynamic packet offloading (Section IV-A): keep every worker busy, one packet a task.

A worker is *ready* for its next task E[β] after the last one was sent, or as soon as it has
answered, whichever is first. Over a slow link it is also sent enough to fill the link. No event
costs more than O(log N) for N workers, apart from offering lost packets to those that hold copies.
"""

import itertools
import math
from collections.abc import Sequence

from sc3._core.scheduling.agenda import Agenda
from sc3._core.scheduling.lane import Lane, Task
from sc3._core.scheduling.messages import Send
from sc3._core.scheduling.supply import Supply
from sc3._core.scheduling.tally import Tally

_QUEUED_TASKS = 3  # beyond those in transit: all that a worker can attract without answering
_MOST_IN_TRANSIT = 64


class Dispatcher:
    def __init__(self, supply: Supply, tally: Tally) -> None:
        self._supply = supply
        self._tally = tally
        self._most_open = tally.need + _QUEUED_TASKS + _MOST_IN_TRANSIT
        self._tasks: dict[int, Task] = {}
        self._numbers = itertools.count(1)
        self._waiting: Agenda[Lane] = Agenda()  # by when they become ready

    @property
    def next_wake(self) -> float:
        return self._waiting.first_key()

    def join(self, now: float, lane: Lane, own: Sequence[int], spare: Sequence[int]) -> None:
        self._supply.add(lane, own, spare)
        self._waiting.put(lane, now)

    def leave(self, lane: Lane) -> None:
        """Its tasks are lost."""
        self._supply.remove(lane)
        self._waiting.discard(lane)
        self._write_off(lane)
        for number, task in lane.tasks.items():
            del self._tasks[number]
            lane.open.difference_update(task.packets)
        lane.tasks.clear()

    def received(self, now: float, number: int) -> None:
        task = self._tasks.get(number)
        if task is None or task.received_at is not None:
            return
        lane = task.lane
        queued_behind = lane.received_at if task.attached else -math.inf
        lane.pace.received(now - max(task.sent_at, queued_behind), task.attached)
        task.received_at = lane.received_at = now

    def computed(self, now: float, number: int) -> Task | None:
        """The task that was answered, unless it had been given up."""
        task = self._tasks.pop(number, None)
        if task is None:
            return None
        lane = task.lane
        del lane.tasks[number]
        started = lane.started_at(task)
        if task.received_at is None and now <= task.sent_at + lane.pace.round_trip:
            started, lane.pace.round_trip = task.sent_at, 0.0  # disproved: measure it again
        lane.pace.computed(now - started, len(task.packets), now - task.sent_at, not task.counted)
        lane.answered_at = now
        self._supply.answered(task.packets)
        self._pace(now, lane)
        return task

    def judged(self, now: float, lane: Lane, right: Sequence[int], lost: Sequence[int]) -> None:
        """Take in the verdict on some of its results."""
        was_full = len(lane.open) >= self._most_open
        lane.open.difference_update(right, lost)
        self._supply.answered(right)
        if lost:
            self._supply.spoilt(lane, [p for p in lost if p not in self._tally.verified])
        if was_full and lane.present and not lane.tasks:
            self._waiting.put(lane, now)

    def dispatch(self, now: float) -> list[Send]:
        sends = []
        while self._waiting.first_key() <= now:
            lane = self._waiting.pop()
            if len(lane.open) >= self._most_open:
                continue  # the checks have fallen behind
            if self._supply.is_warm(lane):
                packets = self._supply.take_resident(lane, 1)
            else:
                packets = self._supply.take_new(lane, 1)
            sends.append(self._send(Task(lane, packets, 0, now), wants_receipt=True))
        return sends

    def finish(self, now: float) -> None:
        """Learn what can be learnt from the tasks that are now cancelled."""
        for lane in dict.fromkeys(task.lane for task in self._tasks.values()):
            task, pace = next(iter(lane.tasks.values())), lane.pace
            if lane.overdue or pace.misses or pace.beta is None:
                pace.back_off(now - max(task.sent_at, lane.answered_at), len(task.packets))

    def _send(self, task: Task, *, wants_receipt: bool) -> Send:
        lane, number = task.lane, next(self._numbers)
        self._tasks[number] = lane.tasks[number] = task
        lane.open.update(task.packets)
        self._pace(task.sent_at, lane)
        return Send(number, lane.name, task.packets, wants_receipt)

    def _pace(self, now: float, lane: Lane) -> None:
        """Set when the lane is next ready."""
        pace = lane.pace
        if not lane.tasks:
            self._waiting.put(lane, now)
            return
        if pace.beta is None:
            return
        last = next(reversed(lane.tasks.values()))
        seconds = max(pace.beta * len(last.packets), pace.upload * last.attached)
        queued = len(lane.tasks) - self._in_transit(lane, seconds)
        if queued <= 0:
            self._waiting.put(lane, now)
        elif queued < _QUEUED_TASKS:
            # Each task that piles up unanswered doubles the wait for the next.
            self._waiting.put(lane, last.sent_at + seconds * 2 ** (queued - 1))

    def _in_transit(self, lane: Lane, seconds: float) -> int:
        """How many tasks must be under way, beside the one in work, to hide the link's delay."""
        tasks = 2 * lane.pace.round_trip / seconds
        return min(math.ceil(tasks), _MOST_IN_TRANSIT) if tasks > 0.01 else 0

    def _write_off(self, lane: Lane) -> None:
        """Stop counting on its tasks."""
        for task in lane.tasks.values():
            if task.counted:
                task.counted = False
                self._supply.release(lane, task.packets)
