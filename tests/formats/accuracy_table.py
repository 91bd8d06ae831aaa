"""Print the two measured tables of docs/precision.md. Run it with PYTHONPATH=tests."""

import math

import numpy as np
from sklearn.datasets import load_breast_cancer
from support import oracles
from support.limbs import multiply

from sc3._core import formats

BATCH = 4
SETTINGS = [("float32", None), ("float64", None), ("float64", 1e-13)]


def datasets(rng):
    yield "Gaussian, 16 × 8192", rng.normal(size=(16, 8192)), rng.normal(size=(8192, BATCH))
    yield "Breast cancer, 569 × 30", load_breast_cancer().data, rng.normal(size=(30, BATCH))
    units = np.logspace(-6, 6, 1000)
    a, x = rng.normal(size=(64, 1000)) * units, rng.normal(size=(1000, BATCH)) / units[:, None]
    yield "Mixed units, 64 × 1000", a, x


def relative(errors, expected):
    return f"{math.sqrt((errors**2).sum() / (expected**2).sum()):.0e}"


def exact_cost():
    rng, points = np.random.default_rng(0), np.linspace(0, 1, 200)
    gaussian = rng.normal(size=(4096, 4096))
    matrices = {
        "Gaussian float32, 4096 × 4096": np.float32(gaussian),
        "Gaussian float64, 4096 × 4096": gaussian,
        "Breast cancer, 569 × 30": load_breast_cancer().data,
        "exp(−d²/0.01) on 200 points from 0 to 1": np.exp(
            -((points[:, None] - points) ** 2) / 0.01
        ),
        "Rows that fall from 1 to 1e-300, 200 columns": np.logspace(0, -300, 200)[None],
    }
    print("| A | Limbs, A × X | Bytes for each entry of A | The same at the default `rtol` |")
    print("|---" * 4 + "|")
    for name, a in matrices.items():
        x, cells = rng.normal(size=(a.shape[1], 1)).astype(a.dtype), []
        for form in (formats.plan(a, rtol=0), formats.plan(a)):
            limbs = f"{form.limbs} × {form.encode_operand(x).integers.shape[1]}"
            cells += [limbs, form.limbs * form.limb_dtype.itemsize]
        print("| {} | {} | {} | {}, and {} |".format(name, *cells))


def accuracy():
    print("| Data | dtype | `rtol` | Limbs, A × X | Error | Bound | NumPy's error |")
    print("|---" * 7 + "|")
    for name, *arrays in datasets(np.random.default_rng(0)):
        for dtype, rtol in SETTINGS:
            a, x = (array.astype(dtype) for array in arrays)
            result, expected = multiply(a, x, rtol=rtol), oracles.exact_product(a, x)
            limbs = f"{result.plan.limbs} × {result.columns.shape[1] / BATCH:g}"
            ours, numpys = (oracles.exact(value) - expected for value in (result.value, a @ x))
            figures = [relative(part, expected) for part in (ours, result.bound, numpys)]
            print("|", " | ".join([name, dtype, f"{result.plan.rtol:g}", limbs, *figures]), "|")


if __name__ == "__main__":
    exact_cost()
    print()
    accuracy()
