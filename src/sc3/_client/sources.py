"""The user's array-likes, as something that can be sent a piece at a time."""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sc3._core import formats
from sc3._errors import InputError, LimitError
from sc3._rpc import arrays
from sc3.v1 import common_pb2
from sc3.v1 import master_pb2 as pb

# The most that a master takes. It would refuse more by itself, but only after we had built an index
# of all the rows and made some of them dense.
MAX_SPARSE_EXTENT = 1 << 26
MAX_SPARSE_BYTES = 64 << 30


class _Sparse(Protocol):
    def toarray(self) -> Any: ...


MatrixLike: TypeAlias = ArrayLike | _Sparse


@dataclass(frozen=True, slots=True)
class Source:
    """A NumPy array, or a SciPy CSR array that is made dense a few rows at a time."""

    array: Any

    @classmethod
    def of(
        cls, value: object, name: str, number_format: pb.NumberFormat, *, stack: bool = False
    ) -> "Source":
        """With `stack`, a dense array may have more than two dimensions."""
        if isinstance(value, str | os.PathLike):
            raise InputError(
                f"{name} must be an array, not text or a path; load a file first, as with "
                "np.load(path, mmap_mode='r')"
            )
        modulus = number_format.modulus or None
        exact = not number_format.rtol and number_format.HasField("rtol")
        sparse = sys.modules.get("scipy.sparse")  # whoever has a sparse matrix has imported it
        if sparse and sparse.issparse(value):
            return cls(_from_sparse(sparse, value, name, modulus, exact))
        array = formats.as_array(value, name, modulus=modulus, exact=exact)
        if not (stack and array.ndim):
            _check_dimensions(array.shape, name)
        return cls(array)

    @property
    def header(self) -> arrays.Header:
        return arrays.Header(self.array.dtype, self.array.shape)

    def transposed(self) -> "Source":
        """For a stack, that of each of its matrices."""
        if isinstance(self.array, np.ndarray):
            return Source(self.array.mT if self.array.ndim > 1 else self.array)
        return Source(self.array.T.tocsr())

    def conjugated(self) -> "Source":
        return Source(self.array.conj()) if self.array.dtype.kind == "c" else self

    def fill(self, first: common_pb2.ArrayChunk, size: int) -> Iterator[bytes]:
        """Make `first` the first chunk, and return the bytes that must follow it."""
        if isinstance(self.array, np.ndarray):
            return arrays.fill(first, self.array, size)
        first.element_type, first.shape[:] = arrays.element_type(self.array.dtype), self.array.shape
        rest = self._dense_pieces(size)
        first.data = b"".join(rest) if self.header.nbytes <= size else b""
        return rest

    def _dense_pieces(self, size: int) -> Iterator[bytes]:
        rows, columns = self.array.shape
        step = max(1, size // max(1, columns * self.array.dtype.itemsize))
        for start in range(0, rows, step):
            yield from arrays.pieces(self.array[start : start + step].toarray(), size)


def _check_dimensions(shape: tuple[int, ...], name: str) -> None:
    if len(shape) not in (1, 2):
        raise InputError(
            f"{name} must be a vector or a matrix, but its shape is {shape}; "
            "reshape it to 1 or 2 dimensions"
        )


def _from_sparse(sparse: Any, matrix: Any, name: str, modulus: int | None, exact: bool) -> Any:
    _check_dimensions(matrix.shape, name)
    nbytes = arrays.Header(matrix.dtype, tuple(map(int, matrix.shape))).nbytes
    if nbytes > MAX_SPARSE_BYTES or max(matrix.shape) > MAX_SPARSE_EXTENT:
        raise LimitError(
            f"{name} is sparse, but SC3 makes it dense: its shape {matrix.shape}, or {nbytes:,} "
            f"bytes, is past the limit of {MAX_SPARSE_BYTES:,} bytes and {MAX_SPARSE_EXTENT:,} "
            "entries a side; split it into parts, or multiply it with SciPy"
        )
    if matrix.ndim == 1:
        return formats.as_array(matrix.toarray(), name, modulus=modulus, exact=exact)
    rows = sparse.csr_array(matrix)
    entries = formats.as_array(rows.data, name, modulus=modulus, exact=exact)
    return sparse.csr_array((entries, rows.indices, rows.indptr), shape=rows.shape)
