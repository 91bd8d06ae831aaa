"""Every verifier takes load, and none is needed."""

import asyncio
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import numpy as np
import pytest
from support.drills import checked, integers
from support.fleet import Fleet, until

import sc3
from sc3._rpc import arrays
from sc3.master._fleet import streaming
from sc3.v1.verifier_pb2 import CacheRequest
from sc3.v1.verifier_pb2_grpc import VerifierServiceStub


def requests(fleet):
    return [verifier.requests for verifier in fleet.client.verifiers()]


def test_load_is_spread(trio):
    array = integers(16, 8)
    matrix, before = trio.client.put(array), requests(trio)
    for _ in range(30):
        checked(matrix, array)
    assert min(now - then for now, then in zip(requests(trio), before, strict=True)) >= 10


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP, signal.SIGTERM], ids=str)
def test_losing_one_costs_no_product(trio, number):
    array, done, victim = integers(16, 8), threading.Event(), trio.verifiers[0]
    matrix = trio.client.put(array)

    def multiply():
        while not done.is_set():
            checked(matrix, array)

    def wait_for_checks(index):
        before = requests(trio)[index]
        until(lambda: requests(trio)[index] > before + 10 or any(c.done() for c in clients))

    with ThreadPoolExecutor(4) as pool:
        clients = [pool.submit(multiply) for _ in range(4)]
        try:
            wait_for_checks(0)
            victim.process.send_signal(number)
            until(lambda: not trio.client.verifiers()[0].ready)
            wait_for_checks(1)
            if number == signal.SIGSTOP:
                victim.thaw()
            else:
                assert victim.process.wait(60) == (0 if number == signal.SIGTERM else -number)
                victim.start()
            wait_for_checks(0)
        finally:
            done.set()
    assert [client.result() for client in clients] == [None] * 4


def test_with_none_the_error_says_so_and_retrying_leaks_no_connection(pair):
    array, [verifier] = integers(20, 10), pair.verifiers
    matrix, descriptors = pair.client.put(array), Path(f"/proc/{pair.master.process.pid}/fd")
    before = len(list(descriptors.iterdir()))
    verifier.kill()
    # It is the master's own answer, so it came before the caller's timeout ran out.
    with pytest.raises(sc3.UnavailableError, match=r"no verifier is reachable.*v0"):
        matrix.multiply(integers(10), timeout=3)
    verifier.start()
    checked(matrix, array)
    assert len(list(descriptors.iterdir())) <= before + 3  # of some 15 attempts


def test_x_goes_to_a_verifier_once_a_product_and_again_if_it_has_forgotten(tmp_path):
    array = integers(256, 8)
    with Fleet(tmp_path, ["rate:40"]) as fleet, ThreadPoolExecutor(1) as pool:
        [verifier], matrix = fleet.verifiers, fleet.client.put(array)

        def asked_for_x_by_key():
            """Each check looks up the tags, so more hits than checks are for x."""
            hits = verifier.metric("sc3_verifier_cache_lookups_total", outcome="hit")
            return hits > verifier.metric("sc3_verifier_requests_total", outcome="ok") + 1

        product = pool.submit(checked, matrix, array)
        until(asked_for_x_by_key)
        verifier.restart()
        product.result()


def test_an_upload_that_times_out_at_any_moment_fails_and_is_not_cancelled(pair):
    """A product whose check ended as if cancelled would wait for it for ever."""
    chunk = arrays.pack(np.ones((64, 64), np.uint64))
    requests = [CacheRequest(key=b"tags", chunk=chunk)]

    async def main():
        async with grpc.aio.insecure_channel(pair.verifiers[0].address) as channel:
            cache, outcomes = VerifierServiceStub(channel).Cache, []
            await streaming.send(cache, requests, 60)
            for _ in range(20):
                calls = (streaming.send(cache, requests, step / 4000) for step in range(1, 41))
                outcomes += await asyncio.gather(*calls, return_exceptions=True)
            return {type(outcome) for outcome in outcomes if outcome is not None}

    assert asyncio.run(main()) == {grpc.aio.AioRpcError}
