"""A remote matrix behaves as a NumPy array does, and SciPy takes it as it is."""

import asyncio
import copy
import itertools
import operator

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse import linalg

import sc3

SMALL = np.arange(-10, 25).reshape(7, 5)
each_dtype = pytest.mark.parametrize("dtype", ["float32", "float64", "int64"])


def numbers(*shape):
    return np.random.default_rng(shape).integers(-9, 10, shape)


def assert_same(actual, expected):
    assert type(actual) is np.ndarray
    assert actual.flags.writeable
    np.testing.assert_array_equal(actual, expected, strict=True)


@pytest.fixture(scope="module")
def A(client):
    return client.put(SMALL, "small")


def test_it_describes_itself(A):
    assert (A.name, A.shape, A.ndim, A.dtype) == ("small", (7, 5), 2, np.int64)
    assert (A.rtol, A.modulus) == (None, None)
    assert (A.T.shape, A.T.dtype, A.T.T.shape) == ((5, 7), np.int64, (7, 5))
    assert np.shape(A) == (7, 5)
    assert (len(A), len(A.T)) == (7, 5)


def test_dot_is_the_product(A):
    assert_same(A.dot(numbers(5, 2)), SMALL.dot(numbers(5, 2)))


def test_a_path_is_not_taken_for_an_array(client, tmp_path):
    for path in ("a.npy", tmp_path / "a.npy"):
        with pytest.raises(sc3.InputError, match="load a file first"):
            client.put(path)


def test_repr(client, A):
    assert repr(A) == "<sc3.Matrix 'small' shape=(7, 5) dtype=int64>"
    assert repr(A.T) == "<sc3.Matrix 'small'.T shape=(5, 7) dtype=int64>"
    floats, residues = client.put(np.float32(SMALL), "f"), client.put(SMALL, "r", modulus=7)
    assert repr(floats) == "<sc3.Matrix 'f' shape=(7, 5) dtype=float32 rtol=1e-05>"
    assert repr(client.put(SMALL / 2, "e", rtol=0)).endswith("dtype=float64 rtol=0.0>")
    assert repr(residues) == "<sc3.Matrix 'r' shape=(7, 5) dtype=int64 modulus=7>"
    assert repr(client) == f"<sc3.Client of {client.address}>"


@pytest.mark.parametrize("batch", [(), (1,), (3,), (0,)])
def test_products_from_either_side(A, batch):
    for remote, local in [(A, SMALL), (A.T, SMALL.T), (A.T.T, SMALL)]:
        x, r = numbers(local.shape[1], *batch), numbers(*batch, local.shape[0])
        assert_same(remote @ x, local @ x)
        assert_same(r @ remote, r @ local)
        assert_same(remote.download(), local)


@pytest.mark.parametrize("shape", [(5,), (5, 3), (4, 5, 3), (2, 1, 3, 5, 2), (0, 5, 3), (2, 5, 0)])
def test_numpys_functions_and_stacks(client, A, shape):
    x = numbers(*shape)
    r = x if x.ndim == 1 else x.mT
    for product in (np.matmul, np.dot, operator.matmul):
        assert_same(product(A, x), product(SMALL, x))
        assert_same(product(r, A.T), product(r, SMALL.T))
    assert_same(A.dot(x), SMALL.dot(x))
    # Each matrix of a stack has its own scale, so a bound in the wrong place would show.
    x = x / 3 * 1000.0 ** np.arange(len(x)).reshape(-1, *[1] * (x.ndim - 1)) ** (x.ndim > 2)
    for result in (A.multiply(x), client.multiply(SMALL, x)):
        assert result.value.shape == result.error_bound.shape == (SMALL @ x).shape
        for index in np.ndindex(shape[:-2]):
            alone = A.multiply(x[index])
            assert_same(result.value[index], alone.value)
            assert_same(result.error_bound[index], alone.error_bound)


def test_numpys_functions_can_be_awaited(client, A):
    async def products(x):
        async with sc3.aio.connect(client.address) as remote:
            B = await remote.matrix(A.name)
            return await np.matmul(B, x), await np.dot(B, x), await (x.mT @ B.T)

    x = numbers(4, 5, 3)
    expected = SMALL @ x, np.dot(SMALL, x), x.mT @ SMALL.T
    for ours, numpys in zip(asyncio.run(products(x)), expected, strict=True):
        assert_same(ours, numpys)


def test_other_arithmetic_is_refused(A):
    for mistake in (lambda: SMALL + A, lambda: np.exp(A), lambda: np.multiply.outer(A, SMALL)):
        with pytest.raises(TypeError):
            mistake()


def test_operands_need_not_be_arrays(A):
    x, r = numbers(5, 2), numbers(2, 7)
    for operand in (x.tolist(), pd.DataFrame(x), sparse.coo_array(x)):
        assert_same(A @ operand, SMALL @ x)
    assert_same(A @ pd.Series(x[:, 0]), SMALL @ x[:, 0])
    assert_same(A @ range(5), SMALL @ np.arange(5))
    assert_same(r.tolist() @ A, r @ SMALL)


def test_result_dtypes_are_numpys_except_that_integers_widen(client):
    dtypes = ["bool", "int8", "uint16", "int32", "uint64", "float16", "float32", "float64"]
    a, x = np.array([[1, 0], [1, 1]]), np.array([1, 1])
    stored = {dtype: client.put(a.astype(dtype)) for dtype in dtypes}
    for left, right in itertools.product(dtypes, repeat=2):
        floats = "float" in left + right
        dtype = (a.astype(left) @ x.astype(right)).dtype if floats else np.int64
        y = stored[left] @ x.astype(right)
        assert (stored[left].dtype, y.dtype) == (left, dtype)
        np.testing.assert_allclose(y, [1, 2], rtol=1e-5)


