"""Which products count as having lost digits."""

import math
from fractions import Fraction

import numpy as np
import pytest
from sklearn import datasets
from support import oracles
from support.limbs import multiply

INEXACT = ["float32", "float64", *oracles.COMPLEX_DTYPES]


def gaussian(rng, shape, dtype):
    imaginary = 1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else 0
    return (rng.standard_normal(shape) + imaginary).astype(dtype)


def check(a, x, rtol):
    """A product is flagged only if an error passes √rtol·S, and surely if one is ten times that."""
    result = multiply(a, x, rtol=rtol)
    info = np.finfo(result.value.dtype)
    errors = abs(oracles.exact(result.value) - oracles.exact_product(a, x))
    terms, allowed = abs(oracles.exact(a)) @ abs(oracles.exact(x)), math.sqrt(rtol)
    if result.lost:
        assert (errors > terms * Fraction(0.999 * min(allowed, 0.5))).any()
    else:
        most = Fraction(1.001 * (min(10 * allowed, 0.5) + float(info.eps)))
        assert (errors <= terms * most + 2 * Fraction(float(info.smallest_subnormal))).all()
    return result.lost


def random_problem(rng):
    rows, columns, batch = oracles.pick(rng, [*oracles.SHAPES, (4, 150, 2), (2, 2, 2)])
    a_dtype = oracles.pick(rng, ["float32", "float64", "int16"])
    a = oracles.awkward(rng, (rows, columns), a_dtype, exponents=(-70, 30))
    x = oracles.awkward(rng, (columns, batch), oracles.pick(rng, INEXACT[:2]), exponents=(-70, 30))
    if rng.random() < 0.5:  # the large entries of a row miss those of a column
        a = a * (rng.random(a.shape) < 0.3)
        x = x * (10 ** -rng.uniform(0, 16, x.shape)).astype(x.dtype)
    return a, x, oracles.pick(rng, [1e-2, 1e-5, 1e-10, 1e-13])


def test_the_flag_agrees_with_fractions():
    rng = np.random.default_rng(0)
    assert 10 < sum(check(*random_problem(rng)) for _ in range(300)) < 150


@pytest.mark.parametrize("dtype", INEXACT)
@pytest.mark.parametrize("shape", [(512, 512), (100, 4096), (5000, 30), (8, 20_000)])
@pytest.mark.parametrize("rtol", [None, 1e-3])
def test_the_screen_alone_clears_gaussian_data(dtype, shape, rtol):
    rng = np.random.default_rng(shape)
    a, x = gaussian(rng, shape, dtype), gaussian(rng, (shape[1], 16), dtype)
    for operand in (x, x[:, :1].copy()):
        assert multiply(a, operand, rtol=rtol, y_dtype=np.float64).screened


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", ["breast_cancer", "diabetes", "digits", "iris", "wine"])
def test_real_tables_lose_nothing(dtype, name):
    table = getattr(datasets, f"load_{name}")().data.astype(dtype)
    rng = np.random.default_rng(0)
    for a in (table, table.T, table - table.mean(axis=0)):
        for x in (gaussian(rng, (a.shape[1], 8), dtype), a[:8].T, np.ones((a.shape[1], 1), dtype)):
            assert not multiply(a, x).lost


@pytest.mark.parametrize("dtype", INEXACT)
def test_zeros_and_cancellation_are_no_loss(dtype):
    rng = np.random.default_rng(1)
    a = gaussian(rng, (200, 300), dtype)
    null = np.linalg.svd(a)[2][-3:].conj().T
    sparse = a * (rng.random(a.shape) < 0.02)
    for left, x in [(a, null), (a, 0 * null), (sparse, sparse[:5].T), (0 * a, null)]:
        assert not multiply(left, x).lost


@pytest.mark.parametrize("dtype", ["float64", "complex64"])
@pytest.mark.parametrize("tiny_in", ["a", "x"])
@pytest.mark.parametrize(
    ("rows", "columns", "batch"), [(40_000, 4, 1), (300, 600, 9), (2, 4, 140_000)]
)
def test_one_lost_entry_among_many_is_found(dtype, tiny_in, rows, columns, batch):
    rng = np.random.default_rng(2)
    a, x = gaussian(rng, (rows, columns), dtype), gaussian(rng, (columns, batch), dtype)
    half = columns // 2
    a[-1, :half] *= 1e-20 if tiny_in == "a" else 0
    x[half:, -1] *= 1e-20 if tiny_in == "x" else 0
    assert multiply(a, x, y_dtype=np.float64).lost
    a[-1, :half] = x[half:, -1] = 0
    assert not multiply(a, x, y_dtype=np.float64).lost


@pytest.mark.parametrize(("count", "lost"), [(2, False), (50, True)])
def test_a_few_entries_may_be_poor_by_chance_but_not_many(count, lost):
    x = np.ones((512, 1), "f4")
    x[:count] = 2.0**-13 * 1.01
    result = multiply(np.eye(512, dtype="f4"), x)
    assert 1e-5**0.5 < abs(result.value / x - 1).max() < 10 * 1e-5**0.5
    assert result.lost == lost


def test_underflow_that_numpy_shares_is_no_loss():
    assert not multiply(np.float32([[1e-30, 0]]), np.float32([[1e-30], [1]])).lost
