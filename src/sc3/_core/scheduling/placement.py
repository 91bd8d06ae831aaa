"""Which packets each worker keeps between products.

The fast workers *own* the source packets between them, in proportion to their speeds, so a healthy
product needs no decoding. A slow worker owns copies of the ends of their lists: what it does is a
gain, and leaving it out costs nothing. Beyond that, each worker holds *spare* packets, which bring
the fleet to about 2K, to stand in for whoever is late or wrong. They are repair packets, unless
copies of all the sources take no more room, or the matrix has no repair packets.

Uploads are dear, so what is held is kept and used, and only a clear change of speed moves anything.
"""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from sc3._core.scheduling.reputation import Reputation
from sc3._core.scheduling.speed import GRAIN_S, TASK_COST_S, Speed, backlog

TINY_BYTES = 4 << 20
"""Of packets, times the vectors. A small board reads that in about the time of one message."""

_LONG_TAG = 2048
_FEWEST_BLOCKS, _USUAL_BLOCKS, _MOST_BLOCKS = 32, 128, 4096
_BLOCKS_PER_WORKER = 16
_SMALL_PACKET_BYTES, _PACKET_BYTES = 1 << 18, 4_000_000
_TAG_BYTES = 64_000_000
_REDUNDANCY = 2
_MARGIN = 4  # packets beyond its share, since a few repair packets are often dependent
_DRIFT = 0.25  # how far from its share a worker may be before anything is uploaded
_FREE_DRIFT = 0.1  # the same, for a change of owners that needs no upload
_NEGLIGIBLE = 0.01  # of the fastest
_NOISY = 2  # times what counts as equal
_SLOW_BELOW, _FAST_ABOVE = 0.2, 0.3  # of the fastest; in between, a worker stays what it was


@dataclass(frozen=True, slots=True)
class Candidate:
    speed: float
    """Right packets a second, on any common scale. 0 for everyone means that nothing is known."""
    room: int
    """How many source packets of this matrix it can cache."""
    held: frozenset[int] = frozenset()
    own: tuple[int, ...] = ()
    """From its last Share, if any."""


@dataclass(frozen=True, slots=True)
class Share:
    """All that one worker should hold, each list in the order of use."""

    own: tuple[int, ...] = ()
    spare: tuple[int, ...] = ()


