"""Wide matrices, and the transposes of tall ones, which are cut into blocks of columns."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import oracles
from support.drills import cached_bytes, sent
from support.fleet import Fleet, until

RNG = np.random.default_rng(0)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    with Fleet(tmp_path_factory.mktemp("wide"), ["honest"] * 3) as fleet:
        yield fleet
        for service in (fleet.master, *fleet.workers, *fleet.verifiers):
            assert service.complaints() == []
        assert all(worker.rejected == 0 for worker in fleet.client.workers())


@pytest.mark.parametrize("shape", [(1, 8192), (3, 8193), (40, 10_007), (1, 300_001)])
@pytest.mark.parametrize("dtype", ["int8", "uint8", "uint16", "int32"])
def test_integers_at_their_extremes_are_exact(fleet, shape, dtype):
    info = np.iinfo(dtype)
    a = RNG.choice(np.array([info.min, info.max, 1], dtype), shape)
    a[0] = info.max
    stored, tall = fleet.client.put(a), fleet.client.put(a.T)
    for batch in (1, 3, 20):
        x = RNG.choice(np.array([-128, 127], np.int8), (shape[1], batch))
        x[:, 0] = -128
        expected = a.astype(np.int64) @ x.astype(np.int64)
        for value in (stored @ x, tall.T @ x, fleet.client.multiply(a, x).value):
            assert np.array_equal(value, expected)
    stored.delete()
    tall.delete()


def test_residues_are_exact(fleet):
    modulus = 2**61 - 1
    a, x = RNG.integers(0, modulus, (2, 9000)), RNG.integers(0, modulus, (9000, 2))
    oracles.assert_exact(fleet.client.multiply(a, x, modulus=modulus).value, a, x, modulus)


@pytest.mark.parametrize(("dtype", "rtol"), [("f4", 1e-3), ("f4", 1e-5), ("f8", 1e-10)])
@pytest.mark.parametrize("mixed_units", [False, True])
def test_floats_meet_their_bounds(fleet, dtype, rtol, mixed_units):
    a = RNG.uniform(1, 2, (2, 9000)) * 2.0 ** (mixed_units * RNG.integers(20, size=9000))
    a, x = a.astype(dtype), np.c_[a[0], RNG.standard_normal(9000)].astype(dtype)
    result = fleet.client.put(a.T, rtol=rtol).T.multiply(x)
    oracles.assert_accurate(result.value, result.error_bound, a, x, rtol)


def test_callers_that_share_a_product_get_their_own_columns(fleet):
    a = RNG.integers(-999, 999, (24, 20_000))
    with ThreadPoolExecutor(12) as pool:
        rows = list(pool.map(fleet.client.put(a).__matmul__, a))
    assert np.array_equal(rows, a @ a.T)


def test_x_is_sent_about_once_and_no_tags_are(fleet):
    a, x = RNG.integers(-99, 99, (16, 200_000), np.int8), RNG.integers(-99, 99, 200_000, np.int8)
    tags, matrix, amounts = sent(fleet, "tags"), fleet.client.put(a), []
    for _ in range(9):
        before = sent(fleet, "operand")
        assert np.array_equal(matrix @ x, a.astype(np.int64) @ x)
        amounts.append(sent(fleet, "operand") - before)
    assert x.nbytes <= min(amounts) < 1.1 * x.nbytes
    assert sent(fleet, "tags") == tags


def test_a_tall_matrix_and_its_transpose_take_eight_bytes_an_entry(tmp_path):
    a, r = RNG.standard_normal((100_000, 64), np.float32), RNG.standard_normal(100_000, np.float32)
    with Fleet(tmp_path, ["honest"]) as fleet:
        result = fleet.client.put(a).T.multiply(r)
        assert (abs(result.value - a.T.astype("f8") @ r) <= result.error_bound).all()
        until(lambda: cached_bytes(fleet.workers[0]) >= 8 * a.size)
        assert cached_bytes(fleet.workers[0]) < 8.1 * a.size


@pytest.mark.parametrize("policy", ["salvage", "sc3", "hw-only"])
def test_liars_and_a_stalled_worker_change_nothing(tmp_path, policy):
    a = RNG.integers(-999, 999, (5, 30_000))
    with Fleet(tmp_path, ["honest", "flip:0.5", "cancel:0.5", "stall"]) as fleet:
        matrix, liars = fleet.client.put(a), set()
        for batch in (1, 2, 1, 2):
            x = RNG.integers(-999, 999, (30_000, batch))
            result = matrix.multiply(x, policy=policy, timeout=60)
            assert np.array_equal(result.value, a @ x)
            liars.update(result.report.liars)
        assert liars
        assert liars <= {"w1", "w2"}
