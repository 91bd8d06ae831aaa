"""The services' dispatcher: runs of packets, and only as many as are needed.

Everything is decided in a *review*, which starts afresh each time. It finds the workers that can be
counted on (`deadlines.py`), shares what their tasks leave undone among them (`shares.py`), and
sends each that is ready the first part of its share. As in the paper, a worker is ready just as
its last task should finish. An answer is welcome whether or not it was counted on.

A healthy, brief product has one review and one task for each worker. Further reviews come only when
work is left to send or somebody is late or wrong, and the larger the fleet, the less often.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter

from sc3._core.scheduling.deadlines import Deadlines, outpaced
from sc3._core.scheduling.deliveries import Deliveries
from sc3._core.scheduling.shares import (
    Demand,
    Offer,
    give_to_earliest,
    give_to_one,
    give_to_owners,
    upload_order,
)
from sc3._core.scheduling.speed import GRAIN_S, PATIENCE_S, TASK_COST_S, backlog
from sc3._core.scheduling.tally import Tally
from sc3._core.scheduling.trust import finish_time
from sc3._core.scheduling.worker import Task, WorkerState

_REVIEW_SHARE, _LARGE_REVIEW_SHARE = 1 / 64, 1 / 16  # of the time so far: the wait between reviews
_LARGE_FLEET = 200
_BRIEF_S = 0.04  # a shorter share is not worth a second task
_BRIEF_TASK_COSTS = 25  # for each worker; the same
_BRIEF_SHARE = 1 / 16  # of the time so far; the same
_LONGEST_TASK_S = 0.25
_MOST_TASKS = 3  # unanswered at one worker
_TOLERANCE = 0.02  # of the delay: what it is worth to have nothing to decode
_LAGGARD, _CAUTION = 2.0, 1.25  # this much slower than the mean, it must not be the last to finish
_UNKNOWN_BETA_S = 1e-7
_FIRST_RECEIPTS, _RECEIPT_EVERY = 4, 16  # tasks; a receipt is a message too
_FAR_S = 4 * GRAIN_S  # a shorter round trip may only mean a busy CPU, and receipts add to its work
_PROBE_EVERY, _RAREST_PROBE = 3, 32  # products


@dataclass(slots=True)
class RunSettings:
    tiny: bool = False
    """The arithmetic costs less than a message, so one worker should do it all if it can."""
    task_cost: float = TASK_COST_S
    """The master's own seconds for sending a task. The more it is, the fewer there are."""
    crowded: bool = False
    """Other products have shared the workers. It may be set while the product runs."""
    check_every: float = 0.05
    """Under `salvage`, results wait at most this many seconds for a check."""


