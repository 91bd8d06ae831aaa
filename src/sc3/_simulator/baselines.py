"""Delays that need no scheduler, on the same draws as the policies. Infinity means never."""

import heapq
import math
from collections.abc import Callable, Iterator

from sc3 import analysis
from sc3._simulator.product import MOST_PACKETS
from sc3._simulator.trial import Device, Trial


def limit(trial: Trial) -> float:
    """Every correct packet kept, with no worker ever idle: the best that a sound policy can do."""
    return _time_to_gather(trial, trial.devices)


def honest_only(trial: Trial) -> float:
    """The same without the liars, as if they were known in advance."""
    return _time_to_gather(trial, [d for d in trial.devices if not d.worker.fault.lies])


def uncoded(trial: Trial) -> float:
    """The rows split equally among the workers that join first, with no code and no checks."""
    start = min(device.worker.joins for device in trial.devices)
    devices = [device for device in trial.devices if device.worker.joins == start]
    share, extra = divmod(trial.job.rows, len(devices))
    slowest = 0.0
    for n, device in enumerate(devices[: trial.job.rows]):
        end = device.done_at(start + device.link, device.uncoded_work(share + (n < extra)))
        slowest = max(slowest, end + device.link if end < device.worker.leaves else math.inf)
    return slowest


def theorem_8(trial: Trial) -> float:
    """The paper's upper bound on `sc3`."""
    return _bound(analysis.delay_bound, trial)


def lemma_9(trial: Trial) -> float:
    """The paper's lower bound on the gap from `hw-only` down to `sc3`."""
    return _bound(analysis.gap_bound, trial)


def _bound(formula: Callable[..., float], trial: Trial) -> float:
    """NaN outside the paper's model: a steady fleet, some honest worker, and one ρ."""
    honest: list[float] = []
    malicious: list[float] = []
    rhos = set()
    for device in trial.devices:
        worker, fault = device.worker, device.worker.fault
        if worker.joins or worker.leaves < math.inf or worker.speed or device.link or fault.stall:
            return math.nan
        (malicious if fault.lies else honest).append(device.mean)
        if fault.lies:
            rhos.add(1 - (1 - fault.corrupt) * (1 - fault.cancel) * (1 - fault.flip))
    if not honest or len(rhos) > 1:
        return math.nan
    return formula(trial.needed, honest=honest, malicious=malicious, rho=max(rhos, default=0.0))


def _time_to_gather(trial: Trial, devices: list[Device]) -> float:
    most = MOST_PACKETS * (trial.needed + len(trial.devices))
    missing = trial.needed
    for _, (time, right) in zip(range(most), heapq.merge(*map(_results, devices)), strict=False):
        missing -= right
        if not missing:
            return time
    return math.inf


def _results(device: Device) -> Iterator[tuple[float, bool]]:
    """When each of its results would reach the master, and whether it is right."""
    now, done = device.worker.joins + device.link, 0
    while True:  # the caller takes a bounded number
        for picks in device.picks(done, 32).tolist():
            now, done = device.done_at(now, device.work(done, 1)), done + 1
            if now >= device.worker.leaves:
                return
            yield now + device.link, not any(picks)
