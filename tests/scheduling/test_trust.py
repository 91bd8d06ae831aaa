"""Adding a worker, whatever it does, raises the median delay by at most 15%. Time is virtual."""

from itertools import pairwise
from statistics import mean, median

import pytest
from support.delay_search import Job, harm, search
from support.tactics import Tactic
from support.virtual_fleet import Costs, Fleet, Worker

from sc3._core import scheduling as s
from sc3._core.policy import Policy
from sc3._core.scheduling import trust

K = 64
PROMISE = 1.15
LATE = {"acknowledges_at": 0.99, "ends_at": 0.99}
TACTICS = {
    "refuses at the last moment": Tactic("refuse", **LATE),
    "ends with one right packet": Tactic("lie but once", **LATE),
    "answers at the last moment": Tactic("answer", speed=100, **LATE),
    "behaves every other time": Tactic("say nothing", good=1, speed=100),
    "reconnects to be a newcomer": Tactic("reconnect", claims="everything", **LATE),
    "is honest": Tactic(good=1, bad=0),
}


def run(fleet, count):
    return [fleet.multiply() for _ in range(count)]


def until_it_sits_out(fleet):
    for _ in range(40):
        fleet.multiply()
        if fleet.workers["w2"].reputation.trust.sitting_out > 2:
            return


def with_added(tactic, seconds=0.03):
    beta = 2 * seconds / K
    return Fleet(K, [Worker(beta), Worker(beta), Worker(beta, tactic=tactic)])


@pytest.mark.parametrize("job", [Job(2, 2e-4), Job(2, 3e-3), Job(4, 0.1)], ids=str)
@pytest.mark.parametrize("tactic", TACTICS)
def test_known_tactics_keep_the_promise(job, tactic):
    assert harm(job, TACTICS[tactic])[0] <= PROMISE


@pytest.mark.parametrize(
    ("job", "timing"),
    [(Job(1, 3e-3), (0, 0.5, 1, 8)), (Job(2, 0.03), (1.53, 0.16, 1, 3, True))],
    ids=["by having the honest one left out", "with right packets that were not needed"],
)
def test_a_very_fast_liar_gains_no_standing(job, timing):
    assert harm(job, Tactic("lie by half", *timing, speed=100))[0] <= PROMISE


@pytest.mark.parametrize(
    ("at_once", "tactic"),
    [
        (8, Tactic(good=1, bad=2)),
        (4, Tactic(good=1, bad=2, speed=1.1)),
        (4, Tactic(ends_at=0.85)),
    ],
    ids=["to be forgiven sooner", "to pass for busy", "to hold back the first of them"],
)
def test_products_that_run_together_give_a_worker_no_way(at_once, tactic):
    assert harm(Job(2, 3e-3, at_once=at_once), tactic)[0] <= PROMISE


def test_a_far_worker_that_only_looks_quicker_than_a_queue_keeps_the_promise():
    far = Tactic(good=1, bad=0, speed=100, distance=0.54)
    assert harm(Job(2, 3e-3, at_once=4), far, seed=1)[0] <= PROMISE


def test_a_tiny_product_goes_to_the_quickest_worker_and_not_to_the_last_one_used():
    tactic = Tactic(ends_at=0.23, speed=100, good=1, bad=20)
    assert harm(Job(1, 9e-4), tactic)[0] <= PROMISE


def test_brief_products_do_little_to_cancel_the_delay_of_a_long_one():
    record, now = trust.Trust(), 0.0
    for _ in range(3):
        record.delayed(now, now := now + 1.5, 1.0, only_late=False)
        for _ in range(12):
            record.served(now, now := now + 0.03)
    assert record.sitting_out == 8


def test_a_slice_of_the_search_keeps_the_promise():
    assert max(search(Job(2, 3e-3), 12, seed=0).values())[0] <= PROMISE


def test_the_search_breaks_the_promise_without_the_rule(monkeypatch):
    monkeypatch.setattr(trust.Trust, "delayed", lambda *_, **__: None)
    assert max(search(Job(2, 3e-3), 12, seed=0).values())[0] > PROMISE


def test_a_worker_that_keeps_refusing_is_tried_ever_more_rarely_and_not_blamed():
    products = run(with_added(Tactic("refuse")), 200)
    tried = [index for index, product in enumerate(products) if product.tasks["w2"]]
    sat_out = [later - earlier - 1 for earlier, later in pairwise(tried)]
    assert list(filter(None, sat_out)) == [8, 16, 32, 64]
    assert not any(product.blamed for product in products)


def test_a_worker_that_is_right_once_in_each_task_is_quarantined():
    fleet = with_added(TACTICS["ends with one right packet"])
    run(fleet, 20)
    assert [worker.reputation.strikes for worker in fleet.workers.values()] == [0, 0, 1]


