"""One random draw of a fleet and its data.

A worker's i-th packet takes the same time, and is picked by the same faults, under every policy
and baseline. These common random numbers make a difference between two policies far less noisy
than either one's delay. Each worker has its own streams, so changing one changes no other.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sc3._core.fountain import members
from sc3._core.scheduling import block_count
from sc3._simulator.fleet import Fleet, Worker
from sc3._simulator.job import Job, Mode

_COLUMNS = 4  # the checks see one number for a packet, however long its row is
_ENTRY_LIMIT = 1 << 20
_SERVED_ROW = 1000, 4  # the columns, and the bytes in an entry, that blocks are sized for
_FIRST_DRAW = 32


class Device:
    """A worker as drawn for one trial."""

    def __init__(self, worker: Worker, height: int, seed: tuple[int, ...]) -> None:
        self.worker = worker
        self._height = height
        self._seed = seed
        self._timing = np.random.default_rng((*seed, 1))
        self._picking = np.random.default_rng((*seed, 2)) if worker.fault.lies else None
        self._drawn = self._timing.uniform(*worker.mean)
        self.link = self._timing.uniform(*worker.link)
        self._row, self._shift = self._drawn * worker.fault.slow, worker.shift
        if worker.fault.stall:
            self._row = math.inf
        elif worker.fault.rate < math.inf:  # as in a real worker, its own speed plays no part
            self._row, self._shift = 1 / worker.fault.rate, 1.0
        self.mean = self._row * height
        """E[β] for one packet, before any change of speed."""
        self._work: list[float] = []
        self._picks = np.empty((0, 3), np.bool_)

    def steady(self) -> Worker:
        """The same device, had it stayed for ever at its usual speed."""
        mean, link = (self._drawn, self._drawn), (self.link, self.link)
        return replace(self.worker, mean=mean, link=link, leaves=math.inf, speed=())

    def work(self, first: int, count: int) -> float:
        """The seconds that these of its packets take at its usual speed."""
        while len(self._work) < first + count:
            more = max(_FIRST_DRAW, len(self._work))
            self._work += self._draw(self._timing, self._height, more).tolist()
        return self._work[first] if count == 1 else sum(self._work[first : first + count])

    def uncoded_work(self, rows: int) -> float:
        return float(self._draw(np.random.default_rng((*self._seed, 3)), rows, 1)[0])

    def _draw(self, rng: np.random.Generator, rows: int, count: int) -> NDArray[np.float64]:
        # Each row's time is a shifted exponential, and a sum of exponentials is a gamma variate.
        random_part = (1 - self._shift) * rng.standard_gamma(rows, count)
        return self._row * (self._shift * rows + random_part)

    def picks(self, first: int, count: int) -> NDArray[np.bool_]:
        """Which faults pick these of its packets: see `Faults.picks`."""
        if self._picking is None:
            return np.zeros((count, 3), np.bool_)
        while len(self._picks) < first + count:
            more = self.worker.fault.picks(max(_FIRST_DRAW, len(self._picks)), self._picking)
            self._picks = np.concatenate([self._picks, more])
        return self._picks[first : first + count]

    def done_at(self, start: float, work: float) -> float:
        """When work that begins at `start` ends, through its changes of speed; perhaps never."""
        now, speed = start, 1.0
        for time, factor in self.worker.speed:
            if time > now:
                if work <= (time - now) * speed:
                    break
                now, work = time, work - (time - now) * speed
            speed = factor
        return now + work / speed if speed else math.inf

    def working_seconds(self, start: float, end: float) -> float:
        """The seconds from `start` to `end` in which it is neither stalled nor frozen."""
        seconds = 0.0 if self.worker.fault.stall else end - start
        if self.worker.speed:
            for (time, factor), (until, _) in pairwise((*self.worker.speed, (math.inf, 0.0))):
                if not factor:
                    seconds -= max(0.0, min(end, until) - max(start, time))
        return max(0.0, seconds)


class Trial:
    def __init__(self, fleet: Fleet, job: Job, seed: int, number: int, warm_up: int = 0) -> None:
        self.job = job
        self.seed = (seed, number, warm_up)
        self.blocks, height = job.rows, 1
        if job.mode is Mode.SERVICE:
            initial = sum(not worker.joins for worker in fleet)
            self.blocks, height = block_count(job.rows, *_SERVED_ROW, initial)
        self.needed = job.quota or self.blocks
        """No policy can finish with fewer right packets."""
        self.devices = [Device(w, height, (*self.seed, n)) for n, w in enumerate(fleet, 1)]
        rng = np.random.default_rng((*self.seed, 0, 1))
        a = rng.integers(-_ENTRY_LIMIT, _ENTRY_LIMIT, (self.blocks, _COLUMNS))
        self._y: list[int] = (a @ rng.integers(-_ENTRY_LIMIT, _ENTRY_LIMIT, _COLUMNS)).tolist()
        self._repairs: dict[int, int] = {}

    def warm_up(self, count: int) -> "Trial":
        """An earlier product on the same devices, with draws of its own."""
        fleet = tuple(device.steady() for device in self.devices)
        fleet = tuple(replace(w, joins=math.inf) if w.joins else w for w in fleet)
        return Trial(fleet, self.job, *self.seed[:2], count)

    def result(self, packet: int) -> int:
        """The right answer for a packet: p·x."""
        if packet < self.blocks:
            return self._y[packet]
        if packet not in self._repairs:
            self._repairs[packet] = sum(map(self._y.__getitem__, members(self.blocks, packet)))
        return self._repairs[packet]
