"""The formats' compiled loops give the bits of their NumPy twins, and the right answer."""

import numpy as np
import pytest
from support import oracles
from support.limbs import multiply

import sc3
from sc3._core.kernel import native
from sc3.master._matrices.self_test import check_formats

pytestmark = pytest.mark.usefixtures("variant")


def bits(a, x, **settings):
    try:
        result = multiply(a, x, **settings)
    except sc3.InputError as error:
        return str(error), None
    parts = (result.limbs, result.columns, result.value, result.factors)
    return [part.tobytes() for part in parts if part is not None], result


def same_as_numpy(a, x, **settings):
    compiled, result = bits(a, x, **settings)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(native, "loops", native.Loops("numpy"))
        assert compiled == bits(a, x, **settings)[0]
    return result


def shapes(rng):
    rows, columns, batch = (int(rng.choice([1, 3, 4, 17, 70])) for _ in range(3))
    return (rows, columns), (columns, batch)


@pytest.mark.parametrize("seed", range(30))
def test_floats(seed, variant):
    rng = np.random.default_rng(seed)
    dtype, rtol = oracles.pick(rng, [("f4", 1e-5), ("f4", 1e-12), ("f8", 1e-5), ("f8", 1e-13)])
    a, x = (rng.standard_normal(shape).astype(dtype) for shape in shapes(rng))
    if seed % 3 == 1:  # columns in mixed units, and ties
        a, x = a * 2.0 ** rng.integers(-20, 20, len(x)).astype(dtype), np.rint(x * 2**22) / 2
    if seed % 3 == 2:
        a, x = (oracles.awkward(rng, array.shape, np.dtype(dtype).name) for array in (a, x))
    for layout in (np.ascontiguousarray, np.asfortranarray, lambda m: np.hstack([m, m])[:, :-1]):
        arrays = (layout(m)[:, : m.shape[1]] for m in (a, x))
        result = same_as_numpy(*arrays, rtol=rtol)
        if result and variant == "numpy":  # the others have just given the same bits
            oracles.assert_accurate(result.value, result.bound, a, x, rtol)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("length", [1, 2, 33, 1000, 40_000])
def test_one_vector(dtype, length):
    rng = np.random.default_rng(length)
    a = rng.uniform(1, 2, (2, length)).astype(dtype)
    awkward = [oracles.awkward(rng, (length, 1), np.dtype(dtype).name) for _ in range(6)]
    ties = np.rint(rng.standard_normal((length, 1)) * 2**22) / 2
    for x in (rng.standard_normal((length, 1)), ties, ties * 0, ties * np.nan, *awkward):
        for rtol in (1e-3, 1e-5):
            same_as_numpy(a, x.astype(dtype), rtol=rtol)


@pytest.mark.parametrize("bad", [np.nan, -np.nan, np.inf, -np.inf, 3e38])
@pytest.mark.parametrize("order", "CF")
def test_nan_infinity_and_overflow_are_refused_in_the_same_words(bad, order):
    good = np.full((40, 40), 2, np.float32, order)
    spoilt = good.copy(order)
    spoilt[33, 7] = bad
    assert same_as_numpy(spoilt, good) is None
    assert same_as_numpy(good, spoilt) is None


@pytest.mark.parametrize("modulus", [None, 2, 3, 65537, 2**31 - 1, 2**32, 2**61 - 1, 2**63 - 1])
@pytest.mark.parametrize("span", ["reduced", "centred", "any"])
def test_integers_and_residues(modulus, span):
    rng, size = np.random.default_rng(7), modulus or 2**27
    low, high = {
        "reduced": (0, size - 1),
        "centred": (size // 2 - size + 1, size // 2),
        "any": (-(2**63), 2**63 - 1) if modulus else (-5, 300),
    }[span]
    a, x = (rng.integers(low, high, shape, endpoint=True) for shape in [(5, 300), (300, 260)])
    a[0], a[1], x[:, 0], x[:, 1], x[0, 2], a[2, 0] = low, high, low, high, size // 2, size // 2
    result = same_as_numpy(a, x, modulus=modulus)
    assert result.value.tolist() == oracles.exact_product(a, x, modulus).tolist()


@pytest.mark.parametrize("broken", ["cut", "unscale", "split", "join"])
def test_the_masters_start_up_check_fails_just_when_a_loop_is_broken(monkeypatch, broken):
    check_formats()
    if loop := getattr(native.loops, broken):

        def off_by_one_line(first, count, *rest):
            loop(first, count, *rest)
            return loop(first + 8, count - 1, *rest)

        monkeypatch.setattr(native.loops, broken, off_by_one_line)
        with pytest.raises(sc3.Error, match="got a test product wrong"):
            check_formats()
