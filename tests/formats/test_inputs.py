import datetime
import warnings
from decimal import Decimal
from fractions import Fraction

import ml_dtypes
import numpy as np
import pandas as pd
import pytest
from support import oracles
from support.limbs import multiply

from sc3._core import formats
from sc3._core.formats import as_array
from sc3._errors import InputError, LimitError


@pytest.mark.parametrize("dtype", oracles.DTYPES)
@pytest.mark.parametrize("layout", oracles.LAYOUTS)
def test_arrays_are_not_copied(dtype, layout):
    array = oracles.LAYOUTS[layout](np.ones((3, 4), dtype))
    assert as_array(array, "A") is array


def test_subclasses_become_plain_views(tmp_path):
    with warnings.catch_warnings(action="ignore", category=PendingDeprecationWarning):
        matrix = np.matrix([[1, 2]])
    mapped = np.memmap(tmp_path / "a", ">f4", "w+", shape=(2, 3)).T
    for value in (matrix, mapped, np.ma.array([1, 2], mask=[False, False])):
        array = as_array(value, "A")
        assert type(array) is np.ndarray
        assert np.shares_memory(array, value)


@pytest.mark.parametrize(
    ("value", "dtype", "expected"),
    [
        ([[True, False]], "bool", [[True, False]]),
        (((1, 2), [3, 4]), "int64", [[1, 2], [3, 4]]),
        (range(2), "int64", [0, 1]),
        ([2**63 + 1, 1], "uint64", [2**63 + 1, 1]),
        ([np.uint64(2**53 + 1), np.int8(-1)], "int64", [2**53 + 1, -1]),
        ([np.array([2**53 + 1], "u8"), np.array([-1])], "int64", [[2**53 + 1], [-1]]),
        ([1, 0.5], "float64", [1, 0.5]),
        ([2**70, 0.5], "float64", [2**70, 0.5]),
        ([], "float64", []),
        (np.array([2**62 + 1, np.True_], object), "int64", [2**62 + 1, 1]),
        ([Fraction(1, 4), Decimal("1.5"), 0], "float64", [0.25, 1.5, 0]),
        (np.array([0, 5e-324, 0.5], np.longdouble), "float64", [0, 5e-324, 0.5]),
        (np.array([1.5, -2], ml_dtypes.bfloat16), "float32", [1.5, -2]),
        (np.array([1.5, -2], ml_dtypes.float8_e5m2), "float32", [1.5, -2]),
        (np.array([7, -8], ml_dtypes.int4), "int8", [7, -8]),
        (pd.Series([2**53 + 1], dtype="Int64"), "int64", [2**53 + 1]),
        (pd.Series([1, 2], dtype="category"), "int64", [1, 2]),
        (pd.DataFrame({"a": np.uint64([2**53 + 1]), "b": [-1]}), "int64", [[2**53 + 1, -1]]),
        (pd.DataFrame({"a": [True], "b": [2**53 + 1]}), "int64", [[1, 2**53 + 1]]),
        (pd.DataFrame({"a": [1, 2], "b": [0.5, 3]}), "float64", [[1, 0.5], [2, 3]]),
        (pd.DataFrame(np.float32([[1, 2]]), columns=["a", "a"]), "float32", [[1, 2]]),
        (pd.DataFrame(index=[0, 1]), "float64", [[], []]),
        ([1, 2j], "complex128", [1, 2j]),
        (np.array([[Fraction(1, 2), 2j, True]], object), "complex128", [[0.5, 2j, 1]]),
        (np.array([1 + 2j], np.clongdouble), "complex128", [1 + 2j]),
        (pd.DataFrame({"a": [1, 2], "b": [0.5j, 3]}), "complex128", [[1, 0.5j], [2, 3]]),
    ],
)
def test_values_are_kept(value, dtype, expected):
    array = as_array(value, "A")
    assert (array.dtype, array.tolist()) == (dtype, expected)


@pytest.mark.parametrize("modulus", oracles.MODULI)
@pytest.mark.parametrize("row", [[2**63 + 1, -1], [10**40, -(10**30) - 1], []])
def test_lists_of_any_integers_work_with_a_modulus(modulus, row):
    a = as_array([row], "A", modulus=np.uint64(modulus))
    expected = sum(value * value for value in row) % modulus
    assert multiply(a, a.T, modulus=np.uint64(modulus)).value.tolist() == [[expected]]


