"""The measured tables of docs/paper.md: seeded and in simulated time, so any machine will do.

    python bench/paper.py [reference] [salvage] [pacing] [fountain]

It fails if a target is missed.
"""

import itertools
import random
import sys
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from sc3._core.faults import Faults
from sc3._core.fountain import deficiency
from sc3._core.policy import Policy
from sc3._simulator.fleet import Worker, paper_fleet
from sc3._simulator.job import Job
from sc3._simulator.study import estimate, simulate

JOB = Job(1000)
COLUMNS = ("c3p", "limit", "sc3", "hw-only", "honest-only", "theorem-8")
# The means of a model of the same set-up that shares no code with this project.
REFERENCE = {
    (0, "honest"): (20.5, 20.5, 20.5, 20.5, 20.5, 19.5),
    (50, "cancel:0.3"): (20.5, 22.7, 24.5, 29.3, 30.3, 26.1),
    (50, "corrupt:0.3"): (20.5, 22.7, 29.2, 29.2, 30.3, 26.0),
    (100, "corrupt:0.3"): (20.7, 25.7, 56.4, 56.4, 60.6, 46.4),
}


@dataclass(frozen=True)
class Rounding(Faults):
    """A cancelling attacker that always rounds an odd count the same way."""

    up: bool = False

    def tamper(
        self,
        results: NDArray[np.int64],
        rng: np.random.Generator,
        picks: NDArray[np.bool_] | None = None,
    ) -> None:
        picks = self.picks(len(results), rng) if picks is None else picks.copy()
        picked = picks[:, 2]
        if picked.sum() % 2:
            picked[picked.argmin() if self.up else picked.argmax()] ^= True
        super().tamper(results, rng, picks)


def reference(trials: int = 200) -> bool:
    row("Liars", "Fault", *COLUMNS, "salvage", "uncoded")
    worst = 0.0
    for (liars, fault), expected in REFERENCE.items():
        study = simulate(paper_fleet(150, liars, Faults.parse([fault])), JOB, trials)
        mean = {name: fmean(delays) for name, delays in study.delays.items()}
        pairs = [(mean[name], value) for name, value in zip(COLUMNS, expected, strict=True)]
        worst = max(worst, *(abs(ours / value - 1) for ours, value in pairs))
        cells = (f"{ours:.1f} ({value})" for ours, value in pairs)
        row(liars, fault, *cells, f"{mean['salvage']:.1f}", f"{mean['uncoded']:.1f}")
    for up, policy in ((False, Policy.SC3), (True, Policy.HW_ONLY)):
        fleet = paper_fleet(150, 50, Rounding(cancel=0.3, up=up))
        delay = fmean(simulate(fleet, JOB, trials, policies=[policy]).delays[policy])
        print(f"With odd counts rounded {'up' if up else 'down'}, {policy} takes {delay:.1f}")
    print(f"Largest difference {worst:.1%}; the target is 5%")
    return worst < 0.05


def salvage(trials: int = 10) -> bool:
    """Salvage's delay over the limit's, and over sc3's."""
    row("Liars", "Fault", "÷ limit", "÷ sc3")
    met = True
    faults = [f"{kind}:{rho}" for kind in ("corrupt", "cancel") for rho in (0.1, 0.3, 0.5, 0.8)]
    for liars, fault in [(0, "honest"), *itertools.product((25, 50, 75, 100), faults)]:
        fleet = paper_fleet(150, liars, Faults.parse([fault]))
        delays = simulate(fleet, JOB, trials, policies=[Policy.SALVAGE, Policy.SC3]).delays
        ours, limit, sc3 = (fmean(delays[name]) for name in ("salvage", "limit", "sc3"))
        row(liars, fault, f"{ours / limit:.4f}", f"{ours / sc3:.3f}")
        met &= abs(ours / limit - 1) < 0.03 and ours <= sc3
    return met


def pacing(trials: int = 3) -> bool:
    """Ten of the paper's workers on 50,000 rows."""
    row("Link, each way", "Busy")
    met = True
    for link in (0.1, 1, 5, 10, 30):
        fleet = (Worker(link=(link, link)),) * 10
        study = simulate(fleet, Job(50_000), trials, policies=[Policy.SALVAGE])
        busy = fmean(outcome.busy for outcome in study.outcomes[Policy.SALVAGE])
        row(link, f"{busy:.2%}")
        met &= busy > 0.99
    return met


def fountain(blocks: int = 1000) -> bool:
    """Packets received beyond R, when repair packets stand in for lost source packets."""
    row("Lost", "Mean overhead")
    met = True
    rng = random.Random(0)
    for lost in (1, 5, 10, 20, 50, 100, 300, 500, 1000):
        extra = []
        for _ in range(200 if lost <= 100 else 20):
            packets = rng.sample(range(blocks), blocks - lost)
            fresh = itertools.count(rng.randrange(blocks, 2**31))
            while short := deficiency(blocks, packets):
                packets += itertools.islice(fresh, short)
            extra.append(len(packets) / blocks - 1)
        mean, margin = estimate(extra)
        row(f"{lost / blocks:.1%}", f"{mean:.2%} ± {margin:.2%}")
        met &= mean < 0.05
    return met


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (reference, salvage, pacing, fountain)}
    names = sys.argv[1:] or list(parts)
    if not set(names) <= set(parts):
        sys.exit(__doc__)
    missed = []
    for name in names:
        print(f"\n{name}")
        if not parts[name]():
            missed.append(name)
    if missed:
        sys.exit(f"Missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
