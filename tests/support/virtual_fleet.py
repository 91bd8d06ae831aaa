"""A master, its workers and a verifier in virtual time, around the real scheduler.

The checks and the decoder are the real ones too. Every product is audited as it runs: a broken
invariant raises `Broken`.
"""

import heapq
import itertools
import math
import random
from collections import Counter, deque
from dataclasses import dataclass, field, replace

import numpy as np
from support.tactics import Tactic

from sc3._core import scheduling as s
from sc3._core.faults import Faults
from sc3._core.fountain import members
from sc3._core.integrity import DEFAULT_HASH, examine
from sc3._core.policy import Policy

MOST_TASKS = 3 + 64  # unanswered at one worker: queued, and in transit
MOST_EVENTS = 1_000_000
_RECONNECT_S = 0.002


class Broken(Exception):
    pass


def require(condition, what):
    if not condition:
        raise Broken(what)


@dataclass
class Costs:
    """Seconds. The defaults model the services on one fast network."""

    delay: float = 0.15e-3  # one way
    message: float = 0.1e-3  # of the master's time, in or out
    task: float = 0.1e-3  # of a worker's time
    check: float = 0.7e-3
    check_failure: float = 0.0  # the chance that a check has to be tried again
    jitter: float = 0.15
    hiccups: float = 0.02  # the chance that a task takes 3 ms longer
    upload: float = 1e-3  # one packet
    upload_guess: float = 1e-3
    shared_link: bool = False


@dataclass(eq=False)
class Worker:
    beta: float
    fault: str = "honest"  # as for `sc3 worker --fault`; or "garbage", which answers at once
    room: int = 10**6
    task_limits: tuple = ()  # the most packets in a task, and the most attached
    up: bool = True
    distance: float = 0.0  # seconds each way, beyond the fleet's usual delay
    tactic: Tactic | None = None
    damaged: set = field(default_factory=set)  # cached packets that give wrong results
    suspects: set = field(default_factory=set)
    repairs: s.RepairBudget = field(default_factory=s.RepairBudget)
    products: int = 0
    has_lied: bool = False
    frozen_until: float = 0.0
    speed: s.Speed = field(default_factory=s.Speed)
    reputation: s.Reputation = field(default_factory=s.Reputation)
    share: s.Share = field(default_factory=s.Share)
    busy: float = 0.0
    queue: deque = field(default_factory=deque)
    running: "Job | None" = None
    link_free: float = 0.0

    @property
    def held(self):
        return frozenset(self.share.own + self.share.spare)


@dataclass(eq=False)
class Job:
    product: "Product"
    send: s.Send
    live: bool = True
    started: float = 0.0
    spoilt: bool = False


