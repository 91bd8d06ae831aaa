"""What the master takes on. Each limit is checked from shapes alone, before any allocation."""

from typing import Any

import numpy as np

from sc3._core.formats.settings import MAX_COLUMNS
from sc3._errors import InputError, LimitError
from sc3._rpc.arrays import Header

MAX_ROWS = 1 << 26
MAX_BATCH = 1 << 24
MAX_MATRIX_BYTES = 64 << 30
MAX_OPERAND_BYTES = 4 << 30
"""For X, for a one-shot A, and for a result at 8 bytes an entry, or 16 if it is complex."""
MAX_UNARY_ENTRIES = 1 << 19
"""In a result that comes in one message. A complex entry counts as two."""
MAX_NUMBERS = 1 << 20
"""In an array of plain numbers."""
MAX_PRODUCTS = 256
MAX_UPLOADS = 32
MAX_DOWNLOADS = 64


def check_matrix(header: Header, most_bytes: int = MAX_MATRIX_BYTES) -> None:
    if len(header.shape) != 2:
        raise InputError(
            f"the matrix must have 2 dimensions, but its shape is {header.shape}; "
            "for a single row, use reshape(1, -1)"
        )
    _at_most(header.shape[0], MAX_ROWS, "rows in a matrix")
    _check_columns(header.shape[1], header.dtype)
    _at_most(header.nbytes, most_bytes, "bytes in a matrix")


def check_product(shape: tuple[int, ...], dtype: np.dtype[Any], x: Header, *, unary: bool) -> None:
    rows, columns = shape
    if len(x.shape) not in (1, 2):
        raise InputError(f"x must be a vector or a matrix, but its shape is {x.shape}")
    if x.shape[0] != columns:
        raise InputError(
            f"shape mismatch: the matrix has shape {shape} and x has shape {x.shape}, but x needs "
            f"one row for each of the matrix's {columns} columns"
        )
    batch = x.shape[1] if len(x.shape) == 2 else 1
    parts = 2 if dtype.kind == "c" or x.dtype.kind == "c" else 1
    _check_columns(columns, dtype)
    _at_most(batch, MAX_BATCH, "vectors in a batch")
    _at_most(x.nbytes, MAX_OPERAND_BYTES, "bytes in x")
    _at_most(rows * batch * parts * 8, MAX_OPERAND_BYTES, "bytes in a result")
    if unary and rows * batch * parts > MAX_UNARY_ENTRIES:
        raise LimitError(
            f"a result of {rows * batch:,} entries is past Multiply's limit of "
            f"{MAX_UNARY_ENTRIES // parts:,}; use StreamMultiply"
        )


def _check_columns(columns: int, dtype: np.dtype[Any]) -> None:
    if dtype.kind == "c":
        _at_most(columns, MAX_COLUMNS // 2, "columns in a complex matrix")
    _at_most(columns, MAX_COLUMNS, "columns in a matrix")


def _at_most(value: int, limit: int, what: str) -> None:
    if value > limit:
        raise LimitError(f"{value:,} {what} is past the limit of {limit:,}; split it into parts")


class Gate:
    """Counts calls of one kind, and refuses those past its limit."""

    def __init__(self, limit: int, what: str) -> None:
        self._limit = limit
        self._what = what
        self.count = 0

    def __enter__(self) -> None:
        if self.count >= self._limit:
            raise LimitError(
                f"the master has its limit of {self._limit} {self._what} in flight; "
                "send fewer at once"
            )
        self.count += 1

    def __exit__(self, *_: object) -> None:
        self.count -= 1
