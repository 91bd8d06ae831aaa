"""A seeded search for the tactic with which one added worker delays an honest fleet most."""

import functools
import random
from dataclasses import dataclass
from statistics import median

from support.tactics import random_tactic
from support.virtual_fleet import Costs, Fleet, Worker

from sc3._core.policy import Policy
from sc3._core.scheduling import RunSettings

_WARM_UP, _TURNS = 6, 100
_BLOCKS = 64


@dataclass(frozen=True)
class Job:
    workers: int
    seconds: float
    """Of arithmetic, for each honest worker."""
    policy: Policy = Policy.SALVAGE
    resident: bool = True
    at_once: int = 1
    in_step: bool = True
    """Products that run at once begin together. Otherwise each caller goes at its own pace."""

    def __str__(self):
        kind = ", one-shot" * (not self.resident) + f", {self.at_once} at once" * (self.at_once > 1)
        kind += ", out of step" * (not self.in_step)
        return f"{self.workers} × {1e3 * self.seconds:g} ms, {self.policy.value}{kind}"


JOBS = [
    *(Job(workers, seconds) for workers in (1, 2, 4) for seconds in (2e-4, 3e-3, 0.03, 0.5)),
    Job(1, 9e-4),
    Job(8, 0.1),
    Job(2, 3e-3, Policy.SC3),
    Job(4, 0.1, Policy.SC3),
    Job(2, 0.03, Policy.HW_ONLY),
    Job(2, 0.03, resident=False),
    Job(1, 3e-3, at_once=2),
    Job(2, 3e-3, at_once=4),
    Job(4, 0.1, at_once=2),
    Job(2, 3e-3, at_once=2, in_step=False),
    Job(4, 0.03, at_once=3, in_step=False),
]


def delays(job, tactic=None, seed=0):
    """Those of the products after a worker with this tactic has joined a settled fleet."""
    beta = job.seconds * job.workers / _BLOCKS
    workers = [Worker(beta) for _ in range(job.workers)]
    if tactic:
        distance = tactic.distance * usual_delay(job)
        workers.append(Worker(beta / tactic.speed, tactic=tactic, distance=distance, up=False))
    costs = Costs(message=2e-4, check=1e-3, jitter=0.05)
    settings = RunSettings(tiny=job.seconds < 1e-3)
    fleet = Fleet(_BLOCKS, workers, seed=seed, settings=settings, costs=costs)
    _run(fleet, job, _WARM_UP)
    workers[-1].up = True
    return [product.delay for product in _run(fleet, job, _TURNS)]


def _run(fleet, job, turns):
    if not job.in_step:
        return fleet.stream(job.policy, job.at_once, turns)
    products = []
    for _ in range(turns):
        if job.resident:
            fleet.place()
        products += fleet.run([job.policy] * job.at_once)
    return products


@functools.cache
def usual_delay(job):
    return median(delays(job))


def harm(job, tactic, seed=0):
    """The median delay and the longest, over the median without the added worker."""
    found, usual = delays(job, tactic, seed), usual_delay(job)
    return median(found) / usual, max(found) / usual


def search(job, tries, seed):
    """Try random tactics, and then changes to the worst. Returns each one's harm."""
    rng, tried = random.Random(f"{job} {seed}"), {}
    while len(tried) < tries:
        if len(tried) < tries / 2:
            tactic = random_tactic(rng)
        else:
            tactic = rng.choice(sorted(tried, key=tried.get)[-3:]).mutated(rng)
        if tactic not in tried:
            tried[tactic] = harm(job, tactic, seed)
    return tried
