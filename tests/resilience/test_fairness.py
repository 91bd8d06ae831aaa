"""No client can keep the fleet to itself."""

import asyncio
import contextlib
import random
from concurrent.futures import ThreadPoolExecutor

from support.drills import RATE, checked, integers, working_bytes
from support.fleet import until

import sc3
from sc3.master._product.fair_semaphore import FairSemaphore


@contextlib.asynccontextmanager
async def holding(places, client):
    await places.acquire(client)
    try:
        yield
    finally:
        places.release(client)


def test_a_small_product_passes_many_large_ones_which_can_then_be_cancelled(trio):
    small = integers(128, 8)
    trio.client.put(integers(3 * RATE, 2), "large")  # 1 s each, on an idle fleet
    matrix = trio.client.put(small)
    with ThreadPoolExecutor(64) as pool, trio.connect() as greedy:
        large = greedy.matrix("large")
        # Too wide to be batched, and of two sizes, since the master queues those apart.
        widths = [*[9] * 15, 48] * 4
        products = [pool.submit(large.multiply, integers(2, width)) for width in widths]
        until(lambda: trio.master.metric("sc3_master_products_in_flight") > 48)
        before = sum(product.done() for product in products)
        for _ in range(16):
            checked(matrix, small)
        # 11 run at once. All the small ones came and went before a second lot had ended.
        assert sum(product.done() for product in products) - before <= 11
    assert sum(isinstance(product.exception(), sc3.Error) for product in products) > 32
    until(lambda: not any(map(working_bytes, trio.workers)), 20)
    until(lambda: not trio.master.metric("sc3_master_products_in_flight"), 20)


def test_a_latecomer_gets_the_next_free_place():
    places, order = FairSemaphore(2, 2), []

    async def call(client):
        async with holding(places, client):
            order.append(client)
            await asyncio.sleep(0)

    async def main():
        await asyncio.gather(*map(call, "aaaaaabb"))

    asyncio.run(main())
    assert "".join(order) == "aababaaa"


def test_cancelling_at_any_moment_neither_loses_nor_makes_a_place():
    places, inside, rng = FairSemaphore(3, 2), [], random.Random(0)

    async def call(client, steps):
        async with holding(places, client):
            inside.append(client)
            try:
                assert len(inside) <= 3
                assert inside.count(client) <= 2
                for _ in range(steps):
                    await asyncio.sleep(0)
                return len(inside)
            finally:
                inside.remove(client)

    async def main():
        tasks = []
        for _ in range(1000):
            tasks.append(asyncio.create_task(call(rng.choice("abc"), rng.randrange(9))))
            await asyncio.sleep(0)
            rng.choice(tasks[-8:]).cancel()
        await asyncio.wait(tasks)
        assert not any(task.exception() for task in tasks if not task.cancelled())
        return await asyncio.gather(*(call(client, 2) for client in "abc"))

    assert asyncio.run(asyncio.wait_for(main(), 60)) == [3, 2, 1]
