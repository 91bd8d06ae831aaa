"""Resident packets. The master decides what stays, within the room that it was told of.

It does not count what a greeting can list. Past that, the matrix that was used longest ago goes,
and the master learns of it from a refusal.
"""

from collections import OrderedDict
from collections.abc import Iterable

from sc3._core.kernel import Block
from sc3._rpc import worker_terms as terms
from sc3.v1 import worker_pb2 as pb
from sc3.worker._memory import Room
from sc3.worker._slabs import Slabs


class PacketCache:
    def __init__(self, room: Room) -> None:
        self.room = room
        self._count = 0
        self._slabs = Slabs()
        self._matrices: OrderedDict[bytes, dict[int, Block]] = OrderedDict()

    def get(self, matrix: bytes, packets: Iterable[int]) -> dict[int, Block]:
        """Those of the packets that it has."""
        if held := self._matrices.get(matrix, {}):
            self._matrices.move_to_end(matrix)
        return {packet: held[packet] for packet in packets if packet in held}

    def put(self, matrix: bytes, packet: int, block: Block) -> bool:
        """Cache a packet, if there is room."""
        self.drop(matrix, [packet])
        if len(matrix) > terms.MOST_DIGEST_BYTES or not self.room.take(_cost(block)):
            return False
        self._matrices.setdefault(matrix, {})[packet] = Block(self._slabs.copy(block.array))
        self._matrices.move_to_end(matrix)
        self._count += 1
        if self._count > terms.MOST_PACKETS or len(self._matrices) > terms.MOST_MATRICES:
            oldest, held = next(iter(self._matrices.items()))
            self.drop(oldest, list(held))
        return True

    def drop(self, matrix: bytes, packets: Iterable[int]) -> None:
        held = self._matrices.get(matrix, {})
        for packet in packets:
            if block := held.pop(packet, None):
                self.room.give_back(_cost(block))
                self._count -= 1
        if not held:
            self._matrices.pop(matrix, None)

    def holdings(self) -> list[pb.Holding]:
        """For a greeting. Packets that it may not list go, or nobody would ever drop them."""
        for matrix, held in list(self._matrices.items()):
            self.drop(matrix, [packet for packet in held if packet >= terms.PACKET_ID_LIMIT])
        return [
            pb.Holding(
                matrix=matrix,
                packets=held,
                packet_bytes=max(block.array.nbytes for block in held.values()),
            )
            for matrix, held in self._matrices.items()
        ]


def _cost(block: Block) -> int:
    return block.array.nbytes + terms.PACKET_OVERHEAD_BYTES
