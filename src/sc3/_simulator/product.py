"""One product under one policy: everything around the Scheduler, in simulated time.

Links deliver after their delay, and each worker computes its tasks in order. In `service` mode the
master and the verifier take the time in `costs.py`. Who is sent what, and what is accepted, is
decided by the services' own `Scheduler` and `examine`, on real numbers.
"""

import heapq
import itertools
import math
import random
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sc3._core import scheduling as s
from sc3._core.integrity import DEFAULT_HASH, examine
from sc3._core.policy import Policy
from sc3._simulator.costs import SERVICES, Costs
from sc3._simulator.job import Mode
from sc3._simulator.master import MasterState
from sc3._simulator.trial import Device, Trial

MOST_PACKETS = 100
"""Times what is needed, plus the size of the fleet: a product that takes more is given up."""

_STEPS_PER_PACKET = 8  # a bound on the loop: two ACKs and a wake-up or two would do
_STEPS_PER_REPORT = 4096
_WARM_UPS = 3

Progress = Callable[[float], None]
"""Is told the share of the work that is done, from 0 to 1."""


@dataclass(frozen=True, slots=True)
class Outcome:
    delay: float
    """Infinite if the product cannot finish."""
    packets: int
    """Results that reached the master."""
    wrong: int
    """Wrong results that were accepted."""
    checks: int
    dismissed: int
    busy: float
    """The share of their time in the product that workers spent computing."""


def run_product(trial: Trial, policy: Policy, progress: Progress | None = None) -> Outcome:
    """The paper's master meets its workers for the first time. A service has served before."""
    master = MasterState(trial.blocks)
    if trial.job.mode is Mode.SERVICE:
        initial = [str(n) for n, device in enumerate(trial.devices) if not device.worker.joins]
        master.place(initial)
        for count in range(1, _WARM_UPS + 1):
            _Product(trial.warm_up(count), policy, master).run()
            master.place(initial)
    return _Product(trial, policy, master).run(progress)


@dataclass(slots=True, eq=False)
class _WorkerState:
    """One worker's state in one product."""

    device: Device
    gone_at: float
    tasks: deque[tuple[float, float, int]] = field(default_factory=deque)
    """Start, end and size of each task that the master is waiting for."""
    free_at: float = 0.0
    busy: float = 0.0
    assigned: int = 0
    returned: int = 0


