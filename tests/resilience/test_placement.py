"""What workers cache follows their speed, their number, their memory and what is stored."""

import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.drills import RATE, cached_bytes, checked, integers, placed_bytes, until_quiet
from support.fleet import Fleet, until

from sc3._core.scheduling import Share
from sc3._rpc.worker_terms import MOST_MATRICES, MOST_PACKETS
from sc3.master._fleet.holdings import Holdings
from sc3.master._fleet.records import Record
from sc3.master._matrices.coded import CodedMatrix
from sc3.master._placement.plan import Reservations, fit, share_out
from sc3.v1.worker_pb2 import Holding


def test_placement_follows_speed_and_then_rests(tmp_path):
    with Fleet(tmp_path, [f"rate:{4 * RATE}", *[f"rate:{RATE // 2}"] * 3]) as fleet:
        array = integers(4096, 600)  # too large for two workers to be given it whole
        matrix = fleet.client.put(array)
        fast, slow, *_ = fleet.workers
        at_first = cached_bytes(fast)
        assert at_first < 1.2 * cached_bytes(slow)
        until_quiet(fleet, lambda: not checked(matrix, array).matrix_bytes_sent)
        assert cached_bytes(fast) > 1.4 * at_first
        report = checked(matrix, array)
        assert report.workers[0].accepted > report.blocks / 2


def test_placement_follows_membership_with_no_product_running(trio):
    array = integers(1024, 64) << 8  # in int32
    matrix = trio.client.put(array)
    # The shares follow the speeds that earlier tests showed, so any worker may hold little.
    *others, leaver = sorted(trio.workers, key=cached_bytes)
    assert cached_bytes(others[0]) < 4 * array.size
    leaver.kill()
    until(lambda: min(map(cached_bytes, others)) > 4 * array.size)
    leaver.restart()
    until(lambda: cached_bytes(leaver) > array.size)
    until_quiet(trio, lambda: True)
    assert checked(matrix, array).liars == ()


def test_planning_again_while_a_put_uploads_keeps_the_spare_packets():
    holdings = [Holdings(1 << 40, []) for _ in range(4)]
    usable = [types.SimpleNamespace(holdings=each) for each in holdings]
    workers = [
        types.SimpleNamespace(name=str(i), usable=u, record=Record()) for i, u in enumerate(usable)
    ]
    coded = CodedMatrix(
        integers(640, 4), np.empty, rtol=None, modulus=None, fleet_size=4, version="ab"
    )
    share_out(coded, workers, (None, coded.blocks), Reservations(()))
    first = [each.of(coded).share for each in holdings]
    for each, share in zip(holdings, first, strict=True):
        each.of(coded).add(share.own)
    share_out(coded, workers, (None, coded.blocks), Reservations(()))
    assert [each.of(coded).share for each in holdings] == first
    assert all(share.spare for share in first)


def test_a_verifier_has_the_tags_before_the_first_product(pair):
    def tags_sent():
        return pair.master.metric("sc3_master_sent_bytes_total", kind="tags")

    array, before = integers(256, 16), tags_sent()
    matrix = pair.client.put(array)
    sent = until(lambda: tags_sent() - before)
    assert checked(matrix, array).blocks * 16 * 8 == sent == tags_sent() - before


def test_deleted_and_replaced_matrices_leave_the_workers(pair):
    array, last = integers(512, 256), integers(8, 8)
    checked(pair.client.put(array, "replaced").T, array.T)
    deleted = pair.client.put(integers(512, 256))
    assert min(map(cached_bytes, pair.workers)) > 3 * array.size
    deleted.delete()
    pair.client.put(last, "replaced")
    until(lambda: all(0 < cached_bytes(worker) < 10_000 for worker in pair.workers))


def test_a_matrix_deleted_while_it_is_being_placed_leaves_too(pair):
    late, prompt = pair.workers
    late.freeze()
    with ThreadPoolExecutor(1) as pool:
        put = pool.submit(pair.client.put, integers(512, 64), "a")
        until(lambda: cached_bytes(prompt))
        pair.client.delete("a")
        until(lambda: not cached_bytes(prompt))
        late.thaw()  # it now takes what was sent before the delete
    put.result()
    until_quiet(pair, lambda: not cached_bytes(late))


def test_a_matrix_deleted_while_a_worker_was_away_leaves_it(trio):
    matrix, away = trio.client.put(integers(512, 64)), trio.workers[0]
    trio.relay.cut()
    matrix.delete()
    trio.master.restart()
    assert cached_bytes(away)
    trio.relay.heal()
    until(lambda: not cached_bytes(away))


class TestSmallMemory:
    @pytest.fixture
    def fleet(self, tmp_path):
        with Fleet(tmp_path, [["--memory=16000000"]] * 2) as fleet:
            yield fleet

    @staticmethod
    def filling(fleet, share):
        """A matrix whose packets, at 4 bytes an entry, are this share of all the workers' room."""
        room = sum(worker.cache_bytes for worker in fleet.client.workers())
        columns = int(share * room / 4 / 512)
        return np.random.default_rng().integers(-(2**19), 2**19, (512, columns))

    def test_a_matrix_beyond_it_streams(self, fleet):
        small, large = self.filling(fleet, 0.1), self.filling(fleet, 4)
        matrix = fleet.client.put(small)
        assert not checked(matrix, small).streamed
        matrix = fleet.client.put(large)
        for _ in range(3):
            report = checked(matrix, large)
            assert report.streamed
            assert report.matrix_bytes_sent > 0.7 * 4 * large.size
        for worker, status in zip(fleet.workers, fleet.client.workers(), strict=True):
            assert status.cache_bytes / 2 < cached_bytes(worker) <= status.cache_bytes

    def test_two_that_do_not_both_fit_do_not_evict_each_other(self, fleet):
        arrays = [self.filling(fleet, 0.7) for _ in range(2)]
        matrices = [fleet.client.put(array) for array in arrays]

        def by_turns():
            first, second = map(checked, matrices, arrays)
            return second.streamed and first.matrix_bytes_sent < second.matrix_bytes_sent

        until_quiet(fleet, by_turns)
        before = placed_bytes(fleet)
        # Once the first has been idle for a while, it gives way.
        until(lambda: not checked(matrices[1], arrays[1]).matrix_bytes_sent)
        assert placed_bytes(fleet) > before


@pytest.mark.parametrize(("matrices", "packets"), [(MOST_MATRICES, 1), (MOST_PACKETS // 128, 128)])
def test_a_worker_that_is_full_by_count_gives_up_its_oldest_matrix(matrices, packets):
    claims = [Holding(matrix=b"%d" % i, packets=range(packets)) for i in range(matrices)]
    holdings = Holdings(1 << 40, claims)
    new = CodedMatrix(integers(4, 4), np.empty, rtol=None, modulus=None, fleet_size=1, version="ab")
    holdings.of(new).assign(Share(own=(0,)))
    assert fit(holdings, [new], is_stored=lambda _: True) == ({new: [0]}, {b"0": [packets - 1]})
