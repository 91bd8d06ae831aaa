"""Choosing the scaling and the limbs that keep a float product within rtol.

With a row a and a column x cut to â and x̂, the error is (a - â)·x + â·(x - x̂). For any scaling
of A's columns that X's rows undo, Cauchy–Schwarz bounds it by

    ‖a - â‖·‖x‖ + ‖â‖·‖x - x̂‖.

We call such a scaling a *frame*. The user's own frame gives the guarantee. If A's columns differ
much in size there is a second, *levelled* frame, in which they do not, and rtol holds in both. A
float matrix is cut in the levelled frame, and an integer matrix in the user's.

X is cut in the same frame as A, and the second term is always bounded there. So a frame comes down
to two numbers that hold for all rows (`Frame.error` and `Frame.gain`), and each column of X takes
limbs until error·‖x‖ + gain·‖x - x̂‖ ≤ rtol·‖x‖ in every frame.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.formats import complexes, floats, norms
from sc3._core.formats.bounds import log2_above
from sc3._core.formats.loss import Screen, doubt_limit
from sc3._core.formats.norms import Exponents, Floats, Norms, Powers
from sc3._core.formats.settings import EXACT_LIMIT, LIMB_LIMIT, NORM_PRODUCT_LIMIT, is_wide
from sc3._errors import InputError

MAX_LIMBS = 12

_SLACK = 2.0**-45
"""Rounding that no remainder shows, relative to Σ|aⱼxⱼ| and so to the norms in any frame.

Joining the limbs takes at most 22 float64 additions, of terms whose magnitudes sum to less than
9.3·Σ|aⱼxⱼ|, and either input may have been rounded to float64: 207 units of 2**-53 in all. The
two parts of a complex entry together have up to √2 times as much.
"""

_MATRIX_SHARE = 0.7
"""A may use more than half of rtol, because its limbs cost memory and X's do not."""

_LEVEL_SPAN = 2
"""Columns whose exponents span no more than this are left as they are."""

_EXTRA_LIMBS = 3
"""The most limbs that the second frame may cost."""

_NARROW_RTOL = 1e-4
"""From here on, one limb of 16 bits may be enough."""

_NEAR_MISS = 16
"""If A's error is no more than this many times too large, bits taken from X may save A a limb."""

_USUAL_COLUMNS = 4096
_MAX_NORM = 2.0**30
UNREACHABLE = f"rtol={{}} cannot be met with {MAX_LIMBS} limbs of {{}}: give a larger rtol, or 0"


@dataclass(frozen=True, slots=True)
class Frame:
    operand_shifts: Powers | None  # for X's rows; None in the user's frame
    error: float  # at least ‖a - â‖ / ‖a‖ + _SLACK
    gain: float  # at least ‖â‖ in the frame of the cut / ‖a‖


@dataclass(slots=True)
class Accuracy:
    """What cutting a float X needs to know of A."""

    frames: list[Frame]  # the frame of the cut is first
    row_factors: Floats  # (rows, frames)
    operand_norm: float  # the most for a limb column of X
    operand_scales: list[Floats | None] | None  # each frame's powers, if they can be multiplied by
    screen: Screen
    last_limbs: int = 1  # that a lone vector took; only a hint, which changes no bit


def plan_floats(a: NDArray[Any], rtol: float) -> tuple[floats.FixedPoint, Accuracy]:
    given, a, parts = a, complexes.side_by_side(a), 2 if a.dtype.kind == "c" else 1
    row_peaks, slack = norms.peaks(a), _SLACK * math.sqrt(parts)
    norms.check_finite(given, row_peaks, "the matrix")
    columns, (limit, greatest_norm) = a.shape[1], _limits(*a.shape)
    even_norm = math.sqrt(limit)  # half of the bits, which leaves half to X
    width = floats.limb_width(even_norm, columns)
    own = norms.measure(a, row_peaks)
    shifts, sizes, weights = _levelling(a, parts), [own], None
    inverses: list[Powers | None] = [None]
    if shifts is not None:
        levelled = norms.measure_shifted(a, shifts)
        # A row that is small in the large columns grows most, and X must make up for that.
        if _largest_ratio(levelled.high, levelled.exponent, own) > 2.0 ** (_EXTRA_LIMBS * width):
            shifts = Powers(np.minimum(shifts.exponents, _EXTRA_LIMBS * width))
            levelled = norms.measure_shifted(a, shifts)
        sizes, inverses = [levelled, own], [Powers(-shifts.exponents), None]
        weights = np.ldexp(1.0, -shifts.exponents)

    # From the cheapest cut on. Each that is tried costs a pass over the matrix.
    options = [(1, even_norm, True)] if rtol >= _NARROW_RTOL else []
    options += [
        (n + 1, norm, False) for n in range(MAX_LIMBS) for norm in (even_norm, greatest_norm)
    ]
    excess = math.inf
    for limbs, norm, narrow in options:
        if norm > even_norm and excess > _NEAR_MISS:
            continue
        unit, width = floats.units(sizes[0], norm, columns), floats.limb_width(norm, columns)
        if narrow:
            unit = np.maximum(unit, floats.int16_units(a, shifts, sizes[0]))
        left = floats.remainders(a, shifts, unit, width, limbs - 1, weights=weights)
        errors = [
            _largest_ratio(remainder, unit - (limbs - 1) * width, size)
            for remainder, size in zip(left, sizes, strict=True)
        ]
        if (excess := (max(errors) + slack) / (_MATRIX_SHARE * rtol)) <= 1:
            cut = floats.FixedPoint(shifts, unit, width, limbs, narrow)
            frames, x_norm = _frames(sizes, inverses, errors, slack), _operand_norm(limit, norm)
            return cut, _accuracy(a, shifts, sizes, frames, x_norm, [rtol])
    raise InputError(UNREACHABLE.format(rtol, "the matrix"))


