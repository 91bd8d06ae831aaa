"""Whom to count on. There is one rule, and it rests only on what each worker delivered, and when.

When a product ends, the scheduler works out how soon the other workers would have finished it
alone. A worker *delayed* the product if that is clearly sooner, or if next to nothing that it was
asked for came back right. It does not matter whether it was late, refused, left or lied.

A worker that delays more than one product in five sits out ever more of them. So nothing that it
does can move the median delay far. One that was only late comes back at once if the products turn
out to be no quicker without it.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter

from sc3._core.scheduling.comparison import TOLERANCE
from sc3._core.scheduling.speed import Speed

_NEXT_TO_NOTHING = 8  # lost packets for each right one
_LATENESS = 0.5  # of one delay, since an honest worker is sometimes late too
_FORGIVEN = 1 / 8  # of one delay, by each product that it serves well
_FREE_DELAYS, _MOST_DELAYS = 2, 8
_SIMILAR = 2.0  # a product of up to this many times the length is like the one that it delayed


@dataclass(slots=True)
class Trust:
    """One worker's record of delaying products. It outlives them, and the worker's connection."""

    delays: float = 0.0
    """How many it has delayed, less what is forgiven."""
    sitting_out: float = 0.0
    """Products that are still to go without it."""
    only_late: bool = True
    """All those delays may have been noise: no packet was lost."""
    _up_to_s: float = 0.0
    """It has not been seen to harm a product that takes the others longer than this."""
    _delayed_at: float = -math.inf
    _counted_at: float = -math.inf

    @property
    def persistent(self) -> bool:
        """Whether it went back to delaying products after it had sat some out."""
        return self.delays > _FREE_DELAYS + 1

    def covers(self, seconds_without_it: float) -> bool:
        """Whether this record bears on a product that would take the others so long."""
        return seconds_without_it <= self._up_to_s

    def served(self, began: float, now: float) -> None:
        if self.delays:
            self.delays = max(0.0, self.delays - _FORGIVEN * self._worth(began, now))

    def passed_over(self, began: float, now: float) -> None:
        self.sitting_out = max(0.0, self.sitting_out - self._worth(began, now))

    def acquit(self) -> None:
        self.delays = self.sitting_out = 0.0

    def _worth(self, began: float, now: float) -> float:
        """Products that run together count as one, and a far briefer one as part of one."""
        if began < self._counted_at:
            return 0.0
        self._counted_at, seconds = now, _SIMILAR * (now - began)
        return 1.0 if seconds >= self._up_to_s else seconds / self._up_to_s

    def delayed(self, began: float, now: float, seconds_without_it: float, only_late: bool) -> None:
        self.only_late = only_late and (self.only_late or not self.delays)
        if began < self._delayed_at:  # one mishap delays all the products that are running
            return
        self.delays = min(self.delays + (_LATENESS if only_late else 1), _MOST_DELAYS)
        self._delayed_at = self._counted_at = now
        self._up_to_s = min(now - began, _SIMILAR * seconds_without_it)
        if self.delays > _FREE_DELAYS:
            self.sitting_out = 2 ** math.ceil(self.delays)


@dataclass(slots=True, eq=False)
class Delivery:
    """What one worker did for one product. Times are in seconds from the product's start."""

    speed: Speed
    asked: bool = False
    """Whether the product ever counted on it."""
    done_s: float = 0.0
    """When its last result would have come if it had never stood idle."""
    failed_s: float | None = None
    """When the product last had to turn to others for packets that it had been asked for."""
    right: int = 0
    lost: int = 0
    """Packets that were wrong, or were given up on."""
    losses: int = 0
    """How often it refused, left or was wrong."""
    held: int = 0
    """Resident packets."""
    seconds_each: float | None = None
    """What each further packet would have taken it, if it could have stood in for another."""

    @property
    def worthless(self) -> bool:
        return self.lost >= _NEXT_TO_NOTHING * (self.right + 0.5)

    @property
    def keeps_failing(self) -> bool:
        return self.losses > 1 and self.lost > self.right

    def lose(self, packets: int) -> None:
        self.lost += packets
        self.losses += packets > 0


def finish_time(packets: float, workers: Iterable[tuple[float, float]]) -> float:
    """When workers, each with a time to start and seconds for a packet, could finish together."""
    time, rate = math.inf, 0.0
    for start, seconds in sorted(workers):
        if start >= time:
            break
        packets, rate = packets + start / seconds, rate + 1 / seconds
        time = packets / rate
    return time


def time_for(packets: int, workers: Mapping[Delivery, float], start: float, blocks: int) -> float:
    """When workers, at these seconds for a packet, could finish so many more, uploads included."""
    paces = [(max(start, worker.speed.round_trip), each) for worker, each in workers.items()]
    lacking = min(packets, blocks - sum([worker.held for worker in workers]))
    uploading = start + lacking * min([worker.speed.upload for worker in workers], default=0)
    return max(finish_time(packets, paces), uploading)


def delayers(
    deliveries: Collection[Delivery], seconds: float, blocks: int, task_cost: float
) -> tuple[Sequence[Delivery], float]:
    """The fewest workers without which the last result would have come clearly before `seconds`.

    Also returns when it would have come.
    """
    asked = [delivery for delivery in deliveries if delivery.asked]
    held_up_until = {delivery: delivery.done_s for delivery in asked}
    if failed := [delivery for delivery in asked if delivery.failed_s is not None]:
        for delivery in failed:
            held_up_until[delivery] = max(delivery.done_s, delivery.failed_s or 0)
        held_up_until[max(failed, key=attrgetter("failed_s"))] = seconds
    asked.sort(key=held_up_until.__getitem__, reverse=True)
    times = [*map(held_up_until.__getitem__, asked), 0.0]
    clearly_before = min(times[0], seconds) - max(TOLERANCE * seconds, task_cost / 2)
    others = {d: d.seconds_each for d in deliveries if d.seconds_each}
    surplus = sum([delivery.right for delivery in deliveries]) - blocks  # nobody need redo these
    right, rate = 0, sum([1 / each for each in others.values()])
    for count, delivery in enumerate(asked, 1):
        right, rate = right + delivery.right, rate - 1 / others.pop(delivery, math.inf)
        packets = max(0, right - surplus)
        if others and packets < rate * (clearly_before - times[count]):  # a quick bound
            without = time_for(packets, others, times[count], blocks)
            if without < clearly_before:
                return asked[:count], without
        clearly_before -= 2 * task_cost  # the master hears them one after another
    return (), seconds
