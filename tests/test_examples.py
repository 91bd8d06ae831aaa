"""Each example runs, and reaches what it says."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.spatial.distance import cdist

from sc3._core.faults import Faults

pytestmark = pytest.mark.filterwarnings("error::sc3.PrecisionWarning")

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example"])
    return lambda name: runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def test_every_example_has_a_test():
    assert {f"test_{path.stem}" for path in EXAMPLES.glob("*.py")} <= set(globals())


def test_gradient_descent(run, capsys):
    example = run("gradient_descent")
    assert example["verified"] == example["local"]
    assert example["local"][-1] < 0.3 < 1.5 < example["unchecked"][-1]
    rejected = [int(count) for count in re.findall(r"(\d+) rejected", capsys.readouterr().out)]
    assert rejected[:2] == [0, 0]
    assert sum(rejected[2:]) > 0
    assert imread("gradient-descent.png").std() > 0

    # The emulated liars are as bad as the real ones, and no worse.
    rng = np.random.default_rng(0)
    emulated = example["Unchecked"](np.zeros((64, 1), int), rng)
    errors = np.concatenate([emulated @ np.zeros((1, 1), int) for _ in range(200)])
    real = np.zeros((len(example["FLEET"]), 3200, 1), np.int64)
    for fault, results in zip(example["FLEET"], real, strict=True):
        Faults.parse([fault]).tamper(results, rng)
    assert (errors != 0).mean() == pytest.approx((real != 0).mean(), rel=0.1)
    assert errors.mean() == pytest.approx(real.mean(), rel=0.1)


def test_conjugate_gradients(run):
    example = run("conjugate_gradients")
    assert example["unconverged"] == 0
    assert example["distance"] < 1e-6


def test_nearest_neighbours(run):
    example = run("nearest_neighbours")
    distances = cdist(example["known"], example["queries"], "sqeuclidean")
    assert np.array_equal(example["nearest"], distances.argmin(axis=0))
    assert example["right"] > 0.9 * len(example["queries"])