class _Product:
    def __init__(self, trial: Trial, policy: Policy, master: MasterState) -> None:
        self._trial = trial
        self._policy = policy
        self._workers = {
            str(n): _WorkerState(d, d.worker.leaves) for n, d in enumerate(trial.devices)
        }
        service = trial.job.mode is Mode.SERVICE
        self._costs = SERVICES if service else Costs()
        self._scheduler = s.Scheduler(
            trial.blocks,
            policy,
            quota=trial.job.quota,
            settings=s.RunSettings() if service else None,
        )
        self._events: list[tuple[float, int, s.Event, _WorkerState | None]] = []
        self._order = itertools.count()
        # The verifier's coefficients are seeded here. No simulated attacker looks at them.
        self._coefficients = random.Random(str(trial.seed))
        self._errors = np.random.default_rng((*trial.seed, 0, 2))
        self._packets = self._wrong = self._checks = self._dismissed = 0
        for name, state in self._workers.items():
            worker = state.device.worker
            self._post(worker.joins, master.joined(name))
            if worker.leaves < math.inf:
                self._post(worker.leaves + state.device.link, s.Left(name))

    def run(self, progress: Progress | None = None) -> Outcome:
        scheduler, queue, needed = self._scheduler, self._events, self._trial.needed
        most = MOST_PACKETS * (needed + len(self._workers))
        now = 0.0
        for step in range(_STEPS_PER_PACKET * most):
            due = min(queue[0][0] if queue else math.inf, scheduler.next_wake)
            if due == math.inf or self._packets > most:
                break
            now = max(now, due)
            events = self._arrivals(now)
            now += self._costs.receive * sum(type(e) in (s.Received, s.Computed) for e in events)
            now = self._carry_out(now, scheduler.handle(now, *events))
            if progress and not step % _STEPS_PER_REPORT:
                waiting = sum(map(len, scheduler.tally.waiting.values()))
                progress(min(1.0, (needed - scheduler.tally.need + waiting) / needed))
        if self._policy is Policy.C3P:
            for state in self._workers.values():
                self._wrong += int(state.device.picks(0, state.returned).any(axis=1).sum())
        unknowns = scheduler.tally.decoder.unknowns if scheduler.tally.decoder else 0
        decoded = now + self._costs.product + self._costs.solve * unknowns**3
        delay = decoded if scheduler.finished else math.inf
        return Outcome(
            delay, self._packets, self._wrong, self._checks, self._dismissed, self._busy(now)
        )

    def _post(self, time: float, event: s.Event, computed_by: _WorkerState | None = None) -> None:
        heapq.heappush(self._events, (time, next(self._order), event, computed_by))

    def _arrivals(self, now: float) -> list[s.Event]:
        events: list[s.Event] = []
        while self._events and self._events[0][0] <= now:
            _, _, event, state = heapq.heappop(self._events)
            if state is not None:
                if not state.tasks:  # dismissed
                    continue
                start, end, size = state.tasks.popleft()
                state.busy += state.device.working_seconds(start, end)
                state.returned += size
                self._packets += size
            events.append(event)
        return events or [s.Woke()]

    def _carry_out(self, now: float, commands: list[s.Command]) -> float:
        """Return when the master has done with them."""
        costs = self._costs
        for command in commands:
            match command:
                case s.Send():
                    now += costs.send
                    self._send(now, command)
                case s.Check():
                    before = self._checks
                    findings = [self._check(*entry) for entry in command.sets.items()]
                    seconds = costs.set * len(findings) + costs.check * (self._checks - before)
                    self._post(now + costs.request + seconds, s.Checked(findings))
                case s.Dismiss():
                    self._dismissed += 1
                    self._remove(now, self._workers[command.worker])
                case s.Finish():
                    self._events.clear()
        return now

    def _send(self, now: float, send: s.Send) -> None:
        state, size = self._workers[send.worker], len(send.packets)
        device = state.device
        arrival = now + device.link
        if arrival > state.gone_at:
            return
        if send.wants_receipt:
            self._post(arrival + device.link, s.Received(send.task))
        start = max(arrival, state.free_at)
        end = state.free_at = device.done_at(start, device.work(state.assigned, size))
        state.assigned += size
        state.tasks.append((start, end, size))
        if end < state.gone_at:
            self._post(end + device.link, s.Computed(send.task), state)

    def _check(self, worker: str, packets: list[int]) -> s.Finding:
        state = self._workers[worker]
        claimed = expected = list(map(self._trial.result, packets))
        # Spoiling a period's set as a whole keeps each ±δ pair inside it, as the paper assumes.
        if (fault := state.device.worker.fault).lies:
            results = np.array(expected, np.int64)[:, None]
            picks = state.device.picks(state.returned - len(packets), len(packets))
            fault.tamper(results, self._errors, picks)
            claimed = results.ravel().tolist()
        verdict = examine(self._policy, claimed, expected, DEFAULT_HASH, self._coefficients)
        self._checks += sum(count.passed + count.failed for count in verdict.checks)
        self._wrong += sum(claimed[i] != expected[i] for i in verdict.verified)
        return s.Finding(worker, *([packets[i] for i in part] for part in verdict[:3]))

    def _remove(self, now: float, state: _WorkerState) -> None:
        state.gone_at = min(state.gone_at, now)
        for start, end, _ in state.tasks:
            state.busy += state.device.working_seconds(start, min(end, state.gone_at))
        state.tasks.clear()

    def _busy(self, now: float) -> float:
        states = self._workers.values()
        for state in states:
            self._remove(now, state)
        present = sum(max(0.0, state.gone_at - state.device.worker.joins) for state in states)
        return sum(state.busy for state in states) / present if present else 0.0
