"""A damaged cache is repaired, and a liar gains little by posing as one."""

import numpy as np
import pytest
from support.drills import checked, integers, uploaded_bytes
from support.fleet import Fleet, until
from support.mock_worker import MockWorker, result

import sc3
from sc3._core.scheduling import RepairBudget


@pytest.fixture
def mock():
    mock = MockWorker()
    mock.awake.set()
    yield mock
    mock.stop()


def fleet_with(folder, mock, *others):
    return Fleet(folder, others, others={"mock": mock.address})


def repairs(fleet):
    return fleet.master.metric("sc3_master_worker_repaired_packets_total", worker="mock")


def stored(fleet, array):
    fleet.wait_connected("mock")
    return fleet.client.put(array)


def test_the_only_worker_gets_a_damaged_packet_again_within_the_product(tmp_path, mock):
    array = integers(640, 16)
    with fleet_with(tmp_path, mock) as fleet:
        matrix = stored(fleet, array)
        damaged = next(iter(mock.cache.values()))
        damaged[3, 5] ^= 1 << 9
        report = checked(matrix, array)
        assert (report.workers[0].rejected, report.matrix_bytes_sent) == (2, damaged.nbytes)
        assert checked(matrix, array).liars == ()
        assert (repairs(fleet), fleet.states()["mock"]) == (1, "ready")


def test_a_policy_that_drops_the_only_worker_fails_just_once(tmp_path, mock):
    array = integers(640, 16)
    with fleet_with(tmp_path, mock) as fleet:
        matrix = stored(fleet, array)
        next(iter(mock.cache.values()))[3, 5] ^= 1
        with pytest.raises(sc3.UnavailableError, match="no correct worker"):
            checked(matrix, array, policy="hw-only")
        assert checked(matrix, array, policy="hw-only").liars == ()


def test_a_damaged_packet_is_repaired_while_another_worker_stands_in(tmp_path, mock):
    array = integers(640, 16)
    with fleet_with(tmp_path, mock, "rate:5000") as fleet:
        matrix = stored(fleet, array)
        keys = sorted(mock.cache)[:: len(mock.cache) - 1]  # one of these two is its own
        right = {key: mock.cache[key].copy() for key in keys}
        for key in keys:
            mock.cache[key][0, 0] ^= 1
        until(lambda: checked(matrix, array) and repairs(fleet))
        until(lambda: any(np.array_equal(mock.cache[key], right[key]) for key in keys))
        assert fleet.states()["mock"] == "ready"


def test_a_cache_that_is_all_damaged_is_replaced_after_a_quarantine(tmp_path, mock):
    array = integers(640, 16)
    with fleet_with(tmp_path, mock) as fleet:
        matrix = stored(fleet, array)
        for packet in mock.cache.values():
            packet[0, 0] ^= 1
        with pytest.raises(sc3.UnavailableError, match="no correct worker"):
            checked(matrix, array)
        until(lambda: fleet.states()["mock"] == "probation")
        assert checked(matrix, array).liars == ()


def test_a_liar_draws_few_uploads(tmp_path, mock):
    def one_in_four_wrong(task, y):
        y[np.array(task.packets) % 4 == 0] += 1
        return [result(task, y)]

    array, mock.answer = integers(640, 16), one_in_four_wrong
    with fleet_with(tmp_path, mock, "rate:20000") as fleet:
        matrix = stored(fleet, array)
        before, packet_bytes = uploaded_bytes(fleet), next(iter(mock.cache.values())).nbytes
        rejected = sum(checked(matrix, array).workers[1].rejected for _ in range(60))
        assert 0 < repairs(fleet) <= 16 < rejected / 4
        assert uploaded_bytes(fleet) - before <= repairs(fleet) * packet_bytes


def test_repairs_that_are_asked_for_all_day_grow_ever_rarer():
    budget = RepairBudget()
    granted = [second for second in range(86_400) if budget.take(second)]
    assert granted[:8] == list(range(8))
    assert np.diff(granted[7:]).tolist() == [2**n for n in range(1, 16)]
    assert all(budget.take(200_000) for _ in range(8))  # after a quiet day
