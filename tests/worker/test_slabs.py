"""Packets in slabs keep their entries, and give their memory back."""

import numpy as np
import psutil

from sc3.worker._slabs import Slabs


def packet(number):
    return np.full((77, 3001), number, np.int32)  # no multiple of a page


def test_dropping_packets_frees_their_memory_and_spares_their_neighbours():
    slabs, process = Slabs(), psutil.Process()
    held = {number: slabs.copy(packet(number))[1:] for number in range(1, 161)}
    full = process.memory_info().rss
    for number in range(1, 161, 2):
        del held[number]
    assert full - process.memory_info().rss > 0.9 * 80 * packet(0).nbytes
    held |= {number: slabs.copy(packet(number))[1:] for number in range(200, 210)}
    assert all(np.array_equal(view, packet(number)[1:]) for number, view in held.items())


def test_a_slab_with_one_packet_left_keeps_no_more_than_that():
    slabs, process, small = Slabs(), psutil.Process(), np.ones((65, 1025), np.int32)
    before = process.memory_info().rss
    held = [[slabs.copy(small) for _ in range(240)].pop() for _ in range(20)]
    assert process.memory_info().rss - before < 2 * len(held) * small.nbytes
