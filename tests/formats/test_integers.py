import numpy as np
import pytest
from sklearn.datasets import load_digits
from support import oracles
from support.limbs import multiply

from sc3._core.formats.integers import Digits
from sc3._errors import InputError

LEAST, MOST = -(2**63), 2**63 - 1


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def test_digits_give_numpys_product(rng):
    a, x = load_digits().data.astype(np.int64), rng.integers(-1000, 1000, (64, 40))
    result = multiply(a, x)
    assert np.array_equal(result.value, a @ x)
    assert (result.plan.limb_dtype, result.plan.repair_dtype) == (np.int8, np.int16)


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int16", "uint16"])
@pytest.mark.parametrize("x_dtype", ["int8", "uint8", "int32", "float64"])
def test_8_and_16_bit_data_keeps_its_size_at_its_extremes(rng, dtype, x_dtype):
    def extremes(dtype, shape):
        info = np.iinfo(np.int32 if dtype == "float64" else dtype)
        values = rng.choice(np.array([info.min, info.max], dtype), shape)
        values[0], values[1] = info.min, info.max
        return values

    a, x = extremes(dtype, (3, 4096)), extremes(x_dtype, (3, 4096)).T
    result = multiply(a, x)
    assert (result.plan.limbs, result.limbs.itemsize) == (1, a.itemsize)
    if x_dtype == "float64":
        oracles.assert_accurate(result.value, result.bound, a, x, 1e-10)
    else:
        oracles.assert_exact(result.value, a, x)


@pytest.mark.parametrize(
    ("least", "most", "itemsize"),
    [(-200, 55, 1), (-55, 200, 1), (-1, 255, 2), (-65535, 0, 2), (-1, 65535, 4)],
)
@pytest.mark.parametrize("modulus", [None, 2**31 - 1])
def test_the_span_of_the_values_decides_their_size(least, most, itemsize, modulus):
    a, x = np.array([[least, most, 0], [most, most, least]]), np.array([[3], [-(2**20)], [7]])
    result = multiply(a, x, modulus=modulus)
    assert result.limbs.itemsize == itemsize
    oracles.assert_exact(result.value, a, x, modulus)


def test_a_31_bit_modulus_takes_two_limbs_each(rng):
    modulus = 2**31 - 1
    a, x = rng.integers(0, modulus, (1024, 1024)), rng.integers(0, modulus, (1024, 40))
    result = multiply(a, x, modulus=modulus, y_dtype=np.float64)
    assert (result.plan.limbs, result.columns.shape[1]) == (2, 2 * 40)
    oracles.assert_exact(result.value[::300], a[::300], x, modulus)


def test_residues_just_below_the_modulus_are_as_cheap_as_small_ones():
    modulus = 2**61 - 1
    a = np.array([[modulus - 1, modulus - 100, 5]])
    result = multiply(a, a.T, modulus=modulus)
    assert result.limbs.tolist() == [[-1, -100, 5]]
    assert result.value.tolist() == [[10_026]]


@pytest.mark.parametrize("modulus", [*oracles.MODULI, 2**16, 2**25 + 1, 2**62])
@pytest.mark.parametrize("columns", [1, 1000, 100_000])
def test_the_largest_residues(modulus, columns):
    values = [modulus // 2, modulus // 2 + 1, modulus - 1]
    a = np.repeat(np.array(values)[:, None], columns, axis=1)
    expected = [[left * right * columns % modulus for right in values] for left in values]
    assert multiply(a, a.T, modulus=modulus).value.tolist() == expected


@pytest.mark.parametrize(
    ("row", "column"),
    [
        ([MOST], [1]),
        ([LEAST], [1]),
        ([MOST, MOST, 7], [MOST, -MOST, 6]),
        ([LEAST, LEAST, 1], [LEAST + 1, MOST, MOST]),
        ([MOST, MOST - 1, MOST, MOST], [MOST - 2, -(MOST - 1), MOST, -MOST]),
    ],
)
def test_only_the_result_must_fit(row, column):
    a, x = np.array([row]), np.array([column]).T
    oracles.assert_exact(multiply(a, x).value, a, x)


@pytest.mark.parametrize(
    ("row", "column", "result"),
    [
        ([MOST, 1], [1, 1], 2**63),
        ([LEAST, 1], [1, -1], LEAST - 1),
        ([2**32, 0], [2**32, 0], 2**64),
        ([MOST, MOST, 2**32], [MOST, -MOST, 2**32], 2**64),
    ],
)
def test_overflow_names_the_entry_and_its_value(row, column, result):
    a, x = np.zeros((40_000, len(row)), np.int64), np.zeros((len(row), 2), np.int64)
    a[39_999], x[:, 1] = row, column
    with pytest.raises(InputError, match=f"int64 overflow.*row 39999, column 1 is {result};"):
        multiply(a, x)


@pytest.mark.parametrize("most", [2**30, 2**31 - 2**16, 2**31 - 2**15, 2**31 - 1])
def test_two_limbs_take_int16_unless_a_carry_could_overflow_it(most):
    values = np.array([[-most, -(2**15), 2**15 - 1, 2**15, most - 1, most]])
    digits = Digits(-most, most, 2, None)
    low, high = digits.encode(values)[0].astype(np.int64)
    assert (low + (high << digits.width)).tolist() == values[0].tolist()
    assert digits.dtype() == (np.int16 if most == 2**30 else np.int32)
