"""Transfers that outlast the keepalive complete, and cross the link about once."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
from support.fleet import Fleet, until
from support.relay import Relay, SlowLink

import sc3

MBIT = 125_000  # bytes a second


def floats(megabytes):
    return np.random.default_rng(0).standard_normal((250 * megabytes, 1000), np.float32)


def put_through_a_relay(stack, fleet):
    link, array = SlowLink(2 * MBIT), floats(8)
    relay = stack.enter_context(Relay(fleet.master.address, link))
    with sc3.connect(relay.address) as client:
        client.put(array, "up")
    assert np.array_equal(fleet.client.matrix("up").download(), array)
    return link.carried / array.nbytes


def download_through_a_relay(stack, fleet):
    link, array = SlowLink(2 * MBIT), floats(8)
    relay = stack.enter_context(Relay(fleet.master.address, link))
    fleet.client.put(array, "down")
    with sc3.connect(relay.address) as client:
        assert np.array_equal(client.matrix("down").download(), array)
    return link.carried / array.nbytes


def multiply_on_workers_that_share_a_link(stack, folder):
    link, array, x = SlowLink(4 * MBIT), floats(16), np.ones(1000, np.float32)

    def behind_the_link(name, service):
        if name == "master":
            for place, flag in enumerate(service.flags[:]):
                if str(flag).startswith("--worker="):
                    start, _, address = flag.rpartition("=")
                    relay = stack.enter_context(Relay(address, link))
                    service.flags[place] = f"{start}={relay.address}"

    fleet = stack.enter_context(Fleet(folder, ["honest"] * 4, prepare=behind_the_link))
    connections = len(fleet.master.events("worker_connected"))
    result = fleet.client.put(array, timeout=10).multiply(x, timeout=200)
    carried = link.carried
    assert np.all(np.abs(result.value - array.astype(float) @ x) <= result.error_bound)
    assert len(fleet.master.events("worker_connected")) == connections
    return carried / array.nbytes


def test_transfers_over_slow_links(tmp_path):
    """All at once, since each is mostly waiting."""
    (tmp_path / "shared").mkdir()
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        product = pool.submit(multiply_on_workers_that_share_a_link, stack, tmp_path / "shared")
        fleet = stack.enter_context(Fleet(tmp_path, ["honest"]))
        put = pool.submit(put_through_a_relay, stack, fleet)
        download = pool.submit(download_through_a_relay, stack, fleet)
        crossings = put.result(), download.result(), product.result()
    assert max(crossings[:2]) < 1.05
    assert crossings[2] < 1.5


def test_heartbeats_do_not_keep_a_frozen_worker_connected(tmp_path):
    with Fleet(tmp_path, ["honest"]) as fleet:
        fleet.workers[0].freeze()
        until(lambda: fleet.states()["w0"] != "ready")
        fleet.workers[0].thaw()
        until(lambda: len(fleet.master.events("worker_connected")) == 2)
