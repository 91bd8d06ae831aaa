"""The delay over shapes, types, batches and numbers of matrices, beside the bytes that it takes."""

import itertools
from functools import partial

import numpy as np
from measure import checked, fleet, race
from sheet import Sheet

import sc3

ENTRIES = 10**7
ROWS = (1, 10, 100, 3162, 10**5, 10**6, 10**7)
DTYPES = ("bool", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8")
BATCHES = (1, 2, 4, 8, 9, 16, 64, 256, 1024)
BATCHED = (((3162, 3162), "f4"), ((3162, 3162), "i1"), ((40_000, 250), "f4"), ((250, 40_000), "f4"))
COUNTS = (1, 10, 100, 1000, 2000)


def _array(shape: tuple[int, ...], dtype: str, seed: int = 0) -> np.ndarray:
    """Gaussian floats, or integers over their type's range, up to 31 bits."""
    rng = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return (rng.standard_normal(shape, np.float32 if dtype != "f8" else dtype) / 2).astype(
            dtype
        )
    info = np.iinfo("u1" if dtype == "bool" else dtype)
    low, high = (0, 1) if dtype == "bool" else (max(info.min, -(2**31)), min(info.max, 2**31 - 1))
    return rng.integers(low, high, shape, endpoint=True).astype(dtype)


def _operand(a: np.ndarray, batch: int) -> np.ndarray:
    """Of the matrix's own type if that is a float, and otherwise int8."""
    return _array((a.shape[1], batch), a.dtype.str[1:] if a.dtype.kind == "f" else "i1", 1)


def _point(matrix: sc3.Matrix, a: np.ndarray, x: np.ndarray) -> tuple[int, float]:
    """The bytes of A, X and the result, and the median delay."""
    call = checked(partial(matrix.__matmul__, x), a, x)
    (timing,) = race(call, seconds=0.45, least=3)
    return a.nbytes + x.nbytes + call().nbytes, timing.median


def sweep(sheet: Sheet) -> None:
    with fleet(["honest"] * 2) as running:
        put = running.client.put
        for dtype, rows in itertools.product(DTYPES, ROWS):
            a = _array((rows, ENTRIES // rows), dtype)
            point = _point(put(a, "a"), a, _operand(a, 1))
            sheet.sweeps.add("Rows, of 10⁷ entries", np.dtype(dtype).name, rows, *point)
        for shape, dtype in BATCHED:
            a = _array(shape, dtype)
            matrix, series = put(a, "a"), f"{a.dtype}, {shape[0]:,} × {shape[1]:,}"
            for batch in BATCHES:
                sheet.sweeps.add("Vectors", series, batch, *_point(matrix, a, _operand(a, batch)))
        calls, x = [], _array((256,), "f4")
        for count in COUNTS:
            for seed in range(len(calls), count):
                a = _array((256, 256), "f4", seed)
                calls.append(checked(partial(put(a).__matmul__, x), a, x))
            turns = itertools.cycle(calls)
            (timing,) = race(lambda: next(turns)(), seconds=max(2, count / 400))  # noqa: B023
            sheet.sweeps.add("Matrices in turn", "float32, 256²", count, a.nbytes, timing.median)


CASES = {"sweep": sweep}
