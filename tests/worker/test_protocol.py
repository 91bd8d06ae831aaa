"""One real worker, driven as worker.proto describes."""

import threading

import grpc
import numpy as np
import pytest
from support.fleet import until
from support.mock_worker import chunk
from support.worker_driver import Driver, workers

from sc3.v1 import worker_pb2 as pb

RATE = 1000
RNG = np.random.default_rng(0)
BLOCKS = RNG.integers(-999, 999, (100, 10, 8), np.int16)
X = RNG.integers(-999, 999, (8, 2), np.int16)
HOURS = np.ones((100, 100_000, 1), np.int8)  # of work, at RATE
ONE = np.ones((1, 1), np.int8)


@pytest.fixture(scope="module")
def worker(tmp_path_factory):
    flags = ["--memory=200M", "--threads=1", f"--fault=rate:{RATE}"]
    with workers(tmp_path_factory.mktemp("worker"), flags) as (service,):
        yield service


@pytest.fixture
def driver(worker):
    with Driver(worker) as driver:
        driver.store(b"m", BLOCKS)
        yield driver
    until(lambda: worker.metric("sc3_worker_memory_used_bytes", use="working") == 0)
    assert not worker.complaints()


def right(packets):
    return BLOCKS[packets].astype(np.int64) @ X


def start_hours_of_work(driver, **options):
    product = driver.open(b"long", ONE, **options)
    task = driver.task(product, range(10), HOURS[:10], wants_receipt=True)
    return product, task


def test_cached_and_kept_packets_outlast_the_connection(worker, driver):
    task = driver.task(driver.open(b"m", X), [200], BLOCKS[:1], keep=True, wants_receipt=True)
    assert next(driver.replies).receipt == task
    driver.ending()
    driver.stub.Store(iter([pb.StoreRequest(drop=[pb.Holding(matrix=b"m", packets=[0])])]))
    with Driver(worker) as later:
        (holding,) = (h for h in later.greeting.holdings if h.matrix == b"m")
        assert sorted(holding.packets) == [*range(1, 100), 200]
        later.task(later.open(b"m", X), [7, 200])
        assert np.array_equal(later.ending()[1], right([7, 0]))


def test_a_missing_packet_is_named_and_closes_the_product(driver):
    product = driver.open(b"m", X)
    first, second = driver.task(product, [1, 999]), driver.task(product, [1])
    assert driver.ending() == (first, pb.Refusal(task=first, missing=[999]))
    assert driver.ending() == (second, pb.Refusal(task=second))


def test_cancellation_stops_the_work(driver):
    product, task = start_hours_of_work(driver)
    queued = driver.task(product, [0], HOURS[:1])
    assert next(driver.replies).receipt == task
    driver.send(finished_products=[product])
    assert [driver.ending() for _ in "12"] == [(n, pb.Refusal(task=n)) for n in (task, queued)]
    assert np.array_equal(driver.multiply(BLOCKS[:1], X), right([0]))


def test_a_deadline_stops_the_work(driver):
    _, task = start_hours_of_work(driver, timeout=0.3)
    assert driver.ending() == (task, pb.Refusal(task=task))
    assert np.array_equal(driver.multiply(BLOCKS[:1], X), right([0]))


def test_a_master_that_leaves_stops_its_work(worker, driver):
    with Driver(worker) as leaving:
        _, task = start_hours_of_work(leaving)
        assert next(leaving.replies).receipt == task
    assert np.array_equal(driver.multiply(BLOCKS[:1], X), right([0]))


def test_a_short_product_does_not_wait_for_a_long_one(driver):
    long = driver.open(b"m", X)
    driver.task(long, list(range(100)) * 100)
    short = driver.task(driver.open(b"m", X), [3])
    task, y = driver.ending()
    assert task == short
    assert np.array_equal(y, right([3]))


def test_a_task_with_no_room_does_not_undo_those_before_it(driver):
    product = driver.open(b"m", X)
    running = driver.task(product, range(50))
    tall = np.ones((1, driver.greeting.working_bytes // 24, 8), np.int8)
    refused = [driver.task(product, [500], tall), driver.task(product, [0])]
    task, y = driver.ending()
    assert task == running
    assert np.array_equal(y, right(range(50)))
    assert [driver.ending() for _ in refused] == [(n, pb.Refusal(task=n)) for n in refused]


def test_huge_shapes_are_refused_from_their_first_chunk(worker, driver):
    huge = chunk(X, shape=[1 << 20, 1 << 19])
    driver.send(product=pb.Product(number=99), operand=huge)
    task = driver.task(99, [0])
    assert driver.ending() == (task, pb.Refusal(task=task))
    with pytest.raises(grpc.RpcError) as caught:
        driver.stub.Store(iter([pb.StoreRequest(matrix=b"huge", chunk=huge)]))
    assert caught.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED


@pytest.mark.parametrize("cancelled", [False, True])
def test_a_store_that_ends_short_gives_its_room_back(worker, driver, cancelled):
    def used():
        return worker.metric("sc3_worker_memory_used_bytes", use="cache")

    def requests():
        yield pb.StoreRequest(matrix=b"cut", chunk=chunk(X, data=b"\0"))
        end.wait()

    before, end = used(), threading.Event()
    call = driver.stub.Store.future(requests())
    until(lambda: used() == before + X.nbytes)
    if cancelled:
        call.cancel()
    end.set()
    assert call.code().name == ("CANCELLED" if cancelled else "INVALID_ARGUMENT")
    until(lambda: used() == before)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda driver: driver.open(b"m", X.astype(np.float64)),
        lambda driver: driver.open(b"m", X[0]),
        lambda driver: driver.task(driver.open(b"m", X), []),
        lambda driver: driver.task(driver.open(b"m", X[1:]), [0]),
        lambda driver: driver.send(product=pb.Product(number=driver.open(b"m", X))),
    ],
    ids=["floats", "one dimension", "empty task", "mismatch", "opened twice"],
)
def test_a_malformed_request_ends_the_call_and_not_the_worker(driver, mistake):
    mistake(driver)
    with pytest.raises(grpc.RpcError) as caught:
        driver.ending()
    assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT


def test_each_block_of_columns_meets_its_own_part_of_x(driver):
    packets, parts = [7, 2, 40], RNG.integers(-999, 999, (3, 8, 2), np.int16)
    assert driver.greeting.takes_column_runs
    driver.task(driver.open(b"m", parts.reshape(24, 2), column_blocks=100), packets)
    assert np.array_equal(driver.ending()[1], BLOCKS[packets].astype(np.int64) @ parts)


@pytest.mark.parametrize("tasks", [[[0]], [[0, 0]], [[0, 1], [2, 3]]])
def test_blocks_of_columns_take_one_task_that_fits_x(driver, tasks):
    product = driver.open(b"m", np.vstack([X, X]), column_blocks=100)
    for packets in tasks:
        driver.task(product, packets)
    with pytest.raises(grpc.RpcError, match="INVALID_ARGUMENT"):
        list(driver.replies)
