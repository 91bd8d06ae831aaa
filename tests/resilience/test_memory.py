"""Many matrices, and services that keep within --memory."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import footprint
from support.drills import cached_bytes, sent
from support.fleet import Fleet, until

import sc3
from sc3.master._memory import Memory

RNG = np.random.default_rng(0)
MEMORY = 400_000_000


def right(matrix, array):
    x = RNG.integers(-99, 99, array.shape[1])
    return np.array_equal(matrix @ x, array.astype(np.int64) @ x)


def test_hundreds_of_matrices_stay_coded_and_placed(tmp_path):
    def few_files(name, service):
        service.launcher = ["prlimit", "--nofile=128:4096"] * (name == "master")

    arrays = RNG.integers(-99, 99, (200, 256, 256), np.int8)
    with Fleet(tmp_path, ["honest"], flags=[f"--memory={MEMORY}"], prepare=few_files) as fleet:
        matrices = [fleet.client.put(array) for array in arrays]  # most of them go to disk
        until(lambda: sent(fleet, "tags") == len(arrays) * 32 * 256 * 8)
        before = footprint.written_bytes(fleet.master), sent(fleet, "placed"), sent(fleet, "tags")
        assert all(all(map(right, matrices, arrays)) for _ in range(2))
        assert footprint.written_bytes(fleet.master) - before[0] < 1 << 20  # its log
        assert (sent(fleet, "placed"), sent(fleet, "tags")) == before[1:]
        assert sent(fleet, "attached") == 0


@pytest.mark.parametrize(
    ("dtype", "rtol", "each"),
    [("i1", None, 1), ("u1", None, 1), ("i2", None, 2), ("u2", None, 2), ("f4", 1e-3, 2)],
)
def test_source_packets_are_as_narrow_as_the_data(pair, dtype, rtol, each):
    array = RNG.integers(0, 1 << 16, (1024, 1024)).astype(dtype)
    pair.client.put(array, rtol=rtol)
    for worker, status in zip(pair.workers, pair.client.workers(), strict=True):
        assert each * array.size <= cached_bytes(worker) < 1.02 * each * array.size
        assert status.resident_bytes == cached_bytes(worker)


def test_wider_repair_packets_are_counted_and_fit(tmp_path):
    array = RNG.integers(-128, 128, (2048, 2048), np.int8)
    with Fleet(tmp_path, [["--memory=32000000"]] * 5) as fleet:  # 2 MB of cache each
        assert right(fleet.client.put(array), array)

        def all_are_full_and_counted():  # packets move in the background once speeds are known
            pairs = zip(fleet.workers, fleet.client.workers(), strict=True)
            return all(0.8 * s.cache_bytes < cached_bytes(w) == s.resident_bytes for w, s in pairs)

        until(all_are_full_and_counted)
        assert fleet.master.events("upload_failed") == []


def test_a_deleted_matrix_leaves_the_verifier(pair):
    (verifier,) = pair.verifiers
    until(lambda: verifier.metric("sc3_verifier_cache_bytes") < 1 << 20)
    matrix = pair.client.put(RNG.integers(-99, 99, (512, 8000), np.int8))
    until(lambda: verifier.metric("sc3_verifier_cache_bytes") > 1 << 20)
    matrix.delete()
    until(lambda: verifier.metric("sc3_verifier_cache_bytes") < 1 << 20)


def test_tags_that_a_verifier_has_no_room_for_stay_with_the_master(tmp_path):
    def small(name, service):
        service.flags += ["--memory=1000000"] * (name == "v0")

    arrays = RNG.integers(-99, 99, (14, 256, 8000), np.int8)
    with Fleet(tmp_path, ["honest", "corrupt:0.3"], prepare=small) as fleet:
        matrices = [fleet.client.put(array) for array in arrays]
        assert all(map(right, matrices, arrays))
        before = sent(fleet, "tags")
        assert all(map(right, matrices, arrays))
        assert sent(fleet, "tags") == before
        assert fleet.verifiers[0].metric("sc3_verifier_cache_bytes") < len(arrays) * 32 * 8000 * 8
        honest, liar = fleet.client.workers()
        assert honest.rejected == 0 < liar.rejected


def test_small_work_does_not_overtake_large_work_that_waits_for_memory():
    memory, order = Memory(MEMORY, np.empty), []

    async def work(name, share):
        async with memory.working(int(share * memory.work_bytes), name):
            order.append(name)
            await asyncio.sleep(0)

    async def main():
        await asyncio.gather(work("first", 0.1), work("large", 1), work("small", 0.1))

    asyncio.run(main())
    assert order == ["first", "large", "small"]


class TestSmallMaster:
    @pytest.fixture(scope="class")
    @staticmethod
    def fleet(tmp_path_factory):
        with Fleet(tmp_path_factory.mktemp("m"), ["honest"], flags=[f"--memory={MEMORY}"]) as fleet:
            yield fleet

    def test_a_matrix_past_its_room_is_refused_with_the_size_that_would_do(self, fleet):
        tall = np.broadcast_to(np.int8(1), (1_000_000, 2))
        for call in (lambda: fleet.client.put(tall), lambda: fleet.client.multiply(tall, [1, 1])):
            with pytest.raises(sc3.LimitError, match=r"\(1000000, 2\).*--memory 477M"):
                call()
        assert not fleet.client.matrices()

    def test_a_tall_matrix_and_its_transpose_stay_coded_when_used_in_turn(self, fleet):
        a = RNG.standard_normal((500_000, 4), np.float32)
        matrix, sent_before = fleet.client.put(a), []
        for _ in range(3):
            assert np.allclose(matrix.T @ (matrix @ np.ones(4, "f4")), a.T @ a.sum(1), 1e-3)
            sent_before.append(sent(fleet, "tags"))
        assert len(set(sent_before)) == 1

    def test_many_of_the_largest_that_it_takes_stay_within_it(self, fleet):
        def use(seed):
            rng = np.random.default_rng(seed)
            a = rng.standard_normal((500_000, 2)) * [1, 1e-6]
            x = rng.standard_normal((2, 6))
            assert np.allclose(fleet.client.put(a) @ x, a @ x, 0, 1e-8)

        with footprint.peak_own_bytes(fleet.master) as peak, ThreadPoolExecutor(8) as pool:
            list(pool.map(use, range(8)))
        assert 100e6 < peak[0] < MEMORY
