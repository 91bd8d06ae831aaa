import numpy as np

from sc3._core.kernel import Block
from sc3._rpc import worker_terms as terms
from sc3.master._fleet.holdings import Holdings
from sc3.master._fleet.replies import parse
from sc3.v1 import worker_pb2 as pb
from sc3.worker._cache import PacketCache
from sc3.worker._memory import Room

BLOCK = Block(np.ones((3, 5), np.int16))


def test_the_master_takes_in_the_whole_of_the_fullest_greeting():
    cache, each = PacketCache(Room(1 << 40)), terms.MOST_PACKETS // terms.MOST_MATRICES
    for matrix in range(terms.MOST_MATRICES + 3):
        for packet in range(terms.PACKET_ID_LIMIT - each, terms.PACKET_ID_LIMIT):
            assert cache.put(matrix.to_bytes(terms.MOST_DIGEST_BYTES), packet, BLOCK)
    message = pb.WorkResponse(greeting=pb.Greeting(holdings=cache.holdings()))
    believed = Holdings(0, parse(message.SerializeToString()).greeting.holdings)
    assert len(believed.matrices) == terms.MOST_MATRICES
    assert believed.nbytes == cache.room.used


def test_the_matrix_used_longest_ago_makes_way(monkeypatch):
    monkeypatch.setattr(terms, "MOST_PACKETS", 2)
    cache = PacketCache(Room(1 << 20))
    cache.put(b"used", 0, BLOCK)
    cache.put(b"idle", 0, BLOCK)
    cache.get(b"used", [0])
    cache.put(b"new", 0, BLOCK)
    assert {holding.matrix for holding in cache.holdings()} == {b"used", b"new"}


def test_a_packet_that_no_greeting_may_list_does_not_keep_its_room():
    cache = PacketCache(Room(1 << 20))
    cache.put(b"m", terms.PACKET_ID_LIMIT, BLOCK)
    assert (cache.holdings(), cache.room.used) == ([], 0)
