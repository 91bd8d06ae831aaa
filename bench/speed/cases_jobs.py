"""Whole jobs on emulated Raspberry Pis: one device by itself, SC3 and Ray.

docs/performance.md gives the method.
"""

import bisect
import contextlib
import itertools
import math
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import device
import numpy as np
from device import BYTES_PER_S, Device, OnDevice
from faults.network import Network
from jobs import JOBS, STEPS, Job
from measure import cpu_seconds, duration, fleet
from peers import ray_jobs
from sheet import Sheet
from support.fleet import Fleet, Service

import sc3
from sc3.worker._memory import divide

DEVICES, AIMED_AT = (1, 2, 4, 8), 4
SPEED_UP, OVER_LIMIT = 2.5, 1.15
STRAGGLER = 4  # times slower
_QUIET_S = 0.7  # longer than the gap between two of the master's uploads

HEADER = (
    *("Whole job", "Devices", "One alone", "Limit", "SC3", "Ray", "SC3 with `put`"),
    *("Ray with `put`", "SC3's error", "Ray's error", "Packets rejected", "Cores busy"),
)
AIMS_HEADER = (
    f"Whole job on {AIMED_AT} devices",
    f"Speed-up (aim: ≥ {SPEED_UP})",
    "Speed-up with `put`",
    "Steps that repay `put`",
    f"Time over the limit, with two bad nodes (aim: ≤ {OVER_LIMIT})",
)


@dataclass(frozen=True)
class Run:
    seconds: float
    answer: np.ndarray
    put: float = 0
    rejected: int = 0
    busy: float = 0
    """The share of this machine's cores that SC3 and the caller used."""


Runs = dict[tuple[int, bool], Run]
"""By the number of devices, and whether two of them are bad."""


def _counts(job: Job) -> list[int]:
    counts = DEVICES if job.matrix.shape == job.plotted else [AIMED_AT]
    return [count for count in counts if count * job.room >= 1]


def _states(job: Job, count: int) -> dict[bool, list[Device]]:
    """The healthy devices, and then the same with two gone bad."""
    healthy = [Device()] * count
    bad = [Device(BYTES_PER_S / STRAGGLER), Device(flips_per_byte=1 / job.matrix.nbytes)]
    return {False: healthy, True: healthy[2:] + bad} if count >= 2 else {False: healthy}