def plan_integers(a: NDArray[Any], limb_norm: float, rtols: Sequence[float]) -> Accuracy:
    """Prepare an integer matrix, whose limbs are exact, to meet a float X at any of `rtols`."""
    operand_norm = _operand_norm(NORM_PRODUCT_LIMIT, limb_norm)
    sizes = [norms.measure(a, norms.peaks(a))]
    inverses: list[Powers | None] = [None]
    if (shifts := _levelling(a, 1)) is not None:
        most = _EXTRA_LIMBS * floats.limb_width(operand_norm, a.shape[1])
        exponents = np.minimum(shifts.exponents, most)
        sizes.append(norms.measure_shifted(a, Powers(exponents)))
        inverses.append(Powers(-exponents))
    frames = _frames(sizes, inverses, [0.0] * len(sizes), _SLACK)
    return _accuracy(a, None, sizes, frames, operand_norm, rtols)


def _levelling(a: NDArray[Any], parts: int) -> Powers | None:
    """The exponents that lift each column to the size of the largest, if they are worth it. The
    `parts` of a complex column are lifted together."""
    peaks = norms.peaks(a.T)
    mantissas, exponents = np.frexp(peaks if parts == 1 else peaks.reshape(-1, 2).max(1).repeat(2))
    used = exponents[mantissas > 0]
    if not used.size or used.max() - used.min() <= _LEVEL_SPAN:
        return None
    # A column of zeros counts as small, so that the entries of X that it meets weigh little.
    return Powers(used.max() - np.where(mantissas > 0, exponents, used.min()))


def _largest_ratio(values: Floats, exponents: Exponents, size: Norms) -> float:
    """The most that `values * 2**exponents` is of a row's norm. Rows of zeros do not count."""
    used = size.low > 0
    ratios = np.ldexp(values[used] / size.low[used], (exponents - size.exponent)[used])
    return float(ratios.max(initial=0))


def _limits(rows: int, columns: int) -> tuple[float, float]:
    """The most for the product of a limb row's norm and a limb column's, and for the first alone.

    Long rows need more bits, and a wide matrix has them, since no packet sums its limb rows. It
    takes no more than keeps its entries of the usual size, on which the kernel is fastest.
    """
    if is_wide(rows, columns):
        return min(NORM_PRODUCT_LIMIT * columns / _USUAL_COLUMNS, EXACT_LIMIT), _MAX_NORM
    return NORM_PRODUCT_LIMIT, LIMB_LIMIT - 1


def _operand_norm(limit: float, limb_norm: float) -> float:
    # The margin makes the limit strict in spite of the rounding in each norm.
    return min(limit / limb_norm * (1 - 2.0**-30), _MAX_NORM)


def _frames(
    sizes: list[Norms], inverses: list[Powers | None], errors: list[float], slack: float
) -> list[Frame]:
    cut_norms = sizes[0].high * (1 + errors[0])
    return [
        Frame(inverse, error + slack, _largest_ratio(cut_norms, sizes[0].exponent, size))
        for size, inverse, error in zip(sizes, inverses, errors, strict=True)
    ]


def _accuracy(
    a: NDArray[Any],
    shifts: Powers | None,
    sizes: list[Norms],
    frames: list[Frame],
    operand_norm: float,
    rtols: Sequence[float],
) -> Accuracy:
    # Errors and gains are relative to the low ends of the norms, so those are the factors.
    row_factors = np.stack([log2_above(size.low, size.exponent) for size in sizes], axis=1)
    inverses = [frame.operand_shifts for frame in frames]
    scales = [inverse.values if inverse else None for inverse in inverses]
    in_range = all(inverse.values is not None for inverse in inverses if inverse)
    # X's first limb has about half of `operand_norm` or more, so this is the most that one leaves.
    one_limb = (
        frames[0].error + frames[0].gain * 2.5 * norms.rounding_norm(a.shape[1]) / operand_norm
    )
    floor = max(min(rtol, one_limb) / doubt_limit(rtol) for rtol in rtols)
    screen = Screen.of(a, shifts, sizes[0], operand_norm, floor)
    return Accuracy(frames, row_factors, operand_norm, scales if in_range else None, screen)
