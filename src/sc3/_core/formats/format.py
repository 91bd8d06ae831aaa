"""A matrix's format: from the user's A and X to integers, and from their product to the result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sc3._core.formats import accuracy, float_operand, integers, recombine
from sc3._core.formats.accuracy import Accuracy
from sc3._core.formats.float_operand import FloatOperand
from sc3._core.formats.floats import FixedPoint
from sc3._core.formats.integers import Digits
from sc3._core.formats.norms import Floats, Powers
from sc3._core.formats.settings import MAX_COLUMNS, MAX_DEGREE, default_rtol, quietly, resolve
from sc3._errors import InputError, LimitError

VERSION = 2
"""Part of each packet's digest. Raise it whenever `Format.encode_rows` would give other limbs."""


@dataclass(slots=True, eq=False)
class Operand:
    """X, ready for the workers."""

    integers: NDArray[Any]  # C-contiguous (columns, limb columns) of int8, int16 or int32
    cut: Digits | FloatOperand
    result_dtype: np.dtype[Any]
    first_column: int


@dataclass(slots=True, eq=False)
class Decoded:
    value: NDArray[Any]
    factors: tuple[Floats, ...] = ()  # of the bound: the rows', then the columns'; none if exact

    @property
    def bound_factors(self) -> Floats | None:
        return np.concatenate(self.factors) if self.factors else None


@dataclass(frozen=True, slots=True, eq=False)
class Format:
    """How one matrix is cut into limbs. It holds O(rows + columns) numbers, and not the matrix."""

    rows: int
    columns: int
    dtype: np.dtype[Any]
    rtol: float | None  # None for an integer matrix that leaves it to each float X's dtype
    modulus: int | None
    _cut: Digits | FixedPoint
    # For float results, so None with a modulus: A's accuracy, and the unit of each row's limb 0.
    _floats: tuple[Accuracy, Powers] | None

    @property
    def limbs(self) -> int:
        return self._cut.limbs

    @property
    def limb_dtype(self) -> np.dtype[Any]:
        """That of a source packet."""
        return self._cut.dtype()

    @property
    def repair_dtype(self) -> np.dtype[Any]:
        """That of a repair packet, which needs room for its sums."""
        return self._cut.dtype(MAX_DEGREE)

    @property
    def nbytes(self) -> int:
        """The most memory that it holds."""
        if self._floats is None:
            return 0
        frames = len(self._floats[0].frames)
        return (12 + 8 * frames) * self.rows + 24 * (frames - 1) * self.columns

    def result_dtype(self, x_dtype: DTypeLike) -> np.dtype[Any]:
        x_dtype = np.dtype(x_dtype)
        if x_dtype == self.dtype and x_dtype.kind == "f":
            return x_dtype
        resolve(x_dtype, None, self.modulus)
        if "f" in (self.dtype.kind, x_dtype.kind):
            return np.promote_types(self.dtype, x_dtype)
        return np.dtype(np.int64)

    @quietly
    def encode_rows(
        self, a: NDArray[Any], start: int, stop: int, columns: slice = slice(None)
    ) -> NDArray[Any]:
        """The limbs of rows `start` to `stop` of the planned matrix, each row's together."""
        block, cut = np.asarray(a)[start:stop, columns], self._cut
        limbs = cut.encode(block) if isinstance(cut, Digits) else cut.encode(block, start, columns)
        limbs = limbs.astype(self.limb_dtype, copy=False)
        return limbs.reshape(len(block) * self.limbs, block.shape[1])

    def encode_operand(self, x: NDArray[Any], first_column: int = 0) -> Operand:
        """Cut the 2-D `x`. If it is a slice of a wider X, errors count from `first_column`."""
        if x.ndim != 2 or len(x) != self.columns:
            raise InputError(
                f"shape mismatch: the matrix has shape {(self.rows, self.columns)} and x has shape "
                f"{x.shape}, but x needs one row for each of the matrix's {self.columns} columns"
            )
        x, dtype = np.asarray(x), self.result_dtype(x.dtype)
        if dtype.kind == "f":
            assert self._floats is not None
            rtol = self.rtol or default_rtol(dtype)
            plain = float_operand.cut_vector(x, self._floats[0], rtol)
            limbs, cut = plain or float_operand.cut_operand(x, self._floats[0], rtol, first_column)
            return Operand(limbs, cut, dtype, first_column)
        assert isinstance(self._cut, Digits)
        digits = integers.for_operand(x, self._cut)
        side_by_side = digits.encode(x).reshape(len(x), digits.limbs * x.shape[1])
        return Operand(side_by_side, digits, dtype, first_column)

    def decode(self, operand: Operand, y: NDArray[Any]) -> Decoded:
        """The result, from the exact product `y` of all limb rows and `operand.integers`."""
        y = y.reshape(self.rows, self.limbs, operand.integers.shape[1])
        a, x = self._cut, operand.cut
        if isinstance(a, Digits) and a.offset:
            y = y + a.offset * operand.integers.sum(axis=0, dtype=np.int64)
        if isinstance(x, Digits):
            assert isinstance(a, Digits)
            if self.modulus is not None:
                return Decoded(recombine.modular(y, a, x, self.modulus))
            return Decoded(recombine.exact(y, a, x, self.columns, operand.first_column))
        assert self._floats is not None
        known, units = self._floats
        # An integer's limbs rise in weight, and a float's fall.
        width = -a.width if isinstance(a, Digits) else a.width
        value = recombine.rounded(y, units, width, x, operand.result_dtype, operand.first_column)
        return Decoded(value, (known.row_factors, x.column_factors))


@quietly
def plan(a: NDArray[Any], *, rtol: float | None = None, modulus: int | None = None) -> Format:
    """Scan the 2-D `a`, tile by tile, and choose its format."""
    resolve(a.dtype, rtol, modulus)
    if a.ndim != 2:
        raise InputError(f"the matrix must have 2 dimensions, but its shape is {a.shape}")
    rows, columns = a.shape
    if columns > MAX_COLUMNS:
        raise LimitError(f"the matrix has {columns} columns, past the limit of {MAX_COLUMNS}")
    a, dtype = np.asarray(a), a.dtype.newbyteorder("=")
    rtol = None if rtol is None else float(rtol)
    if dtype.kind == "f":
        rtol = rtol or default_rtol(dtype)
        fixed, known = accuracy.plan_floats(a, rtol)
        return Format(rows, columns, dtype, rtol, None, fixed, (known, Powers(fixed.unit)))
    if modulus is not None:
        modulus = int(modulus)
        return Format(rows, columns, dtype, None, modulus, integers.for_matrix(a, modulus), None)
    digits = integers.for_matrix(a, None)
    known = accuracy.plan_integers(a, digits.limb_norm(columns))
    return Format(rows, columns, dtype, rtol, None, digits, (known, Powers(np.zeros(rows, "i4"))))
