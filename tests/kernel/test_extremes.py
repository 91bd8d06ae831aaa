"""Every multiplying loop against Python's integers, at the limits of its types and sums."""

import tracemalloc

import numpy as np
import pytest

from sc3._core import kernel
from sc3._core.kernel import native, planes

pytestmark = pytest.mark.usefixtures("variant")

# The least and the most that one to four planes hold, and the limits of X's types.
PLANE_EDGES = [(-128 * ones, 127 * ones) for ones in (0x1, 0x101, 0x10101)]
PLANE_EDGES += [(-(2**31), 0x7F7F7F7F)]
X_RANGES = [*PLANE_EDGES, (-(2**15), 2**15 - 1), (-(2**31), 2**31 - 1)]
X_RANGES += [(low - 1, 0) for low, _ in PLANE_EDGES[:3]]
X_RANGES += [(0, high + 1) for _, high in PLANE_EDGES]


def narrowest(low, high):
    return next(t for t in ("i1", "i2", "i4") if np.iinfo(t).min <= low <= high <= np.iinfo(t).max)


def extreme(rng, low, high, shape, dtype=None):
    """Half of the entries are at the ends of the range."""
    inside = rng.integers(low, high, shape, endpoint=True)
    values = np.where(rng.random(shape) < 0.5, rng.choice([low, high], shape), inside)
    return values.astype(dtype or narrowest(low, high))


def extreme_block(rng, dtype, shape):
    return extreme(rng, np.iinfo(dtype).min, np.iinfo(dtype).max, shape)


def check(blocks, x):
    out = np.full((len(blocks), len(blocks[0]), x.shape[1]), -1, np.int64)
    kernel.Multiplier(x).multiply([kernel.Block(block) for block in blocks], out)
    assert out.tolist() == [(block.astype(object) @ x.astype(object)).tolist() for block in blocks]


@pytest.mark.parametrize(("low", "high"), X_RANGES)
@pytest.mark.parametrize("batch", [1, 2, 3, 7, 9, 41])
def test_int8_times_x_at_the_edges_of_each_number_of_planes(low, high, batch):
    rng = np.random.default_rng([-low, high, batch])
    rows, columns = rng.choice([1, 3, 5, 9]), rng.choice([16, 17, 63, 64, 65, 300])
    blocks = [extreme_block(rng, "i1", (rows, columns)) for _ in range(2)]
    check(blocks, extreme(rng, low, high, (columns, batch)))


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4"])
@pytest.mark.parametrize("batch", [1, 2, 5])
def test_every_length_of_a_short_row(dtype, batch):
    rng = np.random.default_rng(batch)
    for columns in range(1, 131):
        check([extreme_block(rng, dtype, (5, columns))], extreme_block(rng, "i1", (columns, batch)))


@pytest.mark.parametrize("columns", [16384, 16385, 16399, 140_003])
@pytest.mark.parametrize("value", [-128, 127, -0x808080, 2**31 - 1])
def test_long_rows_whose_sums_would_overflow_32_bits(columns, value):
    value = max(-(2**28), min(value, 2**28)) if columns > 2**15 else value  # to stay under 2^53
    block = np.repeat(np.array([[-128], [127], [-128], [0], [127]], np.int8), columns, axis=1)
    x, out = np.full((columns, 2), value, narrowest(value, value)), np.empty((1, 5, 2), np.int64)
    kernel.Multiplier(x).multiply([kernel.Block(block)], out)
    assert out[0].tolist() == [[int(row[0]) * value * columns] * 2 for row in block]


def test_a_long_row_meets_the_right_part_of_x():
    rng = np.random.default_rng(0)
    check([extreme_block(rng, "i1", (5, 32773))], extreme_block(rng, "i2", (32773, 1)))


@pytest.mark.parametrize(("a_type", "x_type"), [("i2", "i2"), ("i2", "i4"), ("i4", "i2")])
@pytest.mark.parametrize("batch", [1, 2, 3, 8, 9])
def test_wider_types_at_their_limits(a_type, x_type, batch):
    rng = np.random.default_rng(batch)
    block, x = extreme_block(rng, a_type, (7, 127)), extreme_block(rng, x_type, (127, batch))
    block[0], x[:, 0] = np.iinfo(a_type).min, np.iinfo(x_type).min  # 127 * 2^46 is under 2^53
    check([block], x)


@pytest.mark.parametrize("seed", range(30))
def test_tasks_that_mix_types_in_blocks_of_odd_shapes(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice([1, 2, 3, 7]), rng.choice([1, 15, 16, 33, 100])
    types = rng.choice(["i1", "i1", "i1", "i2"], rng.integers(1, 30))
    low, high = X_RANGES[rng.integers(len(X_RANGES))]
    x = extreme(rng, low, high, (shape[1], rng.choice([1, 2, 4, 11])), "i4")
    check([extreme_block(rng, dtype, shape) for dtype in types], np.asfortranarray(x))


@pytest.mark.parametrize("dtype", ["i1", "i4"])
@pytest.mark.parametrize(("rows", "batch"), [(0, 1), (3, 0)])
def test_an_empty_result(dtype, rows, batch):
    check([np.ones((rows, 64), dtype)], np.ones((64, batch), np.int8))


@pytest.mark.parametrize(("count", "edges"), list(enumerate(PLANE_EDGES, 1)))
def test_x_is_cut_into_as_few_planes_as_it_needs(count, edges):
    low, high = edges
    for top, needed in ((high, count), (high + 1, count + 1)):
        layout = planes.lay_out(kernel.Block(np.resize(np.array([low, top], "i4"), (64, 1))))
        assert (layout and layout.count) == (needed if native.loops.multiply_planes else None)


@pytest.mark.parametrize("batch", [1, 8, 9, 40, 41])
@pytest.mark.parametrize("peak", [1, 2**31 - 1])
def test_the_room_reserved_for_x_covers_its_layouts_for_all_types_together(batch, peak):
    x, out = np.full((20_000, batch), peak, np.int32), np.empty((3, 1, batch), np.int64)
    blocks = [kernel.Block(np.ones((1, len(x)), dtype)) for dtype in ("i1", "i2", "i4")]
    tracemalloc.start()
    multiplier = kernel.Multiplier(x)
    multiplier.multiply(blocks, out)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept <= kernel.layout_bytes(*x.shape) + 10_000


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("columns", [16, 1000, 1 << 20])
def test_one_vector_takes_no_more_room_than_any_master_allows_for_it(columns):
    assert 4 * columns + kernel.layout_bytes(columns, 1) <= 12 * columns + 1000
