"""Faults and threads. The engine runs on a clock of the test's own, so nothing here is timed."""

import asyncio
import itertools
import queue
import threading
import tracemalloc
import types

import numpy as np
import pytest

from sc3._core.faults import Faults
from sc3._core.kernel import Block, Multiplier, layout_bytes
from sc3._rpc import arrays
from sc3.v1 import worker_pb2 as pb
from sc3.worker import _engine
from sc3.worker._cache import PacketCache
from sc3.worker._engine import Engine, Job, JobQueue
from sc3.worker._memory import Room
from sc3.worker._session import Session

RNG = np.random.default_rng(0)
BLOCKS = RNG.integers(-999, 999, (4000, 3, 5), np.int16)
X = RNG.integers(-999, 999, (5, 2), np.int16)
RIGHT = BLOCKS.astype(np.int64) @ X


def submit(engine, blocks=BLOCKS, x=X, now=0.0):
    results, jobs = queue.SimpleQueue(), JobQueue(x if isinstance(x, Multiplier) else Multiplier(x))
    engine.submit(jobs, Job(list(map(Block, blocks)), results.put, now))
    return jobs, results


def multiply(engine, *operands):
    return submit(engine, *operands)[1].get(timeout=60)


def errors(fault):
    return (multiply(Engine(1, Faults.parse([fault]))) - RIGHT).reshape(len(RIGHT), -1)


def test_an_honest_engine_is_exact():
    assert not errors("honest").any()


@pytest.mark.parametrize("value", [127, 128, -128, -129, 2**15, -(2**15), 2**31 - 1, -(2**31)])
def test_a_result_survives_being_narrowed(value):
    blocks = np.array([[[0], [value]]], np.int32)
    for sign in (1, -1):
        y = multiply(Engine(1, Faults()), blocks, np.array([[sign]], np.int8))
        assert y.ravel().tolist() == [0, sign * value]


@pytest.mark.parametrize("fault", ["corrupt", "cancel", "flip"])
def test_a_lie_strikes_its_share_of_packets(fault):
    assert errors(f"{fault}:0.3").any(axis=1).mean() == pytest.approx(0.3, abs=0.05)  # 7σ


def test_flip_changes_one_bit_and_cancel_sums_to_nothing():
    flipped = (errors("flip:1").reshape(RIGHT.shape) + RIGHT) ^ RIGHT
    assert (np.bitwise_count(flipped.view(np.uint64)).sum(axis=(1, 2)) == 1).all()
    assert not errors("cancel:0.3").sum(axis=0).any()


def test_stall_answers_only_a_cancellation():
    engine = Engine(1, Faults(stall=True))
    jobs, results = submit(engine)
    with pytest.raises(queue.Empty):
        results.get(timeout=0.2)
    engine.cancel(jobs)
    assert results.get(timeout=60) is None


@pytest.mark.parametrize(
    ("fault", "seconds"), [("rate:3000", 4.0), ("rate:100", 120.0), ("slow:10", 0.4)]
)
def test_an_emulated_device_keeps_its_speed_though_every_sleep_runs_over(
    monkeypatch, fault, seconds
):
    clock = types.SimpleNamespace(now=100.0)
    clock.monotonic = lambda: clock.now

    class Oversleeper(threading.Condition):
        def wait_for(self, predicate, timeout=None):
            if timeout is None:
                return super().wait_for(predicate)
            clock.now += max(timeout, 0) + 0.002
            return False

    class TenMicrosecondsABlock(Multiplier):
        def multiply(self, blocks, out):
            clock.now += len(blocks) * 1e-5
            super().multiply(blocks, out)

    monkeypatch.setattr(_engine, "time", clock)
    monkeypatch.setattr(threading, "Condition", Oversleeper)
    engine = Engine(1, Faults.parse([fault]))
    assert np.array_equal(multiply(engine, BLOCKS, TenMicrosecondsABlock(X), clock.now), RIGHT)
    assert clock.now - 100 == pytest.approx(seconds, rel=0.01)


