"""Faults for drills, tests and the simulator."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sc3._errors import InputError

_FORMS = "honest, slow:FACTOR, rate:ROWS_PER_SECOND, corrupt:P, cancel:P, flip:P or stall"
_RANGES = {
    "slow": (1.0, 1e9, "a factor of at least 1"),
    "rate": (1e-9, 1e18, "a positive number of rows a second"),
    "corrupt": (0.0, 1.0, "a probability from 0 to 1"),
    "cancel": (0.0, 1.0, "a probability from 0 to 1"),
    "flip": (0.0, 1.0, "a probability from 0 to 1"),
}
_ERROR_BITS = 40  # small enough to pass the master's range check, so only the hash can tell


@dataclass(frozen=True, slots=True)
class Faults:
    """How a worker misbehaves. Each probability is per packet."""

    slow: float = 1.0
    rate: float = math.inf
    corrupt: float = 0.0
    cancel: float = 0.0
    flip: float = 0.0
    stall: bool = False

    @classmethod
    def parse(cls, specs: Iterable[str]) -> "Faults":
        """Read specs such as "slow:10,corrupt:0.3"."""
        faults = cls()
        for part in (part.strip() for spec in specs for part in spec.split(",")):
            name, _, text = part.partition(":")
            if part == "stall":
                faults = replace(faults, stall=True)
            elif name in _RANGES:
                faults = replace(faults, **{name: _number(name, text)})  # type: ignore[arg-type]
            elif part != "honest":
                raise InputError(f"unknown fault {part!r}: use {_FORMS}")
        return faults

    @property
    def lies(self) -> bool:
        return bool(self.corrupt or self.cancel or self.flip)

    def picks(self, packets: int, rng: np.random.Generator) -> NDArray[np.bool_]:
        """For each packet, whether `corrupt`, `flip` and `cancel` pick it."""
        return rng.random((packets, 3)) < (self.corrupt, self.flip, self.cancel)

    def tamper(
        self,
        results: NDArray[np.int64],
        rng: np.random.Generator,
        picks: NDArray[np.bool_] | None = None,
    ) -> None:
        """Spoil results of shape (packets, entries) in place.

        The simulator draws `picks` ahead, so that every policy meets the same wrong packets.
        """
        if not results.size:
            return
        packets, entries = results.shape
        corrupt, flip, cancel = (self.picks(packets, rng) if picks is None else picks).T
        for packet in corrupt.nonzero()[0]:
            results[packet] += rng.integers(1, 1 << _ERROR_BITS, entries)
        for packet in flip.nonzero()[0]:
            results[packet, rng.integers(entries)] ^= 1 << int(rng.integers(_ERROR_BITS))
        if cancel.any():
            chosen, multiples = _cancelling(cancel, rng)
            results[chosen, rng.integers(entries)] += multiples * rng.integers(1, 1 << _ERROR_BITS)


def _cancelling(
    picked: NDArray[np.bool_], rng: np.random.Generator
) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
    """Which packets to spoil, and by what multiple of one δ: +1 and −1 in turn, as in Lemma 2.

    An odd count gains or loses a packet with equal chance, which keeps the expected count. With no
    packet to gain, the last three get δ, δ and −2δ, and a set of one is spoilt alone.
    """
    chosen, others = picked.nonzero()[0], (~picked).nonzero()[0]
    if len(chosen) % 2 and len(others):
        if rng.random() < 0.5:
            chosen = np.append(chosen, others[rng.integers(len(others))])
        else:
            chosen = np.delete(chosen, rng.integers(len(chosen)))
    multiples = np.ones(len(chosen), np.int64)
    multiples[1::2] = -1
    if len(chosen) % 2 and len(chosen) > 1:
        multiples[-2] = -2
    return chosen, multiples


def _number(name: str, text: str) -> float:
    low, high, meaning = _RANGES[name]
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise InputError(f"the fault {name!r} needs {meaning}, not {text!r}")
    return value
