"""Awkward arrays, and exact answers for their products from Python's integers and fractions."""

import math
from fractions import Fraction

import numpy as np

INTEGER_DTYPES = ["bool", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"]
FLOAT_DTYPES = ["float16", "float32", "float64"]
DTYPES = INTEGER_DTYPES + FLOAT_DTYPES
COMPLEX_DTYPES = ["complex64", "complex128"]
MODULI = [2, 65537, 2**31 - 1, 2**61 - 1, 2**63 - 1]

# (rows, columns, batch)
SHAPES = [(1, 1, 1), (1, 9, 2), (7, 1, 3), (5, 6, 1), (3, 40, 4), (0, 3, 2), (3, 0, 2), (3, 4, 0)]

LAYOUTS = {
    "c": np.ascontiguousarray,
    "fortran": np.asfortranarray,
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "reversed": lambda array: np.flip(np.flip(array).copy()),
    "big-endian": lambda array: array.astype(array.dtype.newbyteorder(">")),
}


def pick(rng, options):
    options = list(options)
    return options[rng.integers(len(options))]


def integers(rng, shape, dtype, bits=None):
    """Values of up to `bits` bits (by default a random number), many of them at the extremes."""
    if np.dtype(dtype).kind == "b":
        return rng.random(shape) < 0.5
    info = np.iinfo(dtype)
    bits = int(rng.integers(1, info.bits + 1)) if bits is None else bits
    least, most = max(int(info.min), -(2**bits)), min(int(info.max), 2**bits - 1)
    array = rng.integers(least, most, shape, dtype, endpoint=True)
    for value in (least, most, 0):
        array[rng.random(shape) < 0.1] = value
    return array


def floats(rng, shape, dtype, exponents=None):
    """A 2-D array scaled as a whole, by row, by column or by entry, with some zeros.

    The binary exponents lie in the range `exponents`: by default from subnormal to largest.
    """
    info = np.finfo(dtype)
    least, most = exponents or (info.minexp - info.nmant, info.maxexp)
    span = min(pick(rng, [0, 4, 30, 100, most - least]), most - least)
    start = pick(rng, [least, most - span, int(rng.integers(least, most - span + 1))])
    varying = pick(rng, [(shape[0], 1), (1, shape[1]), shape])
    mantissas = rng.uniform(-1, 1, shape) * (1 - float(info.eps))
    mantissas[rng.random(shape) < pick(rng, [0, 0, 0.2, 0.7])] = 0
    with np.errstate(under="ignore"):
        return np.ldexp(mantissas, start + rng.integers(0, span + 1, varying)).astype(dtype)


def awkward(rng, shape, dtype, *, bits=None, exponents=None):
    """A 2-D array of any dtype in a random layout, sometimes with a row or a column of zeros."""
    if np.dtype(dtype).kind == "c":
        part = np.finfo(dtype).dtype
        array = floats(rng, (shape[0], 2 * shape[1]), part, exponents).view(dtype)
    elif np.dtype(dtype).kind == "f":
        array = floats(rng, shape, dtype, exponents)
    else:
        array = integers(rng, shape, dtype, bits)
    for lines in (array, array.T):
        if len(lines) > 1 and rng.random() < 0.25:
            lines[rng.integers(len(lines))] = 0
    return pick(rng, LAYOUTS.values())(array)


def exact(array):
    """The same values as Python integers or fractions, in an object array."""
    array = np.asarray(array)
    convert = Fraction if array.dtype.kind == "f" else int
    return np.array([convert(item) for item in array.ravel().tolist()], object).reshape(array.shape)


def _over_one_denominator(array):
    values = exact(array)
    common = math.lcm(*(value.denominator for value in values.flat))
    numerators = [value.numerator * (common // value.denominator) for value in values.flat]
    return np.array(numerators, object).reshape(values.shape), common


def exact_product(a, x, modulus=None):
    # Sums of integers are many times quicker than sums of fractions.
    (a, a_denominator), (x, x_denominator) = map(_over_one_denominator, (a, x))
    product, denominator = a @ x, a_denominator * x_denominator
    if denominator > 1:
        product = product * Fraction(1, denominator)
    return product if modulus is None else product % modulus


def exact_parts(a, x):
    """The real and the imaginary part of the product."""
    (ar, ai), (xr, xi) = ((v.real, v.imag) for v in (np.asarray(a), np.asarray(x)))
    real = exact_product(ar, xr) - exact_product(ai, xi)
    return real, exact_product(ar, xi) + exact_product(ai, xr)


def nearest(number, dtype):
    """The fraction, correctly rounded, by comparing it with the floats around it."""
    info, kind, size = np.finfo(dtype), np.dtype(dtype).type, abs(Fraction(number))
    sign, largest = -1 if number < 0 else 1, Fraction(float(info.max))
    if size >= (largest + 2**info.maxexp) / 2:
        return kind(sign * np.inf)
    with np.errstate(all="ignore"):
        guess = kind(float(min(size, largest)))
        around = {guess, np.nextafter(guess, kind(0)), np.nextafter(guess, info.max)}
    odd = {value: int(value.view(f"u{info.bits // 8}")) % 2 for value in around}
    return kind(sign) * min(around, key=lambda v: (abs(Fraction(float(v)) - size), odd[v]))


def correctly_rounded(a, x):
    dtype = np.result_type(np.asarray(a).dtype, np.asarray(x).dtype)
    part, (real, imag) = np.finfo(dtype).dtype, exact_parts(a, x)
    value = np.zeros(real.shape, dtype)
    for index in np.ndindex(real.shape):
        value.real[index] = nearest(real[index], part)
        if dtype.kind == "c":
            value.imag[index] = nearest(imag[index], part)
    return value


def assert_same_bits(value, expected):
    assert (value.dtype, value.shape) == (expected.dtype, expected.shape)
    assert value.tobytes() == expected.tobytes(), (value, expected)


def assert_accurate_complex(value, bound, a, x, rtol):
    """`assert_accurate`, with moduli, for 2-D arrays."""
    assert value.dtype == np.result_type(a.dtype, x.dtype)
    assert value.shape == bound.shape == (len(a), x.shape[1])
    (real, imag), info = exact_parts(a, x), np.finfo(value.dtype)
    errors_squared = (exact(value.real) - real) ** 2 + (exact(value.imag) - imag) ** 2
    a_squares, x_squares = (exact(v.real) ** 2 + exact(v.imag) ** 2 for v in (a, x))
    allowed_squared = np.outer(a_squares.sum(axis=1), x_squares.sum(axis=0)) * Fraction(rtol) ** 2
    rounding = (abs(exact(value.real)) + abs(exact(value.imag))) * Fraction(float(info.eps) * 1.001)
    rounding += 4 * Fraction(float(info.smallest_subnormal))
    for index, error_squared in np.ndenumerate(errors_squared):
        if bound[index] < np.inf:
            limit = Fraction(bound[index])
            assert error_squared <= limit**2, f"entry {index} is outside its bound"
            assert max(limit - rounding[index], 0) ** 2 <= allowed_squared[index], index


def fits_int64(product):
    return all(-(2**63) <= value < 2**63 for value in product.flat)


def assert_exact(value, a, x, modulus=None):
    expected = exact_product(a, x, modulus)
    assert value.dtype == np.int64
    assert value.shape == expected.shape
    assert value.tolist() == expected.tolist()


def assert_accurate(value, bound, a, x, rtol):
    """Each entry is within its bound, and the bound is within rtol plus the final rounding."""
    a, x = np.asarray(a), np.asarray(x)
    assert value.dtype == np.result_type(a.dtype, x.dtype)
    assert value.shape == bound.shape == a.shape[:1] + x.shape[1:]
    if x.ndim == 1:
        value, bound, x = value[:, None], bound[:, None], x[:, None]
    errors = abs(exact(value) - exact_product(a, x))
    a, x, info = exact(a), exact(x), np.finfo(value.dtype)
    allowed_squared = np.outer((a * a).sum(axis=1), (x * x).sum(axis=0)) * Fraction(rtol) ** 2
    rounding = abs(exact(value)) * Fraction(float(info.eps) * (1 + 1e-9))
    rounding += 4 * Fraction(float(info.smallest_subnormal))
    for index, error in np.ndenumerate(errors):
        # An infinite bound stands for one beyond float64's range.
        limit = Fraction(min(bound[index], np.finfo(np.float64).max))
        assert error <= limit or bound[index] == np.inf, f"entry {index} is outside its bound"
        excess = max(max(error, limit) - rounding[index], 0)
        assert excess**2 <= allowed_squared[index], f"entry {index} misses rtol={rtol}"
