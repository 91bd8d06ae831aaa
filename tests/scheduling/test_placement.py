import random
from collections import Counter
from dataclasses import replace

import pytest

from sc3._core.fountain import deficiency
from sc3._core.scheduling import Candidate, Reputation, Speed, block_count, place, speeds

ROOMY = 10**6


def fleet_of(*rates, room=ROOMY):
    return {f"w{i}": Candidate(rate, room) for i, rate in enumerate(rates)}


def settle(blocks, fleet, repair_size=1):
    """Place, upload, and return the new fleet with the number of uploads."""
    shares = place(blocks, fleet, blocks, repair_size)
    after = {
        name: replace(fleet[name], held=frozenset(s.own + s.spare), own=s.own)
        for name, s in shares.items()
    }
    return after, sum(len(after[name].held - fleet[name].held) for name in fleet)


def random_fleet(rng):
    blocks = rng.choice([1, 2, 3, 7, 8, 20, 128, 256])
    return blocks, {
        f"w{i}": Candidate(
            rng.choice([1, 1, rng.uniform(0.01, 1)]), rng.choice([ROOMY] * 3 + [rng.randrange(60)])
        )
        for i in range(rng.randint(1, 9))
    }


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ((4096, 4096, 4, 2), (64, 64)),
        ((4096, 2048, 4, 2), (128, 32)),
        ((1, 0, 1, 0), (1, 1)),
        ((512, 512, 4, 2), (32, 16)),
        ((50, 10, 4, 3), (50, 1)),
        ((4096, 100, 4, 16), (256, 16)),
        ((409_600, 10, 4, 1000), (4096, 100)),
        ((1_000_000, 1000, 4, 2), (1000, 1000)),  # packets of 4 MB
        ((160, 100_000, 1, 8), (80, 2)),  # tags of 64 MB
        ((3200, 100_000, 4, 2), (160, 20)),  # 8 MB and 128 MB: each limit passed twice over
    ],
)
def test_block_count(shape, expected):
    assert block_count(*shape) == expected


def test_blocks_cover_the_rows_and_none_is_empty():
    rng = random.Random(0)
    for _ in range(2000):
        rows, columns = (int(10 ** rng.uniform(0, 8)) for _ in range(2))
        blocks, height = block_count(rows, columns, rng.choice([1, 4]), rng.randrange(500))
        assert blocks * height >= rows > (blocks - 1) * height


def test_shares_follow_speed():
    fleet, uploads = settle(128, fleet_of(2, 2, 1, 1, 2))
    assert [len(worker.own) for worker in fleet.values()] == [32, 32, 16, 16, 32]
    assert sorted(p for worker in fleet.values() for p in worker.own) == list(range(128))
    assert uploads == 2 * 128 + 5 * 4


@pytest.mark.parametrize("blocks", [1, 2, 5, 9, 128])
@pytest.mark.parametrize("second", [1, 0.5, 0.01])
def test_either_of_two_workers_can_finish_alone(blocks, second):
    fleet, _ = settle(blocks, fleet_of(1, second))
    assert [deficiency(blocks, worker.held) for worker in fleet.values()] == [0, 0]


def test_a_slow_worker_owns_copies_of_the_tails():
    fleet, _ = settle(128, fleet_of(1, 1, 0.1))
    first, second, slow = (worker.own for worker in fleet.values())
    assert sorted(first + second) == list(range(128))
    assert len(slow) == 7
    assert set(slow) <= {*first[-4:], *second[-4:]}


def test_a_small_fleet_holds_sources_only():
    fleet, _ = settle(128, fleet_of(1, 1, 0.01, room=30))
    held = [packet for worker in fleet.values() for packet in worker.held]
    assert len(set(held)) == len(held) == 90
    assert max(held) < 128


@pytest.mark.parametrize("rates", [(1, 1), (1, 1, 1, 1), (1, 1, 0.25), (6, 5, 4, 3, 2, 1)])
def test_small_changes_of_speed_move_nothing(rates):
    rng = random.Random(0)
    fleet, _ = settle(128, fleet_of(*rates))
    for _ in range(50):
        noisy = {n: replace(w, speed=w.speed * rng.uniform(0.94, 1.06)) for n, w in fleet.items()}
        assert settle(128, noisy) == (noisy, 0)


