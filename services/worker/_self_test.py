"""A worker whose CPU or BLAS miscalculates should say so, not be taken for a liar."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core import kernel
from sc3._errors import Error

_ROWS, _COLUMNS = 37, 1031  # not multiples of any vector width
_BATCHES = (1, 2, 3, 4, 5, 6, 7, 8, 33, 257)  # the narrow loop's widths; the wide loop or BLAS
_VECTORS = 33  # a wider batch repeats them, since the integer product is slow


def check_arithmetic() -> None:
    """Compare the kernels, on sums of 49 bits, with NumPy's integer product, which has no BLAS."""
    a = _scrambled(_ROWS * _COLUMNS, 31).reshape(_ROWS, _COLUMNS)
    x = _scrambled(_COLUMNS * _VECTORS, 11).reshape(_COLUMNS, _VECTORS).astype(np.int16)
    for values, dtype in ((a, "i4"), (a >> 11, "i4"), (-a >> 16, "i2"), (a >> 24, "i1")):
        _check(values.astype(dtype), x, _BATCHES)  # each size takes another way through the loops
    for bits in (7, 15, 23, 31):  # for a block of int8, X is cut into one to four planes
        x = _scrambled(_COLUMNS * 3, bits).reshape(_COLUMNS, 3).astype(np.int32)
        _check((a >> 24).astype(np.int8), x, (1, 2, 3))


def _check(block: NDArray[Any], x: NDArray[Any], batches: tuple[int, ...]) -> None:
    right = block.astype(np.int64) @ x.astype(np.int64)
    for batch in batches:
        vectors, out = np.arange(batch) % x.shape[1], np.empty((1, _ROWS, batch), np.int64)
        kernel.Multiplier(x[:, vectors]).multiply([kernel.Block(block)], out)
        if not np.array_equal(out[0], right[:, vectors]):
            raise Error(
                f"this machine got a test product wrong ({block.dtype}, {batch} vectors, "
                f"kernel {kernel.NAME}); check its memory, and its NumPy and BLAS builds"
            )


def _scrambled(count: int, bits: int) -> NDArray[np.int64]:
    """Mostly positive, so that sums grow large, but with signs to get wrong."""
    golden = np.uint64(0x9E3779B97F4A7C15)
    values = np.arange(1, count + 1, dtype=np.uint64) * golden >> np.uint64(64 - bits)
    return values.astype(np.int64) - (1 << bits - 4)
