"""The products that `sc3 kernel` times."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sc3._core import kernel
from sc3._errors import Error

_SECONDS_EACH = 0.3
_LEAST_RUNS = 3

# A worker holds float32 data as int32, in about as many bits as this.
_TYPE_AND_BITS = {"int8": ("i1", 7), "int16": ("i2", 15), "float32": ("i4", 20)}


@dataclass(frozen=True)
class Timing:
    data: str
    by: str
    seconds: float
    matrix_bytes: int


def time_all(shape: tuple[int, int], vectors: int) -> list[Timing]:
    """NumPy's comes last. Only one matrix is in memory at a time."""
    timings = [_time_kernel(data, shape, vectors) for data in _TYPE_AND_BITS]
    return [*timings, _time_numpy(shape, vectors)]


def _time_kernel(data: str, shape: tuple[int, int], vectors: int) -> Timing:
    rng, (dtype, bits) = np.random.default_rng(0), _TYPE_AND_BITS[data]
    a = rng.integers(-(2**bits), 2**bits, shape, dtype)
    x = rng.integers(-(2**bits), 2**bits, (shape[1], vectors), dtype)
    blocks, out = [kernel.Block(a)], np.zeros((1, shape[0], vectors), np.int64)
    seconds = _best_seconds(lambda: kernel.Multiplier(x).multiply(blocks, out))

    # Both sides wrap modulo 2^64. With odd weights, no single wrong entry can leave them equal.
    weights = rng.integers(0, 2**62, vectors) | 1
    if not np.array_equal(out[0] @ weights, np.einsum("ij,j->i", a, x @ weights)):
        raise Error(f"the {kernel.NAME} kernel got the {data} product wrong on this machine")
    return Timing(data, "SC3", seconds, a.nbytes)


def _time_numpy(shape: tuple[int, int], vectors: int) -> Timing:
    rng = np.random.default_rng(0)
    a, x = rng.random(shape, np.float32), rng.random((shape[1], vectors), np.float32)
    return Timing("float32", "NumPy", _best_seconds(lambda: a @ x), a.nbytes)


def _best_seconds(product: Callable[[], object]) -> float:
    times: list[float] = []
    end = time.perf_counter() + _SECONDS_EACH
    while len(times) < _LEAST_RUNS or time.perf_counter() < end:
        start = time.perf_counter()
        product()
        times.append(time.perf_counter() - start)
    return min(times)
