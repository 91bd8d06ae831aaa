import math

import numpy as np
import pytest

from sc3._core.faults import Faults
from sc3._errors import InputError


def errors(fault, packets, entries, rng):
    truth = rng.integers(-(2**52), 2**52, (packets, entries))
    results = truth.copy()
    fault.tamper(results, rng)
    return results - truth, results ^ truth


def test_specs_combine_and_the_last_wins():
    assert Faults.parse(["slow:10, corrupt:0.3", "stall,rate:1e3", "corrupt:0.5"]) == Faults(
        slow=10, corrupt=0.5, stall=True, rate=1000
    )
    assert Faults.parse(["honest"]) == Faults.parse([]) == Faults()


def test_only_wrong_results_count_as_lying():
    liars = ["corrupt:0.1", "cancel:0.1", "flip:0.1"]
    specs = [*liars, "corrupt:0", "slow:2", "rate:1", "stall"]
    assert [spec for spec in specs if Faults.parse([spec]).lies] == liars


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("", "unknown fault ''"),
        ("lie:0.3", "unknown fault 'lie:0.3': use honest"),
        ("stall:1", "unknown fault"),
        ("corrupt", "probability from 0 to 1, not ''"),
        ("corrupt:30%", "probability"),
        ("cancel:1.5", "probability"),
        ("flip:nan", "probability"),
        ("slow:0.5", "at least 1"),
        ("slow:inf", "factor"),
        ("rate:0", "positive"),
    ],
)
def test_a_bad_spec_is_named(spec, cause):
    with pytest.raises(InputError, match=cause):
        Faults.parse([spec])


@pytest.mark.parametrize("kind", ["corrupt", "cancel", "flip"])
@pytest.mark.parametrize("packets", [1, 2, 3, 8])
@pytest.mark.parametrize("chance", [0.0, 0.2, 0.8, 1.0])
def test_each_fault_spoils_its_share_of_any_size_of_set(kind, packets, chance):
    rng, sets = np.random.default_rng(1), 2400 // packets
    fault = Faults(**{kind: chance})
    wrong = sum(errors(fault, packets, 2, rng)[0].any(axis=1).sum() for _ in range(sets))
    variance = 2400 * chance * (1 - chance) * 2  # pairs up to double it
    assert abs(wrong - 2400 * chance) <= 4 * math.sqrt(variance)


@pytest.mark.parametrize("packets", [2, 3, 4, 7, 50])
@pytest.mark.parametrize("chance", [0.3, 1.0])
def test_cancelling_errors_are_one_delta_and_sum_to_zero(packets, chance):
    rng = np.random.default_rng(2)
    for _ in range(100):
        error, _ = errors(Faults(cancel=chance), packets, 3, rng)
        assert not error.sum(axis=0).any()
        wrong = error[error != 0]
        if len(wrong):
            whole_odd_set = len(wrong) == packets and packets % 2
            assert set(wrong / wrong.max()) <= ({1, -1, -2} if whole_odd_set else {1, -1})


def test_flip_changes_one_bit_of_each_packet():
    _, changed = errors(Faults(flip=1), 200, 5, np.random.default_rng(3))
    assert np.bitwise_count(changed).sum(axis=1).tolist() == [1] * 200


def test_errors_are_too_small_for_a_range_check_to_see():
    error, _ = errors(Faults(corrupt=1, cancel=1, flip=1), 201, 5, np.random.default_rng(4))
    assert 0 < np.abs(error).max() < 2**42


def test_strikes_drawn_ahead_choose_the_packets():
    fault, rng = Faults(corrupt=0.3, flip=0.3), np.random.default_rng(5)
    picks, results = fault.picks(100, rng), np.zeros((100, 1), np.int64)
    fault.tamper(results, rng, picks)
    assert results.any(axis=1).tolist() == picks.any(axis=1).tolist()


@pytest.mark.parametrize("shape", [(0, 3), (3, 0)])
def test_empty_results_are_left_alone(shape):
    error, _ = errors(Faults(corrupt=1, cancel=1, flip=1), *shape, np.random.default_rng(6))
    assert error.shape == shape