def test_a_liar_that_gives_more_than_it_costs_stays_in_use():
    fleet = Fleet(K, [Worker(1 / K), Worker(1 / K, "corrupt:0.3")])
    products = run(fleet, 40)
    assert all(product.accepted["w1"] > K / 4 for product in products[2:])


def test_a_worker_that_mends_its_ways_is_counted_on_again():
    fleet = with_added(Tactic("refuse"))
    run(fleet, 20)
    fleet.workers["w2"].tactic = None
    assert mean(product.accepted["w2"] for product in run(fleet, 50)[-20:]) > 0.9 * K / 3


def test_a_worker_that_sits_out_is_used_when_nobody_else_answers():
    fleet = with_added(Tactic("refuse"))
    until_it_sits_out(fleet)
    fleet.workers["w2"].tactic = None
    fleet.freeze("w0", 1e9)
    fleet.workers["w1"].fault = "stall"
    assert fleet.workers["w2"].reputation.trust.sitting_out
    assert fleet.multiply().accepted["w2"] >= K


def test_delaying_brief_products_does_not_keep_a_worker_from_long_ones():
    fleet = Fleet(K, [Worker(1e-5), Worker(1e-5, "corrupt:0.2")])
    run(fleet, 14)
    assert fleet.workers["w1"].reputation.trust.sitting_out
    for worker in fleet.workers.values():
        worker.beta, worker.speed = 1 / K, s.Speed(1 / K)
    assert fleet.multiply().accepted["w1"] > K / 4


def test_a_slow_worker_whose_memory_is_needed_stays_in_use():
    workers = [Worker(1e-4, room=K // 2), Worker(1e-3, room=K // 2)]
    products = run(Fleet(K, workers, costs=Costs(upload=0.02, upload_guess=0.02)), 40)
    assert [product.attached for product in products[2:]] == [0] * 38


@pytest.mark.parametrize("count", [2, 5, 20])
@pytest.mark.parametrize("seconds", [0.005, 0.1])
def test_noise_keeps_no_honest_worker_out(count, seconds):
    workers = [Worker(seconds * count / 256) for _ in range(count)]
    products = run(Fleet(256, workers, costs=Costs(jitter=0.2, hiccups=0.05)), 60)
    assert mean(len(product.tasks) for product in products) > 0.97 * count


@pytest.mark.parametrize("count", [2, 4])
def test_even_heavy_noise_seldom_keeps_an_honest_worker_out(count):
    workers = [Worker(0.002 * count / K) for _ in range(count)]
    products = run(Fleet(K, workers, costs=Costs(jitter=0.6, hiccups=0.25)), 400)
    assert mean(len(product.tasks) for product in products) > 0.85 * count


@pytest.mark.parametrize(("count", "seconds", "at_once"), [(2, 0.003, 4), (4, 0.03, 8)])
def test_queues_of_other_products_keep_no_honest_worker_out(count, seconds, at_once):
    fleet = Fleet(K, [Worker(seconds * count / K) for _ in range(count)])
    for _ in range(40):
        fleet.place()
        fleet.run([Policy.SALVAGE] * at_once)
        assert not any(worker.reputation.trust.persistent for worker in fleet.workers.values())


def test_callers_at_their_own_pace_keep_no_honest_worker_out_however_slow():
    workers = [Worker(0.18 / K / speed) for speed in (1, 2, 6)]
    products = Fleet(K, workers, costs=Costs(jitter=0.3, hiccups=0.1)).stream(Policy.SALVAGE, 4, 60)
    assert mean(len(product.tasks) for product in products) > 0.95 * len(workers)


def test_one_mishap_that_delays_many_products_counts_once():
    fleet = with_added(None)
    run(fleet, 5)
    fleet.workers["w2"].fault = "stall"
    fleet.run([Policy.SALVAGE] * 6)
    assert fleet.workers["w2"].reputation.trust.delays <= 1


def test_a_near_worker_that_paused_is_soon_preferred_again_to_a_fast_one_far_away():
    near, far = Worker(0.07 / K), Worker(0.002 / K, distance=0.2)
    fleet = Fleet(K, [near, far], costs=Costs(jitter=0.02))
    assert median(product.delay for product in run(fleet, 10)) < 0.08
    fleet.freeze("w0", 1e9)
    assert min(product.delay for product in run(fleet, 4)) > 0.4
    near.frozen_until = 0
    assert max(product.delay for product in run(fleet, 30)[2:]) < 0.08


def test_a_damaged_packet_is_wrong_twice_and_then_repaired():
    fleet = Fleet(K, [worker := Worker(1e-4)])
    fleet.place()
    worker.damaged.add(5)
    assert [product.sent.total() for product in run(fleet, 3)] == [K + 2, K, K]
