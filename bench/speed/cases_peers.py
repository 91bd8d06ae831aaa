"""SC3 beside Dask, Ray and a bare relay, each with two workers."""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from measure import TURNS, Timing, checked, cpu_seconds, duration, fleet, gaussian, race, vectors
from peers import Multiply, balanced_ray_product, dask_product, ray_product
from relay import relay_product
from sheet import Sheet

Key = TypeVar("Key")

HEALTHY = (1, 1)
RELAY = "SC3's three gRPC hops alone, in float32 and unchecked"


@contextlib.contextmanager
def sc3_product(a: np.ndarray, slowness: Sequence[float]) -> Iterator[tuple[Multiply, int]]:
    """It comes with the master's process id."""
    with fleet([f"slow:{factor}" for factor in slowness]) as running:
        yield running.client.put(a).__matmul__, running.master.process.pid


def in_turns(
    a: np.ndarray, xs: dict[Key, np.ndarray], slowness: Sequence[float], *contestants: Callable
) -> dict[Key, list[Timing]]:
    """Each has the machine to itself, since an idle cluster still uses CPU, for several turns."""
    times = defaultdict(list)
    for _, contestant in itertools.product(range(TURNS), contestants):
        with contestant(a, slowness) as made:
            multiply = made[0] if isinstance(made, tuple) else made
            for key, x in xs.items():
                if contestant is not relay_product or x.ndim == 1:
                    (timing,) = race(checked(partial(multiply, x), a, x), seconds=2, least=2)
                    times[key, contestant] += timing.seconds
    return {key: [Timing(times[key, each]) for each in contestants] for key in xs}


def _in_turns(
    size: int, batches: Sequence[int], slowness: Sequence[float], *contestants: Callable
) -> dict[int, list[Timing]]:
    xs = {batch: vectors(size, batch) for batch in batches}
    return in_turns(gaussian(size, size), xs, slowness, *contestants)


def small(sheet: Sheet) -> None:
    ours, ray, relay = _in_turns(512, [1], HEALTHY, sc3_product, ray_product, relay_product)[1]
    sheet.versus("512² × 1", ours, "Ray", ray, 1.4)
    sheet.note(f"512² × 1 through {RELAY}", f"{relay}, or {relay.median / ray.median:.2f} of Ray")


def small_cpu(sheet: Sheet) -> None:
    a, x, count = gaussian(512, 512), gaussian(512), 300
    with sc3_product(a, HEALTHY) as ours, relay_product(a, HEALTHY) as bare:
        samples: tuple[list[float], ...] = ([], [])
        for _ in range(3 * TURNS):
            for (multiply, pid), seconds in zip((ours, bare), samples, strict=True):
                call, before = checked(partial(multiply, x), a, x), cpu_seconds(pid)
                for _ in range(count):
                    call()
                seconds.append((cpu_seconds(pid) - before) / count)
    master, relay = (float(np.median(seconds)) for seconds in samples)
    against = f"a bare relay: {duration(relay)}"
    sheet.goal("Master's CPU, 512² × 1", duration(master), against, master / relay, 2)


def peers(sheet: Sheet) -> None:
    targets = {1: (1.15, 0.4), 64: (1.1, 0.75)}
    contestants = sc3_product, ray_product, dask_product, relay_product
    for batch, (ours, ray, dask, relay) in _in_turns(4096, [1, 64], HEALTHY, *contestants).items():
        sheet.versus(f"4096² × {batch}", ours, "Ray", ray, targets[batch][0])
        sheet.versus(f"4096² × {batch}", ours, "Dask", dask, targets[batch][1])
        if relay.seconds:
            share = relay.median / ray.median
            sheet.note(f"4096² × 1 through {RELAY}", f"{relay}, or {share:.2f} of Ray")


def straggler(sheet: Sheet) -> None:
    contestants = sc3_product, ray_product, dask_product, balanced_ray_product
    timings = _in_turns(4096, [1, 64], (1, 10), *contestants)
    for batch, (ours, ray, dask, balanced) in timings.items():
        work = f"4096² × {batch}, one worker 10× slower (emulated)"
        name, best = min(("Dask", dask), ("Ray", ray), key=lambda peer: peer[1].median)
        sheet.versus(work, ours, f"{name} with equal shards", best, 0.5)
        sheet.note(
            f"{work}, on Ray with whole copies and shares by measured speed",
            f"{balanced}; SC3 takes {ours.median / balanced.median:.2f} times as long",
        )


CASES = {case.__name__: case for case in (small, small_cpu, peers, straggler)}
