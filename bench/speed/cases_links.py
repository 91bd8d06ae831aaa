"""When offloading beats computing locally, on emulated devices and links.

The baseline is one of the devices by itself. Each service is behind a link of its own, over TLS.
The master and the verifier run at this machine's full speed.
"""

import time
from functools import partial

from faults.network import Network
from measure import CPU_HEADER, Timing, checked, cpu_split, duration, fleet, gaussian, race, vectors
from sheet import Sheet

DEVICES = 4
ENTRIES_PER_S = 4096**2 / 0.016  # read from memory, which is 4.2 GB/s of float32
PRODUCTS_PER_S = 30e9  # multiply-adds in float32
EXACT_COST = 2  # when arithmetic is what binds, SC3's workers take this many times as long
LINKS = {"1gbit": "1 Gbit/s", "100mbit": "100 Mbit/s"}
SIZES, BATCHES = (1024, 2048, 4096, 8192), (1, 64)
_BATCH_NAMES = {1: "A square matrix, one vector", 64: "A square matrix, 64 vectors at once"}
TARGETS = {("1gbit", 8192, 1): 2.5, ("1gbit", 4096, 1): 1.5}


def _device_seconds(size: int, batch: int, cost: float = 1) -> float:
    return size**2 * max(1 / ENTRIES_PER_S, cost * batch / PRODUCTS_PER_S)


def _offloaded(link: str, size: int, batch: int) -> tuple[float, Timing, list[str]]:
    """The first product after `put`, the later ones, and their CPU time."""
    a, x = gaussian(size, size), vectors(size, batch)
    devices = [f"rate:{size / _device_seconds(size, batch, EXACT_COST)}"] * DEVICES
    with (
        Network(link, loss=None) as network,
        fleet(devices, tls=True, prepare=network.attach) as up,
    ):
        multiply = partial(up.client.put(a).__matmul__, x)
        start = time.perf_counter()
        multiply()
        first = time.perf_counter() - start
        return first, *race(checked(multiply, a, x), seconds=6), cpu_split(up, multiply)


def links(sheet: Sheet) -> None:
    for link, label in LINKS.items():
        header = (f"Speed-up at {label}", *(f"batch {batch}" for batch in BATCHES))
        for size in SIZES:
            cells = []
            for batch in BATCHES:
                first, ours, cpu = _offloaded(link, size, batch)
                alone = _device_seconds(size, batch)
                gain = alone / ours.median
                cells.append(f"{gain:.2f} ({duration(ours.median)} for {duration(alone)})")
                if link == "1gbit":
                    sheet.payoff.add(_BATCH_NAMES[batch], alone, gain)
                if target := TARGETS.get((link, size, batch)):
                    work = f"{size}² × 1 on 4 devices, {label}"
                    sheet.gain(work, ours, f"one alone: {duration(alone)}", gain, target)
                    sheet.row(CPU_HEADER, work, *cpu)
                    later = f"a later one: {duration(ours.median)}"
                    work += ": the first product after `put`"
                    sheet.goal(work, duration(first), later, first / ours.median, 3)
            sheet.row(header, f"{size}²", *cells)


CASES = {"links": links}
