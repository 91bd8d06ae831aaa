"""The scheduler of one product: Algorithm 1, around a dispatcher that keeps the workers fed.

Results gather until there are as many as the job still needs. That ends a period, and they are
checked. What proves wrong is made good in the next period.
"""

import math

from sc3._core.policy import Policy
from sc3._core.scheduling import messages as m
from sc3._core.scheduling.budget import Thrift
from sc3._core.scheduling.dispatcher import Dispatcher
from sc3._core.scheduling.lane import Lane
from sc3._core.scheduling.supply import Supply
from sc3._core.scheduling.tally import Tally
from sc3._core.scheduling.thrifty import ThriftyDispatcher


class Scheduler:
    """Events in, commands out.

    Args:
        blocks: K, the number of source packets.
        policy: What happens on a wrong result.
        now: The time, in seconds from any origin.
        quota: Stop at this many verified packets (the paper's R + ε) instead of at full rank.
        thrift: Send runs of packets, and only as many as are needed. Without it, every worker is
            kept busy one packet at a time, as in the paper.
    """

    def __init__(
        self,
        blocks: int,
        policy: Policy,
        now: float,
        *,
        quota: int | None = None,
        thrift: Thrift | None = None,
    ) -> None:
        self.tally = Tally(blocks, quota)
        self.finished = False
        self._unchecked = policy is Policy.C3P
        # The other policies keep to the paper's periods, since they judge a set as a whole.
        self._check_every = thrift.check_every if thrift and policy is Policy.SALVAGE else math.inf
        self._lanes: dict[str, Lane] = {}
        supply = Supply(blocks, always_fresh=quota is not None)
        self._dispatcher = (
            ThriftyDispatcher(supply, self.tally, thrift, blocks, now)
            if thrift
            else Dispatcher(supply, self.tally)
        )

    def handle(self, now: float, *events: m.Event) -> list[m.Command]:
        """Take in what has happened, and say what to do.

        Workers that are there from the start should join in one call, to share the work fairly.
        """
        commands: list[m.Command] = []
        if self.finished:
            return commands
        for event in events:
            if isinstance(event, m.Computed):
                self._computed(now, event.task)
            elif isinstance(event, m.Received):
                self._dispatcher.received(now, event.task)
            elif isinstance(event, m.Checked):
                self.tally.accept([p for finding in event.findings for p in finding.verified])
                commands += filter(None, (self._judge(now, found) for found in event.findings))
            elif isinstance(event, m.Joined):
                self._joined(now, event)
            elif isinstance(event, m.Left) and event.worker in self._lanes:
                self._remove(self._lanes[event.worker])

        tally = self.tally
        if not tally.need:
            self.finished = True
            self._dispatcher.finish(now)
            return [*commands, m.Finish()]
        if not tally.checking and (tally.period_full or now >= self._check_due()):
            commands.append(m.Check(tally.close_period()))
        commands += self._dispatcher.dispatch(now)
        return commands

    @property
    def next_wake(self) -> float:
        """When to send Woke if nothing else has happened by then; infinity for never."""
        return math.inf if self.finished else min(self._dispatcher.next_wake, self._check_due())

    def _check_due(self) -> float:
        tally = self.tally
        pending = tally.waiting and not tally.checking
        return tally.waiting_since + self._check_every if pending else math.inf

    def _joined(self, now: float, event: m.Joined) -> None:
        lane = self._lanes.setdefault(event.worker, Lane(event.worker, event.pace, event.conduct))
        if not lane.present and not lane.dismissed:
            lane.present = True
            self._dispatcher.join(now, lane, event.own, event.spare)

    def _remove(self, lane: Lane) -> None:
        if lane.present:
            lane.present = False
            self._dispatcher.leave(lane)

    def _computed(self, now: float, number: int) -> None:
        task = self._dispatcher.computed(now, number)
        if task is None:
            return
        if self._unchecked:
            self.tally.accept(task.packets)
            self._dispatcher.judged(now, task.lane, task.packets, ())
        else:
            self.tally.add(task.lane.name, task.packets, now)

    def _judge(self, now: float, finding: m.Finding) -> m.Dismiss | None:
        lane = self._lanes[finding.worker]
        lost = [*finding.corrupt, *finding.discarded]
        hopeless = lane.conduct.record(
            len(finding.verified), len(finding.corrupt), len(finding.discarded)
        )
        lane.suspect = bool(lost) and lane.conduct.honesty < 0.5
        dismissal = None
        if (hopeless or finding.discarded) and not lane.dismissed:
            lane.dismissed = True
            lost += self.tally.drop(lane.name)
            self._remove(lane)
            dismissal = m.Dismiss(lane.name, hopeless)
        self._dispatcher.judged(now, lane, finding.verified, lost)
        return dismissal
