"""What `put` takes, and arrays that do not fit one message."""

import tracemalloc

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import sparse

import sc3
from sc3._client import sources
from sc3.master._api import limits

MIB = 1 << 20
DENSE = np.array([[1, 0, 0, -2], [0, 0, 0, 0], [0, 3, 0, 0]])
SPARSE_KINDS = [
    getattr(sparse, f"{layout}_{kind}")
    for layout in ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
    for kind in ("array", "matrix")
]


def numbers(*shape):
    return np.random.default_rng(shape).integers(-9, 10, shape)


def assert_holds(matrix, expected):
    np.testing.assert_array_equal(matrix.download(), expected, strict=True)
    x = numbers(expected.shape[1])
    np.testing.assert_allclose(matrix @ x, expected @ x, atol=1e-3)


def test_lists_frames_and_odd_layouts(client):
    frame = pd.DataFrame(DENSE, columns=list("abcd")).astype({"a": "int8", "b": "Int64"})
    for value in (DENSE.tolist(), tuple(DENSE), frame, DENSE.astype(">i8"), DENSE.T.copy().T):
        assert_holds(client.put(value), DENSE)
    assert_holds(
        client.put(pd.DataFrame({"n": [1, 2], "f": [0.5, 4]})), np.array([[1, 0.5], [2, 4]])
    )


@pytest.mark.parametrize("kind", SPARSE_KINDS, ids=lambda kind: kind.__name__)
def test_every_sparse_format(client, kind):
    assert_holds(client.put(kind(DENSE)), DENSE)
    np.testing.assert_array_equal(
        client.multiply(kind(DENSE), kind(DENSE.T)).value, DENSE @ DENSE.T
    )


def test_sparse_oddities(client):
    repeated = sparse.coo_array(([1, 2], ([0, 0], [1, 1])), shape=(2, 2))
    assert_holds(client.put(repeated), np.array([[0, 3], [0, 0]]))
    assert repeated.nnz == 2
    assert_holds(client.put(sparse.csr_array(DENSE != 0)), DENSE != 0)
    assert_holds(client.put(sparse.csr_array(DENSE, dtype=np.longdouble)), DENSE * 1.0)
    assert_holds(client.put(sparse.csr_array((3, 4))), np.zeros((3, 4)))
    assert client.multiply(DENSE, sparse.coo_array([0, 1, 0, 0])).value.tolist() == [0, 0, 3]


def test_a_sparse_matrix_of_many_messages(client):
    a = sparse.random_array((900, 700), density=0.01, format="csc", random_state=0)
    assert_holds(client.put(a), a.toarray())


@pytest.mark.parametrize(
    ("shape", "dtype", "error", "message"),
    [
        ((10**6, 10**6), float, sc3.LimitError, "makes it dense.*8,000,000,000,000 bytes"),
        ((10**9, 1), float, sc3.LimitError, "makes it dense"),
        ((1, 10**9), float, sc3.LimitError, "makes it dense"),
        ((10**12,), float, sc3.LimitError, "makes it dense"),
        ((10**5, 10**5), complex, sc3.LimitError, "160,000,000,000 bytes"),
        ((10**3, 10**3, 10**3), float, sc3.InputError, "reshape it"),
    ],
)
def test_a_sparse_matrix_is_refused_before_it_is_made_dense(client, shape, dtype, error, message):
    matrix = sparse.coo_array(shape, dtype=dtype)
    tracemalloc.start()
    try:
        with pytest.raises(error, match=message):
            client.put(matrix)
        assert tracemalloc.get_traced_memory()[1] < MIB
    finally:
        tracemalloc.stop()


def test_the_sparse_limits_are_the_masters():
    assert max(limits.MAX_ROWS, limits.MAX_COLUMNS, limits.MAX_BATCH) == sources.MAX_SPARSE_EXTENT
    assert limits.MAX_MATRIX_BYTES == sources.MAX_SPARSE_BYTES


@pytest.mark.parametrize("kind", ["C", "F", "sparse"])
def test_a_large_matrix_is_streamed(client, tmp_path, kind):
    shape = (4096, 3072)  # 96 MiB
    if kind == "sparse":
        a = sparse.eye_array(*shape, dtype=np.int64)
    else:
        a = np.memmap(tmp_path / "a", np.int64, "w+", shape=shape, order=kind)
        np.fill_diagonal(a, 1)

    def private_bytes():  # a map's own pages are the kernel's to drop, and count as shared
        memory = psutil.Process().memory_info()
        return memory.rss - memory.shared

    before, during = private_bytes(), []
    matrix = client.put(a, progress=lambda *_: during.append(private_bytes()))
    assert len(during) >= 96
    assert max(during) - before < 32 * MIB
    np.testing.assert_array_equal(matrix @ np.arange(3072), np.r_[:3072, [0] * 1024])
    matrix.delete()


def test_progress_counts_bytes_up_to_the_total(client):
    a, calls = np.zeros((700, 500)), []
    client.put(a, progress=lambda done, total: calls.append((done, total)))
    done, totals = zip(*calls, strict=True)
    assert set(totals) == {a.nbytes} == {done[-1]}
    assert len(done) > 2
    assert list(done) == sorted(set(done))


def test_the_bar_goes_to_stderr_and_shows_the_name_as_it_is(client, capsys):
    client.put(DENSE, "quiet")
    assert capsys.readouterr() == ("", "")
    client.put(DENSE, "[red]x", progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "[red]x" in err
    assert "96/96" in err


@pytest.mark.parametrize("error", [ValueError, SystemExit])
@pytest.mark.parametrize("rows", [1, 700])
def test_an_error_in_the_progress_function_ends_the_upload(client, error, rows):
    def progress(done, total):
        if done == total:
            raise error("enough")

    client.put(DENSE, "kept")
    with pytest.raises(error, match="enough"):
        client.put(np.zeros((rows, 500)), "kept", progress=progress)
    assert_holds(client.matrix("kept"), DENSE)


@pytest.mark.parametrize(
    ("a", "x"),
    [((2, 1200), (1200, 1000)), ((1200, 2), (2, 1000)), ((1200, 1000), (1000,))],
    ids=["x", "result", "matrix"],
)
def test_arrays_larger_than_a_message(client, a, x):
    a, x = numbers(*a) / 4, numbers(*x) / 4  # the largest is 9.6 MB, and NumPy's product is exact
    matrix = client.put(a)
    for result in (matrix.multiply(x), client.multiply(a, x)):
        assert result.value.shape == result.error_bound.shape == (a @ x).shape
        assert (abs(result.value - a @ x) <= result.error_bound).all()
        assert result.error_bound.max() < 1e-6
        assert result.value.flags.writeable
    np.testing.assert_allclose(x.T @ client.put(a.T), (a @ x).T, atol=1e-6)
    np.testing.assert_array_equal(matrix.download(), a)


def test_a_large_operand_of_the_wrong_shape_gets_its_error(client):
    with pytest.raises(sc3.InputError, match="shape mismatch"):
        client.put(DENSE) @ np.broadcast_to(1.0, (5, 10**7))
