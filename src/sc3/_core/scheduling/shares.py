"""Which worker should compute which of the packets that the job still needs.

In a steady fleet each worker's share is its own source packets, and nothing has to be decoded.
Otherwise each packet goes to the worker that would return it first.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, filterfalse, islice

from sc3._core.fountain import degree
from sc3._core.scheduling.speed import GRAIN_S, PATIENCE_S
from sc3._core.scheduling.tally import Tally
from sc3._core.scheduling.worker import WorkerState

_DEPENDENT = 2  # repair packets beyond the unknowns, since a few often add no rank
_ODDS = 10  # against a missing block being in none of the repair packets


@dataclass(slots=True, eq=False)
class Offer:
    """What a worker can do, and then what it is asked to."""

    worker: WorkerState
    start: float
    """When it could begin a new task, shifted by the delay of the way back."""
    beta: float
    resident: list[int] = field(default_factory=list)
    uploads: list[int] = field(default_factory=list)


class Demand:
    """What the job lacks, if all the packets that have been taken arrive."""

    def __init__(self, tally: Tally, *, allow_for_liars: bool) -> None:
        self._tally = tally
        self._allow_for_liars = allow_for_liars
        self.blocks = tally.blocks
        self.taken = tally.verified.copy()
        self.shortfall = tally.need
        """The fewest further packets that could be enough."""
        self._repairs = sum(map(self.blocks.__le__, self.taken))
        self._loss = 0.0  # how many of them will be wrong, by their workers' records

    @property
    def missing(self) -> int:
        """Source packets that nobody is asked for."""
        return self.blocks - len(self.taken) + self._repairs

    @property
    def unknowns(self) -> float:
        """The blocks that will have to be solved for, or 0 if there are probably none."""
        unknowns = self.missing + self._loss
        return unknowns + math.sqrt(self._loss) if unknowns >= 0.5 else 0

    def take(self, worker: WorkerState | None, packets: list[int]) -> None:
        new = set(packets) - self.taken
        self.taken |= new
        self.shortfall -= len(new)
        if max(packets) >= self.blocks:
            self._repairs += sum(map(self.blocks.__le__, new))
        if worker and self._allow_for_liars:
            self._loss += len(new) * (1 - worker.reputation.honesty)

    def of_residents(self) -> int:
        """How many more to ask for. Resident packets are cheap, so they get a margin."""
        unknowns = self.unknowns
        if not unknowns:
            return 0
        wanted = max(unknowns + _DEPENDENT, self._covering(unknowns)) - self._repairs
        if self._tally.decoder:  # it has failed once
            wanted = max(wanted, self.shortfall + self.blocks / degree(self.blocks))
        return max(self.shortfall, math.ceil(min(wanted, unknowns)))

    def of_uploads(self) -> int:
        missing = self.missing
        hopeless = missing and self._repairs < self._covering(missing) / 2
        return missing if hopeless else self.shortfall

    def has_work_for(self, workers: Iterable[WorkerState]) -> bool:
        """Whether those that are idle could add a packet. A margin is never worth an upload."""
        if self.of_residents() <= 0:
            return False
        idle = (worker for worker in workers if not worker.tasks)
        held = chain.from_iterable(chain(worker.own, worker.spare) for worker in idle)
        return self.of_uploads() > 0 or not self.taken.issuperset(held)

    def _covering(self, unknowns: float) -> float:
        """How many repair packets it takes for each unknown to be in one. A large K needs many."""
        density = min(degree(self.blocks) / self.blocks, 0.5)
        return math.log(_ODDS * unknowns) / -math.log1p(-density)


def give_to_one(demand: Demand, offers: Sequence[Offer], latest: float) -> None:
    """Ask the earliest worker for all the sources, if it holds them and has never lied."""
    blocks = demand.blocks
    for offer in sorted(offers, key=lambda offer: offer.start + offer.beta * blocks):
        worker = offer.worker
        prompt = worker.speed.beta and offer.start + offer.beta * blocks <= latest
        if prompt and worker.reputation.honesty == 1:
            sources = list(filterfalse(demand.taken.__contains__, range(blocks)))
            if sources and {*worker.own, *worker.spare}.issuperset(sources):
                offer.resident = sources
                demand.take(worker, sources)
                return


def give_to_owners(demand: Demand, offers: Sequence[Offer], latest: float) -> None:
    """Ask each worker for its own packets, if that gets all the sources back by `latest`."""
    taken, shares = demand.taken.copy(), []
    for offer in offers:  # the fastest first, since a very slow worker's own are only copies
        own = list(filterfalse(taken.__contains__, offer.worker.own))
        work = offer.beta * len(own)
        tiny = (offer.worker.speed.beta or 0) * len(own) <= 2 * GRAIN_S  # so mostly noise
        if own and offer.start + (0 if tiny else work) <= latest:
            shares.append((offer, own))
            taken.update(own)
    if len(taken) - len(demand.taken) == demand.missing:
        for offer, own in shares:
            offer.resident = own
            demand.take(offer.worker, own)


def give_to_earliest(demand: Demand, offers: Sequence[Offer], uploads: Iterable[int]) -> None:
    """Give out what is still wanted. A worker that holds nothing of use is sent some `uploads`."""
    taken = demand.taken.copy()
    sources = filterfalse(taken.__contains__, uploads)
    held = [filterfalse(taken.__contains__, chain(o.worker.own, o.worker.spare)) for o in offers]
    rate = sum([1 / offer.beta for offer in offers])
    # When each worker's next packet would be back, and whether it would have to be uploaded.
    queue = [(o.start + o.beta * (len(o.resident) + 1), False, i) for i, o in enumerate(offers)]
    heapq.heapify(queue)
    while queue and (wanted := demand.of_residents()) > 0:
        spare = wanted - demand.of_uploads()  # this many are not worth an upload
        given: defaultdict[int, list[int]] = defaultdict(list)
        while queue and wanted > 0:
            time, uploading, index = heapq.heappop(queue)
            offer = offers[index]
            step = max(offer.beta, offer.worker.speed.upload) if uploading else offer.beta
            # The whole fleet could not do all that is wanted sooner than it does this many.
            count = int(wanted / (step * rate)) or 1
            count = max(0, min(count, wanted - spare)) if uploading else count
            if packets := list(islice(sources if uploading else held[index], count)):
                (offer.uploads if uploading else offer.resident).extend(packets)
                given[index] += packets
                taken.update(packets)
                wanted -= len(packets)
                heapq.heappush(queue, (time + step * len(packets), uploading, index))
            elif not uploading:
                heapq.heappush(queue, (time + offer.worker.speed.upload + PATIENCE_S, True, index))
        for index, packets in given.items():
            demand.take(offers[index].worker, packets)
    if not demand.unknowns:  # the sources came in first after all
        for offer in offers:
            offer.resident = [packet for packet in offer.resident if packet < demand.blocks]


def upload_order(blocks: int, workers: Collection[WorkerState]) -> Iterator[int]:
    """The source packets: those that nobody holds, then the held, then those that may yet come."""
    held = set().union(*(part for worker in workers for part in (worker.own, worker.spare)))
    asked = set().union(*(task.packets for worker in workers for task in worker.tasks))
    # Holders work forwards, so their packets are taken from them backwards.
    yield from sorted(range(blocks), key=lambda p: (p in asked, p in held, -p if p in held else p))
