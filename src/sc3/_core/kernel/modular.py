"""A matrix times a vector in F_q, for the default q."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.integrity.field import matmul_mod
from sc3._core.kernel import native

_READ = frozenset(map(np.dtype, ("i1", "i2", "i4", "i8", "u8")))  # as they are


def matvec_mod61(matrix: NDArray[Any], vector: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """`matrix @ vector` modulo 2^61 − 1, for integers under 2^61 in magnitude."""
    rows, columns = matrix.shape
    if vector.shape != (columns,):
        raise ValueError(f"cannot multiply shapes {matrix.shape} and {vector.shape}")
    loop = native.loops.matvec_mod61  # absent on 32-bit machines too
    if loop is None:
        return matmul_mod(matrix, vector[:, None])[:, 0]
    matrix = np.require(matrix, matrix.dtype if matrix.dtype in _READ else np.int64, ["C", "A"])
    vector = np.require(vector, np.uint64, ["C", "A"])
    out = np.empty(rows, np.uint64)
    loop(matrix.ctypes.data, rows, columns, matrix.itemsize, vector.ctypes.data, out.ctypes.data)
    return out