def test_a_restarted_master_uploads_nothing_until_it_has_measured_the_fleet():
    for seed in range(300):
        blocks, fleet = random_fleet(random.Random(seed))
        fleet, _ = settle(blocks, fleet)
        assert settle(blocks, {n: replace(w, own=()) for n, w in fleet.items()})[1] == 0, seed
        fleet = {name: replace(worker, own=(), speed=0.0) for name, worker in fleet.items()}
        for _ in range(2):
            fleet, uploads = settle(blocks, fleet)
            assert uploads == 0, seed


def test_placement_stays_sound_and_settles_at_once_as_the_fleet_changes():
    for seed in range(300):
        rng = random.Random(seed)
        blocks, fleet = random_fleet(rng)
        for step in range(4):
            fleet, _ = settle(blocks, fleet)
            copies = Counter(packet for worker in fleet.values() for packet in worker.held)
            room = sum(worker.room for worker in fleet.values())
            owned = {packet for worker in fleet.values() for packet in worker.own}
            assert len(owned) == min(blocks, room), seed
            assert all(count == 1 for packet, count in copies.items() if packet >= blocks), seed
            assert all(len(w.held) <= min(w.room, blocks + 4) for w in fleet.values()), seed
            assert settle(blocks, fleet)[1] == 0, seed

            name = rng.choice(list(fleet))
            fleet[name] = replace(fleet[name], speed=rng.uniform(0.01, 2))
            fleet[rng.choice([f"new{step}", *fleet])] = Candidate(rng.uniform(0.1, 1), ROOMY)


def test_speeds():
    liar = Reputation()
    liar.record(0, 4)  # against the four right packets that a newcomer is credited with
    workers = {
        "a": (Speed(0.01), Reputation()),
        "b": (Speed(0.01), liar),
        "c": (Speed(), Reputation()),
    }
    assert speeds(128, workers) == pytest.approx({"a": 100, "b": 50, "c": 75}, rel=0.02)
    tiny = {"a": (Speed(1e-6), Reputation()), "b": (Speed(2e-5), liar)}
    assert len(set(speeds(128, tiny).values())) == 1
    assert speeds(128, {"a": (Speed(), Reputation())}) == {"a": 0}


def test_a_claim_to_hold_the_last_id_does_not_push_new_ids_out_of_range():
    fleet = fleet_of(1, 1, 1) | {"eve": Candidate(1, ROOMY, frozenset({128, 2**32 - 1}))}
    fleet, _ = settle(128, fleet)
    assert all(128 not in fleet[f"w{i}"].held and max(fleet[f"w{i}"].held) < 300 for i in range(3))


@pytest.mark.parametrize("repair_size", [2, None])
@pytest.mark.parametrize("seed", range(60))
def test_wider_repair_packets_or_none_fit_the_room_and_settle(seed, repair_size):
    blocks, fleet = random_fleet(random.Random(seed))
    for _ in range(3):
        fleet, uploads = settle(blocks, fleet, repair_size)
        for worker in fleet.values():
            repairs = sum(packet >= blocks for packet in worker.held)
            assert repair_size or not repairs
            assert len(worker.held) + repairs <= worker.room
    assert uploads == 0


@pytest.mark.parametrize("workers", [2, 3, 4, 9])
def test_with_no_repair_packets_any_one_worker_can_be_done_without(workers):
    fleet, uploads = settle(128, fleet_of(*[1] * workers), None)
    assert uploads == 2 * 128
    for name, lost in fleet.items():
        others = [worker.held for other, worker in fleet.items() if other != name]
        assert set().union(*others) == set(range(128))
        assert sum(not held.isdisjoint(lost.own) for held in others) >= (workers - 1) / 2


def test_spares_are_topped_up_after_a_death_even_if_no_speed_is_known():
    whole, part = frozenset(range(32)), frozenset(range(20))
    fleet, _ = settle(32, {"ann": Candidate(0, ROOMY, whole), "bob": Candidate(0, ROOMY, part)})
    assert fleet["bob"].held >= whole


def test_two_workers_hold_the_whole_of_a_tiny_matrix_and_they_stay_the_same_two():
    fleet = fleet_of(1, 1, 1, 1, 1)
    for rates in (1, 1, 1, 1, 1), (0.9, 0.9, 1, 1, 1):
        fleet = {n: replace(w, speed=r) for (n, w), r in zip(fleet.items(), rates, strict=True)}
        for name, share in place(32, fleet, 32, tiny=True).items():
            fleet[name] = replace(fleet[name], held=frozenset(share.own + share.spare))
        assert [name for name, w in fleet.items() if w.held >= set(range(32))] == ["w0", "w1"]
