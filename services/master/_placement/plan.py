"""Fits matrices into the workers' caches. It only decides: `uploader.py` carries it out."""

from collections.abc import Callable, Collection, Hashable, Iterable, Sequence

from sc3._core.scheduling import TASK_COST_S, Candidate, Share, place, speeds
from sc3._rpc.worker_terms import MOST_MATRICES, MOST_PACKETS
from sc3.master._fleet.holdings import Holding, Holdings
from sc3.master._fleet.workers import Worker
from sc3.master._matrices.coded import CodedMatrix

Uploads = dict[CodedMatrix, list[int]]
Drops = dict[bytes, list[int]]


def share_out(
    matrix: CodedMatrix,
    workers: Iterable[Worker],
    work: tuple[Hashable, int],
    rivals: Collection[bytes],
    task_cost: float = TASK_COST_S,
) -> None:
    """Set each usable worker's share of the matrix, in the room that its rivals leave.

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
        holding = holdings.of(matrix)
        others = (holdings.matrices.get(digest) for digest in rivals if digest != matrix.digest)
        free = holdings.capacity - sum(_claim(other) for other in others if other)
        room = max(0, free // holding.packet_bytes)
        held = frozenset(holding.packets)
        if not speed[name]:  # nothing is known that could improve on the plan, so it stands
            held = held.union(holding.share.own, holding.share.spare)
        candidates[name] = Candidate(speed[name], room, held, holding.share.own)
    for name, share in place(matrix.blocks, candidates, matrix.blocks).items():
        usable[name][1].of(matrix).assign(share)


def fit(
    holdings: Holdings, matrices: Sequence[CodedMatrix], is_stored: Callable[[bytes], bool]
) -> tuple[Uploads, Drops]:
    """What brings one worker to its shares, of which the earlier matrices' come first.

    Other packets of stored matrices stay while there is room, since they may be wanted again.
    """
    uploads: Uploads = {}
    drops: Drops = {}
    planned: dict[bytes, list[int]] = {}
    free, places = holdings.capacity, MOST_PACKETS
    for matrix in matrices:
        holding = holdings.of(matrix)
        wanted = [*holding.share.own, *holding.share.spare]
        if len(wanted) > min(free // holding.packet_bytes, places):
            wanted = []
            holding.assign(Share())
        free -= len(wanted) * holding.packet_bytes
        places -= len(wanted)
        planned[matrix.digest] = wanted
        if missing := [packet for packet in wanted if packet not in holding.packets]:
            uploads[matrix] = missing
    newest_first = (digest for digest in reversed(holdings.matrices) if digest not in planned)
    for rank, digest in enumerate([*planned, *newest_first]):
        holding = holdings.matrices[digest]
        if digest not in planned:
            holding.assign(Share())
        extra = holding.packets.difference(planned.get(digest, ()))
        welcome = rank < MOST_MATRICES and is_stored(digest)
        staying = min(len(extra), free // holding.packet_bytes, places) if welcome else 0
        places -= staying
        free -= staying * holding.packet_bytes
        if staying < len(extra):
            drops[digest] = sorted(extra)[staying:]
    return uploads, drops


def _claim(holding: Holding) -> int:
    planned = len(holding.share.own) + len(holding.share.spare)
    return planned * holding.packet_bytes if planned else holding.nbytes
