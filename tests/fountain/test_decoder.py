import itertools
import random
import statistics

import numpy as np
import pytest
from sympy import QQ, ZZ
from sympy.polys.matrices import DomainMatrix

from sc3._core.fountain import Decoder, deficiency, members
from sc3._core.fountain.decoder import _distance_from_identity
from sc3._errors import Error

LARGEST = 2**47 - 1


def exact_rank(blocks, packets):
    rows = [[ZZ(block in members(blocks, p)) for block in range(blocks)] for p in packets]
    return DomainMatrix(rows, (len(rows), blocks), ZZ).convert_to(QQ).rank()


def enough(blocks, lost, rng):
    """The surviving sources, and repair packets until they decode."""
    packets = rng.sample(range(blocks), blocks - lost)
    fresh = itertools.count(rng.randrange(blocks, 2**31))
    while short := deficiency(blocks, packets):
        packets += itertools.islice(fresh, short)
    return packets


def encode(source, packets, dtype=np.int64):
    """In Python's integers."""
    exact = source.astype(object)
    sums = [exact[list(members(len(source), p))].sum(axis=0) for p in packets]
    packets, results, half = list(packets), np.array(sums, dtype), len(sums) // 2
    return [(packets[half:], results[half:]), (packets[:half], results[:half])]


@pytest.mark.parametrize("blocks", [1, 2, 3, 4])
def test_deficiency_is_exact_for_every_set_of_a_tiny_code(blocks):
    for size in range(blocks + 2):
        for packets in itertools.combinations(range(blocks + 5), size):
            assert (deficiency(blocks, packets) == 0) == (exact_rank(blocks, packets) == blocks)


@pytest.mark.parametrize("blocks", [5, 7, 8, 9, 12, 16, 33])
def test_deficiency_agrees_with_rank_over_the_rationals(blocks):
    rng, seen = random.Random(blocks), set()
    for _ in range(120):
        lost = rng.choice([1, 2, 3, blocks // 2, blocks])
        packets = rng.sample(range(blocks), blocks - lost)
        packets += rng.sample(range(blocks, 10**6), lost + rng.choice([-1, 0, 0, 1]))
        short, truth = deficiency(blocks, packets), blocks - exact_rank(blocks, packets)
        # With too few packets it counts them and takes no rank, so it may ask for fewer.
        assert short == truth if len(packets) >= blocks else 0 < short <= truth
        seen.add((len(packets) >= blocks, bool(truth)))
    assert len(seen) == 3


def test_a_packet_counts_once():
    assert deficiency(16, [*range(14), 99, 99, 3]) == 1


def test_the_certificate_allows_for_its_own_rounding():
    # Against two equal columns no W can work, however its huge terms happen to cancel.
    g = np.ones((3, 2))
    assert _distance_from_identity(np.array([[1e17, 1, -1e17]] * 2), g) > 1
    # Here W·G is computed as exactly I, which rounding alone could have brought about.
    assert _distance_from_identity(np.array([[1e17, -1e17, 1]]), np.ones((3, 1))) > 1


@pytest.mark.parametrize("blocks", [1, 2, 3, 7, 8, 9, 64, 128, 300, 1100])
@pytest.mark.parametrize("share", [0, 0.01, 0.3, 1])
def test_extreme_values_decode_exactly(blocks, share):
    rng = np.random.default_rng(blocks)
    source = rng.integers(-LARGEST, LARGEST, (blocks, 2, 4), endpoint=True)
    source[:, 0, 0], source[:, 0, 1], source[:, 0, 2] = LARGEST, -LARGEST, 0
    source[:, 1, 0] = rng.choice([-LARGEST, LARGEST], blocks)
    source[:, 1, 1] = rng.choice([1, LARGEST], blocks)
    packets = enough(blocks, int(np.ceil(share * blocks)), random.Random(blocks))
    for dtype in (np.int64, np.float64):
        decoded = Decoder(blocks, packets).decode(encode(source, packets, dtype))
        assert decoded.tolist() == source.tolist()


@pytest.mark.parametrize("shape", [(1, 0), (0, 3), (3, 7000)])
def test_empty_wide_and_narrow_typed_blocks(shape):
    source = np.random.default_rng(0).integers(-7, 8, (16, *shape))
    packets = enough(16, 16, random.Random(0))
    decoded = Decoder(16, packets).decode(encode(source, packets, np.int8))
    np.testing.assert_array_equal(decoded, source)


def test_too_few_packets_are_refused():
    with pytest.raises(Error, match="at least 2 more"):
        Decoder(8, range(6)).decode(encode(np.ones((8, 1), int), range(6)))


def test_results_for_other_packets_are_refused():
    with pytest.raises(Error, match="not those of the packets"):
        Decoder(8, range(8)).decode(encode(np.ones((8, 1), int), range(7)))


def test_packets_that_contradict_each_other_give_no_result():
    packets = [*range(4, 16), *range(16, 36)]
    results = encode(np.arange(16).reshape(16, 1), packets)
    results[0][1][4] += 1
    with pytest.raises(Error, match="contradict"):
        Decoder(16, packets).decode(results)


@pytest.mark.parametrize("lost", [1, 5, 20, 50, 300])
def test_mean_overhead_is_under_5_percent_at_1000_rows(lost):
    rng, trials = random.Random(lost), 30 if lost <= 50 else 3
    assert statistics.fmean(len(enough(1000, lost, rng)) for _ in range(trials)) < 1050
