"""rtol=0, against Python's fractions."""

import itertools
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from support import oracles
from support.limbs import multiply

from sc3._core import formats
from sc3._errors import InputError, LimitError

INEXACT = oracles.FLOAT_DTYPES + oracles.COMPLEX_DTYPES
PAIRS = [
    pair
    for pair in itertools.product([*INEXACT, "bool", "uint8", "int16", "int64", "uint64"], repeat=2)
    if set(pair) & set(INEXACT)
]


def span(lines):
    """The most bits in any line, from its highest set bit to its lowest."""
    most = 0
    for line in lines:
        whole = [int(abs(v) * 2**1074) for v in oracles.exact([line.real, line.imag]).flat if v]
        lowest = min((v & -v for v in whole), default=1)
        most = max(most, (max(whole, default=0) // lowest).bit_length())
    return most


def check(a, x):
    """Say whether there was a result. A refusal must have its cause."""
    columns = (
        x.T if a.dtype.kind == "c" else [*x.real.T, *x.imag.T]
    )  # a real A meets each part alone
    if max(span(a), span(columns)) > 1200:
        with pytest.raises(LimitError, match="past the limit of 1,200 for rtol=0"):
            multiply(a, x, rtol=0)
        return False
    expected = oracles.correctly_rounded(a, x)
    if not np.isfinite(expected).all():
        row, column = np.argwhere(~np.isfinite(expected))[0]
        with pytest.raises(InputError, match=f"{expected.dtype} overflow.* {row}, column {column}"):
            multiply(a, x, rtol=0)
        return False
    result = multiply(a, x, rtol=0)
    oracles.assert_same_bits(result.value, expected)
    assert not result.lost
    return True


def random_problems(rng, a_dtype, x_dtype):
    for rows, columns, batch in oracles.SHAPES:
        options = oracles.pick(rng, [{}, {"exponents": (-12, 2), "bits": 6}])
        a = oracles.awkward(rng, (rows, columns), a_dtype, **options)
        yield a, oracles.awkward(rng, (columns, batch), x_dtype, **options)


@pytest.mark.parametrize(("a_dtype", "x_dtype"), PAIRS)
def test_every_entry_is_correctly_rounded(a_dtype, x_dtype):
    rng = np.random.default_rng(PAIRS.index((a_dtype, x_dtype)))
    assert sum(check(a, x) for a, x in random_problems(rng, a_dtype, x_dtype)) > 3


@pytest.mark.parametrize("dtype", oracles.FLOAT_DTYPES)
@pytest.mark.parametrize("sign", [1, -1])
def test_ties_go_to_even_and_the_smallest_term_breaks_them(dtype, sign):
    info = np.finfo(dtype)
    eps, tiny = float(info.eps), float(info.smallest_subnormal)
    a = sign * np.array([[1, eps / 2, tiny], [1 + eps, eps / 2, tiny]], dtype)
    x = np.array([[1, 1, 1], [1, 1, 1], [0, tiny, -tiny]], dtype)
    expected = sign * np.array([[1, 1 + eps, 1], [1 + 2 * eps, 1 + 2 * eps, 1 + eps]], dtype)
    oracles.assert_same_bits(multiply(a, x, rtol=0).value, expected)


@pytest.mark.parametrize("dtype", oracles.FLOAT_DTYPES)
def test_subnormal_results_are_rounded_once(dtype):
    tiny = float(np.finfo(dtype).smallest_subnormal)
    a = np.array([[tiny, tiny], [3 * tiny, -tiny], [-tiny, 0]], dtype)
    x = np.array([[0.5, 0.5], [0, tiny]], dtype)
    expected = np.array([[0, tiny], [2 * tiny, tiny], [-0.0, -0.0]], dtype)
    oracles.assert_same_bits(multiply(a, x, rtol=0).value, expected)


@pytest.mark.parametrize("dtype", oracles.FLOAT_DTYPES)
def test_only_a_result_that_rounds_to_infinity_overflows(dtype):
    info = np.finfo(dtype)
    half_ulp = 2.0 ** (info.maxexp - info.nmant - 2)
    a = np.array([[info.max, half_ulp, 1, info.max]], dtype)
    x = np.array([[1, 2, 1], [1, 0, 1], [-1, 1, 0], [0, -2, 0]], dtype)
    assert multiply(a, x[:, :2], rtol=0).value.tolist() == [[info.max, 1]]
    with pytest.raises(InputError, match=f"{dtype} overflow.*row 0, column 2"):
        multiply(a, x, rtol=0)


def test_the_limit_is_on_the_bits_that_a_row_or_a_column_spans():
    ones, within, past = np.ones((2, 2)), [2.0**599, 2.0**-600], [2.0**600, 2.0**-600]
    assert check(np.array([[1e-300, 0], within]), np.array([within[::-1]]).T)
    with pytest.raises(LimitError, match=r"row 1 of the matrix spans 1,201 bits, from 2\*\*600 "):
        multiply(np.array([[1, 1], past]), ones, rtol=0)
    for a in (ones, ones * 1j):
        with pytest.raises(LimitError, match="column 1 of x spans 1,201 bits"):
            multiply(a, np.array([[1, 1], past]).T, rtol=0)


@pytest.mark.parametrize(("rows", "columns", "batch"), [(2, 40_001, 2), (9000, 2, 3), (2, 2, 9000)])
def test_arrays_of_many_tiles(rows, columns, batch):
    rng = np.random.default_rng(rows)
    a, x = (
        rng.integers(-(2**40), 2**40, (rows, columns)),
        rng.integers(-(2**40), 2**40, (columns, batch)),
    )
    row_scales, column_scales = (
        2.0 ** rng.integers(-99, 99, (rows, 1)),
        2.0 ** rng.integers(-99, 99, batch),
    )
    expected = (a.astype(object) @ x.astype(object)).astype(float) * row_scales * column_scales
    oracles.assert_same_bits(multiply(a * row_scales, x * column_scales, rtol=0).value, expected)


def test_the_bound_is_the_last_rounding():
    result = multiply(np.array([[0.1, 1e30, -1e30]]), np.array([[3.0], [1], [1]]), rtol=0)
    assert abs(Fraction(result.value[0, 0]) - 3 * Fraction(0.1)) <= result.bound[0, 0] < 1e-16


def test_integers_stay_integers():
    a = np.array([[2**62 + 1, 1]])
    oracles.assert_exact(multiply(a, np.array([[1], [2]]), rtol=0).value, a, [[1], [2]])


@pytest.mark.parametrize(
    "value",
    [
        [0.5, 2**53 + 1],
        [0.5j, np.int64(2**53 + 1)],
        [0.5, Fraction(1, 3)],
        [0.5, Decimal("0.1")],
        pd.DataFrame({"a": [0.5], "b": [2**53 + 1]}),
    ],
)
def test_an_input_that_would_be_rounded_first_is_refused(value):
    with pytest.raises(InputError, match=r"x at \[(0, )?1\] holds .* cannot hold exactly"):
        formats.as_array(value, "x", exact=True)


def test_an_input_that_floats_hold_is_taken():
    values = [0.5, 2**60, Fraction(1, 4), Decimal("0.125"), np.float32(3), True]
    assert formats.as_array(values, "x", exact=True).tolist() == values
    frame = pd.DataFrame({"a": [0.5], "b": [2**60]})
    assert formats.as_array(frame, "x", exact=True).tolist() == [[0.5, 2**60]]
