"""Timing, inputs and fleets for the cases."""

import contextlib
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from support.fleet import Fleet

from sc3._cli import certs

TURNS = 4  # a shared machine has fast and slow spells, and every contestant should meet both
CPU_HEADER = ("CPU time for one product", "Caller", "Master", "Workers", "Verifier", "In all")


@dataclass(frozen=True)
class Timing:
    seconds: Sequence[float]

    @property
    def median(self) -> float:
        return float(np.median(self.seconds))

    def __str__(self) -> str:
        p99 = np.quantile(self.seconds, 0.99, method="higher")
        return f"{duration(self.median)} ({duration(p99)})"


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def megabytes(nbytes: float) -> str:
    return f"{nbytes / 1e6:,.0f} MB"


def race(*calls: Callable[[], object], seconds: float = 4.0, least: int = 5) -> list[Timing]:
    """Time each call for `seconds`. They take turns, so that a noisy spell hits them all alike."""
    samples: list[list[float]] = [[] for _ in calls]
    for turn in range(least + 1):
        for call, times in zip(calls, samples, strict=True):
            if len(calls) > 1 and turn:
                call()  # back into the CPU's cache
            stop = time.perf_counter() + seconds / least
            while (start := time.perf_counter()) < stop:
                call()
                if turn:  # the first turn only warms up
                    times.append(time.perf_counter() - start)
    return [Timing(times) for times in samples]


def cpu_seconds(pid: int) -> float:
    """Of all the process's threads, to the nanosecond."""
    return time.clock_gettime(~pid << 3 | 2)  # Linux's id for another process's CPU clock


def cpu_split(running: Fleet, call: Callable[[], object], seconds: float = 2.0) -> list[str]:
    """The CPU time for one call, as the cells of CPU_HEADER that follow its first."""
    services = [[running.master], running.workers, running.verifiers]
    pids = [[os.getpid()], *([each.process.pid for each in group] for group in services)]

    def used() -> np.ndarray:
        return np.array([sum(map(cpu_seconds, group)) for group in pids])

    before, stop, count = used(), time.perf_counter() + seconds, 0
    while time.perf_counter() < stop:
        call()
        count += 1
    split = (used() - before) / count
    return [duration(part) for part in (*split, split.sum())]


def gaussian(*shape: int, dtype: Any = np.float32) -> np.ndarray:
    return np.random.default_rng(shape).standard_normal(shape, dtype)


def vectors(size: int, batch: int, dtype: Any = np.float32) -> np.ndarray:
    return gaussian(size, dtype=dtype) if batch == 1 else gaussian(size, batch, dtype=dtype)


def checked(
    multiply: Callable[[], np.ndarray], a: np.ndarray, x: np.ndarray
) -> Callable[[], object]:
    """The same call, once its answer has been compared with NumPy's."""
    plain = a.dtype == x.dtype == np.float32 and a.shape[1] < 1 << 16
    expected, found = a @ x if plain else a.astype(np.float64) @ x.astype(np.float64), multiply()
    size = max(np.linalg.norm(expected), np.linalg.norm(a[0].astype("f8")) * x.astype("f8").std())
    if not np.linalg.norm(found - expected) <= (2e-3 if found.itemsize == 2 else 2e-5) * size:
        raise SystemExit("a contestant's answer is wrong")
    return multiply


@contextlib.contextmanager
def fleet(
    workers: Sequence[Any], verifiers: int = 1, *, tls: bool = False, **options: Any
) -> Iterator[Fleet]:
    """Real services on TCP, as the peers are, with one thread a worker."""
    with tempfile.TemporaryDirectory() as folder:
        credentials = Path(folder, "certs") if tls else None
        if credentials:
            certs.issue(credentials)
        with Fleet(folder, workers, verifiers, credentials=credentials, **options) as running:
            yield running
