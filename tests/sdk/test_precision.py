"""Small entries are either kept, with rtol=0, or their loss is told."""

import asyncio
import warnings

import numpy as np
import pytest
from support import oracles

import sc3

pytestmark = pytest.mark.filterwarnings("error::sc3.PrecisionWarning")

POINTS = np.linspace(0, 1, 40)
LOSSES = {
    "identity": (np.eye(2, dtype="f4"), np.float32([1e8, 1])),
    "selection": (np.float32([[1, 0]]), np.float32([3.14, 1e9])),
    "integer matrix": (np.int8([[1, 0]]), np.float32([3.14, 1e12])),
    "small in the matrix": (np.array([[1, 1e-30], [1, 1]]), np.array([0.0, 1])),
    "decaying sums": (np.triu(np.ones((40, 40))), np.exp(-80 * POINTS)),
    "complex": (np.eye(2) * 1j, np.array([1e30, 1 + 1j])),
}


@pytest.mark.parametrize("name", LOSSES)
def test_a_loss_is_told_and_its_remedy_works(client, name):
    a, x = LOSSES[name]
    A, B = client.put(a), client.put(a.T)
    for product in (
        lambda: A @ x,
        lambda: x @ B,
        lambda: np.dot(A, x),
        lambda: A.operator() @ x,
        lambda: A.multiply(x, timeout=60),
        lambda: client.multiply(a, x),
    ):
        with pytest.warns(sc3.PrecisionWarning, match="rtol=0") as caught:
            product()
        assert [warning.filename for warning in caught] == [__file__]
    expected = oracles.correctly_rounded(a, x)
    oracles.assert_same_bits(client.put(a, rtol=0) @ x, expected)
    oracles.assert_same_bits(client.put(a.T, rtol=0).T @ x, expected)
    oracles.assert_same_bits(client.multiply(a, x, rtol=0).value, expected)


def test_a_loop_is_told_once(client):
    a, x = LOSSES["identity"]
    A = client.put(a)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for scale in (1, 3, 5):
            A @ (scale * x)
    assert [warning.category for warning in caught] == [sc3.PrecisionWarning]


def test_a_loss_in_the_first_slice_of_a_streamed_batch_is_told(client):
    a, x = np.ones((2100, 2), "f4"), np.ones((2, 2100), "f4")
    a[-1, 0], x[0, 0] = 0, 1e9
    with pytest.warns(sc3.PrecisionWarning):
        client.put(a) @ x


def test_awaited_products_each_have_their_own_warning_and_bits(client):
    a, lossy = LOSSES["identity"]
    names = [client.put(a, rtol=rtol).name for rtol in (None, 0)]
    operands = [lossy, np.float32([2, 3]), np.complex64([1j, 5])] * 8

    async def main():
        async with sc3.aio.connect(client.address) as remote:
            A, exact = [await remote.matrix(name) for name in names]
            with pytest.warns(sc3.PrecisionWarning) as caught:
                await (A @ lossy)
            assert [warning.filename for warning in caught] == [__file__]
            products = (matrix @ x for matrix in (A, exact) for x in operands)
            return await asyncio.gather(*products, return_exceptions=True)

    for index, (x, y) in enumerate(zip(operands * 2, asyncio.run(main()), strict=True)):
        if x is lossy and index < len(operands):
            assert isinstance(y, sc3.PrecisionWarning)
        else:
            oracles.assert_same_bits(y, x)


def test_sinkhorns_iteration(client):
    points = np.linspace(0, 1, 200)
    distances = (points[:, None] - points) ** 2
    kernel = np.exp(-distances / 0.01)
    source, target = (np.exp(-(((points - mean) / 0.03) ** 2) / 2) for mean in (0.25, 0.75))

    def cost(K):
        v = np.ones(200)
        for _ in range(30):
            u = source / source.sum() / (K @ v)
            v = target / target.sum() / (K.T @ u)
        return u @ (kernel * distances) @ v

    assert round(cost(kernel), 4) == 0.2515
    for rtol in (None, 1e-13):
        with pytest.raises(sc3.PrecisionWarning):
            cost(client.put(kernel, rtol=rtol))
    assert cost(client.put(kernel, rtol=0)) == pytest.approx(cost(kernel), rel=1e-13)


def test_the_limit_of_rtol_0_is_told_and_nothing_is_lost(client):
    A = client.put([[1.0, 1.0]], "kept", rtol=0)
    with pytest.raises(sc3.LimitError, match=r"row 0 of the matrix spans 2,0\d\d bits"):
        client.put([[1e300, 1e-300]], "kept", rtol=0)
    with pytest.raises(sc3.LimitError, match="column 0 of x spans"):
        A @ [1e300, 1e-300]
    with pytest.raises(sc3.InputError, match="cannot hold exactly"):
        A @ [0.5, 2**53 + 1]
    assert (A.rtol, (A @ [0.1, 0.2]).tolist()) == (0, [0.1 + 0.2])