class Fleet:
    def __init__(self, blocks, workers, *, seed=0, settings=s.RunSettings(), costs=None):  # noqa: B008
        self.blocks, self.settings, self.costs = blocks, settings, costs or Costs()
        self.workers = {f"w{i}": worker for i, worker in enumerate(workers)}
        self.rng, self.numpy_rng = random.Random(seed), np.random.default_rng(seed)
        self.now = self.master_free = self.link_free = 0.0
        self.first_fresh = blocks
        self.products, self._at_once = [], 1
        self._agenda, self._order = [], itertools.count()
        for worker in workers:
            worker.speed.upload = self.costs.upload_guess

    def at(self, time, action, *args):
        heapq.heappush(self._agenda, (max(time, self.now), next(self._order), action, args))

    @property
    def task_cost(self):
        """As the master measures it."""
        return max(s.TASK_COST_S, self.costs.message)

    def run_settings(self):
        return self.settings and replace(
            self.settings, task_cost=self.task_cost, crowded=self._at_once > 1
        )

    def usable(self):
        workers = self.workers.items()
        return {n: w for n, w in workers if w.up and w.reputation.quarantined_until <= self.now}

    def place(self):
        """Bring placement up to date, and return how many packets that uploads."""
        workers = self.usable()
        speeds = s.speeds(
            self.blocks, {n: (w.speed, w.reputation) for n, w in workers.items()}, self.task_cost
        )
        fleet = {name: self._candidate(worker, speeds[name]) for name, worker in workers.items()}
        uploads = 0
        tiny = bool(self.settings and self.settings.tiny)
        for name, share in s.place(self.blocks, fleet, self.first_fresh, tiny=tiny).items():
            workers[name].share = share
            uploads += len(workers[name].held - fleet[name].held)
            self.first_fresh = max(self.first_fresh, max(share.spare, default=0) + 1)
        return uploads

    def _candidate(self, worker, speed):
        claim = worker.tactic and worker.tactic.claims
        held = frozenset(range(self.blocks)) if claim == "everything" else worker.held
        return s.Candidate(speed, 0 if claim == "nothing" else worker.room, held, worker.share.own)

    def multiply(self, policy=Policy.SALVAGE, *, place=True):
        placed = self.place() if place else 0
        (product,) = self.run([policy])
        product.placed = placed
        return product

    def run(self, policies, limit=math.inf):
        """Run one product for each policy, all at once, and then let the fleet fall quiet."""
        self._at_once = len(policies)
        products = self._begin(policies)
        self._wait_until(lambda: not self.products, limit)
        self._advance(self.now + 10 * self.costs.delay)
        return products

    def stream(self, policy, callers, turns):
        """Each caller begins its next product soon after its last, so some are always running."""
        self._at_once, products = callers, []
        for count in range(callers * turns):
            self._wait_until(lambda: len(self.products) < callers)
            self._advance(self.now + self.rng.expovariate(1 / self.costs.check))
            if turn := count % callers == 0:
                self.place()
            products += self._begin([policy], turn)
        self._wait_until(lambda: not self.products)
        return products

    def _begin(self, policies, turn=True):
        products = [Product(self, policy) for policy in policies]
        self.products += products
        for worker in self.workers.values():
            worker.products += worker.up and turn
        for product in products:
            product.handle(*map(product.joined, self.usable()))
        return products

    def _wait_until(self, condition, limit=math.inf):
        limit += self.now
        for _ in range(MOST_EVENTS):
            if condition():
                return
            require(self._agenda and self._agenda[0][0] <= limit, "a product hangs")
            self._advance(self._agenda[0][0])
        raise Broken("a product never ends")

    def _advance(self, time):
        for _ in range(MOST_EVENTS):
            if not self._agenda or self._agenda[0][0] > time:
                self.now = time
                return
            self.now, _, action, args = heapq.heappop(self._agenda)
            action(*args)
        raise Broken("time stands still")

    def master_time(self):
        """When the master, which does one thing at a time, has dealt with one more message."""
        self.master_free = max(self.master_free, self.now) + self.costs.message
        return self.master_free

    # What can befall a worker

    def kill(self, name):
        worker = self.workers[name]
        worker.up, worker.running = False, None
        worker.queue.clear()
        for product in list(self.products):
            product.cancel(name)
            product.handle(s.Left(name))

    def revive(self, name, empty=True):
        worker = self.workers[name]
        if not worker.up:
            worker.up = True
            worker.share = s.Share() if empty else worker.share
            for product in list(self.products):
                product.rejoin(name)

    def reconnect(self, name):
        """The master forgets the speeds of a worker that connects again."""
        self.kill(name)
        self.workers[name].speed = s.Speed(upload=self.costs.upload_guess)
        self.at(self.now + _RECONNECT_S, self.revive, name, False)

    def freeze(self, name, seconds):
        self.workers[name].frozen_until = self.now + seconds

    # A task's journey

    def transmit(self, job, attached):
        worker, costs = self.workers[job.send.worker], self.costs
        link = self if costs.shared_link and attached else worker
        link.link_free = max(link.link_free, self.master_time()) + attached * costs.upload
        worker.link_free = max(worker.link_free, link.link_free)
        self.at(worker.link_free + costs.delay + worker.distance, self._arrive, worker, job)

    def _thawed(self, worker, action, *args):
        if worker.frozen_until > self.now:
            self.at(worker.frozen_until, action, worker, *args)
        return worker.frozen_until <= self.now

    def _arrive(self, worker, job):
        if job.live and job.spoilt:
            self._just_in_time(worker.tactic.acknowledges_at, self._acknowledge, worker, job)
        elif job.live and self._thawed(worker, self._arrive, job):
            if job.send.wants_receipt:
                self._reply(job, None)
            if worker.fault != "stall":
                worker.queue.append(job)
                self._work(worker)

    def _just_in_time(self, share, action, worker, job):
        """Act after this share of the time that the master will still wait for the task."""
        way_back = self.costs.delay + worker.distance + 2 * self.costs.message
        left = max(0.0, job.product.deadline(job.send.worker) - way_back - self.now)
        self.at(self.now + share * left, action, worker, job)

    def _acknowledge(self, worker, job):
        if job.live:
            if job.send.wants_receipt:
                self._reply(job, None)
            heard = self.now + self.costs.delay + worker.distance + 2 * self.costs.message
            end = worker.tactic.ends_at, self._spoil, worker, job
            self.at(heard if worker.tactic.ends_at else self.now, self._just_in_time, *end)

    def _spoil(self, worker, job):
        name, ending = job.send.worker, worker.tactic.ending
        if not job.live or ending == "say nothing":
            return
        if ending == "reconnect":
            self.reconnect(name)
        elif ending == "refuse":
            self._reply(job, "refusal")
        else:
            wrong = worker.tactic.wrong(len(job.send.packets))
            truths = enumerate(map(job.product.truth, job.send.packets))
            self._reply(job, [truth + (place < wrong) for place, truth in truths])

    def _work(self, worker):
        while worker.queue and not worker.running:
            job, costs = worker.queue.popleft(), self.costs
            if job.live:
                seconds = costs.task + worker.beta * len(job.send.packets)
                seconds *= self.rng.lognormvariate(-(costs.jitter**2) / 2, costs.jitter)
                seconds += 3e-3 * (self.rng.random() < costs.hiccups)
                worker.running, job.started = job, self.now
                self.at(self.now + seconds * (worker.fault != "garbage"), self._done, worker, job)

    def _done(self, worker, job):
        if worker.running is job and self._thawed(worker, self._done, job):
            worker.running = None
            worker.busy += self.now - job.started
            results = [job.product.truth(p) + (p in worker.damaged) for p in job.send.packets]
            if worker.fault not in ("honest", "stall"):
                array = np.array(results)[:, None]
                spec = worker.fault.replace("garbage", "corrupt:1")
                Faults.parse([spec]).tamper(array, self.numpy_rng)
                results = array[:, 0].tolist()
            self._reply(job, results)
            self._work(worker)

    def abort(self, job):
        job.live = False
        self.at(self.now + self.costs.delay, self._done, self.workers[job.send.worker], job)

    def _reply(self, job, results):
        if isinstance(results, list):
            truths = [job.product.truth(packet) for packet in job.send.packets]
            self.workers[job.send.worker].has_lied |= results != truths

        def reach_master():
            if job.live:
                self.at(self.master_time(), job.product.reply, job, results)

        self.at(self.now + self.costs.delay + self.workers[job.send.worker].distance, reach_master)


