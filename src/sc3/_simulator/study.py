"""Many trials of one fleet and job."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sc3._core.policy import Policy
from sc3._errors import InputError
from sc3._simulator import baselines
from sc3._simulator.fleet import Fleet
from sc3._simulator.job import Job
from sc3._simulator.product import Outcome, Progress, run_product
from sc3._simulator.trial import Trial

_MOST_TRIALS = 100_000
_SEED_LIMIT = 2**32  # NumPy splits a wider seed into words, which another trial could then share

BASELINES = {
    "limit": baselines.limit,
    "honest-only": baselines.honest_only,
    "uncoded": baselines.uncoded,
    "theorem-8": baselines.theorem_8,
}

# Student's t at 97.5%, by degrees of freedom, where the series below is not yet good to 0.1%.
_FEW_DEGREES = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776, 5: 2.571, 6: 2.447, 7: 2.365}


class Estimate(NamedTuple):
    mean: float
    """Not finite if any sample is not: a mean of the trials that finished would flatter."""
    margin: float
    """Half the width of the 95% confidence interval; NaN if there is none."""


def estimate(samples: Sequence[float]) -> Estimate:
    count = len(samples)
    mean = sum(samples) / count
    if count < 2 or not math.isfinite(mean):
        return Estimate(mean, math.nan)
    degrees = count - 1
    t = _FEW_DEGREES.get(
        degrees, 1.95996 + 2.37227 / degrees + 2.8225 / degrees**2 + 2.556 / degrees**3
    )
    return Estimate(mean, t * statistics.stdev(samples) / math.sqrt(count))


@dataclass(slots=True)
class Study:
    """Each list has one entry for each trial."""

    outcomes: dict[Policy, list[Outcome]] = field(default_factory=dict)
    delays: dict[str, list[float]] = field(default_factory=dict)
    """By policy, then by baseline."""


def simulate(
    fleet: Fleet,
    job: Job,
    trials: int,
    seed: int = 0,
    policies: Sequence[Policy] = tuple(Policy),
    progress: Progress | None = None,
) -> Study:
    check_trials(trials, seed)
    study = Study()
    runs = trials * len(policies)
    for number in range(trials):
        trial = Trial(fleet, job, seed, number)
        for run, policy in enumerate(policies, number * len(policies)):
            outcome = run_product(trial, policy, part(progress, run, runs))
            study.outcomes.setdefault(policy, []).append(outcome)
            study.delays.setdefault(policy.value, []).append(outcome.delay)
        for name, baseline in BASELINES.items():
            study.delays.setdefault(name, []).append(baseline(trial))
    return study


def check_trials(trials: int, seed: int) -> None:
    if not 1 <= trials <= _MOST_TRIALS:
        raise InputError(f"--trials must be from 1 to {_MOST_TRIALS}, not {trials}")
    if not 0 <= seed < _SEED_LIMIT:
        raise InputError(f"--seed must be from 0 to {_SEED_LIMIT - 1}, not {seed}")


def part(progress: Progress | None, number: int, parts: int) -> Progress | None:
    """The progress of one of several equal parts."""
    return (lambda share: progress((number + share) / parts)) if progress else None
