"""What the master believes one worker has cached. A wrong belief costs time, never a result."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sc3._core.scheduling import Share
from sc3._rpc import worker_terms as terms
from sc3.master._matrices.coded import CodedMatrix
from sc3.v1 import worker_pb2 as pb


class Layout(NamedTuple):
    """A holding beside its share."""

    own: list[int]
    """The part of its own packets that it holds."""
    spare: list[int]
    """All else that it holds, best first."""
    missing: list[int]
    """Of its share."""
    extra: list[int]
    """Beyond its share."""
    share_bytes: int
    nbytes: int


@dataclass(slots=True)
class Holding:
    packet_bytes: int
    """What the worker charges for a source packet."""
    packets: set[int] = field(default_factory=set)
    share: Share = field(default_factory=Share)
    """What placement wants it to hold."""
    blocks: int | None = None
    """K, once the matrix is known. Until then, all packets count as sources."""
    repair_bytes: int = 0
    suspects: set[int] = field(default_factory=set)
    """Held packets whose last result was wrong."""
    damaged: set[int] = field(default_factory=set)
    """Packets that it still has, but must drop. They no longer count as held."""
    _layout: Layout | None = None

    def add(self, packets: Iterable[int]) -> None:
        self.packets.update(packets)
        self.damaged -= self.packets
        self._layout = None

    def forget(self, packets: Iterable[int]) -> None:
        gone = set(packets)
        self.packets -= gone
        self.suspects -= gone
        self.damaged -= gone
        self._layout = None

    def mark_damaged(self, packets: Collection[int]) -> None:
        self.forget(packets)
        self.damaged.update(packets)

    def assign(self, share: Share) -> None:
        if share != self.share:
            self.share, self._layout = share, None

    def size(self, packets: Collection[int]) -> int:
        repairs = 0 if self.blocks is None else sum(map(self.blocks.__le__, packets))
        return (len(packets) - repairs) * self.packet_bytes + repairs * self.repair_bytes

    @property
    def layout(self) -> Layout:
        """Kept between changes, since every product and every plan asks for it."""
        if self._layout is None:
            share, held = self.share, self.packets
            wanted = [*share.own, *share.spare]
            extra = sorted(held.difference(wanted))
            self._layout = Layout(
                [packet for packet in share.own if packet in held],
                [packet for packet in share.spare if packet in held] + extra,
                [packet for packet in wanted if packet not in held],
                extra,
                self.size(wanted),
                self.size(held),
            )
        return self._layout


class Holdings:
    def __init__(self, capacity: int, claims: Sequence[pb.Holding]) -> None:
        self.capacity = capacity
        self.matrices: dict[bytes, Holding] = {}
        self.unplanned_bytes = self.unplanned_packets = 0
        """The room that the last plan left."""
        allowance = terms.MOST_PACKETS
        for claim in claims[: terms.MOST_MATRICES]:
            if 0 < len(claim.packets) <= allowance and len(claim.matrix) <= terms.MOST_DIGEST_BYTES:
                allowance -= len(claim.packets)
                packets = {packet for packet in claim.packets if packet < terms.PACKET_ID_LIMIT}
                size = claim.packet_bytes + terms.PACKET_OVERHEAD_BYTES
                self.matrices[claim.matrix] = Holding(size, packets)

    @property
    def nbytes(self) -> int:
        return sum(holding.layout.nbytes for holding in self.matrices.values())

    def of(self, matrix: CodedMatrix) -> Holding:
        """The holding, which is remembered only if the matrix is one that workers keep."""
        holding = self.matrices.get(matrix.digest)
        if holding is None or holding.blocks is None:
            holding = _of_known_matrix(matrix, holding.packets if holding else set())
            if matrix.kept or matrix.digest in self.matrices:
                self.matrices[matrix.digest] = holding
        return holding

    def has_room(self, matrix: CodedMatrix, count: int) -> bool:
        """Whether packets that go with a task may stay, without crowding out the planned ones."""
        holding = self.of(matrix)
        promised = sum(
            other.layout.share_bytes + other.size(other.layout.extra)
            for other in self.matrices.values()
        )
        return (
            len(holding.packets) + count <= most_packets(matrix)
            and promised + count * holding.packet_bytes <= self.capacity
        )

    def forget(self, digest: bytes, packets: Iterable[int]) -> None:
        if holding := self.matrices.get(digest):
            holding.forget(packets)


def most_packets(matrix: CodedMatrix) -> int:
    """The most of one matrix that a worker is ever asked to keep."""
    return 2 * matrix.blocks + 16


def _of_known_matrix(matrix: CodedMatrix, claimed: set[int]) -> Holding:
    """A worker is believed only as far as we could have sent it what it claims."""
    blocks, size, overhead = matrix.blocks, matrix.packet_bytes, terms.PACKET_OVERHEAD_BYTES
    if matrix.repair_size is None:
        claimed = claimed.intersection(range(blocks))
    elif len(claimed) > 4 * blocks + 64:
        claimed = set(sorted(claimed)[: 2 * blocks])
    repair_bytes = size * (matrix.repair_size or 1) + overhead
    return Holding(size + overhead, claimed, blocks=blocks, repair_bytes=repair_bytes)
