"""The compiled loops and the NumPy path, against Python's integers."""

import numpy as np
import pytest

from sc3._core import kernel
from sc3._core.integrity import Q
from sc3._core.kernel import words


def multiply(blocks, x):
    out = np.full((len(blocks), len(blocks[0]), x.shape[1]), -1, np.int64)
    kernel.Multiplier(x).multiply([kernel.Block(block) for block in blocks], out)
    return out


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("seed", range(40))
def test_blocks_of_any_shape_and_type(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.choice([1, 2, 3, 4, 5, 17, 300]), rng.choice([1, 7, 8, 65, 513, 1030])
    batch = rng.choice([1, 2, 3, 5, 6, 7, 8, 16, 17, 40, 257])
    types = [np.iinfo(rng.choice(["i1", "i2", "i4"])) for _ in range(rng.integers(1, 6))]
    blocks = [rng.integers(t.min, t.max, (rows, columns), t.dtype, endpoint=True) for t in types]
    x = rng.integers(-(2**11), 2**11, (columns, batch), np.int16)
    assert np.array_equal(multiply(blocks, x), np.array(blocks, np.int64) @ x.astype(np.int64))


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("batch", [1, 2, 16])
@pytest.mark.parametrize("sign", [1, -1])
def test_sums_just_under_2_to_the_53_are_exact(batch, sign):
    block, x = np.full((5, 1023), sign * (2**31 - 1), np.int32), np.full((1023, batch), 4097, "i4")
    expected = sign * 1023 * (2**31 - 1) * 4097
    assert 2**52 < abs(expected) < 2**53
    assert expected % 2
    assert (multiply([block], x) == expected).all()


def of_peak(rng, peak, shape):
    """Entries in range(-peak, peak), in the narrowest type."""
    return rng.integers(-peak, peak, shape).astype(np.min_scalar_type(-peak))


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("seed", range(60))
def test_wide_batches_of_any_magnitude(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.choice([1, 11, 13, 97, 200]), rng.choice([32, 33, 255, 257, 700])
    batch = rng.choice([9, 31, 32, 33, 64, 129])
    blocks = [of_peak(rng, 2 ** rng.integers(1, 23), (rows, columns)) for _ in range(2)]
    x = of_peak(rng, 2 ** rng.integers(1, 22), (columns, batch))
    assert np.array_equal(multiply(blocks, x), np.array(blocks, np.int64) @ x.astype(np.int64))


def last_peak_of_each_cut(x):
    """The largest entries of A that meet `x` in one, two and three passes."""
    for passes in (1, 2, 3):
        low, high = 0, 2**31
        while high - low > 1:
            cut = words.choose_cut(middle := (low + high) // 2, kernel.Block(x))
            low, high = (middle, high) if cut and cut.passes <= passes else (low, middle)
        if low:
            yield low


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("x_bits", [1, 7, 8, 11, 15, 16, 19, 22, 25, 30, 31])
def test_the_largest_entries_that_each_cut_takes_do_not_overflow_it(x_bits):
    def extremes(peak):
        """Those whose low and high parts are largest together, of either sign."""
        low_parts = {peak - 1, *((peak - 1 >> s << s) - (1 << s - 1) - 1 for s in (8, 11, 13, 16))}
        return [v for n in low_parts for v in (n, -n - 1) if -peak <= v < peak]

    x = np.tile(np.resize(extremes(2**x_bits), 64).astype(np.int32), (256, 1))
    for peak in (*last_peak_of_each_cut(x), 2):
        for edge in (peak, peak + 1):
            block = np.repeat(np.array(extremes(edge), np.int32)[:, None], 256, axis=1)
            assert np.array_equal(multiply([block], x)[0], block.astype(int) @ x.astype(int))


@pytest.mark.skipif(kernel.NAME != "avx512", reason="it needs a CPU with AVX-512 VNNI")
@pytest.mark.parametrize(("a_bits", "x_bits", "passes"), [(7, 7, 1), (15, 15, 2), (22, 20, 3)])
def test_bytes_residues_and_floats_reach_the_16_bit_loop(a_bits, x_bits, passes):
    x = kernel.Block(np.full((256, 64), -(2**x_bits), np.int32))
    assert words.choose_cut(2**a_bits, x).passes == passes


@pytest.mark.usefixtures("variant")
def test_one_x_meets_blocks_that_grow_and_shrink():
    rng = np.random.default_rng(0)
    x = of_peak(rng, 2**12, (300, 64))
    multiplier, out = kernel.Multiplier(x), np.empty((1, 5, 64), np.int64)
    for bits in (3, 14, 3, 20, 14, 30, 3):
        block = of_peak(rng, 2**bits, (5, 300))
        multiplier.multiply([kernel.Block(block)], out)
        assert np.array_equal(out[0], block.astype(np.int64) @ x.astype(np.int64))


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("columns", [1, 15, 16, 17, 31, 1000])
def test_products_mod_q(columns):
    rng = np.random.default_rng(columns)
    matrix = rng.integers(-Q, Q, (6, columns), endpoint=True)
    matrix[0], matrix[1], matrix[2] = Q, -Q + 1, 0
    for vector in (rng.integers(0, Q, columns, np.uint64), np.full(columns, Q - 1, np.uint64)):
        narrow = (matrix.astype(dtype)[::-1] for dtype in ("i1", "u1", "i2", "i4", "u4", ">i8"))
        for array in (matrix, abs(matrix).astype(np.uint64), *narrow):
            expected = array.astype(object) @ vector.astype(object) % Q
            assert kernel.matvec_mod61(array, vector).tolist() == expected.tolist()


def test_shapes_that_would_overrun_memory_are_refused():
    multiplier, block = (
        kernel.Multiplier(np.ones((8, 1), "i1")),
        kernel.Block(np.ones((2, 8), "i1")),
    )
    with pytest.raises(ValueError, match="do not fit"):
        multiplier.multiply([block], np.empty((1, 3, 1), np.int64))
    with pytest.raises(ValueError, match="do not fit"):
        multiplier.multiply([kernel.Block(np.ones((2, 7), "i1"))], np.empty((1, 2, 1), np.int64))
    with pytest.raises(ValueError, match="cannot be float32"):
        kernel.Block(np.ones((2, 8), "f4"))
    with pytest.raises(ValueError, match="cannot multiply"):
        kernel.matvec_mod61(np.ones((2, 8), "i8"), np.ones(7, "u8"))


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "i8"])
@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 17, 1), (2, 40, 2), (3, 5, 70)])
def test_a_fold_is_exact_and_refuses_any_entry_at_the_limit(dtype, shape):
    rng, limit = np.random.default_rng(shape), min(2**53, np.iinfo(dtype).max)
    blocks = rng.choice([1 - limit, limit - 1, 0, 5], shape).astype(dtype)
    s, u = (rng.choice([Q - 1, Q - 2, 1], count).astype(np.uint64) for count in shape[1:])
    columns = u.astype(object) if shape[2] > 1 else np.ones(1, object)
    expected = (blocks.astype(object) @ columns @ s.astype(object) % Q).tolist()
    u = u if shape[2] > 1 else None
    assert kernel.fold_mod61(blocks, s, u, limit) == expected
    assert kernel.fold_mod61(np.asfortranarray(blocks), s, u, limit) == expected
    for value in (limit, -limit, np.iinfo(dtype).min, np.iinfo(dtype).max):
        for place in (0, blocks.size // 2, -1):
            spoilt = blocks.copy()
            spoilt.flat[place] = value
            assert kernel.fold_mod61(spoilt, s, u, limit) is None
    with pytest.raises(ValueError, match="do not fit"):
        kernel.fold_mod61(blocks, s[1:], u, limit)
    with pytest.raises(ValueError, match="uint64 cannot be folded"):
        kernel.fold_mod61(blocks.astype("u8"), s, u, limit)
