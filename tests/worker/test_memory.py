"""The real RSS of a worker of 200 MB, with work that does not fit it."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from support import footprint
from support.fleet import Fleet
from support.worker_driver import Driver, workers

import sc3
from sc3.master._product.room import round_width

MEMORY = 200_000_000
RNG = np.random.default_rng(0)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    flags = [f"--memory={MEMORY}", "--threads=2"]
    with Fleet(tmp_path_factory.mktemp("small"), [flags]) as fleet:
        yield fleet


@pytest.fixture
def client(fleet):
    yield fleet.client
    assert footprint.peak_bytes(fleet.workers[0]) <= MEMORY
    assert fleet.states() == {"w0": "ready"}


def integers(shape, limit, dtype):
    return RNG.integers(-limit, limit, shape, dtype)


def multiply(matrix, a, x):
    result = matrix.multiply(x, timeout=120)
    # The whole of a @ x would take NumPy's integer loop a minute. This is Freivalds' check.
    probe = RNG.integers(1, 1 << 62, x.shape[1])
    assert np.array_equal(result.value @ probe, np.einsum("ij,j->i", a, x @ probe))
    return result.report


def test_memory_that_one_kind_of_work_frees_serves_the_next(tmp_path):
    block, flags = np.ones((100, 4096), np.int32), [f"--memory={MEMORY}", "--threads=1"]
    with workers(tmp_path, flags) as (worker,), Driver(worker) as driver:
        driver.store(b"m", [block] * (driver.greeting.cache_bytes // (block.nbytes + 512)))
        for share in (0.3, 0.95, 0.5, 0.2, 0.9) * 2:
            room = int(driver.greeting.working_bytes * share)
            for blocks, batch in [
                ([block] * (room // block.nbytes), 1),
                ([block[:2]], room // 12 // 4100),
                ([np.ones((room // 14, 1), np.int8)], 1),
            ]:
                columns = blocks[0].shape[1]
                y = driver.multiply(blocks, np.ones((columns, batch), np.int32))
                assert (y == columns).all()
        assert footprint.peak_bytes(worker) <= MEMORY


def test_a_larger_matrix_wide_batches_and_concurrent_products(client):
    a = integers((13_000, 4096), 1 << 17, np.int32)
    assert a.nbytes > MEMORY
    matrix = client.put(a)
    assert multiply(matrix, a, integers((4096, 1), 99, np.int8)).streamed
    assert client.workers()[0].resident_bytes > MEMORY // 4

    small = integers((1024, 2048), 1 << 17, np.int32)
    other = client.put(small)
    operands = [integers((2048, batch), 999, np.int32) for batch in (1, 5, 64, 500, 500, 1500)]
    with ThreadPoolExecutor(8) as pool:
        streaming = pool.submit(multiply, matrix, a, integers((4096, 8), 99, np.int8))
        list(pool.map(lambda x: multiply(other, small, x), operands))
        streaming.result()


def test_a_vector_that_takes_over_half_of_the_working_room(client):
    a = integers((3, 1_200_000), 999, np.int16)
    multiply(client.put(a), a, integers((a.shape[1], 3), 99, np.int8))


@pytest.mark.parametrize("batch", [9, 17])
def test_the_widest_x_of_a_round_fits_though_it_is_padded(client, batch):
    a = integers((3, 1_000_000 // batch), 1 << 12, np.int16)
    multiply(client.put(a), a, integers((a.shape[1], batch), 1 << 20, np.int32))


def test_the_longest_row_fits(client):
    a = integers((1, 1 << 24), 128, np.int8)
    for value in (client.put(a) @ a[0], client.multiply(a, a[0]).value):
        assert value == a[0].astype(np.int64) @ a[0]


def test_a_product_that_can_never_fit_is_an_error_and_not_a_wait():
    """Only a matrix of many gigabytes has such a packet."""
    matrix = SimpleNamespace(working_bytes=30_000_000)
    worker = SimpleNamespace(usable=SimpleNamespace(working_bytes=25_000_000), record=None)
    with pytest.raises(sc3.LimitError, match=r"working room.*--memory 320M"):
        round_width(matrix, 1, [worker], 1 << 30)
