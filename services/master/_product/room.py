"""Fits rounds and tasks into the working room that workers say they have.

A claim of room cannot be checked, so it must affect only that worker's own tasks. A round is made
as wide as suits most of the fleet's measured speed. A worker with less room gets it in slices.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

from sc3._errors import LimitError
from sc3._rpc.worker_terms import ENTRY_BYTES, LEAST_WORKING_BYTES
from sc3.master._fleet.workers import Worker
from sc3.master._matrices.coded import CodedMatrix

_MOST_WORKING_BYTES = 256 << 20  # so that no claim of a worker can bloat a task


class Fit(NamedTuple):
    width: int
    """Columns of X at a time."""
    most_packets: int
    """In one task."""
    most_attached: int
    """Uploaded with one task."""


def fit(matrix: CodedMatrix, batch: int, room: int) -> Fit:
    """X gets half of the room that an attached packet leaves, and the rest is for a few tasks."""
    room = min(room, _MOST_WORKING_BYTES)
    each = matrix.height + matrix.width * matrix.by_columns  # entries for a packet and a vector
    widest = (room - matrix.packet_bytes) // (2 * ENTRY_BYTES * max(matrix.width, 8 * each))
    width = _even(batch, widest)
    most_packets = room // (16 * ENTRY_BYTES * each * width)
    return Fit(width, most_packets or 1, room // (16 * matrix.packet_bytes) or 1)


def round_width(matrix: CodedMatrix, batch: int, workers: Iterable[Worker], own_room: int) -> int:
    """How many columns a round may have. `own_room` is the master's."""
    usable = [(c.working_bytes, worker.record) for worker in workers if (c := worker.usable)]
    most = max([room for room, _ in usable], default=matrix.working_bytes)
    if matrix.working_bytes > most:  # every worker would refuse it for ever
        megabytes = -(-4 * matrix.working_bytes // 10**6) + 200  # as a worker divides its memory
        raise LimitError(
            f"one packet of this matrix and one vector need {matrix.working_bytes:,} bytes of "
            f"working room, and no worker has more than {most:,}; give a worker "
            f"--memory {megabytes}M or more, or split the matrix"
        )
    if batch == 1:
        return 1
    room = _weighted_median([(room, record.dependable_rate) for room, record in usable])
    return _even(batch, min(fit(matrix, batch, room).width, own_room // matrix.vector_bytes))


def _weighted_median(rooms: list[tuple[int, float]]) -> int:
    """No worker outweighs all the others that have delivered, since a speed too can be feigned."""
    rooms.sort(reverse=True)
    total = sum([weight for _, weight in rooms])
    if not total:
        return rooms[(len(rooms) - 1) // 2][0] if rooms else LEAST_WORKING_BYTES
    weights = [min(weight, total - weight or weight) for _, weight in rooms]
    half = 0.499 * sum(weights)  # so that a tie goes to the larger room
    totals = itertools.accumulate(weights)
    return next(room for (room, _), so_far in zip(rooms, totals, strict=True) if so_far >= half)


def _even(batch: int, widest: int) -> int:
    """The width of the fewest equal slices."""
    return -(-batch // -(-batch // max(widest, 1)))
