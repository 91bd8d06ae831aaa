"""What a real master does about workers that delay products. Tasks are counted, not seconds."""

import numpy as np
import pytest
from support.drills import checked, integers
from support.fleet import Fleet, until
from support.mock_worker import MockWorker, greeting, refusal, result

from sc3.master._product.room import _weighted_median


@pytest.fixture
def mocks():
    mocks = {"roomy": MockWorker(), "cramped": MockWorker()}
    mocks["cramped"].greeting = lambda: greeting(working_bytes=0)
    for mock in mocks.values():
        mock.awake.set()
    yield mocks
    for mock in mocks.values():
        mock.stop()


def test_a_worker_that_refuses_keeps_its_record_and_is_no_longer_counted_on(arena):
    arena.mock.answer = lambda task, y: [refusal(task)]
    arena.wake()
    arena.put()
    arena.multiply_until(lambda: "delayed products" in arena.status().detail)
    sent = [arena.multiply().sent for _ in range(30)]
    assert sum(map(bool, sent)) <= 10
    assert (arena.status().state, arena.status().rejected) == ("ready", 0)


def test_a_worker_that_is_slow_and_right_once_in_each_task_is_quarantined(arena):
    def answer(task, y):
        arena.mock.stopped.wait(0.02)
        y[1:] += 1
        return [result(task, y)]

    arena.mock.answer = answer
    arena.wake()
    arena.put()
    arena.multiply_until(lambda: arena.status().state == "quarantined")
    assert "results were wrong" in arena.status().detail


@pytest.mark.parametrize("shape", [(32, 8000), (64, 8192)], ids=["by rows", "by columns"])
def test_a_claim_of_no_room_narrows_only_that_workers_tasks(tmp_path, mocks, shape):
    array, x = integers(*shape), integers(shape[1], 4_000_000 // shape[1])
    roomy, cramped = mocks.values()
    honest, cramped.answer = cramped.answer, lambda task, y: []
    others = {name: mock.address for name, mock in mocks.items()}
    with Fleet(tmp_path, [], others=others) as fleet:
        for name in mocks:
            fleet.wait_connected(name)
        matrix, expected = fleet.client.put(array), array.astype(float) @ x
        assert np.array_equal(matrix @ x, expected)
        assert set(roomy.operand_widths) == {x.shape[1]}

        cramped.answer = honest
        roomy.answer = lambda task, y: []
        assert np.array_equal(matrix @ x, expected)
        assert fleet.states() == {"roomy": "ready", "cramped": "ready"}
        assert max(cramped.operand_widths) < x.shape[1]


def test_no_feigned_speed_lets_one_worker_narrow_the_rounds():
    assert _weighted_median([(0, 1e9), (100, 1.0), (100, 2.0)]) == 100
    assert _weighted_median([(50, 3.0), (50, 3.0), (100, 4.0)]) == 50


def test_a_flipped_bit_that_puts_a_result_out_of_range_is_repaired_too(tmp_path, mocks):
    mock, array = mocks["roomy"], integers(640, 16) << 20
    with Fleet(tmp_path, [], others={"mock": mock.address}) as fleet:
        fleet.wait_connected("mock")
        matrix = fleet.client.put(array)
        key = next(iter(until(lambda: list(mock.cache))))
        mock.cache[key] = mock.cache[key].astype(np.int64)
        mock.cache[key][3, 5] ^= 1 << 55
        x = np.ones(16, int)
        result = matrix.multiply(x)
        assert np.array_equal(result.value, array @ x)
        assert result.report.workers[0].rejected == 2
        assert checked(matrix, array).liars == ()
        assert fleet.states()["mock"] == "ready"
