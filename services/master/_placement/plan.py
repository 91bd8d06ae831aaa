"""Fits matrices into the workers' caches. It only decides: `uploader.py` carries it out."""

from collections.abc import Callable, Collection, Hashable, Iterable, Sequence

from sc3._core.scheduling import TASK_COST_S, TINY_BYTES, Candidate, Share, place, speeds
from sc3._rpc.worker_terms import MOST_MATRICES, MOST_PACKETS
from sc3.master._fleet.holdings import Holding, Holdings, most_packets
from sc3.master._fleet.workers import Worker
from sc3.master._matrices.coded import CodedMatrix

Uploads = dict[CodedMatrix, list[int]]
Drops = dict[bytes, list[int]]


class Reservations:
    """The room that the `competing` matrices take on each worker. It is added up only once."""

    def __init__(self, competing: Collection[bytes]) -> None:
        self._competing = competing
        self._reserved: dict[Holdings, int] = {}

    def room_for(self, matrix: CodedMatrix, holdings: Holdings) -> int:
        """The source packets that fit beside the other competing matrices."""
        holding = holdings.of(matrix)
        if holdings not in self._reserved:
            competing = filter(None, map(holdings.matrices.get, self._competing))
            self._reserved[holdings] = sum(map(_reserved_bytes, competing))
        own = _reserved_bytes(holding) if matrix.digest in self._competing else 0
        return max(0, (holdings.capacity - self._reserved[holdings] + own) // holding.packet_bytes)

    def assign(self, matrix: CodedMatrix, holdings: Holdings, share: Share) -> None:
        holding = holdings.of(matrix)
        before = _reserved_bytes(holding)
        holding.assign(share)
        if matrix.digest in self._competing:
            self._reserved[holdings] += _reserved_bytes(holding) - before


def share_out(
    matrix: CodedMatrix,
    workers: Iterable[Worker],
    work: tuple[Hashable, int],
    reservations: Reservations,
    task_cost: float = TASK_COST_S,
) -> None:
    """Set each usable worker's share of the matrix, in the room that is not reserved.

    `work` is the shape of work at which to compare the workers' speeds, and its K.
    """
    shape, blocks = work
    usable = {
        worker.name: (worker.record, c.holdings) for worker in workers if (c := worker.usable)
    }
    records = {name: (r.known_speed(shape), r.reputation) for name, (r, _) in usable.items()}
    speed = speeds(blocks, records, task_cost)
    candidates = {}
    for name, (_, holdings) in usable.items():
        holding, room = holdings.of(matrix), reservations.room_for(matrix, holdings)
        held = frozenset(holding.packets)
        if not speed[name]:  # nothing is known that could improve on the plan, so it stands
            held = held.union(holding.share.own, holding.share.spare)
        candidates[name] = Candidate(speed[name], room, held, holding.share.own)
    tiny = matrix.blocks * matrix.packet_bytes <= TINY_BYTES
    shares = place(matrix.blocks, candidates, matrix.blocks, matrix.repair_size, tiny=tiny)
    for name, share in shares.items():
        reservations.assign(matrix, usable[name][1], share)


def fit(
    holdings: Holdings, matrices: Sequence[CodedMatrix], is_stored: Callable[[bytes], bool]
) -> tuple[Uploads, Drops]:
    """What brings one worker to its shares, of which the earlier matrices' come first.

    Other packets of stored matrices stay while there is room, since they may be wanted again.
    """
    uploads: Uploads = {}
    drops: Drops = {}
    planned = dict.fromkeys(matrix.digest for matrix in matrices)
    free, places = holdings.capacity, MOST_PACKETS
    for rank, matrix in enumerate(matrices):
        holding = holdings.of(matrix)
        count = len(holding.share.own) + len(holding.share.spare)
        if holding.layout.share_bytes > free or count > places or rank >= MOST_MATRICES:
            holding.assign(Share())
            continue
        free, places = free - holding.layout.share_bytes, places - count
        if missing := holding.layout.missing:
            uploads[matrix] = missing
    newest_first = (digest for digest in reversed(holdings.matrices) if digest not in planned)
    for rank, digest in enumerate([*planned, *newest_first]):
        holding = holdings.matrices[digest]
        if digest not in planned:
            holding.assign(Share())
        if holding.damaged:
            drops[digest] = sorted(holding.damaged)
        if not (extra := holding.layout.extra):
            continue
        staying = extra[:places] if rank < MOST_MATRICES and is_stored(digest) else []
        if holding.size(staying) > free:
            staying = staying[: free // max(holding.packet_bytes, holding.size(staying[-1:]))]
        free, places = free - holding.size(staying), places - len(staying)
        if len(staying) < len(extra):
            drops[digest] = drops.get(digest, []) + extra[len(staying) :]
    holdings.unplanned_bytes, holdings.unplanned_packets = free, places
    return uploads, drops


def fits_any_share(holdings: Holdings, matrix: CodedMatrix) -> bool:
    """Whether the last plan left room for any share of the matrix, so that nothing need move."""
    most = most_packets(matrix)
    return (
        len(holdings.matrices) < MOST_MATRICES
        and most <= holdings.unplanned_packets
        and most * holdings.of(matrix).repair_bytes <= holdings.unplanned_bytes
    )


def extend(holdings: Holdings, matrix: CodedMatrix) -> list[int]:
    """Add a share that `fits_any_share` to the last plan, and return the packets to upload."""
    holding = holdings.of(matrix)
    holdings.unplanned_bytes -= holding.layout.share_bytes
    holdings.unplanned_packets -= len(holding.share.own) + len(holding.share.spare)
    return holding.layout.missing


def _reserved_bytes(holding: Holding) -> int:
    return holding.layout.share_bytes or holding.layout.nbytes
