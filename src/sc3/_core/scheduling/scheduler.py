"""The scheduler of one product: Algorithm 1, around a dispatcher that keeps the workers fed.

Results gather until there are as many as the job still needs. That ends a period, and they are
checked. What proves wrong is made good in the next period.

All of that, and the estimates of speed, is the same for the paper and for the services. They differ
only in the dispatcher, which says who is sent what, and when.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Protocol

from sc3._core.policy import Policy
from sc3._core.scheduling import messages as m
from sc3._core.scheduling.c3p import C3PDispatcher
from sc3._core.scheduling.runs import RunDispatcher, RunSettings
from sc3._core.scheduling.tally import Tally
from sc3._core.scheduling.trust import Delivery
from sc3._core.scheduling.worker import Task, WorkerState

_LONGEST_PERIOD_S = 30.0  # in a service, where a product that verifies nothing for long is given up


class Dispatcher(Protocol):
    """It hears of each event after the tally and the worker's state have taken it in."""

    @property
    def next_wake(self) -> float: ...

    def joined(self, now: float, worker: WorkerState) -> None: ...

    def left(self, now: float, worker: WorkerState) -> None:
        """The tasks that it still lists are lost."""

    def answered(self, now: float, task: Task) -> None: ...

    def judged(
        self, now: float, worker: WorkerState, right: Sequence[int], lost: Sequence[int]
    ) -> None: ...

    def dispatch(self, now: float) -> list[Task]:
        """The tasks to send now, which it has added to their workers' lists."""

    def finished(self, now: float) -> Sequence[WorkerState]:
        """The workers that cost more than they give, and are mostly wrong too."""


class Scheduler:
    """Events in, commands out.

    Args:
        blocks: K, the number of source packets.
        policy: What happens on a wrong result.
        quota: Stop at this many verified packets (the paper's R + ε) instead of at full rank.
        settings: Dispatch as the services do. Without them, it dispatches as the paper does.
    """

    def __init__(
        self,
        blocks: int,
        policy: Policy,
        *,
        quota: int | None = None,
        settings: RunSettings | None = None,
    ) -> None:
        self.tally = Tally(blocks, quota)
        self.finished = False
        self._unchecked = policy is Policy.C3P
        # The other policies keep to the paper's periods, since they judge a set as a whole.
        self._check_every = math.inf
        if settings:
            early = policy is Policy.SALVAGE
            self._check_every = settings.check_every if early else _LONGEST_PERIOD_S
        self._workers: dict[str, WorkerState] = {}
        self._present: dict[str, WorkerState] = {}
        self._tasks: dict[int, Task] = {}
        self._numbers = itertools.count(1)
        self._dispatcher: Dispatcher = (
            RunDispatcher(self.tally, self._present, settings)
            if settings
            else C3PDispatcher(self.tally)
        )

    def handle(self, now: float, *events: m.Event) -> list[m.Command]:
        """Take in what has happened, and say what to do.

        Workers that are there from the start should join in one call, to share the work fairly.
        """
        commands: list[m.Command] = []
        if self.finished:
            return commands
        tally = self.tally
        for event in events:
            if type(event) is m.Computed:
                self._computed(now, event.task)
            elif type(event) is m.Joined:
                self._joined(now, event)
            elif type(event) is m.Checked:
                tally.accept([p for finding in event.findings for p in finding.verified])
                commands += filter(None, [self._judge(now, found) for found in event.findings])
            elif type(event) is m.Received:
                if (task := self._tasks.get(event.task)) and task.received_at is None:
                    task.worker.received(now, task)
            elif type(event) is m.Left:
                self._remove(now, event.worker)

        if not tally.need:
            return [*commands, *self._finish(now), m.Finish()]
        if now >= self._check_due():
            commands.append(m.Check(tally.close_period()))
        for task in self._dispatcher.dispatch(now):
            self._tasks[number := next(self._numbers)] = task
            commands.append(m.Send(number, task.worker.name, task.packets, task.wants_receipt))
        return commands

    @property
    def next_wake(self) -> float:
        """When to send Woke if nothing else has happened by then; infinity for never."""
        return math.inf if self.finished else min(self._dispatcher.next_wake, self._check_due())

    def _check_due(self) -> float:
        tally = self.tally
        if tally.checking or not tally.waiting:
            return math.inf
        return -math.inf if tally.period_full else tally.waiting_since + self._check_every

    def _joined(self, now: float, event: m.Joined) -> None:
        name = event.worker
        if (worker := self._workers.get(name)) is None:
            worker = WorkerState(name, event.speed, event.reputation, Delivery(event.speed))
            self._workers[name] = worker
        if name not in self._present and not worker.dismissed:
            self._present[name] = worker
            worker.own, worker.spare = event.own, event.spare
            worker.most_packets, worker.most_attached = event.most_packets, event.most_attached
            self._dispatcher.joined(now, worker)

    def _remove(self, now: float, name: str) -> None:
        if worker := self._present.pop(name, None):
            self._dispatcher.left(now, worker)
            worker.tasks, worker.late = [], False
            self._tasks = {n: task for n, task in self._tasks.items() if task.worker is not worker}

    def _computed(self, now: float, number: int) -> None:
        task = self._tasks.pop(number, None)
        if task is None:  # its worker had left
            return
        task.worker.computed(now, task)
        self._dispatcher.answered(now, task)
        if self._unchecked:
            self.tally.accept(task.packets)
            self._dispatcher.judged(now, task.worker, task.packets, ())
        else:
            self.tally.add(task.worker.name, task.packets, now)

    def _judge(self, now: float, finding: m.Finding) -> m.Dismiss | None:
        worker = self._workers[finding.worker]
        lost = [*finding.corrupt, *finding.discarded]
        hopeless = worker.reputation.record(
            len(finding.verified), len(finding.corrupt), len(finding.discarded)
        )
        worker.caught |= bool(lost)
        dismissal = None
        if (hopeless or finding.discarded) and not worker.dismissed:
            worker.dismissed = True
            lost += self.tally.drop(worker.name)
            self._remove(now, worker.name)
            dismissal = m.Dismiss(worker.name, hopeless)
        self._dispatcher.judged(now, worker, finding.verified, lost)
        return dismissal

    def _finish(self, now: float) -> list[m.Dismiss]:
        """Learn what can be learnt from the product, and from the tasks that are now cancelled."""
        self.finished = True
        harmful = self._dispatcher.finished(now)
        for worker in {task.worker for task in self._tasks.values()}:
            task, speed = worker.tasks[0], worker.speed
            if worker.late or speed.misses or speed.beta is None:
                speed.back_off(now - max(task.sent_at, worker.answered_at), len(task.packets))
        return [m.Dismiss(worker.name, quarantine=True) for worker in harmful]
