"""Emulated fleets that both the benchmark and the simulator's check of its accuracy run."""

from dataclasses import dataclass

import numpy as np

COLUMNS = 64  # so that the real arithmetic, on shared cores, is nothing beside the emulated


@dataclass(frozen=True)
class Emulated:
    """Devices whose speeds run evenly from 1 to `spread`, and that need `seconds` at their limit.

    The limit is the rows divided by the summed rate of correct rows. With `liars`, every third
    device, from the second on, corrupts 30% of its packets.
    """

    name: str
    devices: int
    seconds: float
    rows: int
    target: float
    spread: float = 1
    liars: bool = False

    @property
    def faults(self) -> list[str]:
        speeds = np.linspace(1, self.spread, self.devices)
        honesty = np.where((np.arange(self.devices) % 3 == 1) & self.liars, 0.7, 1)
        rates = speeds * self.rows / self.seconds / (speeds @ honesty)
        return [f"rate:{r},corrupt:{1 - h:.1f}" for r, h in zip(rates, honesty, strict=True)]


FLEETS = (
    Emulated("5 equal devices, a job of 20 ms", 5, 0.02, 4096, 1.3),
    Emulated(
        "16 devices, speeds 1–6, five corrupting 30%, a job of 1 s", 16, 1, 4096, 1.15, 6, True
    ),
    Emulated("56 equal devices, a job of 100 ms", 56, 0.1, 16_384, 1.6),
    Emulated(
        "150 devices, speeds 1–6, 50 corrupting 30%, a job of 1 s", 150, 1, 32_768, 1.25, 6, True
    ),
)
