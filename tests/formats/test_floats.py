import math
from fractions import Fraction

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer
from support import oracles
from support.limbs import multiply

from sc3._core import formats
from sc3._errors import InputError


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def accurate(a, x, rtol=None):
    a, x = np.asarray(a), np.asarray(x)
    result = multiply(a, x, rtol=rtol)
    oracles.assert_accurate(result.value, result.bound, a, x, result.plan.rtol or 1e-10)
    return result


def frobenius_error(value, a, x):
    expected = oracles.exact_product(a, x)
    return math.sqrt(((oracles.exact(value) - expected) ** 2).sum() / (expected**2).sum())


@pytest.mark.parametrize("columns", [4096, 8192])
@pytest.mark.parametrize("rows", [1, 4, 64])
def test_gaussian_float32_takes_one_limb_each_at_any_scale(rng, rows, columns):
    a, x = rng.standard_normal((rows, columns)), rng.standard_normal((columns, 16))
    x *= 2 ** (np.arange(16) / 16)  # every place between two powers of two
    for scale in [*2 ** (np.arange(16) / 16), 1e-30, 1e30]:
        result = multiply(np.float32(a * scale), np.float32(x), y_dtype=np.float64)
        assert (result.plan.limbs, result.columns.shape[1]) == (1, 16)


def test_gaussian_float64_takes_two_limbs_each(rng):
    result = multiply(rng.standard_normal((32, 8192)), rng.standard_normal((8192, 4)))
    assert (result.plan.limbs, result.columns.shape[1]) == (2, 8)


def test_short_binary_fractions_come_out_exactly():
    a, x = np.array([[1.0, 2.5], [-3.0, 400.0]]), np.array([[0.25], [6.0]])
    assert multiply(a, x).value.tolist() == [[15.25], [2399.25]]


@pytest.mark.parametrize(("dtype", "rtol"), [("float32", 1e-5), ("float64", 1e-10)])
@pytest.mark.parametrize("inverse", [False, True])
def test_the_breast_cancer_table_meets_rtol(rng, dtype, rtol, inverse):
    a = load_breast_cancer().data.astype(dtype)
    x = (rng.standard_normal((30, 1)) / (a.max(axis=0)[:, None] if inverse else 1)).astype(dtype)
    assert frobenius_error(accurate(a, x).value, a, x) < rtol


@pytest.mark.parametrize(("dtype", "decades"), [("float32", 6), ("float64", 6), ("float64", 300)])
def test_columns_in_mixed_units_are_accurate(rng, dtype, decades):
    units = np.logspace(-decades, decades, 100)
    a = (rng.standard_normal((12, 100)) * units).astype(dtype)
    x = (rng.standard_normal((100, 3)) / units[:, None]).astype(dtype)
    result = accurate(a, x)
    assert frobenius_error(result.value, a, x) < result.plan.rtol
    assert result.bound.max() < 100 * result.plan.rtol  # the levelled norms are about 10 each
    assert result.plan.limbs <= 2


def test_integer_columns_in_mixed_units_are_accurate(rng):
    units = 10 ** np.arange(13)
    a = rng.integers(-999, 999, (12, 13)) * units
    x = rng.standard_normal((13, 3)) / units[:, None]
    assert frobenius_error(accurate(a, x).value, a, x) < 1e-10


@pytest.mark.parametrize("large", [1e3, 1e10, 1e30, 1e300])
@pytest.mark.parametrize("rtol", [1e-5, 1e-13])
def test_levelling_keeps_the_guarantee_for_a_row_small_in_a_large_column(rng, large, rtol):
    accurate(np.diag([1.0, large]), np.ones((2, 1)), rtol)
    a, x = rng.standard_normal((4, 20)), rng.standard_normal((20, 1))
    plain = accurate(a, x, rtol)
    a[0, 0] *= large
    result = accurate(a, x, rtol)
    assert result.plan.limbs <= plain.plan.limbs + 3
    assert result.columns.shape[1] <= plain.columns.shape[1] + 3


def test_the_bound_holds_and_is_nearly_reached_when_every_rounding_goes_one_way():
    a = np.full((1, 64), 1 + 0.49 * 2.0**-20)
    result = accurate(a, a.T, rtol=1e-5)
    error = abs(Fraction(result.value[0, 0]) - 64 * Fraction(a[0, 0]) ** 2)
    assert result.bound[0, 0] < 1.02 * error


@pytest.mark.parametrize(
    ("a", "x"),
    [
        ([[1.7e308, -1.7e308, 1.7e308]], [[1e-308], [3e-308], [5e-324]]),
        ([[1.7e308, 5e-324], [5e-324, 5e-324]], [[0.5], [1.7e308 * 1e-308]]),
        ([[5e-324, 1e-323]], [[1.7e308], [1.1e308]]),
        ([[5e-324]], [[5e-324]]),
        ([[np.finfo(float).max, 0.0]], [[0.5], [0.25]]),
        ([[0.0, 0.0], [1.0, 0.0]], [[0.0, 1e-300], [0.0, 1e300]]),
    ],
)
def test_extreme_magnitudes(a, x):
    accurate(a, x)


