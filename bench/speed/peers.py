"""Dask and Ray as a careful user would set them up: rows that stay on the workers."""

import contextlib
import importlib
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import device
import jobs
import numpy as np

Multiply = Callable[[np.ndarray], np.ndarray]

_RAY_INLINE_BYTES = 100_000  # Ray's own limit


def _kernel() -> Callable[[np.ndarray, np.ndarray, float], np.ndarray]:
    """Made in a function, so that it is sent to the workers by value."""

    def multiply(shard: np.ndarray, x: np.ndarray, slow: float) -> np.ndarray:
        start = time.perf_counter()
        y = shard @ x
        if slow > 1:  # the same emulation as SC3's slow:FACTOR
            time.sleep((slow - 1) * (time.perf_counter() - start))
        return y

    return multiply


@contextlib.contextmanager
def dask_product(a: np.ndarray, slowness: Sequence[float]) -> Iterator[Multiply]:
    import dask
    from distributed import Client

    kernel = _kernel()
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        Client(
            n_workers=len(slowness),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=logging.CRITICAL,
        ) as client,
    ):
        parts = zip(np.array_split(a, len(slowness)), client.nthreads(), slowness, strict=True)
        shards = [  # Dask is a quarter faster on a task's result than on scattered data
            (client.submit(np.copy, client.scatter(part, workers=at), workers=at), at, slow)
            for part, at, slow in parts
        ]

        def multiply(x: np.ndarray) -> np.ndarray:
            futures = [  # a function of our own has to be pickled for each task
                client.submit(kernel, shard, x, slow, workers=at, pure=False)
                if slow > 1
                else client.submit(np.dot, shard, x, workers=at, pure=False)
                for shard, at, slow in shards
            ]
            return np.concatenate(client.gather(futures, direct=True))

        yield multiply


@contextlib.contextmanager
def _ray_cluster(cpus: int) -> Iterator[None]:
    import ray

    ray.init(
        address="local",
        num_cpus=cpus,
        include_dashboard=False,
        logging_level=logging.ERROR,
        _node_ip_address="127.0.0.1",
    )
    try:
        yield
    finally:
        ray.shutdown()


@contextlib.contextmanager
def _ray_actors(parts: Sequence[np.ndarray], slowness: Sequence[float]) -> Iterator[list[Any]]:
    import ray

    kernel = _kernel()

    @ray.remote(num_cpus=1)
    class Shard:
        def __init__(self, rows: np.ndarray, slow: float) -> None:
            self.rows, self.slow = rows.copy(), slow
            self.named: dict[str, np.ndarray] = {}

        def multiply(self, x: np.ndarray) -> np.ndarray:
            return kernel(self.rows, x, self.slow)

        def keep(self, name: str, rows: np.ndarray) -> None:
            self.named[name] = rows.copy()

        def multiply_named(self, name: str, x: np.ndarray) -> np.ndarray:
            return self.named[name] @ x

        def timed(self, x: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, float]:
            began = time.perf_counter()
            return kernel(self.rows[start:stop], x, self.slow), time.perf_counter() - began

    with _ray_cluster(len(slowness)):
        yield [Shard.remote(part, slow) for part, slow in zip(parts, slowness, strict=True)]


@contextlib.contextmanager
def ray_product(a: np.ndarray, slowness: Sequence[float]) -> Iterator[Multiply]:
    """Equal shards."""
    import ray

    with _ray_actors(np.array_split(a, len(slowness)), slowness) as actors:

        def multiply(x: np.ndarray) -> np.ndarray:
            shared = ray.put(x) if x.nbytes > _RAY_INLINE_BYTES else x
            return np.concatenate(ray.get([actor.multiply.remote(shared) for actor in actors]))

        yield multiply


@contextlib.contextmanager
def ray_products(
    matrices: dict[str, np.ndarray], whole_bytes: int = 0
) -> Iterator[dict[str, Multiply]]:
    """Many matrices on two actors, in equal shards or, up to `whole_bytes`, whole on the first."""
    import ray

    def multiply(holders: list[Any], name: str, x: np.ndarray) -> np.ndarray:
        return np.concatenate(ray.get([each.multiply_named.remote(name, x) for each in holders]))

    with _ray_actors([np.empty(0)] * 2, (1, 1)) as actors:
        products = {}
        for name, a in matrices.items():
            holders = actors[:1] if a.nbytes <= whole_bytes else actors
            shards = zip(holders, np.array_split(a, len(holders)), strict=True)
            ray.get([actor.keep.remote(name, shard) for actor, shard in shards])
            products[name] = partial(multiply, holders, name)
        yield products


@contextlib.contextmanager
def balanced_ray_product(a: np.ndarray, slowness: Sequence[float]) -> Iterator[Multiply]:
    """The whole matrix on each actor, as on SC3's two workers, and shares by measured speed."""
    import ray

    with _ray_actors([a] * len(slowness), slowness) as actors:
        shares_by_shape: dict[tuple[int, ...], np.ndarray] = {}

        def multiply(x: np.ndarray) -> np.ndarray:
            shares = shares_by_shape.setdefault(x.shape, np.full(len(actors), 1 / len(actors)))
            ends = np.rint(np.cumsum([0, *shares]) * len(a)).astype(int).tolist()
            shared = ray.put(x) if x.nbytes > _RAY_INLINE_BYTES else x
            tasks = [actor.timed.remote(shared, *ends[i : i + 2]) for i, actor in enumerate(actors)]
            parts, seconds = zip(*ray.get(tasks), strict=True)
            speeds = shares / seconds
            shares += 0.3 * (speeds / speeds.sum() - shares)
            return np.concatenate(parts)

        yield multiply


@contextlib.contextmanager
def ray_jobs(most: int) -> Iterator[Callable[[jobs.Job, Sequence[device.Device]], jobs.Step]]:
    """A function that places a job on up to `most` devices, in shards sized to their speeds."""
    import ray

    for module in (device, jobs):  # the actors cannot import them
        ray.cloudpickle.register_pickle_by_value(module)

    @ray.remote(num_cpus=1)
    class Shard:
        def __init__(self) -> None:
            self.rng = np.random.default_rng(0)
            for name in ("numkong", "scipy.sparse.linalg"):  # so that no job's time includes it
                importlib.import_module(name)

        def keep(self, part: Callable, on: Any, rows: np.ndarray, labels: np.ndarray) -> None:
            self.part = partial(part, device.OnDevice(rows.copy(), on, self.rng), labels.copy())

        def step(self, x: np.ndarray) -> Any:
            with np.errstate(all="ignore"):  # a flipped bit can overflow
                return self.part(x)

    def place(job: jobs.Job, devices: Sequence[device.Device]) -> jobs.Step:
        speeds, used = np.array([each.bytes_per_s for each in devices]), actors[: len(devices)]
        shares = np.clip(speeds / speeds.sum(), 1 - (len(devices) - 1) * job.room, job.room)
        cuts = np.rint(np.cumsum(shares[:-1]) * len(job.matrix)).astype(int)
        shards = np.split(job.matrix, cuts), np.split(job.labels, cuts)
        kept = zip(used, devices, *shards, strict=True)
        ray.get([actor.keep.remote(job.part, *rest) for actor, *rest in kept])
        return lambda x: job.join(ray.get([actor.step.remote(x) for actor in used]))

    with _ray_cluster(most):
        actors = [Shard.remote() for _ in range(most)]
        ray.get([actor.__ray_ready__.remote() for actor in actors])
        yield place
