"""How large a task should be, when a message has a price and spare work is not free.

The *horizon* is when the fleet would finish if the work that is left were poured over it like
water. A worker's share is what it can do by then. It gets half of its share at a time, so that
errors in the estimates are corrected as the end nears, and all of it once that is brief.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from sc3._core.scheduling.lane import Lane

_LAGGARD = 2.0  # times the fleet's mean time for a packet
_CAUTION = 1.25  # on a laggard's forecast: it adds little, so it must not be the last to finish
_OVERHEADS = 8  # a share is not split unless it takes this many times a task's overhead
_ROUND_DOWN = 0.3  # of a packet; always rounding up would leave the last worker idle at the end
_SHORTEST_STEP_S = 1e-7  # keeps rounding errors in the running sums small


@dataclass(frozen=True, slots=True)
class Thrift:
    """The settings of a service, in seconds and packets."""

    grain: float = 0.002
    """Time that is not worth an extra message to save."""
    patience: float = 0.05
    """How long to wait for a worker of unknown speed, or to avoid an upload."""
    longest_task: float = 0.25
    most_packets: int = 4096
    """In one task."""
    most_attached: int = 4096
    """Uploaded with one task."""
    check_every: float = 0.05
    """Under `salvage`, results wait at most this long for a check, even if the period is open."""
    probe_every: int = 3
    """A worker that is not needed still gets a small task in one of this many products, and
    ever more rarely while it stays unneeded."""

    @property
    def brief(self) -> float:
        """A task of up to this long is not worth splitting."""
        return 20 * self.grain


class _Terms(NamedTuple):
    """What one reliable lane adds to the fleet's sums. Rates are in packets a second."""

    measured: float = 0
    unmeasured: float = 0
    rate: float = 0
    busy_rate: float = 0
    busy_packets: float = 0
    """What it could do between the start of the product and the end of its last task."""
    warm: float = 0
    warm_rate: float = 0


class Offer(NamedTuple):
    packets: int
    in_time: bool
    """The fleet would not finish much sooner without it."""


class Budget:
    """Running sums over the lanes, so that no decision has to visit them all."""

    def __init__(self, thrift: Thrift, blocks: int, now: float) -> None:
        self._thrift = thrift
        self._blocks = blocks
        self._origin = now
        self._terms: dict[Lane, _Terms] = {}
        self._free_at: dict[Lane, float] = {}
        self._sum = _Terms()

    def update(self, lane: Lane, free_at: float) -> None:
        """Take in a change to a lane, whose last task should be back at `free_at`."""
        step = lane.step
        free_at -= lane.pace.round_trip  # when a task would have to be sent to follow it
        if step is None and lane.present:  # even if overdue, for the job may just be a long one
            new = _Terms(unmeasured=1, warm=lane.warm and lane.reliable)
        elif step is None or not lane.reliable:
            new = _Terms()
        else:
            rate = 1 / max(step, _SHORTEST_STEP_S)
            new = _Terms(measured=1, rate=rate, warm=lane.warm, warm_rate=rate * lane.warm)
            if lane.tasks:
                new = new._replace(busy_rate=rate, busy_packets=rate * (free_at - self._origin))
        old = self._terms.get(lane, _Terms())
        self._terms[lane], self._free_at[lane] = new, free_at
        self._sum = _Terms(*[s + a - b for s, a, b in zip(self._sum, new, old, strict=True)])

    def resident_suffice(self, shortfall: int) -> bool:
        """Whether the workers that still hold packets would soon be done on their own."""
        fleet = self._sum
        return bool(fleet.warm) and not 0 < fleet.warm_rate * self._thrift.patience < shortfall

    def offer(self, now: float, lane: Lane, shortfall: int, own: int) -> Offer:
        """The next task for a worker that has `own` of its source packets left."""
        thrift, fleet, step = self._thrift, self._sum, lane.step
        most = min(shortfall, thrift.most_packets, math.inf if lane.warm else thrift.most_attached)
        if step is None:
            share = (own or self._blocks / len(self._terms)) / 3
            return Offer(math.ceil(min(share, most)), True)
        if not fleet.measured or fleet.rate <= 0:  # nobody to compare it with
            return Offer(
                math.ceil(min(self._part(shortfall / len(self._terms), step, lane), most)), True
            )

        # Workers of unknown speed are taken to be like the others.
        mean_step = fleet.measured / fleet.rate
        backlog = max(0.0, fleet.busy_packets - fleet.busy_rate * (now - self._origin))
        span = (shortfall + backlog) * mean_step / (fleet.measured + fleet.unmeasured)
        tolerance = thrift.grain + 0.02 * (now + span - self._origin)
        time = span - max(0.0, self._free_at[lane] - now)

        if step > _LAGGARD * mean_step and step * max(own, 1) > 2 * thrift.grain:
            size = int(self._part(time / (step * _CAUTION), step, lane))
            least = math.ceil(thrift.grain / step)  # fewer would measure only the overhead
            return Offer(int(min(max(size, least), most)), size >= least)
        share = time / step
        if own and abs(share - own) * step <= tolerance:
            share = own  # which spares the master from decoding
        size = max(1, math.ceil(min(self._part(share, step, lane) - _ROUND_DOWN, most)))
        return Offer(size, share >= 1 or step <= time + max(0.0, mean_step - span) + tolerance)

    def _part(self, share: float, step: float, lane: Lane) -> float:
        """How much of a share to send at once."""
        # Small tasks make a worker with overhead look slow, which would make them smaller still.
        worthwhile = _OVERHEADS * lane.pace.overhead
        if share * step <= max(self._thrift.brief, worthwhile):
            return share
        longest = max(self._thrift.longest_task, worthwhile)
        return min(share, max(1.0, min(share / 2, longest / step)))