def _timed(call: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    answer = call()
    return time.perf_counter() - start, answer


def _on_ray(job: Job, place: Callable) -> Runs:
    runs = {}
    for count in _counts(job):
        for bad, devices in _states(job, count).items():
            put, step = _timed(partial(place, job, devices))
            with np.errstate(all="ignore"):  # a flipped bit can overflow
                runs[count, bad] = Run(*_timed(partial(job.run, step)), put)
    return runs


@contextlib.contextmanager
def _fleet(job: Job, count: int) -> Iterator[tuple[Fleet, list[Path]]]:
    """Healthy devices, and the files that describe them."""
    flags = []
    if job.room < 1:
        room = job.room * job.matrix.nbytes
        memory = bisect.bisect(range(1 << 40), room, key=lambda size: divide(size, 1)[0].capacity)
        flags = [f"--memory={memory}"]
    with tempfile.TemporaryDirectory() as folder, Network("1gbit", loss=None) as network:
        files = []

        def prepare(name: str, service: Service) -> None:
            network.attach(name, service)
            if service.role == "worker":
                files.append(Path(folder, name))
                Device().save(files[-1])
                service.launcher += [sys.executable, device.__file__, files[-1]]

        with fleet([flags] * count, tls=True, prepare=prepare) as running:
            yield running, files


def _put(job: Job, client: sc3.Client) -> tuple[float, sc3.Matrix]:
    start = time.perf_counter()
    matrix = client.put(job.matrix)
    if not job.transposes:
        return time.perf_counter() - start, matrix
    matrix.T @ job.labels  # its first use places it, partly in the background
    held, placed = 0, time.perf_counter()
    while time.perf_counter() < placed + _QUIET_S:
        if held != (held := sum(worker.resident_bytes for worker in client.workers())):
            placed = time.perf_counter()
        time.sleep(0.05)
    return placed - start, matrix


def _on_sc3(job: Job, count: int) -> Runs:
    runs = {}
    with _fleet(job, count) as (running, files):
        services = running.master, *running.workers, *running.verifiers
        pids = [os.getpid(), *(service.process.pid for service in services)]
        put, matrix = _put(job, running.client)
        for bad, devices in _states(job, count).items():
            for each, file in zip(devices, files, strict=True):
                each.save(file)
            before = sum(map(cpu_seconds, pids))
            seconds, answer = _timed(partial(job.run_whole, matrix))
            busy = (sum(map(cpu_seconds, pids)) - before) / seconds / os.cpu_count()
            rejected = sum(worker.rejected for worker in running.client.workers())
            runs[count, bad] = Run(seconds, answer, put, rejected, busy)
    return runs


def _limit(job: Job, count: int, bad: bool) -> float:
    return job.products * job.matrix.nbytes / sum(d.bytes_per_s for d in _states(job, count)[bad])


def _report_runs(sheet: Sheet, job: Job, alone: Run, ours: Runs, rays: Runs) -> None:
    if plotted := job.matrix.shape == job.plotted:
        sheet.scaling.alone(str(job), alone.seconds)
        for count in sorted(set(DEVICES) - set(_counts(job))):
            cells = duration(alone.seconds), "does not fit"
            sheet.row(HEADER, job, count, *cells, *[""] * (len(HEADER) - 4))
    for (count, bad), run in ours.items():
        ray, limit = rays[count, bad], _limit(job, count, bad)
        errors = [job.error(each.answer, alone.answer) for each in (run, ray)]
        if not errors[0] < 1e-3 or not (bad or errors[1] < 1e-3):
            raise SystemExit(f"{job}: a contestant's answer is wrong, by {errors}")
        if min(run.seconds, ray.seconds) < limit:
            raise SystemExit(f"{job}: a contestant beat the limit, so the emulation is broken")
        times = alone.seconds, limit, run.seconds, ray.seconds
        sheet.row(
            HEADER,
            job,
            f"{count}, two bad" if bad else count,
            *map(duration, (*times, run.put + run.seconds, ray.put + ray.seconds)),
            *(f"{error:.2g}" if math.isfinite(error) else "not a number" for error in errors),
            run.rejected,
            f"{run.busy:.0%}",
        )
        if plotted:
            sheet.scaling.add(str(job), "SC3", bad, count, run.seconds, run.put)
            sheet.scaling.add(str(job), "Ray", bad, count, ray.seconds, ray.put)


def _report_aims(sheet: Sheet, job: Job, alone: Run, ours: Runs) -> tuple[bool, bool]:
    """Whether each aim is met."""
    healthy, bad, limit = ours[AIMED_AT, False], ours[AIMED_AT, True], _limit(job, AIMED_AT, True)
    gain, over = alone.seconds / healthy.seconds, bad.seconds / limit
    saved = (alone.seconds - healthy.seconds) / STEPS
    with_put = alone.seconds / (healthy.put + healthy.seconds)
    repaid = f"{math.ceil(healthy.put / saved):,}" if saved > 0 else "never"
    sheet.row(AIMS_HEADER, job, f"{gain:.2f}", f"{with_put:.2f}", repaid, f"{over:.2f}")
    sheet.payoff.add(job.name, alone.seconds / job.products, gain)
    return gain >= SPEED_UP, over <= OVER_LIMIT


def _holds_from(sizes: Sequence[Job], met: Sequence[bool]) -> str:
    """The smallest size at which an aim is met, and met at every larger one."""
    if not (last := len(list(itertools.takewhile(bool, reversed(met))))):
        return "missed at the largest size"
    return "from {:,} × {:,}".format(*sizes[-last].matrix.shape)


def jobs(sheet: Sheet) -> None:
    kinds = [[kind(*shape) for shape in kind.shapes] for kind in JOBS]
    with ray_jobs(max(DEVICES)) as place:  # first, since a Network moves us to another namespace
        rays = {job: _on_ray(job, place) for sizes in kinds for job in sizes}
    for sizes in kinds:
        met = []
        for job in sizes:
            print(f"  {job}", file=sys.stderr)
            # Its time is worked out, so that a slow spell of this machine cannot flatter SC3.
            at_once = OnDevice(job.matrix, Device(math.inf), np.random.default_rng(0))
            alone = Run(_limit(job, 1, bad=False), job.run_whole(at_once))
            ours = {key: run for count in _counts(job) for key, run in _on_sc3(job, count).items()}
            _report_runs(sheet, job, alone, ours, rays[job])
            met.append(_report_aims(sheet, job, alone, ours))
        header = "Where the aims hold, after `put`", "Speed-up", "Time with two bad nodes"
        sheet.row(header, job.name, *(_holds_from(sizes, aim) for aim in zip(*met, strict=True)))


CASES = {"jobs": jobs}