def test_the_bound_covers_rounding_wider_numbers_to_float64():
    a = as_array([[1 + Fraction(1, 2**54), -1]], "A")
    result = multiply(a, np.ones((2, 1)), rtol=1e-13)
    assert result.value[0, 0] == 0
    assert result.bound[0, 0] >= 2**-54


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ([2**63, -1], r"A at \[0\] holds an integer that would overflow"),
        ([[0, -(2**63) - 1]], r"A at \[0, 1\] holds an integer that would overflow"),
        ([[1, 2], [3]], "ragged"),
        (np.array([[1, 2], [3]], object), "ragged"),
        ([["1", "2"]], "strings"),
        ([1, "2"], "strings"),
        ("a.npy", "strings"),
        (np.array([1, "2"], object), r"at \[1\] holds a value of type str"),
        (np.array(["2020-01-01"], "datetime64[D]"), "datetime"),
        (np.array([1], "timedelta64[s]"), "timedelta"),
        (np.array([2**70, np.timedelta64(1, "s")], object), "timedelta"),
        ([datetime.date(2020, 1, 1)], "type date"),
        (np.zeros(2, "i4,f4"), "records"),
        ([[1, None]], r"at \[0, 1\] holds a missing value"),
        ({"a": 1}, "A holds a value of type dict"),
        (np.ma.array([1, 2], mask=[False, True]), "masked"),
        ([np.ma.array([1, 2], mask=[False, True])], "masked"),
        ([10**400, 0.5], r"at \[0\] holds a value outside float64's range"),
        ([0.5, Decimal("1e-400")], r"at \[1\] holds a value outside float64's range"),
        (pd.DataFrame({"n": [1], "city": ["Oslo"]}), "column 'city' of A.*str"),
        (pd.DataFrame({"day": pd.to_datetime(["2020-01-01"])}), "column 'day' of A.*datetime"),
        (pd.DataFrame({"n": [1, np.nan]}), "column 'n' of A has a missing value.*row 1"),
        (pd.Series([1, None], dtype="Int64"), "missing value.*row 1"),
    ],
)
def test_what_is_not_an_array_of_numbers_is_refused_with_its_cause(value, cause):
    with pytest.raises(InputError, match=cause):
        as_array(value, "A")


@pytest.mark.parametrize("end", ["max", "smallest_subnormal"])
def test_longdouble_beyond_float64_is_refused(end):
    value = np.array([1, getattr(np.finfo(np.longdouble), end)], np.longdouble)
    if value.itemsize == 8:  # some machines have no wider type
        assert np.array_equal(as_array(value, "A"), value)
    else:
        with pytest.raises(InputError, match="outside float64's range"):
            as_array(value, "A")


@pytest.mark.parametrize("rtol", [False, -1, 1, 1e-14, np.nan, np.inf, "1e-5", True, 1j, [1e-5]])
def test_a_bad_rtol_is_told_the_range(rtol):
    with pytest.raises(InputError, match="from 1e-13 up to but not including 1"):
        formats.check_settings(np.float64, rtol, None)


@pytest.mark.parametrize("modulus", [0, 1, -7, 2**63, 7.0, "7", True])
def test_a_bad_modulus_is_told_the_range(modulus):
    with pytest.raises(InputError, match=r"from 2 to 2\*\*63 - 1"):
        formats.check_settings(np.int64, None, modulus)


def test_a_modulus_takes_neither_floats_nor_rtol():
    whole, floats = np.ones((2, 2), int), np.ones((2, 2))
    for attempt in (
        lambda: as_array(floats, "A", modulus=7),
        lambda: multiply(floats, whole, modulus=7),
        lambda: multiply(whole, floats, modulus=7),
    ):
        with pytest.raises(InputError, match="modulus needs integers"):
            attempt()
    with pytest.raises(InputError, match="has no rtol"):
        formats.plan(whole, modulus=7, rtol=1e-5)


@pytest.mark.parametrize(
    ("dtype", "rtol"), [("f2", 1e-5), ("f4", 1e-5), (">f8", 1e-10), ("i4", None)]
)
def test_default_rtol(dtype, rtol):
    assert formats.plan(np.ones((1, 1), dtype)).rtol == rtol


@pytest.mark.parametrize("dtype", oracles.FLOAT_DTYPES)
@pytest.mark.parametrize(("bad", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_nan_and_infinity_are_located(dtype, bad, word):
    array = np.ones((300, 200), dtype)
    array[250, 7] = bad
    with pytest.raises(InputError, match=f"the matrix holds {word} at row 250, column 7"):
        formats.plan(array)
    for a in (np.ones((1, 300)), np.arange(300)[None]):
        with pytest.raises(InputError, match=f"x holds {word} at row 250, column 1007"):
            formats.plan(a).encode_operand(array, first_column=1000)


def test_wrong_shapes_are_named():
    with pytest.raises(InputError, match=r"shape mismatch.*\(2, 3\).*\(4, 5\)"):
        multiply(np.ones((2, 3)), np.ones((4, 5)))
    with pytest.raises(InputError, match=r"2 dimensions.*\(3,\)"):
        formats.plan(np.ones(3))
    with pytest.raises(LimitError, match="16777217 columns"):
        formats.plan(np.empty((0, 2**24 + 1)))
