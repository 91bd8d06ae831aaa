"""Seeded property tests from the SDK to the workers and back, with a liar in the fleet."""

import numpy as np
import pytest
from support import oracles

import sc3

# Fewer rows than workers, and row counts that leave the last block short.
SHAPES = [*oracles.SHAPES, (0, 0, 0), (2, 5, 1), (129, 3, 2), (259, 2, 1)]


pytestmark = pytest.mark.filterwarnings("ignore::sc3.PrecisionWarning")  # the data is awkward


@pytest.fixture(scope="module")
def client():
    with sc3.local(["honest", "honest", "flip:0.2"]) as client:
        yield client


def check(multiply, a, x):
    kinds = {a.dtype.kind, x.dtype.kind}
    if "f" not in kinds and not oracles.fits_int64(oracles.exact_product(a, x)):
        with pytest.raises(sc3.InputError, match="int64"):
            multiply()
        return
    result = multiply()
    assert set(result.report.liars) <= {"worker-2"}
    if "f" in kinds:
        narrow = (a.dtype if a.dtype.kind == "f" else result.value.dtype).itemsize < 8
        oracles.assert_accurate(result.value, result.error_bound, a, x, 1e-5 if narrow else 1e-10)
    else:
        oracles.assert_exact(result.value, a, x)


def draw(rng, shape, dtype):
    """Awkward, but small enough that no float product overflows."""
    return oracles.awkward(rng, shape, dtype, bits=4, exponents=(-12, 2))


@pytest.mark.parametrize("dtype", oracles.DTYPES)
def test_every_dtype_and_shape(client, dtype):
    rng = np.random.default_rng(oracles.DTYPES.index(dtype))
    for rows, columns, batch in SHAPES:
        a = draw(rng, (rows, columns), dtype)
        x = draw(rng, (columns, batch), oracles.pick(rng, oracles.DTYPES))
        matrix = client.put(a, "any")
        check(lambda: matrix.multiply(x), a, x)  # noqa: B023
        vector = draw(rng, (columns, 1), dtype)[:, 0]
        check(lambda: client.multiply(a, vector), a, vector)  # noqa: B023
        stored = matrix.download()
        assert stored.shape == a.shape
        assert stored.tobytes() == a.astype(dtype).tobytes()


@pytest.mark.parametrize("seed", range(30))
def test_integers_of_any_size(client, seed):
    rng = np.random.default_rng(seed)
    a = oracles.awkward(rng, (6, 4), oracles.pick(rng, oracles.INTEGER_DTYPES))
    x = oracles.awkward(rng, (4, 2), oracles.pick(rng, oracles.INTEGER_DTYPES))
    check(lambda: client.multiply(a, x), a, x)


@pytest.mark.parametrize("layout", oracles.LAYOUTS)
@pytest.mark.parametrize(
    "scales", [(1e300, 1e-300), (1e-310, 1e300), (1e-160, 1e-160), (1e150,) * 2]
)
def test_extreme_magnitudes_in_every_layout(client, layout, scales):
    rng, arrange = np.random.default_rng(1), oracles.LAYOUTS[layout]
    a, x = (arrange(rng.standard_normal((5, 5)) * scale) for scale in scales)
    check(lambda: client.multiply(a, x), a, x)


@pytest.mark.parametrize("dtype", oracles.COMPLEX_DTYPES)
def test_complex_arrays(client, dtype):
    rng = np.random.default_rng(len(dtype))
    for rows, columns, batch in SHAPES:
        a, x = draw(rng, (rows, columns), dtype), draw(rng, (columns, batch), dtype)
        for result, left, right in [
            (client.put(a, "any", rtol=1e-6).multiply(x), a, x),
            (client.put(a.T, "any", rtol=1e-6).T.multiply(x.real), a, x.real),
            (client.multiply(a.real, x, rtol=1e-6), a.real, x),
        ]:
            oracles.assert_accurate_complex(result.value, result.error_bound, left, right, 1e-6)


@pytest.mark.parametrize("dtype", [*oracles.FLOAT_DTYPES, "complex128", "uint8"])
def test_rtol_0_rounds_correctly(client, dtype):
    rng = np.random.default_rng(list(dtype.encode()))
    for rows, columns, batch in SHAPES:
        exponents = (-24, 2) if dtype == "float16" else (-140, 20)
        a = oracles.awkward(rng, (rows, columns), dtype, exponents=exponents)
        x = oracles.awkward(rng, (columns, batch), "float32", exponents=(-140, 20))
        expected = oracles.correctly_rounded(a, x)
        oracles.assert_same_bits(client.multiply(a, x, rtol=0).value, expected)
        oracles.assert_same_bits(client.put(a.T, "any", rtol=0).T @ x, expected)


@pytest.mark.parametrize("rtol", [None, 0])
@pytest.mark.parametrize(("rows", "columns", "batch"), [(3, 9001, 2), (1500, 3, 1500)])
def test_wide_complex_matrices_and_batches_of_several_slices(client, rtol, rows, columns, batch):
    rng = np.random.default_rng(rows)
    a, x = (
        rng.integers(-99, 99, (*shape, 2)) @ [1, 1j]
        for shape in [(rows, columns), (columns, batch)]
    )
    result = client.put(a, "any", rtol=rtol).multiply(x)
    assert np.array_equal(result.value, a @ x)
    assert result.error_bound.shape == (rows, batch)


def test_lists(client):
    assert client.multiply([[1, 2], [3, 2**61]], [1, 2]).value.tolist() == [5, 3 + 2**62]
    assert client.multiply([[True, True]], [True, True]).value.tolist() == [2]
    assert client.multiply([[0.5, 2]], [[4], [1]]).value.tolist() == [[4.0]]


def test_arrays_larger_than_a_message(client):
    rng = np.random.default_rng(2)
    a, x = rng.integers(-999, 999, (1100, 1100)), rng.integers(-999, 999, (1100, 1100))
    assert np.array_equal(client.put(a) @ x, a.astype(float) @ x.astype(float))


@pytest.mark.parametrize(
    ("a", "x", "cause"),
    [
        (np.ones((2, 3)), np.ones(4), r"shape mismatch.*\(2, 3\).*\(4,\)"),
        (np.ones(3), np.ones(3), "2 dimensions"),
        (np.ones((2, 3)), np.ones((3, 1, 1)), r"shape mismatch.*\(2, 3\).*\(3, 1, 1\)"),
        ([[1, np.nan]], [1, 1], "NaN"),
        ([[1, 1]], [1, np.nan], "NaN"),
        ([[1, -np.inf]], [1, 1], "infinit"),
        ([[1, 1]], [np.inf, 1], "infinit"),
        ([[1, complex(0, np.nan)]], [1, 1], "NaN at row 0, column 1"),
        ([[1j, 1]], [1, np.inf], "infinity at row 1, column 0"),
        ([[1e300j]], [[1, 1e300]], "complex128 overflow.*row 0, column 1"),
        ([[2**62, 2**62]], [1, 1], "overflow"),
        ([[1e300]], [1e300], "overflow"),
    ],
)
def test_errors_name_their_cause(client, a, x, cause):
    with pytest.raises(sc3.InputError, match=cause):
        client.multiply(a, x)
    with pytest.raises(sc3.InputError, match=cause):
        client.put(a) @ x


def test_a_refused_matrix_leaves_the_old_one(client):
    client.put([[1, 2]], "kept")
    with pytest.raises(sc3.InputError, match="NaN"):
        client.put([[np.nan, 1]], "kept")
    assert client.matrix("kept").download().tolist() == [[1, 2]]