def test_a_result_has_its_bound_and_its_report(client, A):
    x = numbers(5, 2)
    result = A.multiply(x / 8, policy="sc3", timeout=60)
    assert result.error_bound.shape == result.value.shape
    assert (abs(result.value - SMALL @ x / 8) <= result.error_bound).all()
    assert 0 < result.error_bound.max() < 1e-7
    report = result.report
    assert (report.policy, report.liars) == ("sc3", ())
    assert sum(report.stages.values()) == pytest.approx(report.delay)
    assert sum(report.checks.values()) > sum(report.failed_checks.values()) == 0
    assert sum(worker.accepted for worker in report.workers) >= report.blocks > 0
    assert_same(client.multiply(SMALL, x).error_bound, np.zeros((7, 2)))


def test_a_handle_stands_for_the_entries_that_it_was_made_with(client):
    old = client.put(SMALL, "moving")
    assert copy.deepcopy({"A": old})["A"] is copy.copy(old) is old
    new = client.put(-SMALL, "moving")
    for use in (lambda: old @ numbers(5), old.download, old.delete):
        with pytest.raises(sc3.NotFoundError):
            use()
    assert_same(client.matrix("moving").download(), -SMALL)
    assert "moving" in [matrix.name for matrix in client.matrices()]
    new.T.delete()
    assert "moving" not in [matrix.name for matrix in client.matrices()]


@each_dtype
def test_aslinearoperator(client, dtype):
    linear = linalg.aslinearoperator(client.put(SMALL.astype(dtype)))
    assert (linear.shape, linear.dtype) == ((7, 5), dtype)
    for ours, local in [(linear, SMALL), (linear.T, SMALL.T), (linear.H, SMALL.T)]:
        for batch in [(), (1,), (3,)]:
            x = numbers(local.shape[1], *batch) / 4
            np.testing.assert_allclose(ours @ x, local @ x, atol=1e-2)


@each_dtype
def test_cg(client, dtype):
    a = numbers(30, 12).T @ numbers(30, 12) + 500 * np.eye(12, dtype=int)
    x, info = linalg.cg(client.put(a.astype(dtype)), a @ np.arange(12.0), rtol=1e-6)
    assert info == 0
    np.testing.assert_allclose(x, np.arange(12), atol=1e-3)


@each_dtype
def test_lsqr(client, dtype):
    a, b = numbers(40, 6), numbers(40) / 2
    x = linalg.lsqr(client.put(a.astype(dtype)), b)[0]
    np.testing.assert_allclose(x, np.linalg.lstsq(a, b)[0], atol=1e-4)


@each_dtype
@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
def test_svds(client, dtype, shape):
    a = numbers(*shape)
    u, s, vt = linalg.svds(client.put(a.astype(dtype)), k=2, random_state=0)
    np.testing.assert_allclose(np.sort(s), np.linalg.svd(a, compute_uv=False)[1::-1], rtol=1e-4)
    np.testing.assert_allclose(a @ vt.T, u * s, atol=1e-2)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda c, A: A @ numbers(7), r"\(7, 5\).*\(7,\).*needs one row for each"),
        (lambda c, A: numbers(5) @ A, r"\(5,\).*\(7, 5\).*needs one column for each"),
        (lambda c, A: A @ 2, "reshape it"),
        (lambda c, A: A @ numbers(5, 4, 2), r"\(7, 5\).*\(5, 4, 2\).*each matrix in x needs"),
        (lambda c, A: c.multiply(numbers(2, 7, 5), numbers(5)), "reshape it"),
        (lambda c, A: A.T @ A, r"download\(\)"),
        (lambda c, A: np.sum([A, A]), r"download\(\).* with @"),
        (lambda c, A: np.linalg.norm(A), r"download\(\).* with @"),
        (lambda c, A: np.dot(A, numbers(5), numbers(7)), "takes no out="),
        (lambda c, A: np.matmul(A, numbers(5), dtype=float), "takes no dtype="),
        (lambda c, A: pd.Series(numbers(7)) @ A, "left must be a NumPy array"),
        (lambda c, A: A.multiply(numbers(5), policy="fast"), "one of salvage, sc3, hw-only"),
        (lambda c, A: A.multiply(numbers(5), policy="c3p"), "sc3 simulate"),
        (lambda c, A: A.multiply(numbers(5), timeout=0), "positive number of seconds"),
        (lambda c, A: A.multiply(numbers(5), timeout=np.nan), "positive number of seconds"),
        (lambda c, A: c.put(numbers(5)), r"reshape\(1, -1\)"),
        (lambda c, A: c.put("name", SMALL), "name must be text"),
        (lambda c, A: c.put(SMALL / 2, modulus=7), "convert them to an integer type"),
        (lambda c, A: c.matrix("x" * 10_000), "shorten it"),
        (lambda c, A: sc3.Client("localhost:7700"), r"sc3\.connect\(address\)"),
        (lambda c, A: sc3.Matrix(SMALL), r"put\(array\)"),
    ],
)
def test_a_mistake_is_told_with_its_cure(client, A, mistake, advice):
    with pytest.raises(sc3.InputError, match=advice):
        mistake(client, A)
    assert_same(A @ numbers(5), SMALL @ numbers(5))


def test_no_array_equals_a_stored_matrix(client):
    matrix, x = client.put(np.eye(2)), np.ones(2)
    assert (x == matrix, matrix == x, x != matrix) == (False, False, True)
    assert matrix in [x, matrix]
