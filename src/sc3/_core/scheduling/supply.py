"""Which packet to send next: resident ones first, then source packets, then new repair packets."""

import itertools
from collections import OrderedDict, deque
from collections.abc import Iterable, Sequence

from sc3._core.fountain import degree
from sc3._core.scheduling.lane import Lane

# A new repair packet is worth making if it is expected to sum this many of the missing blocks.
# Below that it often sums none, and a second copy of a missing block is the better bet.
_USEFUL_OVERLAP = 4


class _Stock:
    """The resident packets that one worker has not been asked for yet, best first."""

    __slots__ = ("held", "own", "spare")

    def __init__(self, own: Sequence[int], spare: Sequence[int]) -> None:
        self.own = dict.fromkeys(own)
        self.spare = OrderedDict.fromkeys(spare)
        self.held = self.own | self.spare


class Supply:
    """With `always_fresh` (the paper's R + ε rule) any packet will do, so none is sent twice."""

    def __init__(self, blocks: int, *, always_fresh: bool) -> None:
        self._blocks = blocks
        self._resident: set[int] = set()
        self._fresh = (p for p in itertools.count(blocks) if p not in self._resident)
        self._always_fresh = always_fresh
        self._stocks: dict[Lane, _Stock] = {}  # only workers that hold something
        self.taken: set[int] = set()
        """Packets that are answered and not known to be wrong, or in a task that is counted on."""
        self.repairing = False
        """Whether any repair packet has been handed out."""
        self._answered: set[int] = set()
        # Both are built when the first packet has to be uploaded.
        self._wanted: deque[int] | None = None  # sources; those since taken are skipped when met
        self._unanswered: OrderedDict[int, None] = OrderedDict()

    def add(self, lane: Lane, own: Sequence[int], spare: Sequence[int]) -> None:
        if own or spare:
            self._stocks[lane] = _Stock(own, spare)
            self._resident.update(own, spare)

    def remove(self, lane: Lane) -> None:
        self._stocks.pop(lane, None)

    @property
    def any_resident(self) -> bool:
        return bool(self._stocks)

    def own_left(self, lane: Lane) -> int:
        """How many of its own packets nobody has been asked for."""
        stock = self._stocks.get(lane)
        if stock is None:
            return 0
        for packet in (stock.own.keys() & self.taken) | (stock.own.keys() & lane.open):
            del stock.own[packet]
        return len(stock.own)

    def is_warm(self, lane: Lane) -> bool:
        """Whether the worker holds a packet that is still of use."""
        stock = self._stocks.get(lane)
        if stock is None:
            return False
        while stock.spare:
            packet = next(iter(stock.spare))
            if packet not in self.taken and packet not in lane.open:
                return True
            del stock.spare[packet]
        return self.own_left(lane) > 0

    def take_resident(self, lane: Lane, count: int) -> list[int]:
        """Up to `count` packets that a warm worker holds."""
        self.own_left(lane)
        stock = self._stocks[lane]
        packets = list(stock.own)[:count]
        for packet in packets:
            del stock.own[packet]
        self.taken.update(packets)
        while stock.spare and len(packets) < count:
            packet, _ = stock.spare.popitem(last=False)
            if packet not in self.taken and packet not in lane.open:
                self.taken.add(packet)
                packets.append(packet)
                self.repairing |= packet >= self._blocks
        return packets

    def sample(self, lane: Lane, count: int) -> list[int]:
        """Up to `count` packets that an idle worker holds, even if others have them in hand."""
        stock = self._stocks.get(lane)
        return [p for p in stock.held if p not in lane.open][:count] if stock else []

    def take_new(self, lane: Lane, count: int) -> list[int]:
        """`count` packets to upload."""
        packets: dict[int, None] = {}
        for _ in range(count):
            packet = self._next_source()
            if packet is None or packet in lane.open or packet in packets:
                if packet is not None and packet not in self.taken:
                    self._queue().append(packet)
                packet = next(self._fresh)
                self.repairing = True
            self.taken.add(packet)
            packets[packet] = None
        return list(packets)

    def claim(self, packets: Sequence[int]) -> bool:
        """Take back released packets, unless others have taken any of them since."""
        free = self.taken.isdisjoint(packets)
        if free:
            self.taken.update(packets)
        return free

    def answered(self, packets: Sequence[int]) -> None:
        self.taken.update(packets)
        self._answered.update(packets)
        if self._unanswered:
            for packet in packets:
                self._unanswered.pop(packet, None)

    def spoilt(self, lane: Lane, packets: Sequence[int]) -> None:
        """These answers were wrong. Their worker may try them again, after all else."""
        self._answered.difference_update(packets)
        self.release(lane, packets)
        if (stock := self._stocks.get(lane)) and not self._always_fresh:
            stock.spare.update((packet, None) for packet in packets if packet in stock.held)

    def release(self, lane: Lane, packets: Iterable[int]) -> None:
        """Stop counting on this worker for these packets, and offer them to the others."""
        lost = [packet for packet in packets if packet not in self._answered]
        self.taken.difference_update(lost)
        sources = [packet for packet in lost if packet < self._blocks]
        if self._always_fresh or not sources:
            return
        if self._wanted is not None:
            self._wanted.extend(sources)  # last, since a late answer may yet come
            self._unanswered.update(dict.fromkeys(sources))
        for holder, stock in self._stocks.items():
            if holder is not lane:
                for packet in stock.held.keys() & sources:
                    stock.spare[packet] = None
                    stock.spare.move_to_end(packet, last=False)

    def _queue(self) -> deque[int]:
        if self._wanted is None:
            held, sources = self._resident, range(self._blocks)
            # Holders work forwards, so their packets are taken from them last and backwards.
            self._wanted = deque(packet for packet in sources if packet not in held)
            self._wanted.extend(packet for packet in reversed(sources) if packet in held)
            if not self._always_fresh:
                self._unanswered.update((p, None) for p in sources if p not in self._answered)
        return self._wanted

    def _next_source(self) -> int | None:
        wanted = self._queue()
        while wanted:
            packet = wanted.popleft()
            if packet not in self.taken:
                return packet
        if 0 < len(self._unanswered) * degree(self._blocks) < _USEFUL_OVERLAP * self._blocks:
            packet = next(iter(self._unanswered))
            self._unanswered.move_to_end(packet)
            return packet
        return None