class Product:
    """The master's side of one product, with what it cost."""

    def __init__(self, fleet, policy):
        self.fleet, self.policy, self.began = fleet, policy, fleet.now
        self.scheduler = s.Scheduler(fleet.blocks, policy, settings=fleet.run_settings())
        self.answer = [fleet.rng.randrange(-(2**40), 2**40) for _ in range(fleet.blocks)]
        self.delay = None
        self.tasks, self.sent, self.accepted = Counter(), Counter(), Counter()
        self.checks = self.attached = self.repairs = self.placed = self.events = self.wakes = 0
        self.blamed, self.dismissed = set(), set()
        self._jobs = {name: {} for name in fleet.workers}
        self._open = {name: {} for name in fleet.workers}  # packet -> claimed result, once back
        self._held, self._verified, self._truths = {}, {}, {}
        self._checking, self._alarm = False, math.inf
        self._refusals = Counter()
        self.others_answers = 0  # each moves an estimate that products share, and so a deadline

    def truth(self, packet):
        if packet not in self._truths:
            blocks = members(self.fleet.blocks, packet)
            self._truths[packet] = sum([self.answer[block] for block in blocks])
        return self._truths[packet]

    def joined(self, name):
        worker = self.fleet.workers[name]
        self._held[name] = worker.held
        own, spare = worker.share.own, worker.share.spare
        return s.Joined(name, worker.speed, worker.reputation, own, spare, *worker.task_limits)

    def rejoin(self, name):
        if name in self.fleet.usable():
            self.handle(self.joined(name))

    def deadline(self, name):
        """When the master will stop counting on the worker's oldest task."""
        dispatcher, worker = self.scheduler._dispatcher, self.scheduler._workers[name]
        if not worker.tasks or not self.fleet.settings:
            return self.fleet.now
        due = worker.forecast(worker.speed.beta or self.fleet.workers["w0"].beta)[0]
        return dispatcher._deadlines.of(worker, due)

    def handle(self, *events):
        if self.delay is not None:
            return
        self.events += 1
        for command in self.scheduler.handle(self.fleet.now, *events):
            getattr(self, f"_{type(command).__name__.lower()}")(command)
        wake = self.scheduler.next_wake
        require(wake > self.fleet.now, "the scheduler asks to be woken at once")
        if wake < self._alarm:
            self._alarm = wake
            self.fleet.at(wake, self._ring, wake)

    def _ring(self, alarm):
        """A timer waits for the message that the master is busy with."""
        fleet = self.fleet
        fleet.at(min(fleet.master_free, fleet.now + fleet.costs.message), self._wake, alarm)

    def _wake(self, alarm):
        if alarm == self._alarm:
            self._alarm = math.inf
            self.wakes += 1
            causes = 4 * (self.events - self.wakes) + 3 * self.tasks.total()
            require(self.wakes <= causes + self.others_answers, "spins")
            self.handle(s.Woke())

    def reply(self, job, results):
        send = job.send
        if job.live and results is None:
            self.handle(s.Received(send.task))
        elif job.live and results == "refusal":  # as the master does
            self.cancel(send.worker)
            self._refusals[send.worker] += 1
            pause = min(0.002 * 2 ** min(self._refusals[send.worker], 16), 1.0)
            self.fleet.at(self.fleet.now + pause, self.rejoin, send.worker)
            self.handle(s.Left(send.worker))
        elif job.live:
            del self._jobs[send.worker][send.task]
            for other in self.fleet.products:
                other.others_answers += other is not self
            self._open[send.worker].update(zip(send.packets, results, strict=True))
            self.handle(s.Computed(send.task))

    def cancel(self, name):
        for job in self._jobs[name].values():
            self.fleet.abort(job)
            for packet in job.send.packets:
                del self._open[name][packet]
        self._jobs[name].clear()

    def _send(self, send):
        name, fleet, opened = send.worker, self.fleet, self._open[send.worker]
        require(fleet.workers[name].up and name not in self.dismissed, "sent to an absent worker")
        before = len(opened)
        opened.update(dict.fromkeys(send.packets))
        require(len(opened) - before == len(send.packets) > 0, "a packet is open twice")
        require(len(opened) <= 2 * fleet.blocks + 2 * MOST_TASKS, "too many open packets")
        job = self._jobs[name][send.task] = Job(self, send)
        require(len(self._jobs[name]) <= MOST_TASKS, "too many unanswered tasks")
        attached = len(set(send.packets) - self._held[name])
        worker, probe = fleet.workers[name], self.scheduler._tasks[send.task].probe
        if worker.tactic:
            job.spoilt = worker.tactic.spoils(worker.products, not self.tasks[name], probe)
        self.tasks[name] += 1
        self.sent[name] += len(send.packets)
        self.attached += attached
        self.repairs += sum(packet >= fleet.blocks for packet in send.packets)
        fleet.transmit(job, attached)

    def _check(self, check):
        require(not self._checking and check.sets, "a second or empty check")
        self._checking = True
        self.checks += 1
        fleet, tries = self.fleet, 1
        while fleet.rng.random() < fleet.costs.check_failure:
            tries += 1
        fleet.at(fleet.now + tries * fleet.costs.check, self._examine, check.sets)

    def _examine(self, sets):
        findings = []
        for name, packets in sets.items():
            claimed = [self._open[name].pop(packet) for packet in packets]
            expected = [self.truth(packet) for packet in packets]
            verdict = examine(self.policy, claimed, expected, DEFAULT_HASH, self.fleet.rng)
            self._verified.update((packets[i], claimed[i]) for i in verdict.verified)
            self.accepted[name] += len(verdict.verified)
            if verdict.corrupt or verdict.discarded:
                require(self.fleet.workers[name].has_lied, "an honest worker is blamed")
                self.blamed.add(name)
            parts = verdict.verified, verdict.corrupt, verdict.discarded
            findings.append(s.Finding(name, *([packets[i] for i in part] for part in parts)))
            worker = self.fleet.workers[name]
            worker.damaged.difference_update(
                worker.repairs.due(self.fleet.now, worker.held, worker.suspects, findings[-1])
            )
        self._checking = False
        self.handle(s.Checked(findings))

    def _dismiss(self, dismiss):
        worker = self.fleet.workers[dismiss.worker]
        require(worker.has_lied, "a worker is dismissed for nothing")
        self.dismissed.add(dismiss.worker)
        self.cancel(dismiss.worker)
        if dismiss.quarantine:
            worker.reputation.quarantine(self.fleet.now)
            if worker.repairs.take(self.fleet.now, s.WHOLE_CACHE):
                worker.damaged.clear()

    def _finish(self, _):
        self.delay = self.fleet.now - self.began
        self.fleet.products.remove(self)
        for name in self._jobs:
            self.cancel(name)
        run = list(self._verified), np.array(list(self._verified.values()))
        decoded = self.scheduler.tally.decoder.decode([run])
        require([int(value) for value in decoded.ravel()] == self.answer, "the result is wrong")
