"""The checks cover the integer product, and not the compiled loops that lead to it and from it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core import formats, kernel
from sc3._errors import Error

_ROWS, _COLUMNS, _BATCH = 5, 67, 37  # not multiples of any vector width
_MODULUS = 2**61 - 1


def check_formats() -> None:
    """Compare small products, taken through the number formats, with Python's integers."""
    a, x = _scrambled(_ROWS, _COLUMNS), _scrambled(_COLUMNS, _BATCH)
    exact = a.astype(object) @ x.astype(object)
    right = {"residues": (_product(a, x, _MODULUS) == exact % _MODULUS).all()}
    for dtype, rtol in (("float32", 2e-5), ("float64", 2e-10)):
        right[dtype] = True
        for batch in (1, _BATCH):  # one vector has a loop of its own
            y = _product(a.astype(dtype) / 2**40, x[:, :batch].astype(dtype), None)
            error = y - exact[:, :batch] / 2**40
            right[dtype] &= (abs(error) <= rtol * _COLUMNS * 2.0 ** (2 * 61 - 40) / 3).all()
    if wrong := [name for name, passed in right.items() if not passed]:
        raise Error(
            f"this machine got a test product wrong ({', '.join(wrong)}; kernel {kernel.NAME}); "
            "check its memory, and reinstall SC3 with another compiler"
        )


def _product(a: NDArray[Any], x: NDArray[Any], modulus: int | None) -> NDArray[Any]:
    form = formats.plan(a, modulus=modulus)
    operand = form.encode_operand(x)
    y = form.encode_rows(a, 0, len(a)).astype(np.int64) @ operand.integers.astype(np.int64)
    return form.decode(operand, y).value.astype(object)


def _scrambled(rows: int, columns: int) -> NDArray[np.int64]:
    """Residues, spread evenly."""
    values = [pow(3, 40 + index, _MODULUS) for index in range(rows * columns)]
    return np.array(values, np.int64).reshape(rows, columns)
