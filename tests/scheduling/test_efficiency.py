"""What products cost in a model of the services. All times are virtual, and all runs seeded."""

import itertools
import sys
from statistics import mean

import pytest
from support.virtual_fleet import Costs, Fleet, Worker

from sc3._core import scheduling as s
from sc3._core.policy import SERVED, Policy

K = 128
OVERHEAD = 0.0014  # of the model: two messages, a round trip, a task's start and a check


def equals(count, seconds):
    """Workers that need `seconds` for an equal share."""
    return [Worker(seconds * count / K) for _ in range(count)]


def products(fleet, count, policy=Policy.SALVAGE, *, warm_up=3):
    return [fleet.multiply(policy) for _ in range(warm_up + count)][warm_up:]


def delay(runs):
    return mean(run.delay for run in runs)


def test_a_short_job_on_healthy_workers_is_one_task_each_and_one_check():
    runs = products(Fleet(K, equals(2, 0.002)), 200)
    lean = [(run.tasks.total(), run.sent.total(), run.repairs, run.checks) for run in runs]
    assert lean.count((2, K, 0, 1)) >= 196


def test_a_longer_job_on_healthy_workers_wastes_next_to_nothing():
    runs = products(Fleet(K, equals(2, 0.025)), 60)
    assert mean(run.tasks.total() for run in runs) < 8
    assert mean(run.sent.total() for run in runs) < K + 1
    assert delay(runs) < 1.1 * 0.025 + OVERHEAD


@pytest.mark.parametrize("one_way", [0.002, 0.01])
def test_a_slow_link_costs_one_round_trip_and_leaves_the_shares_even(one_way):
    costs = Costs(delay=one_way, jitter=0.005, hiccups=0)
    runs = products(Fleet(K, equals(4, 0.1), costs=costs), 20)
    assert delay(runs) < 1.04 * 0.1 + 2 * one_way + OVERHEAD


@pytest.mark.parametrize("seconds", [0.05, 1.0])
def test_a_tenfold_straggler_adds_its_rate(seconds):
    runs = products(Fleet(K, [Worker(seconds / K), Worker(10 * seconds / K)]), 40)
    assert delay(runs) < 1.05 * seconds / 1.1 + OVERHEAD


def test_a_mixed_fleet_with_liars_is_near_the_summed_rate_of_correct_rows():
    rates, liars = [1 + i / 3 for i in range(16)], range(1, 16, 3)
    total = sum(rate * (0.7 if i in liars else 1) for i, rate in enumerate(rates))
    first, later = [], []
    for seed in range(4):
        workers = [
            Worker(total / 256 / rate, "corrupt:0.3" if i in liars else "honest")
            for i, rate in enumerate(rates)
        ]
        runs = products(Fleet(256, workers, seed=seed), 6, warm_up=0)
        first.append(runs[0])
        later += runs[1:]
    assert delay(later) <= 1.08  # the limit is 1 s
    assert delay(first) <= 1.15


def test_a_worker_that_stays_unneeded_is_probed_ever_more_rarely_but_never_forgotten():
    costs = Costs(jitter=0.05, hiccups=0)  # so that it never has to stand in for another
    runs = products(Fleet(K, [*equals(2, 0.01), Worker(0.4 / K)], costs=costs), 800)
    probed = [index for index, run in enumerate(runs) if run.sent["w2"]]
    gaps = [later - earlier for earlier, later in itertools.pairwise(probed)]
    assert min(gaps[:5]) < 8
    assert gaps[-3:] == [32] * 3


@pytest.mark.parametrize(("seconds", "count"), [(0.004, 300), (0.05, 1200), (1.0, 100)])
def test_adding_a_very_slow_worker_costs_at_most_one_percent(seconds, count):
    without = products(Fleet(K, equals(2, seconds)), count)
    added = products(Fleet(K, [*equals(2, seconds), Worker(40 * seconds / K)]), count)
    assert delay(added) <= 1.01 * delay(without)


@pytest.mark.parametrize("seconds", [0.002, 0.012, 0.025, 1.0])
@pytest.mark.parametrize("mishap", ["stall", "freeze", "slow"])
def test_a_failing_worker_costs_little_after_one_product_and_returns_when_mended(seconds, mishap):
    failing, mended = [], []
    for seed in range(3):
        fleet = Fleet(K, equals(4, seconds), seed=seed)
        products(fleet, 0)
        worker, beta = fleet.workers["w0"], fleet.workers["w0"].beta
        worker.fault = "stall" if mishap == "stall" else "honest"
        worker.beta *= 10 if mishap == "slow" else 1
        fleet.freeze("w0", 1e9 if mishap == "freeze" else 0)
        failing += products(fleet, 7, warm_up=1)

        fleet.kill("w0")
        fleet.revive("w0", empty=False)
        worker.fault, worker.beta, worker.frozen_until = "honest", beta, 0
        # A laggard has no part in a brief job, so it must wait for its next probe.
        mended += products(fleet, 3, warm_up=12 if mishap == "slow" and seconds < 1 else 5)
    assert delay(failing) < 1.1 * delay(products(Fleet(K, equals(4, seconds)[1:]), 20))
    # On the shortest job, the worker that is served last has less time than the others.
    full_use = (0.7 if seconds < 0.01 else 0.85) * K / 4
    assert mean(run.accepted["w0"] for run in mended) > full_use