def test_integers_beyond_2_to_the_53_meet_floats():
    big = np.array([[2**63 - 1, -(2**63), 2**53 + 1]])
    accurate(big, [[1.0], [1.0], [0.1]], rtol=1e-13)
    accurate([[1.0, 1.0, 0.1]], big.T, rtol=1e-13)


def test_zero_rows_and_columns_give_zeros_with_no_error_to_speak_of(rng):
    a, x = rng.standard_normal((3, 5)) * 1e100, rng.standard_normal((5, 3)) * 1e100
    a[1], x[:, 2] = 0, 0
    result = multiply(a, x)
    for part in (np.s_[1, :], np.s_[:, 2]):
        assert not result.value[part].any()
        assert result.bound[part].max() < 1e-320


@pytest.mark.parametrize(
    ("dtype", "big"), [("float16", 300), ("float32", 1e20), ("float64", 1e160)]
)
def test_overflow_names_the_dtype_and_the_entry(dtype, big):
    a, x = np.array([[1], [big]], dtype), np.array([[1, 1, -big]], dtype)
    with pytest.raises(InputError, match=f"{dtype} overflow.*row 1, column 2"):
        multiply(a, x)


@pytest.mark.parametrize("dtype", ["float64", "int16"])
def test_the_widest_matrix(dtype):
    columns = 2**24
    a = np.broadcast_to(np.array(30_000.7).astype(dtype), (1, columns))
    result = multiply(a, np.broadcast_to(0.1, (columns, 1)), rtol=1e-7)
    expected = columns * Fraction(a[0, 0].item()) * Fraction(0.1)
    assert abs(Fraction(result.value[0, 0]) - expected) <= result.bound[0, 0] <= 1e-7 * expected


def test_factors_follow_their_documented_layout(rng):
    a, x = rng.standard_normal((4, 6)) * np.logspace(0, 5, 6), rng.standard_normal((6, 3))
    result = multiply(np.float32(a), np.float32(x))
    assert result.factors.shape == (4 + 3, 2)
    assert result.factors.dtype == np.float64
    for (row, column), bound in np.ndenumerate(result.bound):
        exponent = min(result.factors[row] + result.factors[4 + column])
        rounding = 2**-23 * abs(float(result.value[row, column])) + 2 * 2**-149
        assert bound == pytest.approx(2**exponent + rounding, rel=1e-12)
    with pytest.raises(InputError, match=r"\(6, 2\).*\(4, 3\)"):
        formats.bound_from_factors(result.factors[1:], result.value)


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64"])
@pytest.mark.parametrize("mixed_units", [False, True])
def test_a_loose_rtol_takes_two_bytes(dtype, mixed_units):
    rng = np.random.default_rng(1)
    a, x = rng.standard_normal((4, 2000)), rng.standard_normal((2000, 2))
    a = (a * 2.0 ** (mixed_units * rng.integers(-5, 5, 2000))).astype(dtype)
    result = multiply(a, x, rtol=1e-3)
    assert (result.plan.limbs, result.limbs.dtype) == (1, np.int16)
    oracles.assert_accurate(result.value, result.bound, a, x, 1e-3)


@pytest.mark.parametrize("peak", [32767, 32767.49, 32767.5, 32767.99, 32768])
@pytest.mark.parametrize("sign", [1, -1])
def test_no_entry_rounds_out_of_two_bytes(peak, sign):
    a, x = sign * np.array([[peak, 20_000.3, -peak, 5]]), np.array([[1.0], [2], [-3], [4]])
    result = multiply(a, x, rtol=1e-3)
    assert result.limbs.dtype == np.int16
    oracles.assert_accurate(result.value, result.bound, a, x, 1e-3)


def test_a_row_that_two_bytes_cannot_hold_gets_four():
    a = np.array([np.r_[1, np.full(7999, 1.5 / 2**14)], np.ones(8000)])
    result = multiply(a, a[:1].T.copy(), rtol=1e-3)
    assert (result.plan.limbs, result.limbs.dtype) == (1, np.int32)
    oracles.assert_accurate(result.value[:1], result.bound[:1], a[:1], a[:1].T, 1e-3)


@pytest.mark.parametrize("wide", [False, True])
def test_long_rows_of_float32_take_one_limb(monkeypatch, wide):
    monkeypatch.setattr("sc3._core.formats.settings._WIDE_ROWS", 2048 * wide)
    rng = np.random.default_rng(3)
    a, x = rng.standard_normal((2, 60_000), np.float32), rng.standard_normal((60_000, 1), "f4")
    result = multiply(a, x)
    assert result.plan.limbs == 1
    oracles.assert_accurate(result.value, result.bound, a, x, 1e-5)
