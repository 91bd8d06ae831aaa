"""What counts as progress, and as time, for a product with no timeout."""

import asyncio
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.drills import busy_seconds, integers
from support.fleet import Fleet, until
from support.mock_worker import MockWorker, result

import sc3
from sc3.master import _clock as clock

# The master itself, with 6 s in place of its 120 s.
IMPATIENT = """
import sys
from sc3.master._product import timeout
timeout._SILENCE_S = 6.0
from sc3._cli.main import main
sys.argv = sys.argv[3:]
main()
"""


def impatient(name, service):
    service.launcher = [sys.executable, "-c", IMPATIENT] * (name == "master")


def test_wrong_packets_are_not_progress(tmp_path):
    mock = MockWorker()
    mock.answer = lambda task, y: [result(task, y + 1)] * (not mock.stopped.wait(1))
    mock.awake.set()
    try:
        with Fleet(tmp_path, [], others={"mock": mock.address}, prepare=impatient) as fleet:
            fleet.wait_connected("mock")
            with pytest.raises(sc3.DeadlineError, match="with 0 packets verified"):
                fleet.client.put(integers(1, 4)) @ integers(4)
            assert mock.tasks < 32  # which would have ended it by a quarantine
    finally:
        mock.stop()


def test_a_pause_of_every_service_does_not_count_against_the_fleet(tmp_path):
    array, x = integers(2000, 8), integers(8)
    with Fleet(tmp_path, ["rate:1000"], prepare=impatient) as fleet, ThreadPoolExecutor() as pool:
        product = pool.submit(fleet.client.put(array).__matmul__, x)
        services = [fleet.master, *fleet.workers, *fleet.verifiers]
        until(lambda: busy_seconds(fleet.workers[0]))
        for service in services:
            service.freeze()
        time.sleep(8)
        assert not product.done()
        for service in services:
            service.thaw()
            time.sleep(0.3)  # the master wakes to silence
        assert np.array_equal(product.result(), array @ x)


def test_a_timeout_in_running_time_outlasts_a_pause_and_then_fires(monkeypatch):
    monkeypatch.setattr(clock, "_TICK_S", 0.01)
    monkeypatch.setattr(clock, "_PAUSE_S", 0.1)
    steps = []

    async def wait():
        async with clock.timeout(0.5):
            time.sleep(0.6)  # noqa: ASYNC251 - this is the pause
            await asyncio.sleep(0.01)
            steps.append("woke")
            await asyncio.sleep(60)

    async def main():
        ticking = asyncio.create_task(clock.run())
        await asyncio.sleep(0)
        with pytest.raises(TimeoutError):
            await wait()
        ticking.cancel()

    asyncio.run(main())
    assert steps == ["woke"]
