"""`A.operator()` and complex matrices serve SciPy's solvers, with no warning."""

import sys

import numpy as np
import pytest
from scipy import linalg as dense
from scipy import sparse
from scipy.sparse import linalg

import sc3

pytestmark = pytest.mark.filterwarnings("error::sc3.PrecisionWarning")


def gaussian(*shape, dtype=float):
    real, imaginary = np.random.default_rng(shape).standard_normal((2, *shape))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else 9 * real).astype(dtype)


@pytest.mark.parametrize("dtype", ["int8", "float32", "complex128"])
def test_a_batch_is_one_product_both_ways(client, monkeypatch, dtype):
    a, sent, send = gaussian(9, 6, dtype=dtype), [], sc3._client.calls.multiply
    A = client.put(a).operator()
    assert isinstance(A, linalg.LinearOperator)
    assert (A.shape, A.dtype) == (a.shape, "float64" if dtype == "int8" else dtype)
    monkeypatch.setattr("sc3._client.calls.multiply", lambda *call: sent.append(1) or send(*call))
    for ours, local in [(A, a), (A.T, a.T), (A.H, a.conj().T)]:
        for batch in [(), (1,), (64,)]:
            x = gaussian(local.shape[1], *batch, dtype=complex)
            np.testing.assert_allclose(ours @ x, local @ x, atol=1e-3)
            assert sent.pop() == 1
            assert not sent


def test_without_scipy_the_cure_is_named(client, monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy.sparse.linalg", None)
    with pytest.raises(sc3.Error, match="pip install scipy"):
        client.put([[1]]).operator()


@pytest.mark.parametrize("dtype", [float, complex])
def test_gmres_with_a_complex_right_hand_side(client, dtype):
    a, b = gaussian(20, 20, dtype=dtype) + 99 * np.eye(20), gaussian(20, dtype=complex)
    A = client.put(a)
    for system in (A, A.operator()):
        x, unconverged = linalg.gmres(system, b, rtol=1e-9)
        assert not unconverged
        np.testing.assert_allclose(x, np.linalg.solve(a, b), atol=1e-9)


@pytest.mark.parametrize("dtype", [float, complex, "int8"])
def test_svds(client, dtype):
    a = gaussian(30, 8, dtype=dtype)
    u, s, vh = linalg.svds(client.put(a).operator(), k=2, random_state=0)
    np.testing.assert_allclose(np.sort(s), dense.svdvals(a + 0.0)[1::-1], rtol=1e-8)
    np.testing.assert_allclose(a @ vh.conj().T, u * s, atol=1e-6)


def test_lobpcg(client):
    a = gaussian(40, 40) @ gaussian(40, 40).T / 1000
    values, _ = linalg.lobpcg(client.put(a).operator(), gaussian(40, 3), tol=1e-5, maxiter=200)
    np.testing.assert_allclose(values, dense.eigvalsh(a)[:-4:-1], rtol=1e-8)


@pytest.mark.parametrize("factor", [-1, 1j])
def test_expm_multiply_from_a_point(client, factor):
    a, start = factor * laplacian(60).toarray(), np.eye(60)[:, :2]
    y = linalg.expm_multiply(client.put(a).operator(), start, traceA=np.trace(a))
    np.testing.assert_allclose(y, dense.expm(a) @ start, atol=1e-9)


def laplacian(size):
    return sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))


def test_a_solver_is_not_told_of_the_noise_in_its_own_vectors(client):
    a, b, vectors = laplacian(60) / 3, np.full(60, 0.1), []
    A = client.put(a)
    recording = linalg.LinearOperator(
        A.shape, lambda v: vectors.append(v.copy()) or A @ v, dtype=float
    )
    x, unconverged = linalg.cg(recording, b, rtol=1e-8)
    assert not unconverged
    np.testing.assert_allclose(a @ x, b, rtol=1e-6)
    with pytest.warns(sc3.PrecisionWarning):  # the same products, when the user asks for them
        A @ np.transpose(vectors)
