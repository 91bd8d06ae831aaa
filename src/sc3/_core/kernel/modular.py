"""Products with vectors in F_q, for the default q."""

from collections.abc import Set
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sc3._core.integrity.field import matmul_mod
from sc3._core.kernel import native
from sc3._core.kernel.native import address

_READ = frozenset(map(np.dtype, ("i1", "i2", "i4", "i8", "u8")))  # as they are
_RESIDUES = frozenset([np.dtype("u8")])


def matvec_mod61(matrix: NDArray[Any], vector: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """`matrix @ vector` modulo 2^61 − 1, for integers under 2^61 in magnitude.

    A `vector` of the matrix's own shape holds a vector for each row.
    """
    rows, columns = matrix.shape
    if vector.shape not in ((columns,), matrix.shape):
        raise ValueError(f"cannot multiply shapes {matrix.shape} and {vector.shape}")
    stride = columns if vector.ndim == 2 else 0
    loop = native.loops.matvec_mod61  # absent on 32-bit machines too
    if loop is None and vector.ndim == 2:
        pairs = zip(matrix, vector, strict=True)
        return np.array([matmul_mod(row[None], own[:, None])[0, 0] for row, own in pairs], "u8")
    if loop is None:
        return matmul_mod(matrix, vector[:, None])[:, 0]
    matrix, vector = _plain(matrix, _READ, np.int64), _plain(vector, _RESIDUES, np.uint64)
    out = np.empty(rows, np.uint64)
    loop(address(matrix), rows, columns, matrix.itemsize, address(vector), stride, address(out))
    return out


def fold_mod61(
    blocks: NDArray[Any], s: NDArray[np.uint64], u: NDArray[np.uint64] | None, limit: int
) -> list[int] | None:
    """sᵀ·Y·u modulo 2^61 − 1 for each block Y of signed integers. Without u, Y has one column.

    None unless every entry is under `limit`, which is at most 2^61, in magnitude.
    """
    count, height, batch = blocks.shape
    if s.shape != (height,) or (batch,) != ((1,) if u is None else u.shape):
        raise ValueError(f"the secrets do not fit blocks of shape {blocks.shape}")
    if blocks.dtype.kind != "i":
        raise ValueError(f"blocks of {blocks.dtype} cannot be folded")
    out, loop = np.empty(count, np.uint64), native.loops.fold_mod61
    if loop is None:
        if not -limit < int(blocks.min()) <= int(blocks.max()) < limit:
            return None
        rows = blocks if u is None else matvec_mod61(blocks.reshape(-1, batch), u)
        out = matvec_mod61(rows.reshape(count, height), s)
    else:
        blocks, s = _plain(blocks, _READ, np.int64), _plain(s, _RESIDUES, np.uint64)
        u = u if u is None else _plain(u, _RESIDUES, np.uint64)
        secrets = address(s), u if u is None else address(u)
        if not loop(address(blocks), *blocks.shape, blocks.itemsize, *secrets, limit, address(out)):
            return None
    folded: list[int] = out.tolist()
    return folded


def _plain(array: NDArray[Any], dtypes: Set[np.dtype[Any]], otherwise: DTypeLike) -> NDArray[Any]:
    """The array as C reads it: contiguous, aligned, and of one of these types."""
    flags = array.flags
    if array.dtype in dtypes and flags.c_contiguous and flags.aligned:
        return array
    return np.array(array, array.dtype if array.dtype in dtypes else otherwise, order="C")
