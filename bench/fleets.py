"""Emulated fleets for the benchmark, and what the simulator makes of them."""

from dataclasses import dataclass
from statistics import median

import numpy as np

from sc3._core.faults import Faults
from sc3._core.policy import Policy
from sc3._simulator.fleet import Worker
from sc3._simulator.job import Job, Mode
from sc3._simulator.study import simulate

COLUMNS = 64  # so that the real arithmetic, on shared cores, is nothing beside the emulated


@dataclass(frozen=True)
class Emulated:
    """Devices whose speeds run evenly from 1 to `spread`, and that need `seconds` at their limit.

    The limit is the rows divided by the summed rate of correct rows. With `liars`, every third
    device, from the second on, corrupts 30% of its packets.
    """

    name: str
    devices: int
    rows: int
    target: float
    """For the delay, as a multiple of the limit."""
    seconds: float
    spread: float = 1
    liars: bool = False

    @property
    def faults(self) -> list[str]:
        speeds = np.linspace(1, self.spread, self.devices)
        honesty = np.where((np.arange(self.devices) % 3 == 1) & self.liars, 0.7, 1)
        rates = speeds * self.rows / self.seconds / (speeds @ honesty)
        return [f"rate:{r},corrupt:{1 - h:.1f}" for r, h in zip(rates, honesty, strict=True)]


def predict(faults: list[str], rows: int, policy: Policy = Policy.SALVAGE) -> float:
    """The simulator's median delay. It is given these and nothing else."""
    fleet = tuple(Worker(fault=Faults.parse([spec])) for spec in faults)
    return median(simulate(fleet, Job(rows, Mode.SERVICE), 9, policies=[policy]).delays[policy])


_UNEVEN = {"seconds": 1, "spread": 6, "liars": True}
FLEETS = (
    Emulated("5 equal devices, a job of 20 ms", 5, 4096, 1.3, seconds=0.02),
    Emulated("16 devices, speeds 1–6, 5 corrupting 30%, a job of 1 s", 16, 4096, 1.15, **_UNEVEN),
    Emulated("56 equal devices, a job of 100 ms", 56, 16_384, 1.6, seconds=0.1),
    Emulated(
        "150 devices, speeds 1–6, 50 corrupting 30%, a job of 1 s", 150, 32_768, 1.25, **_UNEVEN
    ),
)