def block_count(rows: int, columns: int, itemsize: int, fleet_size: int) -> tuple[int, int]:
    """K and h: cut the rows into K blocks of h, of which the last may be short."""
    columns = max(columns, 1)
    wanted = 1 << (_BLOCKS_PER_WORKER * max(fleet_size, 1) - 1).bit_length()
    # Every product reads all the tags once, so long ones should be few, most of all beside bytes.
    usual = _USUAL_BLOCKS // (1 if columns <= _LONG_TAG else 2 if itemsize >= 4 else 4)
    # More blocks leave room for the fleet to grow, but on a small matrix each is mostly overhead.
    usual = min(usual, rows * columns * itemsize // _SMALL_PACKET_BYTES)
    wanted = min(max(wanted, usual, _FEWEST_BLOCKS), _MOST_BLOCKS)
    fewest = math.ceil(rows / max(1, _PACKET_BYTES // (columns * itemsize)))
    most = max(1, _TAG_BYTES // (columns * 8))
    # When both limits cannot be met, each is passed by the same factor.
    blocks = min(max(wanted, fewest), most) if fewest <= most else math.isqrt(fewest * most)
    height = math.ceil(rows / blocks)
    return math.ceil(rows / height), height


def speeds(
    blocks: int, workers: Mapping[str, tuple[Speed, Reputation]], task_cost: float = TASK_COST_S
) -> dict[str, float]:
    """Each worker's `Candidate.speed`. One that has not been measured gets the others' mean.

    Timings within two grains are mostly noise, and so are differences within the master's backlog.
    Such workers count as equal. On a job that small, records are ignored too: a wrong packet is
    soon made good, and a liar that is given too few would go unnoticed.
    """
    quickest = 2 * GRAIN_S * len(workers) / blocks
    nearest = min((speed.round_trip for speed, _ in workers.values() if speed.beta), default=0)
    betas = {  # a longer round trip than the others' takes time from an equal share
        name: speed.beta + (speed.round_trip - nearest) * len(workers) / blocks
        for name, (speed, _) in workers.items()
        if speed.beta
    }
    best, doubt = min(betas.values(), default=0), backlog(len(workers), task_cost)
    alike = best + doubt * len(workers) / blocks
    betas = {name: best if beta <= alike else beta for name, beta in betas.items()}
    tiny = 2 * sum(beta <= _NOISY * quickest for beta in betas.values()) >= len(betas)
    known = {
        name: (1.0 if tiny else workers[name][1].honesty) / max(beta, quickest)
        for name, beta in betas.items()
    }
    mean = sum(known.values()) / len(known) if known else 0.0
    rates = {name: known.get(name, mean) for name in workers}
    if doubted := [name for name, (_, record) in workers.items() if record.trust.persistent]:
        others = [rate for name, rate in rates.items() if name not in doubted]
        for name in doubted:
            if any(others) and workers[name][1].trust.covers(blocks / sum(others) - 2 * GRAIN_S):
                rates[name] = _NEGLIGIBLE * max(others)
    return rates


def place(
    blocks: int,
    workers: Mapping[str, Candidate],
    first_fresh: int,
    repair_size: int | None = 1,
    *,
    tiny: bool = False,
) -> dict[str, Share]:
    """What each worker should hold. New repair packets take free ids from `first_fresh` on.

    A repair packet takes the room of `repair_size` source packets. With None there are none.
    Two workers hold the whole of a `tiny` matrix, so that its products need only one task.
    """
    shares = dict.fromkeys(workers, Share())
    ranked = sorted(workers.items(), key=lambda item: (-item[1].speed, item[0]))
    fleet = {name: worker for name, worker in ranked if worker.room > 0}
    if not fleet:
        return shares
    top = ranked[0][1].speed
    speed = {name: max(worker.speed / top, 1e-9) if top else 1.0 for name, worker in fleet.items()}

    # A restarted master knows less than the one that placed these packets, so it defers to it.
    inherited = (not top or not any(w.own for w in fleet.values())) and _is_placed(blocks, fleet)
    fast = _fast_workers(blocks, fleet, speed)
    own = _partition(blocks, fast, speed, inherited)
    tails = _tails_first(own)
    copies = _copy_tails(tails, fleet, fast, speed, inherited)
    copied = set().union(*copies.values())
    own = {name: sorted(packets, key=copied.__contains__) for name, packets in own.items()} | copies

    # The lowest free ids, so that a worker cannot use them up by claiming to hold the highest.
    in_use: set[int] = set().union(*(worker.held for worker in workers.values()))
    fresh = itertools.filterfalse(in_use.__contains__, itertools.count(max(first_fresh, blocks)))
    targets = _apportion(
        _REDUNDANCY * blocks, speed, {name: min(w.room, blocks) for name, w in fleet.items()}
    )
    order = {packet: i for i, packet in enumerate(dict.fromkeys([*tails, *range(blocks)]))}
    targets = {n: 0 if inherited else min(targets[n] + _MARGIN, w.room) for n, w in fleet.items()}
    if repair_size is None:
        spares = _second_copies(fleet, own, order, targets)
    else:
        spares, claimed, strict = {}, set[int](), len(fleet) <= _REDUNDANCY
        for name, worker in fleet.items():
            repairs = sorted(packet for packet in worker.held - claimed if packet >= blocks)
            claimed.update(repairs)
            wanted = (targets[name], strict)
            spares[name] = _spare(worker, own[name], order, repairs, wanted, fresh, repair_size)
    if tiny and not inherited:
        roomy = [name for name, worker in fast.items() if worker.room >= blocks]
        roomy.sort(key=lambda name: not fast[name].held.issuperset(order))
        for name in roomy[:_REDUNDANCY]:
            spares[name] = list(itertools.filterfalse(set(own[name]).__contains__, order))
    return shares | {name: Share(tuple(own[name]), tuple(spares[name])) for name in fleet}


def _is_placed(blocks: int, fleet: Mapping[str, Candidate]) -> bool:
    """Whether every worker holds something, and the fleet all the sources and spares that fit."""
    sources = {packet for worker in fleet.values() for packet in worker.held if packet < blocks}
    fitting = min(blocks, sum(worker.room for worker in fleet.values()))
    counts = sorted(len(worker.held) for worker in fleet.values())
    roomy = len(fleet) > 1 and all(worker.room >= blocks for worker in fleet.values())
    can_lose_one = sum(counts[:-1]) >= blocks
    return len(sources) >= fitting and counts[0] > 0 and (can_lose_one or not roomy)


def _fast_workers(
    blocks: int, fleet: Mapping[str, Candidate], speed: Mapping[str, float]
) -> dict[str, Candidate]:
    """Those that share out the sources. Slow ones join them if the room is needed."""
    fast: dict[str, Candidate] = {}
    owned: set[int] = set()
    room, top = 0, max(speed.values())
    for name, worker in fleet.items():
        if not worker.own:
            threshold = (_SLOW_BELOW + _FAST_ABOVE) / 2
        else:
            threshold = _SLOW_BELOW if owned.isdisjoint(worker.own) else _FAST_ABOVE
        if speed[name] >= threshold * top or room < blocks:
            fast[name] = worker
            owned.update(worker.own)
            room += worker.room
    return fast


def _partition(
    blocks: int, fast: Mapping[str, Candidate], speed: Mapping[str, float], inherited: bool
) -> dict[str, list[int]]:
    """Give each source packet one owner: its last, or else a holder, or else whoever is short."""
    rooms = {name: worker.room for name, worker in fast.items()}
    quota = _apportion(blocks, speed, rooms)
    free = set(range(blocks))
    own: dict[str, list[int]] = {}
    for name, worker in fast.items():
        own[name] = [packet for packet in worker.own if packet in free][: worker.room]
        free.difference_update(own[name])
    if not inherited and any(_drifted(len(own[name]), quota[name], _FREE_DRIFT) for name in fast):
        _hand_over(own, fast, quota)
    if not inherited and any(_drifted(len(own[name]), quota[name]) for name in fast):
        for name, packets in own.items():
            free.update(packets[quota[name] :])
            del packets[quota[name] :]

    limit = rooms if inherited else quota
    holders: dict[int, list[str]] = {packet: [] for packet in sorted(free)}
    for name, worker in fast.items():
        for packet in worker.held & free:
            holders[packet].append(name)
    unheld = []
    for packet in sorted(holders, key=lambda packet: len(holders[packet])):
        if takers := [name for name in holders[packet] if len(own[name]) < limit[name]]:
            own[min(takers, key=lambda name: len(own[name]) / speed[name])].append(packet)
        else:
            unheld.append(packet)
    if not inherited:
        rest = iter(unheld)
        for name, packets in own.items():
            packets.extend(itertools.islice(rest, max(0, quota[name] - len(packets))))
    return own


def _hand_over(
    own: Mapping[str, list[int]], fast: Mapping[str, Candidate], quota: Mapping[str, int]
) -> None:
    """Even out the lists as far as that needs no upload."""
    owner = {packet: name for name, packets in own.items() for packet in packets}
    for name, packets in own.items():
        for packet in sorted(owner.keys() & fast[name].held):
            giver = owner[packet]
            if len(packets) < quota[name] and len(own[giver]) > quota[giver]:
                own[giver].remove(packet)
                packets.append(packet)
                owner[packet] = name


def _tails_first(own: Mapping[str, list[int]]) -> list[int]:
    """The owned packets, from the last that their owners will reach to the first."""
    reached = {p: (i + 1) / len(packets) for packets in own.values() for i, p in enumerate(packets)}
    return sorted(reached, key=lambda packet: -reached[packet])


def _copy_tails(
    tails: list[int],
    fleet: Mapping[str, Candidate],
    fast: Mapping[str, Candidate],
    speed: Mapping[str, float],
    inherited: bool,
) -> dict[str, list[int]]:
    """The slow workers' own lists, which overlap each other only if they must."""
    copies: dict[str, list[int]] = {}
    uses = Counter(packet for name in fleet if name not in fast for packet in fleet[name].own)
    per_speed = len(tails) / sum(speed.values())
    for name, worker in fleet.items():
        if name in fast:
            continue
        count = min(math.ceil(speed[name] * per_speed), worker.room)
        if 0 < len(worker.own) <= worker.room and not _drifted(len(worker.own), count):
            copies[name] = list(worker.own)
            continue
        uses.subtract(worker.own)
        choice = sorted(tails, key=lambda packet: (packet not in worker.held, uses[packet]))
        copies[name] = [p for p in choice[:count] if p in worker.held or not inherited]
        uses.update(copies[name])
    return copies


def _spare(
    worker: Candidate,
    own: list[int],
    sources: Mapping[int, int],
    repairs: list[int],
    wanted: tuple[int, bool],
    fresh: Iterator[int],
    repair_size: int,
) -> list[int]:
    """What it holds already, topped up to a target if clearly (or, if strict, at all) short.

    `sources` gives each source packet's place in the order of use.
    """
    mine, blocks, (target, strict) = set(own), len(sources), wanted
    copies = sorted(sources.keys() & (worker.held - mine), key=sources.__getitem__)
    complete, count = len(own) + len(copies) == blocks, len(own) + len(copies) + len(repairs)
    if not complete and count < target and (strict or _drifted(count, target)):
        room = len(own) + repair_size * (target - len(own))
        if min(room, worker.room) >= blocks:  # with every source, it need never be decoded
            more = (p for p in sources if p not in worker.held and p not in mine)
            copies = [*itertools.islice(more, max(target, blocks) - count), *copies]
        else:
            repairs = [*repairs, *itertools.islice(fresh, target - count)]
    copies = copies[: worker.room - len(own)]
    count = len(own) + len(copies)
    return copies + repairs[: min((worker.room - count) // repair_size, blocks + _MARGIN - count)]


def _second_copies(
    fleet: Mapping[str, Candidate],
    own: Mapping[str, list[int]],
    sources: Mapping[int, int],
    targets: Mapping[str, int],
) -> dict[str, list[int]]:
    """What each holds already, and then a second copy of each packet, on whoever is shortest.

    One owner's packets are taken at a time, so that its copies are spread over all the others.
    """
    spares, holders = {}, Counter[int]()
    for name, worker in fleet.items():
        held = sources.keys() & worker.held.difference(own[name])
        spares[name] = sorted(held, key=sources.__getitem__)[: worker.room - len(own[name])]
        holders.update([*own[name], *spares[name]])
    holds = {name: {*own[name], *spares[name]} for name in fleet}
    queue = [(len(holds[n]) / targets[n], n) for n in fleet if targets[n]]
    heapq.heapify(queue)
    for packet in (packet for packets in own.values() for packet in packets):
        if holders[packet] > 1:
            continue
        passed = []
        while queue:
            _, name = entry = heapq.heappop(queue)
            if packet in holds[name]:
                passed.append(entry)
            elif len(holds[name]) < fleet[name].room:
                holds[name].add(packet)
                spares[name].append(packet)
                passed.append((len(holds[name]) / targets[name], name))
                break
        for entry in passed:
            heapq.heappush(queue, entry)
    return {name: sorted(packets, key=sources.__getitem__) for name, packets in spares.items()}


def _drifted(count: int, share: int, drift: float = _DRIFT) -> bool:
    return abs(count - share) > 2 + drift * share or count == 0 < share


def _apportion(total: int, speed: Mapping[str, float], caps: Mapping[str, int]) -> dict[str, int]:
    """Split `total` among the workers in `caps` by speed, passing on what one has no room for."""
    parts: dict[str, int] = {}
    names = sorted(caps, key=lambda name: caps[name] / speed[name])
    behind = list(itertools.accumulate(speed[name] for name in reversed(names)))
    for name in names:
        parts[name] = min(caps[name], round(total * speed[name] / behind.pop()))
        total -= parts[name]
    return parts
