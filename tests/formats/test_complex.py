import itertools

import numpy as np
import pytest
from support import oracles
from support.limbs import multiply

from sc3._core import formats
from sc3._errors import InputError

DTYPES = [*oracles.COMPLEX_DTYPES, *oracles.FLOAT_DTYPES, "bool", "uint8", "int64", "uint64"]
PAIRS = [pair for pair in itertools.product(DTYPES, repeat=2) if "complex" in str(pair)]


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


@pytest.mark.parametrize(("a_dtype", "x_dtype"), PAIRS)
def test_the_modulus_of_the_error_is_within_the_bound_and_rtol(a_dtype, x_dtype):
    rng = np.random.default_rng(PAIRS.index((a_dtype, x_dtype)))
    decides = a_dtype if np.dtype(a_dtype).kind in "fc" else np.result_type(a_dtype, x_dtype)
    for rows, columns, batch in oracles.SHAPES * 2:
        a = oracles.awkward(rng, (rows, columns), a_dtype, exponents=(-24, 15))
        x = oracles.awkward(rng, (columns, batch), x_dtype, exponents=(-24, 15))
        rtol = oracles.pick(rng, [None, 0.9, 1e-3, 1e-13])
        result = multiply(a, x, rtol=rtol)
        rtol = rtol or (1e-10 if np.finfo(decides).bits == 64 else 1e-5)
        oracles.assert_accurate_complex(result.value, result.bound, a, x, rtol)


def test_the_bound_holds_when_both_parts_round_the_same_way():
    near = 1 + 0.49 * 2.0**-20
    for a in (np.full((1, 64), near), np.full((1, 32), near * (1 + 1j))):
        x = np.full((a.shape[1], 1), near * (1 + 1j))
        result = multiply(a, x, rtol=1e-5)
        oracles.assert_accurate_complex(result.value, result.bound, a, x, 1e-5)
        assert result.bound[0, 0] < 1.05 * abs(result.value - a @ x)[0, 0]


def test_parts_of_very_different_sizes():
    a, x = np.array([[0.1, 0.7]]), np.array([[1e200 + 1e-200j], [3e200]])
    result = multiply(a, x)
    oracles.assert_accurate_complex(result.value, result.bound, a, x, 1e-10)
    assert result.value.imag[0, 0] == pytest.approx(1e-201, rel=1e-9, abs=0)


def test_noise_in_the_imaginary_parts_costs_no_limbs():
    rng = np.random.default_rng(0)
    a = rng.standard_normal((64, 50)) + 1e-17j * rng.standard_normal((64, 50))
    result = multiply(a, gaussian(rng, 50, 1))
    assert (result.plan.limbs, result.columns.shape[1]) == (2, 4)


@pytest.mark.parametrize("rtol", [None, 0])
def test_a_block_may_begin_or_end_inside_an_entry(rtol):
    a = gaussian(np.random.default_rng(1), 4, 3) * [1, 1e3, 1e6]
    form = formats.plan(a, rtol=rtol)
    whole = form.encode_rows(a, 1, 3)
    for left, right in itertools.combinations(range(7), 2):
        assert np.array_equal(form.encode_rows(a, 1, 3, slice(left, right)), whole[:, left:right])


def test_a_modulus_is_refused():
    for a, x in [([[1j]], [[1]]), ([[1]], [[1j]])]:
        with pytest.raises(InputError, match="a modulus needs integers, not complex128"):
            multiply(np.array(a), np.array(x), modulus=7)
