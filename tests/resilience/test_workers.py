"""A product completes whatever becomes of the workers, or says why it cannot."""

import sys

import pytest
from support.drills import RATE, busy_seconds, checked, integers, mid_product, working_bytes
from support.fleet import Fleet, until

import sc3


def accepted(product):
    report = product.result()
    assert report.liars == ()
    return {worker.name: worker.accepted for worker in report.workers}


@pytest.mark.parametrize("fault", ["kill", "freeze", "cut"])
def test_a_worker_is_lost_mid_product_and_comes_back(trio, fault):
    victim = trio.workers[0]
    lose, regain = {
        "kill": (victim.kill, victim.restart),
        "freeze": (victim.freeze, victim.thaw),
        "cut": (trio.relay.cut, trio.relay.heal),
    }[fault]
    with mid_product(trio) as product:
        lose()
    shares = accepted(product)
    assert shares["w0"] < min(shares["w1"], shares["w2"])
    regain()
    array = integers(256, 8)
    matrix = trio.client.put(array)
    until(lambda: any(w.name == "w0" and w.accepted for w in checked(matrix, array).workers))


def test_every_worker_restarts_empty_mid_product(trio):
    with mid_product(trio) as product:
        for worker in trio.workers:
            worker.kill()
        for worker in trio.workers:
            worker.start()
    assert product.result().matrix_bytes_sent > 0
    assert sum(accepted(product).values()) >= product.result().blocks


def test_a_worker_joins_mid_product(trio):
    first, joiner, absent = trio.workers
    joiner.kill()
    absent.kill()
    with mid_product(trio, [first]) as product:
        first.freeze()  # so that only the one that joins can finish it
        joiner.start()
    assert accepted(product)["w1"] > 0


def test_sigterm_lets_a_sole_worker_finish(trio):
    sole, *others = trio.workers
    for worker in others:
        worker.kill()
    with mid_product(trio, [sole]):
        sole.process.terminate()
    assert sole.process.wait(60) == 0


def test_sigterm_lets_the_master_finish(trio):
    with mid_product(trio):
        trio.master.process.terminate()
    assert trio.master.process.wait(60) == 0
    assert trio.master.events("stopped")[-1]["drained"]


def test_a_library_that_aborts_as_it_is_torn_down_cannot_spoil_a_clean_stop(tmp_path):
    code = "import atexit, os, sys; atexit.register(os.abort); sys.argv = sys.argv[3:]"

    def aborting(name, service):
        service.launcher = [sys.executable, "-c", f"{code}; from sc3._cli.main import main; main()"]

    with Fleet(tmp_path, ["honest"], prepare=aborting) as fleet:
        for service in (fleet.master, *fleet.workers, *fleet.verifiers):
            service.process.terminate()
            assert service.process.wait(60) == 0


def test_a_deadline_stops_the_workers(trio):
    matrix = trio.client.put(integers(300 * RATE, 1))  # 100 s of work
    before = sum(map(busy_seconds, trio.workers))
    with pytest.raises(sc3.DeadlineError):
        matrix.multiply(integers(1), timeout=1)
    until(lambda: not any(map(working_bytes, trio.workers)), 30)
    assert sum(map(busy_seconds, trio.workers)) > before


def test_with_no_worker_the_error_says_so(pair):
    matrix = pair.client.put(integers(20, 10))
    for worker in pair.workers:
        worker.kill()
    # It is the master's own answer, so it came before the caller's timeout ran out.
    with pytest.raises(sc3.UnavailableError, match=r"no worker is usable .*2 unreachable"):
        matrix.multiply(integers(10), timeout=3)
    array = integers(20, 10)
    stored = pair.client.put(array)
    with pytest.raises(sc3.UnavailableError, match="no worker is usable"):
        stored @ integers(10)  # with no timeout, the master gives up by itself
    pair.workers[0].start()
    checked(stored, array)
