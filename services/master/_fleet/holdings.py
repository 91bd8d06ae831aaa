"""What the master believes one worker has cached. A wrong belief costs time, never a result."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sc3._core.scheduling import Share
from sc3._rpc import worker_terms as terms
from sc3.master._matrices.coded import CodedMatrix
from sc3.v1 import worker_pb2 as pb


@dataclass(slots=True)
class Holding:
    packet_bytes: int
    """What the worker charges for each."""
    packets: set[int] = field(default_factory=set)
    share: Share = field(default_factory=Share)
    """What placement wants it to hold."""
    _resident: tuple[list[int], list[int]] | None = None

    def add(self, packets: Iterable[int]) -> None:
        self.packets.update(packets)
        self._resident = None

    def forget(self, packets: Iterable[int]) -> None:
        self.packets.difference_update(packets)
        self._resident = None

    def assign(self, share: Share) -> None:
        if share != self.share:
            self.share, self._resident = share, None

    def resident(self) -> tuple[list[int], list[int]]:
        """The packets that it holds: its own, and then the spare ones, best first."""
        if self._resident is None:
            own = [packet for packet in self.share.own if packet in self.packets]
            spare = [packet for packet in self.share.spare if packet in self.packets]
            self._resident = own, spare + sorted(self.packets.difference(own, spare))
        return self._resident

    @property
    def nbytes(self) -> int:
        return self.packet_bytes * len(self.packets)

    @property
    def promised_bytes(self) -> int:
        """With the planned packets that are still to come."""
        own, spare = self.share.own, self.share.spare
        return self.packet_bytes * len(
            self.packets.union(own, spare) if own or spare else self.packets
        )


class Holdings:
    def __init__(self, capacity: int, claims: Sequence[pb.Holding]) -> None:
        self.capacity = capacity
        self.matrices: dict[bytes, Holding] = {}
        allowance = terms.MOST_PACKETS
        for claim in claims[: terms.MOST_MATRICES]:
            if 0 < len(claim.packets) <= allowance and len(claim.matrix) <= terms.MOST_DIGEST_BYTES:
                allowance -= len(claim.packets)
                packets = {packet for packet in claim.packets if packet < terms.PACKET_ID_LIMIT}
                size = claim.packet_bytes + terms.PACKET_OVERHEAD_BYTES
                self.matrices[claim.matrix] = Holding(size, packets)

    @property
    def nbytes(self) -> int:
        return sum(holding.nbytes for holding in self.matrices.values())

    def of(self, matrix: CodedMatrix) -> Holding:
        """The holding, which is remembered only if the matrix is one that workers keep."""
        size = matrix.packet_bytes + terms.PACKET_OVERHEAD_BYTES
        holding = self.matrices.get(matrix.digest) or Holding(size)
        holding.packet_bytes = size
        if len(holding.packets) > 4 * matrix.blocks + 64:  # more than we would ever have sent
            holding.forget(sorted(holding.packets)[2 * matrix.blocks :])
        if matrix.kept:
            self.matrices[matrix.digest] = holding
        return holding

    def has_room(self, matrix: CodedMatrix, count: int) -> bool:
        """Whether packets that go with a task may stay, without crowding out the planned ones."""
        holding = self.of(matrix)
        promised = sum(other.promised_bytes for other in self.matrices.values())
        return (
            len(holding.packets) + count <= 2 * matrix.blocks + 16
            and promised + count * holding.packet_bytes <= self.capacity
        )

    def forget(self, digest: bytes, packets: Iterable[int]) -> None:
        if holding := self.matrices.get(digest):
            holding.forget(packets)
