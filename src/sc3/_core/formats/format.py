"""A matrix's format: from the user's A and X to integers, and from their product to the result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sc3._core.formats import (
    accuracy,
    complexes,
    exact,
    float_operand,
    integers,
    loss,
    norms,
    recombine,
)
from sc3._core.formats.accuracy import Accuracy
from sc3._core.formats.exact import ScaledDigits
from sc3._core.formats.float_operand import FloatOperand
from sc3._core.formats.floats import FixedPoint
from sc3._core.formats.integers import Digits
from sc3._core.formats.norms import Floats, Powers
from sc3._core.formats.settings import (
    MAX_COLUMNS,
    check_settings,
    default_rtol,
    ignore_float_errors,
)
from sc3._core.formats.tiles import bands
from sc3._core.fountain import MAX_DEGREE
from sc3._errors import InputError, LimitError

VERSION = 2
"""Part of each packet's digest. Raise it whenever `Format.encode_rows` would give other limbs."""


@dataclass(slots=True, eq=False)
class Operand:
    """X, ready for the workers."""

    integers: NDArray[Any]  # C-contiguous (columns, limb columns) of int8, int16 or int32
    cut: Digits | ScaledDigits | FloatOperand
    result_dtype: np.dtype[Any]
    first_column: int
    may_lose_digits: bool = False
    """Whether its result is worth giving to `Format.has_lost_digits`."""


@dataclass(slots=True, eq=False)
class Decoded:
    value: NDArray[Any]
    factors: tuple[Floats, ...] = ()  # of the bound: the rows', then the columns'; none if exact
    lost_digits: bool = False

    @property
    def bound_factors(self) -> Floats | None:
        return np.concatenate(self.factors) if self.factors else None


