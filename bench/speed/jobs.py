"""Three whole jobs, written so that NumPy, SC3 and Ray run the same code.

Each step of a job calls `part` on every shard of the matrix's rows, and then `join` on what they
return. NumPy and SC3 have one shard. Ray has one on each actor, so it sends back only what the job
needs: a gradient, or the best match.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

STEPS = 30

Step = Callable[[np.ndarray], Any]


class Job:
    name: str
    shapes: tuple[tuple[int, int], ...]
    """From small to large."""
    plotted: tuple[int, int]
    """The shape that runs on every number of devices."""
    transposes = False
    room = 1.0
    """The most of the matrix that one device has memory for."""

    matrix: np.ndarray
    labels: np.ndarray
    """One for each row. A shard's labels stay with it."""

    def __str__(self) -> str:
        rows, columns = self.matrix.shape
        return f"{self.name}, {rows:,} × {columns:,} {self.matrix.dtype}"

    @property
    def products(self) -> int:
        return STEPS * (1 + self.transposes)

    def run_whole(self, a: Any) -> np.ndarray:
        return self.run(lambda x: self.join([self.part(a, self.labels, x)]))

    @staticmethod
    def part(a: Any, labels: np.ndarray, x: np.ndarray) -> Any:
        raise NotImplementedError

    @staticmethod
    def join(parts: list[Any]) -> Any:
        raise NotImplementedError

    def run(self, step: Step) -> np.ndarray:
        raise NotImplementedError

    @staticmethod
    def error(answer: np.ndarray, right: np.ndarray) -> float:
        return float(np.linalg.norm(answer.astype(np.float64) - right) / np.linalg.norm(right))


class GradientDescent(Job):
    """Least squares."""

    name = "Gradient descent"
    shapes = (16_384, 512), (32_768, 1024), (65_536, 2048)
    plotted = shapes[2]
    transposes = True

    def __init__(self, rows: int, columns: int) -> None:
        rng = np.random.default_rng(0)
        self.matrix = rng.standard_normal((rows, columns), np.float32)
        self.labels = self.matrix @ rng.standard_normal(columns, np.float32)
        self.labels += rng.standard_normal(rows, np.float32)
        self._start = rng.standard_normal(columns, np.float32)

    @staticmethod
    def part(a: Any, labels: np.ndarray, x: np.ndarray) -> np.ndarray:
        return a.T @ (a @ x - labels)

    join = staticmethod(sum)

    def run(self, step: Step) -> np.ndarray:
        weights = self._start
        for _ in range(STEPS):
            weights = weights - 0.3 / len(self.matrix) * step(weights)
        return weights


class Search(Job):
    """The row with the largest inner product, for queries that come one at a time."""

    name = "Search"
    shapes = (100_000, 384), (100_000, 1024), (100_000, 4096)
    plotted = shapes[2]
    room = 0.6

    def __init__(self, rows: int, columns: int) -> None:
        rng = np.random.default_rng(0)
        self.matrix = rng.integers(-128, 128, (rows, columns), np.int8)
        self.labels = np.arange(rows)
        self._queries = rng.integers(-128, 128, (STEPS, columns), np.int8)

    @staticmethod
    def part(a: Any, labels: np.ndarray, x: np.ndarray) -> tuple[int, int]:
        scores = a @ x
        best = scores.argmax()
        return int(scores[best]), int(labels[best])

    @staticmethod
    def join(parts: list[tuple[int, int]]) -> int:
        return max(parts, key=lambda part: part[0])[1]

    def run(self, step: Step) -> np.ndarray:
        return np.array([step(query) for query in self._queries])

    @staticmethod
    def error(answer: np.ndarray, right: np.ndarray) -> float:
        return float(np.mean(answer != right))


class ConjugateGradients(Job):
    """Ridge regression with a Gaussian kernel, on points in 16 dimensions."""

    name = "Conjugate gradients"
    shapes = (2048, 2048), (4096, 4096), (8192, 8192), (20_480, 20_480)
    plotted = shapes[2]

    def __init__(self, rows: int, columns: int) -> None:
        points = np.random.default_rng(0).standard_normal((rows, 16), np.float32) / 4
        squares = (points**2).sum(axis=1)
        self.matrix = np.exp(2 * points @ points.T - squares - squares[:, None])
        self.matrix[np.diag_indices(columns)] += rows / 1000  # STEPS then suffice at every size
        self.labels = np.sin(4 * points[:, 0])

    @staticmethod
    def part(a: Any, labels: np.ndarray, x: np.ndarray) -> np.ndarray:
        return a @ x

    join = staticmethod(np.concatenate)

    def run(self, step: Step) -> np.ndarray:
        system = LinearOperator(self.matrix.shape, step, dtype=np.float32)
        return cg(system, self.labels, rtol=0, maxiter=STEPS)[0]


JOBS = GradientDescent, Search, ConjugateGradients
