"""One connection on its own, for what takes a minute or a thousand products to show in a fleet."""

import asyncio
import math
import weakref

import numpy as np
import pytest
from support.mock_worker import MockWorker, result

from sc3._core.scheduling import Send
from sc3._rpc.frames import frames
from sc3._rpc.security import Role, Security
from sc3.master._fleet import connection as _connection
from sc3.master._fleet.connection import Connection, Hangup
from sc3.master._matrices.coded import CodedMatrix
from sc3.master._telemetry.stats import RoundStats
from sc3.v1 import worker_pb2 as pb

MATRIX = CodedMatrix(np.ones((4, 4), np.int8), np.empty, rtol=None, modulus=None, fleet_size=1)


class Product:
    def __init__(self, batch=1):
        self.matrix, self.batch = MATRIX, batch
        self.stats, self.deadline = RoundStats("id"), math.inf
        self.heard = asyncio.Event()

    def x_frames(self, _):
        return list(frames(np.ones((4, self.batch), np.int8), pb.WorkRequest.OPERAND_FIELD_NUMBER))

    def received(self, *_):
        self.heard.set()

    computed = received


def converse(answer, script):
    """Run `script(connection, the task that serves it)` against a mock that gives these answers."""

    async def main():
        async with asyncio.timeout(60), Security().aio_channel(mock.address, Role.WORKER) as link:
            connection = Connection("mock", link)
            await connection.greet()
            serving = asyncio.create_task(connection.serve())
            try:
                await script(connection, serving)
            finally:
                serving.cancel()

    mock = MockWorker()
    mock.answer = lambda task, y: answer(mock, task, y)
    mock.awake.set()
    try:
        asyncio.run(main())
    finally:
        mock.stop()


async def ask(connection, product, *, wants_receipt=True):
    handle = connection.open(product)
    connection.send(handle, Send(1, "mock", [0], wants_receipt))
    await product.heard.wait()
    return handle


def test_unanswered_cancellations_keep_no_product_alive_and_end_in_a_hangup(monkeypatch):
    monkeypatch.setattr(_connection, "_MOST_ABANDONED", 20)

    async def script(connection, serving):
        products = weakref.WeakSet()
        for _ in range(21):
            products.add(product := Product())
            connection.close(await ask(connection, product))
        del product
        assert not products
        with pytest.raises(Hangup, match="cancelled tasks unanswered"):
            await serving

    converse(lambda mock, task, y: [], script)


def test_one_unanswered_cancellation_ends_in_a_hangup_in_time(monkeypatch):
    async def script(connection, serving):
        handle = await ask(connection, Product())
        connection.close(handle)
        with pytest.raises(Hangup, match="cancelled tasks unanswered"):
            await serving

    monkeypatch.setattr(_connection, "_STUCK_S", 1.0)
    converse(lambda mock, task, y: [], script)


def test_a_worker_that_stops_reading_is_hung_up_on(monkeypatch):
    async def script(connection, serving):
        await ask(connection, Product())
        connection.send(connection.open(Product(batch=32 << 20)), Send(1, "mock", [0], False))
        with pytest.raises(Hangup, match="stopped reading"):
            await serving

    monkeypatch.setattr(_connection, "_STUCK_S", 1.0)
    converse(lambda mock, task, y: [mock.stopped.wait() and None], script)


def test_a_worker_that_discovery_has_dropped_may_still_say_that_it_is_leaving():
    async def script(connection, serving):
        connection.draining = True
        asking = asyncio.create_task(ask(connection, Product(), wants_receipt=False))
        await asyncio.wait([asking, serving], return_when=asyncio.FIRST_COMPLETED)
        assert not serving.done()

    converse(lambda mock, task, y: [pb.WorkResponse(draining=True), result(task, y)], script)