class RunDispatcher:
    def __init__(
        self, tally: Tally, workers: Mapping[str, WorkerState], settings: RunSettings
    ) -> None:
        self._tally = tally
        self._workers = workers
        self._settings = settings
        self._deadlines = Deadlines()
        self._deliveries = Deliveries(tally, workers)
        self._began = self.next_wake = math.inf
        self._not_before = -math.inf
        self._unsettled_until = math.inf  # until then, an answer may change the shares

    # Events only ask for a review.

    def joined(self, now: float, worker: WorkerState) -> None:
        worker.speed.passed_over += 1
        self._deliveries.joined(now, worker)
        self._review_soon(now)

    def left(self, now: float, worker: WorkerState) -> None:
        self._deliveries.left(now, worker)
        self._review_soon(now)

    def answered(self, now: float, task: Task) -> None:
        self._deadlines.answered(now, task)
        self._deliveries.answered(now, task)
        if now < self._unsettled_until or task.worker.tasks:
            self._review_soon(now)

    def judged(
        self, now: float, worker: WorkerState, right: Sequence[int], lost: Sequence[int]
    ) -> None:
        self._deliveries.judged(now, worker, len(right), len(lost))
        if lost:  # it may try these again, but after all else
            spoilt, held = set(lost), [*worker.own, *worker.spare]
            worker.own = [packet for packet in worker.own if packet not in spoilt]
            rest = set(held).difference(worker.own)
            worker.spare = sorted(filter(rest.__contains__, held), key=spoilt.__contains__)
        self._review_soon(now)

    def finished(self, now: float) -> Sequence[WorkerState]:
        return self._deliveries.finished(now, self._settings.task_cost, self._settings.crowded)

    def _review_soon(self, now: float) -> None:
        self.next_wake = min(self.next_wake, max(now, self._not_before))

    # The review

    def dispatch(self, now: float) -> list[Task]:
        if now < self.next_wake:
            return []
        self._deadlines.woke(now - self.next_wake)
        first, self._began = self._began == math.inf, min(self._began, now)
        workers = self._deliveries.trusted()
        share = _LARGE_REVIEW_SHARE if len(workers) > _LARGE_FLEET else _REVIEW_SHARE
        pause = max(self._backlog() / 2, share * (now - self._began))
        self._not_before, self.next_wake = now + pause, math.inf
        self._unsettled_until = -math.inf
        known = [beta for worker in workers if (beta := worker.speed.beta)]
        # A worker of unknown speed is taken to be like the others.
        mean = len(known) / sum([1 / beta for beta in known]) if known else _UNKNOWN_BETA_S

        free_at = self._count_on(now, workers, mean)
        if len(workers) < len(self._workers) and not any(map(_dependable, free_at)):
            free_at = self._count_on(now, self._workers.values(), mean)
        demand = self._demand(free_at, mean)
        # Most delays are hiccups, and over sooner than an upload would be.
        hiccup = any(worker.late and (worker.own or worker.spare) for worker in workers)
        upload_from = self._began + PATIENCE_S if hiccup else now
        if not first and not demand.has_work_for(free_at) and (slow := outpaced(now, free_at)):
            if free_at[slow[0]] < now + 2 * PATIENCE_S:
                upload_from = math.inf
            for worker in slow:
                del free_at[worker]
                # Before it is due, it is only slower than another. In a queue that says little.
                if now > worker.tasks[0].due or self._settings.crowded:
                    self._deliveries.gave_up_on(now, worker)
            demand = self._demand(free_at, mean)
        tasks = []
        for offer in self._share_out(now, demand, free_at, mean, upload_from):
            if (offer.resident or offer.uploads) and (task := self._send_share(now, offer)):
                tasks.append(task)
        if first:
            tasks += filter(None, [self._probe(now, w) for w in workers if not w.tasks])
            for task in tasks:
                task.worker.speed.probes = task.worker.speed.probes + 1 if task.probe else 0
        for task in tasks:
            task.worker.delivery.asked |= not task.probe
            self._watch(now, task.worker, mean)
        self.next_wake = max(self.next_wake, self._not_before)
        return tasks

    def _count_on(
        self, now: float, workers: Iterable[WorkerState], mean: float
    ) -> dict[WorkerState, float]:
        """Those that are neither late nor on a probe, and when each could begin more."""
        free_at = {}
        for worker in workers:
            if not worker.tasks:
                free_at[worker] = now + worker.speed.round_trip
                continue
            last = self._watch(now, worker, mean)
            if worker.speed.beta is None:  # the further past the guess, the longer it will take
                last = max(last, now + 2 * (now - last))
            if not (worker.late or worker.tasks[0].probe):
                free_at[worker] = max(last, now + worker.speed.round_trip)
        return free_at

    def _watch(self, now: float, worker: WorkerState, mean: float) -> float:
        """Hold a busy worker to its deadline, and return when its last task should be back."""
        beta, last = worker.speed.beta, worker.tasks[-1]
        forecast = worker.forecast(beta or mean)
        if beta and last.sent_at == now:
            last.due = forecast[-1]
        deadline = self._deadlines.of(worker, forecast[0])
        if now >= deadline and not worker.late:
            self._deliveries.gave_up_on(now, worker)
        worker.late = now >= deadline
        if not worker.late:
            self.next_wake = min(self.next_wake, deadline)
        # Any answer may leave a worker idle that could outpace this one.
        doubtful = worker.late or last.probe or not beta
        until = math.inf if doubtful else forecast[-1] - 2 * GRAIN_S
        self._unsettled_until = max(self._unsettled_until, until)
        return forecast[-1]

    def _demand(self, counted: Iterable[WorkerState], mean: float) -> Demand:
        tally, workers = self._tally, self._workers
        # On a tiny job a wrong packet is soon made good, so nothing is computed just in case.
        demand = Demand(tally, allow_for_liars=tally.blocks * mean > 2 * GRAIN_S * len(workers))
        for name, packets in (*tally.waiting.items(), *tally.checking.items()):
            demand.take(workers.get(name), packets)
        for worker in counted:
            for task in worker.tasks:
                demand.take(worker, task.packets)
        return demand

    def _share_out(
        self,
        now: float,
        demand: Demand,
        free_at: Mapping[WorkerState, float],
        mean: float,
        upload_from: float,
    ) -> list[Offer]:
        if demand.of_residents() <= 0:
            return []
        workers = list(filter(_dependable, free_at)) or free_at
        offers = [_offer(worker, free_at[worker], mean) for worker in workers]
        offers.sort(key=attrgetter("beta"))
        if offers and self._settings.tiny:
            give_to_one(demand, offers, min([offer.start for offer in offers]) + 2 * GRAIN_S)
        if offers and demand.unknowns:
            ideal = now + finish_time(demand.missing, [(o.start - now, o.beta) for o in offers])
            noise = GRAIN_S + self._backlog()
            give_to_owners(demand, offers, ideal + noise + _TOLERANCE * (ideal - self._began))
        if demand.unknowns:
            uploads = upload_order(demand.blocks, self._workers.values())
            give_to_earliest(demand, offers, uploads if now >= upload_from else ())
            if demand.shortfall > 0:
                self._unsettled_until = math.inf
                if offers and now < upload_from:
                    self.next_wake = min(self.next_wake, upload_from)
        return offers

    def _backlog(self) -> float:
        return backlog(len(self._workers), self._settings.task_cost)

    # Tasks

    def _send_share(self, now: float, offer: Offer) -> Task | None:
        """The first part of a share, if the worker is ready for it."""
        worker, task = offer.worker, None
        share = len(offer.resident) + len(offer.uploads)
        if not worker.tasks or _ready_at(worker) < self._not_before:
            packets = offer.resident or offer.uploads
            packets = packets[: self._task_size(now, worker, share, uploading=not offer.resident)]
            task = _start(Task(worker, packets, now, 0 if offer.resident else len(packets)))
            share -= len(packets)
        if share:
            self.next_wake = min(self.next_wake, _ready_at(worker))
            self._unsettled_until = math.inf
        return task

    def _task_size(self, now: float, worker: WorkerState, share: int, *, uploading: bool) -> int:
        """Half of the share, so that errors in the estimates are corrected as the end nears."""
        speed, settings = worker.speed, self._settings
        most = min(worker.most_packets, worker.most_attached if uploading else share)
        if speed.beta is None:
            return min(math.ceil(share / 3), most)
        step = max(speed.beta, speed.upload) if uploading else speed.beta
        brief = max(_BRIEF_S, _BRIEF_TASK_COSTS * settings.task_cost * len(self._workers))
        if share * step <= max(brief, _BRIEF_SHARE * (now - self._began)):
            return most
        return min(math.ceil(min(share / 2, max(_LONGEST_TASK_S, 2 * brief) / step)), most)

    def _probe(self, now: float, worker: WorkerState) -> Task | None:
        """A task that is not needed, so that a worker that has sped up gets noticed."""
        speed = worker.speed
        every = _PROBE_EVERY + speed.probes if speed.settled else 1 + speed.probes // 4
        if speed.passed_over < min(every, _RAREST_PROBE):
            return None
        if held := [*worker.own, *worker.spare]:
            size = math.ceil(GRAIN_S / speed.beta) if speed.beta else 1
            packets = held[: min(size, worker.most_packets)]
            return _start(Task(worker, packets, now, probe=True))
        if any(other.own or other.spare for other in self._workers.values()):
            return None  # it is about to be given some
        return _start(Task(worker, [self._tally.blocks - 1], now, attached=1, probe=True))


