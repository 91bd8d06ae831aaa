"""Background uploads give way to products. The clock is the test's own."""

import types

import pytest

from sc3.master._placement.throttle import UploadThrottle


@pytest.fixture
def clock():
    return types.SimpleNamespace(now=100.0)


@pytest.fixture
def busy(clock):
    throttle = UploadThrottle(lambda: clock.now)
    throttle.product_began()
    return throttle


@pytest.mark.parametrize(("batch", "rest"), [(0.01, 0.04), (1, 4), (300, 10)])
def test_a_rest_is_four_times_the_batch_up_to_a_limit(clock, busy, batch, rest):
    busy.uploaded(clock.now - batch)
    busy.uploaded(clock.now)  # another worker's quick batch does not cut it short
    clock.now += 0.99 * rest
    assert busy.resting(0)
    clock.now += 0.02 * rest
    assert not busy.resting(0)


def test_a_lull_ends_the_rest_but_the_gap_between_two_products_does_not(clock, busy):
    busy.uploaded(clock.now - 2)
    busy.product_ended()
    clock.now += 0.1
    assert busy.resting(0)
    clock.now += 1
    assert not busy.resting(0)


def test_nothing_rests_while_a_caller_waits_for_placement(clock, busy):
    busy.uploaded(clock.now - 2)
    busy.awaited += 1
    assert not busy.resting(0)


def test_slow_workers_rest_by_themselves_and_cannot_take_turns_to_stop_the_others(clock, busy):
    started = clock.now
    clock.now += 0.1
    busy.uploaded(started)
    clock.now += 0.1
    busy.uploaded(started)  # a little slower, as on a shared link
    clock.now += 0.7
    assert busy.resting(0)
    for _ in range(5):
        clock.now += 9
        own_until = busy.uploaded(started)
        assert busy.resting(own_until)
        assert not busy.resting(0)
