"""A worker that only wastes time. Nothing proves it wrong, so it is worked around, not blamed."""

import itertools

import grpc
import pytest
from support.drills import cached_bytes
from support.fleet import until
from support.mock_worker import greeting, more, refusal, result
from support.worker_driver import Driver

from sc3.v1 import worker_pb2 as pb

MOST = 2**64 - 1


def endure(arena, tasks=1):
    arena.multiply_until(lambda: arena.mock.tasks >= tasks)
    for _ in range(3):
        arena.multiply()
    assert arena.status().state != "quarantined"
    assert arena.status().rejected == 0


def test_receipts_with_no_work_attract_little(arena):
    arena.mock.answer = lambda task, y: []
    arena.wake()
    arena.put()
    endure(arena)
    before = arena.mock.tasks
    for _ in range(10):
        arena.multiply()
    assert arena.mock.tasks - before <= 3 * 10


def test_a_result_that_drips(arena):
    def drip(task, y):
        yield result(task, y, data=b"")
        while not arena.mock.stopped.wait(60):
            yield more(task, b"\0")

    arena.mock.answer = drip
    arena.wake()
    arena.put()
    endure(arena)


@pytest.mark.parametrize("missing", [False, True])
def test_endless_refusals(arena, missing):
    arena.mock.answer = lambda task, y: [refusal(task, task.packets if missing else ())]
    arena.wake()
    arena.put()
    endure(arena, tasks=5)


def test_a_connection_that_flaps(arena):
    arena.mock.answer = lambda task, y: [result(task, y, data=b""), None]
    arena.wake()
    arena.put()
    endure(arena, tasks=5)
    assert arena.mock.connections >= 5


@pytest.mark.parametrize("room", [0, MOST])
def test_absurd_capacities(arena, room):
    arena.mock.greeting = lambda: greeting(cache_bytes=room, working_bytes=room, kernel="\x1b[2J")
    arena.wake()
    arena.put()
    arena.multiply(batch=200)
    endure(arena, tasks=0)
    assert arena.status().kernel == "unknown"


CLAIMS = {
    "everything": lambda digest: [pb.Holding(matrix=digest, packets=range(130_000))],
    "huge ids": lambda digest: [
        pb.Holding(matrix=digest, packets=[2**30 - 1, 2**32 - 1, 2**32, MOST], packet_bytes=MOST)
    ],
    "dense": lambda digest: [pb.Holding()] * 300_000,
    "look-alikes": lambda digest: [
        pb.Holding(
            matrix=digest[:16] + index.to_bytes(4), packets=[0], packet_bytes=MOST * (index % 2)
        )
        for index in range(20_000)
    ],
}


@pytest.mark.parametrize("claim", CLAIMS)
def test_false_holdings(arena, claim):
    mock = arena.mock
    arena.wake()
    arena.put()
    digest, _ = next(iter(until(lambda: list(mock.cache))))
    replies = itertools.chain([lambda task, y: [None]], itertools.repeat(mock.answer))
    mock.greeting = lambda: greeting(holdings=CLAIMS[claim](digest))
    mock.answer = lambda task, y: next(replies)(task, y)
    arena.multiply_until(lambda: mock.connections > 1)
    arena.wake()
    mock.cache.clear()
    endure(arena)
    arena.put()
    endure(arena)


@pytest.mark.parametrize("how", ["hangs", "fails", "forgets"])
def test_put_returns_whatever_store_does(arena, how):
    def store(requests, context):
        if how == "hangs":
            arena.mock.stopped.wait()
        elif how == "fails":
            context.abort(grpc.StatusCode.INTERNAL, "\x1b[2J" * 500)

    arena.mock.store = store
    arena.wake()
    arena.put()
    assert until(lambda: arena.mock.stores)
    endure(arena, tasks=0)


def test_a_wide_matrix_has_no_repair_packets_whatever_a_worker_claims(arena):
    until(lambda: not cached_bytes(arena.fleet.workers[0]))
    arena.put((4, 9000))
    with Driver(arena.fleet.workers[0]) as driver:
        (held,) = driver.greeting.holdings
    claim = pb.Holding(matrix=held.matrix, packets=range(len(held.packets), 200))
    arena.mock.greeting = lambda: greeting(holdings=[claim])
    arena.wake()
    arena.multiply_until(lambda: arena.status().accepted)
    assert arena.status().rejected == 0
