"""The bits depend on the values alone: not on layout, tiling, or a column's neighbours."""

import hashlib
import tracemalloc

import numpy as np
import pytest
from support import oracles
from support.limbs import multiply

from sc3._core import formats
from sc3._core.formats import tiles

KINDS = [
    ("float32", "float32", None),
    ("float64", "float64", None),
    ("float16", "int32", None),
    ("int64", "float64", None),
    ("int32", "int16", None),
    ("int64", "uint64", 2**61 - 1),
]


def problems(a_dtype, x_dtype, count):
    rng = np.random.default_rng(3)
    for _ in range(count):
        yield tuple(
            oracles.awkward(
                rng, shape, dtype, exponents=(-1074, 400) if dtype == "float64" else (-14, 12)
            )
            for shape, dtype in [((21, 37), a_dtype), ((37, 18), x_dtype)]
        )


def bits(result):
    parts = (result.limbs, result.columns, result.value, result.factors)
    return [part.tobytes() for part in parts if part is not None]


@pytest.mark.parametrize(("a_dtype", "x_dtype", "modulus"), KINDS)
def test_layout_and_tile_size_change_nothing(monkeypatch, a_dtype, x_dtype, modulus):
    for a, x in problems(a_dtype, x_dtype, 4):
        expected = bits(multiply(a, x, modulus=modulus))
        for size, layout in zip([16, 50, 100, 400, 2**17], oracles.LAYOUTS.values(), strict=True):
            with monkeypatch.context() as patch:
                patch.setattr(tiles, "TILE_ENTRIES", size)
                patch.setattr(tiles, "_COLUMN_RUN", 17)
                result = multiply(layout(a), layout(x), modulus=modulus, y_dtype=np.float64)
            assert bits(result) == expected


@pytest.mark.parametrize(("a_dtype", "x_dtype", "modulus"), KINDS)
def test_a_column_does_not_depend_on_its_batch(a_dtype, x_dtype, modulus):
    for a, x in problems(a_dtype, x_dtype, 6):
        whole = multiply(a, x, modulus=modulus)
        parts = [multiply(a, part, modulus=modulus) for part in np.hsplit(x, [1, 2, 5, 5])]
        assert np.hstack([part.value for part in parts]).tobytes() == whole.value.tobytes()
        if whole.factors is not None:
            columns = [part.factors[len(a) :] for part in parts]
            joined = np.concatenate([parts[0].factors[: len(a)], *columns])
            assert np.array_equal(joined, whole.factors)


def test_only_the_columns_that_need_more_limbs_get_them():
    a, x = np.diag([1.0, 1e20]), np.array([[0, 1 / 3, 0, 1], [1, 1 / 7, 0, 1e-9 / 3]])
    alone = [multiply(a, column).columns.shape[1] for column in np.hsplit(x, 4)]
    result = multiply(a, x)
    assert len(set(alone)) > 2
    assert result.columns.shape[1] == sum(alone)
    oracles.assert_accurate(result.value, result.bound, a, x, 1e-10)


@pytest.mark.parametrize(("a_dtype", "x_dtype", "modulus"), KINDS)
def test_rows_encode_alike_in_any_blocks(a_dtype, x_dtype, modulus):
    a, _ = next(problems(a_dtype, x_dtype, 1))
    plan = formats.plan(a, modulus=modulus)
    blocks = [plan.encode_rows(a, *ends) for ends in [(0, 1), (1, 1), (1, 13), (13, 21)]]
    assert np.array_equal(np.concatenate(blocks), plan.encode_rows(a, 0, 21))


def test_the_bits_are_those_recorded_for_this_version():
    """Workers cache limbs under VERSION. This also compares each machine with the recording one."""
    words = np.frombuffer(hashlib.shake_128(b"formats").digest(8 * 6000), "<i8").reshape(20, 300)
    plain = np.ldexp((words >> 11).astype(np.float64), -52)
    mixed = np.ldexp(plain, np.arange(300) % 41)
    digest = hashlib.sha256()
    for a, x, modulus in [
        (np.float32(plain), np.float32(plain), None),
        (mixed, plain, None),
        (words >> 30, plain, None),
        (words, words, 2**61 - 1),
    ]:
        digest.update(b"".join(bits(multiply(a, x[:3].T, modulus=modulus))))
    assert (formats.VERSION, digest.hexdigest()[:16]) == (2, "b884eac509ddd164")


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(("dtype", "modulus"), [("f4", None), ("i4", None), ("i4", 65537)])
def test_a_memory_map_is_never_held_whole(tmp_path, transposed, dtype, modulus):
    a = np.memmap(tmp_path / "a", dtype, "w+", shape=(2048, 4096))
    a[:] = np.arange(4096) * 1000
    a = a.T if transposed else a
    tracemalloc.start()
    try:
        formats.plan(a, modulus=modulus).encode_rows(a, 100, 132)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < a.nbytes / 10


@pytest.mark.parametrize("rtol", [0.5, 1e-5, 1e-10, 1e-13])
@pytest.mark.parametrize("a_dtype", ["float64", "int64"])
@pytest.mark.parametrize("span", [1, 12])
def test_a_lone_vector_is_cut_like_a_column_of_a_batch(a_dtype, rtol, span):
    rng = np.random.default_rng(5)
    for columns in [1, 2, 300, 8192] * 8:
        a = rng.uniform(1e5, 2e5, (2, columns)) * 2.0 ** rng.integers(span, size=columns)
        plan = formats.plan(a.astype(a_dtype), rtol=rtol)
        awkward = oracles.awkward(rng, (columns, 1), oracles.pick(rng, oracles.FLOAT_DTYPES))
        # Each needs other limbs than the one before.
        for x in (rng.standard_normal((columns, 1)), np.ones((columns, 1)), awkward):
            alone, twice = plan.encode_operand(x), plan.encode_operand(np.hstack([x, x]))
            assert np.array_equal(alone.integers, twice.integers[:, ::2])
            assert alone.cut.unit.exponents[0] == twice.cut.unit.exponents[0]
            assert np.array_equal(alone.cut.column_factors, twice.cut.column_factors[:1])
