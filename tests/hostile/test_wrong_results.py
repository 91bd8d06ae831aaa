"""Well-formed results with wrong numbers in them."""

import numpy as np
import pytest
from support.mock_worker import result

Q = 2**61 - 1
POLICIES = ("salvage", "sc3", "hw-only")


def one_bit(y):
    y[-1, -1, -1] ^= 1


def pair_of_packets(y):
    y[0, 0, 0] += 5
    y[1:2, 0, 0] -= 5


def pair_of_rows(y):
    y[0, :2, 0] += (5, -5)


def pair_of_columns(y):
    y[0, 0, :2] += (5, -5)


def largest_in_range(y):
    y[0, 0, 0] = 1 - 2**53


def lie(arena, spoil):
    """Returns the count of spoilt packets in each task, as the tasks come."""
    spoilt = []

    def answer(task, y):
        wrong = y.copy()
        spoil(wrong)
        spoilt.append(int((wrong != y).any(axis=(1, 2)).sum()))
        return [result(task, wrong)]

    arena.mock.answer = answer
    arena.wake()
    arena.put()
    return spoilt


def test_the_mock_is_believed_while_it_is_honest(arena):
    lie(arena, lambda y: None)
    for policy in POLICIES:
        before = arena.status().accepted
        arena.multiply_until(lambda n=before: arena.status().accepted > n, policy=policy)
    assert (arena.status().state, arena.status().rejected) == ("ready", 0)


@pytest.mark.parametrize(
    "spoil", [one_bit, pair_of_packets, pair_of_rows, pair_of_columns, largest_in_range]
)
def test_salvage_rejects_only_the_wrong_packets(arena, spoil):
    spoilt = lie(arena, spoil)
    arena.multiply_until(lambda: arena.status().rejected and arena.status().accepted)
    assert arena.status().rejected <= sum(spoilt)


@pytest.mark.parametrize("policy", POLICIES[1:])
@pytest.mark.parametrize("spoil", [one_bit, pair_of_packets])
def test_the_papers_policies_catch_it_too(arena, spoil, policy):
    lie(arena, spoil)
    arena.multiply_until(lambda: arena.status().rejected, policy=policy, batch=1)


@pytest.mark.parametrize(
    "change",
    [lambda v: v + Q, lambda v: v - 3 * Q, lambda v: 2**53, lambda v: -(2**63)],
    ids=["plus q", "minus 3q", "2**53", "int64 min"],
)
def test_values_out_of_range_in_two_packets_earn_quarantine_at_once(arena, change):
    def spoil(y):
        y[:, -1, -1] = [change(int(value)) for value in y[:, -1, -1]]

    lie(arena, spoil)
    arena.multiply_until(lambda: arena.status().state == "quarantined")
    assert "values that no product can have" in arena.status().detail
    assert arena.status().rejected > 0
    assert arena.status().accepted == 0
    assert arena.multiply().sent == 0


def test_an_earlier_products_result_is_not_taken_again(arena):
    first, replayed = {}, []

    def answer(task, y):
        old = np.array([first.setdefault(p, b) for p, b in zip(task.packets, y, strict=True)])
        replayed.append(int((old != y).any(axis=(1, 2)).sum()))
        return [result(task, old)]

    arena.mock.answer = answer
    arena.wake()
    arena.put()
    arena.multiply_until(lambda: arena.status().rejected)
    assert arena.status().rejected <= sum(replayed)


def test_one_that_is_always_wrong_is_quarantined(arena):
    lie(arena, lambda y: y.fill(7))
    arena.multiply_until(lambda: arena.status().state == "quarantined")
    assert "results were wrong" in arena.status().detail
    assert arena.status().accepted == 0
