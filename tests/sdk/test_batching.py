"""Products that wait for the same matrix go as one, and each caller still has its own."""

import asyncio
import contextlib
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.drills import working_bytes
from support.fleet import Fleet, until

import sc3
from sc3._core.policy import Policy
from sc3.master._matrices.coded import CodedMatrix
from sc3.master._product.batching import Batcher
from sc3.master._product.fair_semaphore import FairSemaphore
from sc3.master._product.order import Order
from sc3.master._telemetry.stats import ProductStats

RNG = np.random.default_rng(0)
A = RNG.standard_normal((200, 50)).astype(np.float32)
VECTORS = [
    RNG.standard_normal(50).astype(np.float32),
    RNG.standard_normal(50) * 1e30,  # another type and scale
    RNG.standard_normal((50, 3)).astype(np.float32),
    RNG.integers(-9, 9, 50, np.int8),
    np.zeros(50, np.float32),
    np.zeros((50, 0), np.float32),
]


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    with Fleet(tmp_path_factory.mktemp("fleet"), ["honest"]) as fleet:
        yield fleet


@pytest.fixture(scope="module")
def matrix(fleet):
    return fleet.client.put(A, "a")


def in_flight(fleet, count):
    until(lambda: fleet.master.metric("sc3_master_products_in_flight") == count)


@contextlib.contextmanager
def held_up(fleet, matrix, **options):
    """A first product stands still while the block queues others behind it."""
    with ThreadPoolExecutor(80) as pool:
        fleet.workers[0].freeze()
        try:
            first = pool.submit(matrix.multiply, VECTORS[0], **options)
            in_flight(fleet, 1)
            yield pool
        finally:
            fleet.workers[0].thaw()
        first.result()


def test_callers_share_one_round_and_keep_their_bits_bounds_and_reports(fleet, matrix):
    alone = [matrix.multiply(x) for x in VECTORS]
    before = fleet.master.metric("sc3_master_decoded_blocks_total")
    with held_up(fleet, matrix) as pool:
        futures = [pool.submit(matrix.multiply, x) for x in VECTORS]
        in_flight(fleet, 1 + len(VECTORS))
    together = [future.result() for future in futures]
    blocks = alone[0].report.blocks
    assert fleet.master.metric("sc3_master_decoded_blocks_total") == before + 2 * blocks
    for x, one, shared in zip(VECTORS, alone, together, strict=True):
        assert shared.value.dtype == one.value.dtype
        assert shared.value.tobytes() == one.value.tobytes()
        assert np.array_equal(shared.error_bound, one.error_bound)
        assert (abs(shared.value - A.astype(float) @ x) <= shared.error_bound).all()
        assert shared.report.workers[0].accepted == blocks
    ids = {result.report.product_id for result in together}
    logged = {entry["product_id"]: entry for entry in fleet.master.events("product")}
    assert len(ids) == len(VECTORS)
    assert len({logged[each].get("batched_with", each) for each in ids}) == 1


def test_more_callers_than_one_round_takes_are_all_served(fleet, matrix):
    x = RNG.standard_normal((70, 50)).astype(np.float32)
    with held_up(fleet, matrix) as pool:
        futures = [pool.submit(matrix.__matmul__, row) for row in x]
        in_flight(fleet, 71)
    assert np.array_equal([future.result() for future in futures], (matrix @ x.T).T)


def test_one_callers_bad_input_fails_nobody_else(fleet, matrix):
    expected = matrix @ VECTORS[0]
    with held_up(fleet, matrix) as pool:
        good = pool.submit(matrix.__matmul__, VECTORS[0])
        overflowing = pool.submit(matrix.__matmul__, np.full(50, 3e38, np.float32))
        with pytest.raises(sc3.InputError, match="NaN"):
            matrix @ np.full(50, np.nan)
        in_flight(fleet, 3)
    assert np.array_equal(good.result(), expected)
    with pytest.raises(sc3.InputError, match=r"overflow.*column 0"):
        overflowing.result()


@pytest.mark.filterwarnings("error::sc3.PrecisionWarning")
@pytest.mark.parametrize("rtol", [None, 0])
def test_only_the_caller_who_lost_digits_is_warned(fleet, rtol):
    identity, lossy = fleet.client.put(np.eye(50, dtype="f4"), rtol=rtol), np.ones(50, "f4")
    lossy[0] = 1e12
    operands = [np.full(50, 3, "f4"), lossy, np.full(50, 2 - 1j)]
    with held_up(fleet, identity) as pool:
        futures = [pool.submit(identity.__matmul__, x) for x in operands]
        in_flight(fleet, 4)
    for x, future in zip(operands, futures, strict=True):
        if x is lossy and rtol is None:
            assert isinstance(future.exception(), sc3.PrecisionWarning)
        else:
            assert future.result().tobytes() == x.tobytes()


def test_each_caller_has_its_own_deadline(fleet, matrix):
    expected = matrix @ VECTORS[0]
    with held_up(fleet, matrix, timeout=100) as pool:
        patient = pool.submit(matrix.multiply, VECTORS[0], timeout=100)
        with pytest.raises(sc3.DeadlineError):
            matrix.multiply(VECTORS[0], timeout=0.5)
    assert np.array_equal(patient.result().value, expected)


@pytest.mark.parametrize("leavers", [1, 2])
def test_a_shared_round_runs_for_as_long_as_any_caller_wants_it(fleet, matrix, leavers):
    expected, worker = matrix @ VECTORS[0], fleet.workers[0]
    sent = fleet.master.metric("sc3_master_worker_assigned_packets_total")

    async def main():
        async with sc3.aio.connect(fleet.master.address) as client:
            ours, tasks = await client.matrix("a"), []
            for count in (1, 2, 3):
                tasks.append(asyncio.create_task(ours @ VECTORS[0]))
                await asyncio.to_thread(in_flight, fleet, count)
            # Once the first has gone, the other two are a round that is under way.
            for count, task in enumerate(tasks[: 1 + leavers], 1):
                task.cancel()
                await asyncio.to_thread(in_flight, fleet, 3 - count)
            if leavers == 2:  # so both rounds have ended, though the worker has not answered
                name = "sc3_master_worker_assigned_packets_total"
                await asyncio.to_thread(until, lambda: fleet.master.metric(name) > sent)
                return []
            worker.thaw()
            return await asyncio.gather(*tasks[1 + leavers :])

    worker.freeze()
    try:
        results = asyncio.run(main())
    finally:
        worker.thaw()
    assert [result.tobytes() for result in results] == [expected.tobytes()] * (2 - leavers)
    until(lambda: not working_bytes(worker))
    assert np.array_equal(matrix @ VECTORS[0], expected)


def test_a_client_at_its_limit_holds_up_no_others_product_and_batches_stay_small():
    places, widths = FairSemaphore(4, 1), []
    coded = CodedMatrix(A, np.empty, rtol=None, modulus=None, fleet_size=1)

    async def run(orders, x):
        widths.append(x.shape[1])
        await asyncio.sleep(0)
        return x

    async def main():
        batcher = Batcher(run, places, most_entries=3 * len(A))

        def join(client):
            order = Order(coded, client, ProductStats(Policy.SALVAGE), math.inf)
            return asyncio.create_task(batcher.join(order, np.ones((50, 1))))

        await places.acquire("greedy")
        blocked = join("greedy")
        await asyncio.wait_for(asyncio.gather(*map(join, "abcdef")), 60)
        assert not blocked.done()
        places.release("greedy")
        await blocked

    asyncio.run(main())
    assert widths == [1, 3, 2, 1]