@pytest.mark.parametrize("policy", SERVED)
@pytest.mark.parametrize("beta", [1e-5, 3e-4, 1e-2])
@pytest.mark.parametrize("honest", [1, 2])
def test_a_repeat_product_uploads_nothing(policy, beta, honest):
    workers = [Worker(10 * beta), Worker(beta, "cancel:0.3"), Worker(beta, "corrupt:0.3")]
    fleet = Fleet(K, workers + [Worker(beta) for _ in range(honest)])
    assert [run.attached for run in products(fleet, 8, policy, warm_up=2)] == [0] * 8


@pytest.mark.parametrize("policy", SERVED)
@pytest.mark.parametrize("honest", [2, 3])
def test_every_liar_is_caught_in_the_first_products_of_a_tiny_noisy_job(policy, honest):
    misses = 0
    for seed in range(15):
        faults = ["honest"] * honest + ["cancel:0.3", "corrupt:0.3"]
        workers = [Worker(5e-6, fault) for fault in faults]
        fleet = Fleet(K, workers, seed=seed, costs=Costs(jitter=0.5, hiccups=0.05))
        misses += sum(len(run.blamed) < 2 for run in products(fleet, 3, policy, warm_up=0))
    assert misses <= 1


@pytest.mark.parametrize("bits_per_second", [1e8, 1e9])
@pytest.mark.parametrize("shared_link", [False, True])
@pytest.mark.parametrize("count", [2, 8])
def test_a_one_shot_product_uploads_little_more_than_the_matrix(
    bits_per_second, shared_link, count
):
    packet_bits = 32 * 4096 * 32
    costs = Costs(
        upload=packet_bits / bits_per_second,
        upload_guess=packet_bits / 1e9,
        shared_link=shared_link,
    )
    fleet = Fleet(K, equals(count, 0.004 / count), costs=costs)
    for _ in range(4):
        run = fleet.multiply(place=False)
        assert run.attached <= 1.05 * K
        assert run.delay <= 1.1 * K * costs.upload / (1 if shared_link else count) + 0.01


@pytest.mark.parametrize("link_delay", [0.01, 0.3, 2.0])
def test_the_papers_pacing_keeps_workers_busy_over_slow_links(link_delay):
    costs = Costs(delay=link_delay, message=0, task=0, check=0, jitter=0.5, upload=0)
    fleet = Fleet(4096, [Worker(1.0), Worker(2.5)], settings=None, costs=costs)
    run = fleet.multiply()
    assert all(worker.busy > 0.99 * run.delay for worker in fleet.workers.values())


def test_the_work_for_an_event_does_not_grow_with_the_fleet():
    def lines_run(workers):
        scheduler = s.Scheduler(10**5, Policy.SALVAGE, quota=10**5)
        joins = (s.Joined(str(i), s.Speed(), s.Reputation()) for i in range(workers))
        sends, lines = scheduler.handle(0.0, *joins), 0

        def count(*_):
            nonlocal lines
            lines += 1
            return count

        previous = sys.gettrace()
        sys.settrace(count)
        try:
            for i in range(3000):
                sends += scheduler.handle(1 + i / workers, s.Computed(sends[i].task))
        finally:
            sys.settrace(previous)
        return lines

    assert lines_run(1000) < 1.5 * lines_run(10)


def test_a_fixed_wait_for_each_task_is_not_mistaken_for_slowness():
    runs = products(Fleet(K, equals(2, 0.001), costs=Costs(task=0.02)), 30, warm_up=10)
    assert delay(runs) < 1.5 * 0.021


@pytest.mark.parametrize("message", [1e-4, 1e-3, 5e-3, 2e-2])
def test_an_overloaded_master_slows_down_in_proportion_and_makes_itself_no_more_work(message):
    count, blocks = 56, 1024
    workers = [Worker(0.1 * count / blocks) for _ in range(count)]
    fleet = Fleet(blocks, workers, costs=Costs(jitter=0.02, hiccups=0))
    products(fleet, 0, warm_up=5)
    fleet.costs.message = message  # all at once, so that every estimate is now far too short
    runs = products(fleet, 12, warm_up=0)
    assert mean(run.tasks.total() for run in runs) < 1.25 * count
    assert mean(run.sent.total() for run in runs) < 1.15 * blocks
    assert sum(run.attached for run in runs) == 0
    assert delay(runs) < 0.125 + 3 * count * message  # a task, its result, and perhaps a receipt


def test_the_papers_fleet_is_near_its_limit_in_few_messages():
    rates, liars = [1 + i / 30 for i in range(150)], range(1, 150, 3)
    total = sum(rate * (0.7 if i in liars else 1) for i, rate in enumerate(rates))
    workers = [
        Worker(total / 4096 / rate, "corrupt:0.3" if i in liars else "honest")
        for i, rate in enumerate(rates)
    ]
    runs = products(Fleet(4096, workers, costs=Costs(message=3e-4, jitter=0.02)), 3)
    assert delay(runs) < 1.2  # the limit is 1 s
    assert mean(run.tasks.total() for run in runs) < 2 * 150


@pytest.mark.parametrize("fault", ["honest", "corrupt:0.3", "stall"])
def test_a_tiny_product_is_one_task_for_a_worker_that_has_not_let_it_down(fault):
    workers = [Worker(1e-6, fault), Worker(2e-6)]
    fleet = Fleet(32, workers, settings=s.RunSettings(tiny=True), costs=Costs(hiccups=0))
    runs = products(fleet, 100, warm_up=5)
    chosen = "w1" if fault != "honest" else max(("w0", "w1"), key=runs[-1].sent.__getitem__)
    assert mean(run.sent[chosen] == 32 for run in runs) > 0.7
    assert mean(run.repairs for run in runs) == 0
    assert mean(run.tasks.total() for run in runs) < (2.01 if fault == "stall" else 1.2)
