"""Steps that the tests of failures share."""

import contextlib
import itertools
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from support.fleet import until

RATE = 4000
"""Rows a second, for a worker that must be caught in the middle of a product."""

_seeds = itertools.count()


def integers(*shape):
    """Different at each call, so that no worker holds them from an earlier test."""
    return np.random.default_rng(next(_seeds)).integers(-1000, 1000, shape)


def checked(matrix, array, **options):
    """Multiply, compare with NumPy, and return the report."""
    x = integers(array.shape[1])
    result = matrix.multiply(x, **{"timeout": 120} | options)
    np.testing.assert_array_equal(result.value, array @ x)
    return result.report


@contextlib.contextmanager
def mid_product(fleet, workers=None):
    """Run the block once these workers have each begun a product that takes the fleet 2 s.

    It yields the product's future, whose result is the report. Leaving waits for the right answer.
    """
    workers = workers or fleet.workers
    array = integers(2 * RATE * len(workers), 8)
    matrix = fleet.client.put(array)
    before = {worker: busy_seconds(worker) for worker in workers}
    with ThreadPoolExecutor(1) as pool:
        product = pool.submit(checked, matrix, array)
        until(lambda: all(busy_seconds(worker) > before[worker] for worker in workers))
        assert not product.done(), product.result()
        yield product
        product.result()


def busy_seconds(worker):
    return worker.metric("sc3_worker_busy_seconds_total")


def cached_bytes(worker):
    """By its own account, not the master's."""
    return worker.metric("sc3_worker_memory_used_bytes", use="cache")


def working_bytes(worker):
    return worker.metric("sc3_worker_memory_used_bytes", use="working")


def sent(fleet, kind):
    """The bytes of this kind that the master has sent."""
    return fleet.master.metric("sc3_master_sent_bytes_total", kind=kind)


def placed_bytes(fleet):
    return sent(fleet, "placed")


def uploaded_bytes(fleet):
    return placed_bytes(fleet) + sent(fleet, "attached")


def until_quiet(fleet, step):
    """Wait for 2 s in which `step` is repeated, is always true, and has nothing placed."""

    def quiet():
        before, end = placed_bytes(fleet), time.monotonic() + 2
        while time.monotonic() < end:
            if not step() or placed_bytes(fleet) != before:
                return False
        return True

    until(quiet)