@pytest.mark.parametrize(("fault", "waits"), [("rate:3000", 1), ("honest", 0)])
def test_only_an_emulated_device_waits_before_its_arithmetic(monkeypatch, fault, waits):
    events = []

    class Recorder(threading.Condition):
        def wait_for(self, predicate, timeout=None):
            if timeout is None:
                return super().wait_for(predicate)
            events.append("wait")
            return False

    class Recorded(Multiplier):
        def multiply(self, blocks, out):
            events.append("multiply")
            super().multiply(blocks, out)

    monkeypatch.setattr(threading, "Condition", Recorder)
    assert np.array_equal(multiply(Engine(1, Faults.parse([fault])), BLOCKS, Recorded(X)), RIGHT)
    assert events.index("multiply") == waits


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_work_side_by_side(threads):
    meeting, seen = threading.Barrier(threads, timeout=60), set()

    class Meeting(Multiplier):
        def multiply(self, blocks, out):
            seen.add(threading.current_thread())
            meeting.wait()
            super().multiply(blocks, out)

    blocks = RNG.integers(-99, 99, (6, 1024, 1024), np.int8)
    x = RNG.integers(-99, 99, (1024, 1), np.int8)
    y = multiply(Engine(threads, Faults()), blocks, Meeting(x))
    assert np.array_equal(y, blocks @ x.astype(np.int64))
    assert len(seen) == threads


def test_only_a_job_known_to_be_brief_runs_on_the_callers_thread(monkeypatch):
    ticks = itertools.count(step=0.001)  # so every turn takes a millisecond or two
    monkeypatch.setattr(_engine, "time", types.SimpleNamespace(monotonic=lambda: next(ticks)))

    def at_once(engine, blocks=BLOCKS, x=X):
        return engine.run_if_brief(JobQueue(Multiplier(x)), list(map(Block, blocks)))

    engine, slow = Engine(1, Faults()), Engine(1, Faults.parse(["slow:1.01"]))
    assert at_once(engine) is None
    multiply(engine), multiply(slow)
    assert np.array_equal(at_once(engine), RIGHT)
    assert at_once(engine, np.tile(BLOCKS, (10, 1, 1))) is None
    assert at_once(engine, x=X[:, :1]) is None
    assert at_once(engine, x=X[1:]) is None  # it raises
    assert at_once(slow) is None


@pytest.mark.parametrize("shape", [(1, 1, 1 << 20), (1, 1 << 20, 1), (1 << 15, 1, 1)])
def test_a_long_x_a_long_result_or_a_host_of_blocks_is_never_brief(monkeypatch, shape):
    monkeypatch.setattr(_engine, "time", types.SimpleNamespace(monotonic=lambda: 0.0))
    engine, x = Engine(1, Faults()), np.ones((shape[2], 2), np.int8)
    multiply(engine)
    blocks = list(map(Block, np.ones(shape, np.int8)))
    assert engine.run_if_brief(JobQueue(Multiplier(x)), blocks) is None


def test_a_brief_task_does_not_overtake_a_result_on_its_way_to_the_loop(monkeypatch):
    monkeypatch.setattr(_engine, "time", types.SimpleNamespace(monotonic=lambda: 0.0))

    async def answered():
        cache, engine = PacketCache(Room(1 << 20)), Engine(1, Faults())
        cache.put(b"m", 0, Block(BLOCKS[0]))
        session = Session(cache, Room(1 << 20), engine)
        session.handle(pb.WorkRequest(product={"matrix": b"m"}, operand=arrays.pack(X)))
        for number in (1, 2):
            session.handle(pb.WorkRequest(task={"number": number, "packets": [0]}))
            multiply(engine)  # the loop stands still until the engine is idle
        replies = [next((await session.outbox.get())[0]) for _ in range(2)]
        return [pb.WorkResponse.FromString(reply).result.task for reply in replies]

    assert asyncio.run(answered()) == [1, 2]


@pytest.mark.parametrize("batch", [1, 8, 9, 17, 33, 49, 64])
@pytest.mark.parametrize("peak", [1, 1 << 13, 1 << 18, 1 << 24])
def test_the_room_reserved_for_x_covers_its_layout(batch, peak):
    x, block = np.full((4000, batch), peak >> 6, np.int32), np.full((1, 4000), peak, np.int32)
    tracemalloc.start()
    multiplier = Multiplier(x)
    multiplier.multiply([Block(block)], np.empty((1, 1, batch), np.int64))
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept <= layout_bytes(*x.shape) + 10_000


def test_a_kernel_that_raises_costs_one_product():
    engine = Engine(1, Faults())
    assert multiply(engine, BLOCKS, X[1:]) is None
    assert np.array_equal(multiply(engine), RIGHT)