@dataclass(frozen=True, slots=True, eq=False)
class Format:
    """How one matrix is cut into limbs. It holds O(rows + columns) numbers, and not the matrix."""

    rows: int
    columns: int  # of the limbs, so two for each of a complex matrix's
    dtype: np.dtype[Any]
    rtol: float | None  # None for an integer matrix that leaves it to each float X's dtype
    modulus: int | None
    _cut: Digits | ScaledDigits | FixedPoint
    # A's accuracy, and the unit of each row's limb 0. None with a modulus or with rtol=0.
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
            return self._cut.unit.nbytes if isinstance(self._cut, ScaledDigits) else 0
        frames = len(self._floats[0].frames)
        return (12 + 8 * frames) * self.rows + 24 * (frames - 1) * self.columns

    @property
    def may_lose_digits(self) -> bool:
        return self._floats is not None

    def result_dtype(self, x_dtype: DTypeLike) -> np.dtype[Any]:
        x_dtype = np.dtype(x_dtype)
        if x_dtype == self.dtype and x_dtype.kind == "f":
            return x_dtype
        check_settings(x_dtype, None, self.modulus)
        if self.dtype.kind in "fc" or x_dtype.kind in "fc":
            return np.promote_types(self.dtype, x_dtype)
        return np.dtype(np.int64)

    @ignore_float_errors
    def encode_rows(
        self, a: NDArray[Any], start: int, stop: int, columns: slice = slice(None)
    ) -> NDArray[Any]:
        """The limbs of rows `start` to `stop` of the planned matrix, each row's together."""
        block, cut = complexes.real_columns(np.asarray(a)[start:stop], columns), self._cut
        limbs = cut.encode(block) if isinstance(cut, Digits) else cut.encode(block, start, columns)
        limbs = limbs.astype(self.limb_dtype, copy=False)
        return limbs.reshape(len(block) * self.limbs, block.shape[1])

    def expansion(self, x: NDArray[Any]) -> int:
        """How many ordinary columns one of X's costs as much as. At rtol=0 this reads X."""
        parts = 2 if self.dtype.kind == "c" or x.dtype.kind == "c" else 1
        if self.rtol != 0 or self.result_dtype(x.dtype).kind == "i":
            return parts
        cuts = (self._cut_exactly(x[:, band], band.start)[1] for band in bands(x.shape[1], len(x)))
        return parts * max((cut.limbs for cut in cuts), default=1)

    def encode_operand(self, x: NDArray[Any], first_column: int = 0) -> Operand:
        """Cut the 2-D `x`. If it is a slice of a wider X, errors count from `first_column`."""
        columns = self.columns // 2 if self.dtype.kind == "c" else self.columns
        if x.ndim != 2 or len(x) != columns:
            raise InputError(
                f"shape mismatch: the matrix has shape {(self.rows, columns)} and x has shape "
                f"{x.shape}, but x needs one row for each of the matrix's {columns} columns"
            )
        x, dtype = np.asarray(x), self.result_dtype(x.dtype)
        if dtype.kind == "i":
            assert isinstance(self._cut, Digits)
            digits = integers.for_operand(x, self._cut)
            side_by_side = digits.encode(x).reshape(len(x), digits.limbs * x.shape[1])
            return Operand(side_by_side, digits, dtype, first_column)
        if self._floats is None:
            x, scaled = self._cut_exactly(x, first_column)
            limbs = scaled.encode(x.T, 0).T.reshape(len(x), scaled.limbs * x.shape[1])
            return Operand(np.ascontiguousarray(limbs), scaled, dtype, first_column)
        if dtype.kind == "c":
            x = self._real_operand(x, first_column)
        known, rtol = self._floats[0], self.rtol or default_rtol(dtype)
        plain = float_operand.cut_vector(x, known, rtol)
        limbs, cut = plain or float_operand.cut_operand(x, known, rtol, first_column)
        return Operand(limbs, cut, dtype, first_column, not known.screen.clears(limbs, x.shape[1]))

    def decode(self, operand: Operand, y: NDArray[Any]) -> Decoded:
        """The result, from the exact product `y` of all limb rows and `operand.integers`."""
        y = y.reshape(self.rows, self.limbs, operand.integers.shape[1])
        a, x, dtype = self._cut, operand.cut, operand.result_dtype
        if isinstance(a, Digits) and a.offset:
            y = y + a.offset * operand.integers.sum(axis=0, dtype=np.int64)
        if isinstance(x, Digits):
            assert isinstance(a, Digits)
            if self.modulus is not None:
                return Decoded(recombine.modular(y, a, x, self.modulus))
            return Decoded(recombine.exact(y, a, x, self.columns, operand.first_column))
        if isinstance(x, ScaledDigits):
            return self._decode_exactly(operand, x, y)
        assert self._floats is not None
        assert not isinstance(a, ScaledDigits)
        (known, units), factors = self._floats, x.column_factors
        if dtype.kind == "c":
            factors = complexes.column_factors(factors, self.dtype)
        value = np.empty((self.rows, len(factors)), dtype)
        # An integer's limbs rise in weight, and a float's fall.
        width = -a.width if isinstance(a, Digits) else a.width
        if not recombine.rounded(y, units, width, x, complexes.side_by_side(value)):
            recombine.check_overflow(value, operand.first_column)
        return Decoded(value, (known.row_factors, factors))

    def has_lost_digits(self, a: NDArray[Any], x: NDArray[Any], result: Decoded) -> bool:
        """Whether the float `result` of `a @ x` is much less accurate than NumPy's would be."""
        rtol = self.rtol or default_rtol(result.value.dtype)
        return loss.has_lost_digits(a, x, result.value, result.factors, rtol)

    def _real_operand(self, x: NDArray[Any], first_column: int) -> NDArray[Any]:
        """Checked first, so that an error names the user's row and column."""
        if not (finite := np.isfinite(x).all(axis=0)).all():
            norms.check_finite(x.T, np.where(finite, 0.0, np.inf), "x", first_column)
        return complexes.real_operand(x, self.dtype)

    @property
    def _scaled_digits(self) -> ScaledDigits:
        if isinstance(self._cut, Digits):
            return ScaledDigits(self._cut, np.broadcast_to(np.int32(0), self.rows))
        assert isinstance(self._cut, ScaledDigits)
        return self._cut

    @ignore_float_errors
    def _cut_exactly(self, x: NDArray[Any], first_column: int) -> tuple[NDArray[Any], ScaledDigits]:
        real = self._real_operand(x, first_column)
        parts = real.shape[1] // max(x.shape[1], 1)
        return real, exact.for_operand(real, self._scaled_digits.digits, first_column, parts)

    def _decode_exactly(self, operand: Operand, x: ScaledDigits, y: NDArray[Any]) -> Decoded:
        dtype = operand.result_dtype
        value = np.empty((self.rows, len(x.unit) // (2 if dtype.kind == "c" else 1)), dtype)
        exact.join(y, self._scaled_digits, x, complexes.side_by_side(value))
        recombine.check_overflow(value, operand.first_column)
        # Factors of 0 leave only the last rounding in the bound.
        return Decoded(value, tuple(np.broadcast_to(-np.inf, (n, 1)) for n in value.shape))


@ignore_float_errors
def plan(a: NDArray[Any], *, rtol: float | None = None, modulus: int | None = None) -> Format:
    """Scan the 2-D `a`, tile by tile, and choose its format.

    A complex `a` is copied whole unless it is C-contiguous.
    """
    check_settings(a.dtype, rtol, modulus)
    if a.ndim != 2:
        raise InputError(f"the matrix must have 2 dimensions, but its shape is {a.shape}")
    rows, columns = complexes.real_shape(a.shape, a.dtype)
    if columns > MAX_COLUMNS:
        raise LimitError(f"the matrix has {columns} columns, past the limit of {MAX_COLUMNS}")
    a, dtype = np.asarray(a), a.dtype.newbyteorder("=")
    rtol = None if rtol is None else float(rtol)
    if dtype.kind in "fc":
        if rtol == 0:
            return Format(rows, columns, dtype, rtol, None, exact.for_matrix(a), None)
        rtol = rtol or default_rtol(dtype)
        fixed, known = accuracy.plan_floats(a, rtol)
        return Format(rows, columns, dtype, rtol, None, fixed, (known, Powers(fixed.unit)))
    modulus = None if modulus is None else int(modulus)
    digits = integers.for_matrix(a, modulus)
    if modulus is not None or rtol == 0:
        return Format(rows, columns, dtype, rtol, modulus, digits, None)
    rtols = [rtol] if rtol else [default_rtol(np.dtype(kind)) for kind in "fd"]
    known = accuracy.plan_integers(a, digits.limb_norm(columns), rtols)
    return Format(rows, columns, dtype, rtol, None, digits, (known, Powers(np.zeros(rows, "i4"))))