def _dependable(worker: WorkerState) -> bool:
    """Whether it has answered since it was last late, and is doing its part in this product."""
    return not (worker.speed.misses or worker.delivery.keeps_failing)


def _offer(worker: WorkerState, start: float, mean: float) -> Offer:
    beta = worker.speed.beta or mean
    if worker.caught:  # each wrong packet costs another round of a task and a check
        start += 2 * GRAIN_S * (1 / worker.reputation.honesty - 1)
    return Offer(worker, start, beta * _CAUTION if beta > _LAGGARD * mean else beta)


def _ready_at(worker: WorkerState) -> float:
    """When to send a busy worker its next task, for that to arrive as its last one ends."""
    speed = worker.speed
    if speed.beta is None or len(worker.tasks) >= _MOST_TASKS:
        return math.inf
    on_its_way = speed.round_trip + worker.tasks[-1].attached * speed.upload
    return worker.forecast(speed.beta)[-1] - on_its_way


def _start(task: Task) -> Task:
    speed = task.worker.speed
    speed.passed_over = 0
    speed.tasks += 1
    routine = speed.tasks <= _FIRST_RECEIPTS or not speed.tasks % _RECEIPT_EVERY
    # If the round trip is much of a task's time, an error in it spoils the estimate of E[β].
    weighty = speed.round_trip > max(_FAR_S, (speed.beta or 0) * len(task.packets) / 2)
    task.wants_receipt = routine or weighty or task.attached > 0 or not speed.round_trip
    task.worker.tasks.append(task)
    return task
