"""The real RSS of a verifier, with work that does not fit it."""

import contextlib
import queue
import re
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest
from support import footprint
from support.chunks import chunks
from support.fleet import Service, until

from sc3._rpc import arrays
from sc3._rpc.security import Role, Security
from sc3.v1 import common_pb2
from sc3.v1 import verifier_pb2 as pb
from sc3.v1.verifier_pb2_grpc import VerifierServiceStub

MEMORY = 250_000_000
TIMEOUT = 120
Code = grpc.StatusCode


@contextlib.contextmanager
def verifier(folder, memory=MEMORY):
    service = Service("verifier", folder / "log", f"--memory={memory}").start()
    try:
        with Security().channel(service.wait_ready().address, Role.VERIFIER) as channel:
            yield service, VerifierServiceStub(channel)
        assert footprint.peak_bytes(service) <= memory
        assert service.complaints() == []
    finally:
        service.kill()


def ones(key, *shape):
    for index, chunk in enumerate(chunks(np.broadcast_to(np.uint64(1), shape))):
        yield pb.CacheRequest(key=b"" if index else key, chunk=chunk)


def outcome(call, request):
    try:
        call(request, timeout=TIMEOUT)
    except grpc.RpcError as error:
        return error.code()
    return Code.OK


def check_as_a_master_does(stub, name, blocks, columns):
    """Sends the arrays for as long as they are missing."""
    tags, x = b"tags " + name, b"x " + name
    sets = [pb.PacketSet(packets=[0], values=[columns])]
    request = pb.CheckRequest(tags={"key": tags}, x={"key": x}, sets=sets)
    for _ in range(8):
        try:
            return stub.Check(request, timeout=TIMEOUT).verdicts[0].verified
        except grpc.RpcError as error:
            if error.code() != Code.NOT_FOUND:
                raise
            missing = error.details().partition(";")[0].split()
        if "x" in missing:
            stub.Cache(ones(x, columns), timeout=TIMEOUT)
        if "tags" in missing:
            stub.Cache(ones(tags, blocks, columns), timeout=TIMEOUT)
    return None


def test_products_whose_tags_do_not_fit_together_take_turns(tmp_path):
    with verifier(tmp_path) as (_, stub), ThreadPoolExecutor(32) as pool:
        shapes = [(32, 250_000)] * 3 + [(32, 30_000)] * 29
        checks = [
            pool.submit(check_as_a_master_does, stub, b"%d" % number, *shape)
            for number, shape in enumerate(shapes)
        ]
        assert [check.result() for check in checks] == [[0]] * len(shapes)


def test_memory_that_small_tables_free_serves_a_large_one(tmp_path):
    with verifier(tmp_path) as (_, stub):
        for number in range(500):
            stub.Cache(ones(b"%d" % number, 32, 1000), timeout=TIMEOUT)
        assert check_as_a_master_does(stub, b"large", 32, 370_000) == [0]


def test_uploads_that_fail_give_their_room_back(tmp_path):
    with verifier(tmp_path) as (_, stub):
        for _ in range(4):
            cut_short = list(ones(b"a", 32, 300_000))[:-1]
            assert outcome(stub.Cache, iter(cut_short)) == Code.INVALID_ARGUMENT
        assert check_as_a_master_does(stub, b"a", 32, 300_000) == [0]


def test_large_checks_beside_a_full_cache_are_answered_or_refused(tmp_path):
    count, columns = 60_000, 16
    sets = [pb.PacketSet(packets=range(count), values=[columns] * count)]
    x = {"array": arrays.pack(np.ones(columns, np.uint64))}
    request = pb.CheckRequest(tags={"key": b"tags"}, x=x, sets=sets)
    with verifier(tmp_path) as (_, stub), ThreadPoolExecutor(24) as pool:
        stub.Cache(ones(b"idle", 32, 330_000), timeout=TIMEOUT)
        stub.Cache(ones(b"tags", count, columns), timeout=TIMEOUT)
        codes = set(pool.map(outcome, [stub.Check] * 24, [request] * 24))
        assert codes - {Code.RESOURCE_EXHAUSTED} == {Code.OK}


def test_an_array_that_can_never_fit_is_refused_with_a_size_that_is_enough(tmp_path):
    shape = (32, 500_000)
    header = common_pb2.ArrayChunk(element_type=common_pb2.ELEMENT_TYPE_UINT64, shape=shape)
    messages = queue.SimpleQueue()  # the call stays open, and no data follows
    messages.put(pb.CacheRequest(key=b"a", chunk=header))
    with verifier(tmp_path) as (_, stub), pytest.raises(grpc.RpcError) as caught:
        stub.Cache(iter(messages.get, None), timeout=TIMEOUT)
    messages.put(None)
    assert caught.value.code() == Code.RESOURCE_EXHAUSTED
    needed = re.search(r"128,000,000 bytes.*--memory (\d+)M", caught.value.details())
    with verifier(tmp_path, int(needed[1]) * 10**6) as (_, stub):
        assert check_as_a_master_does(stub, b"a", *shape) == [0]


def test_plenty_of_memory_is_not_filled_and_evict_gives_it_back(tmp_path):
    with verifier(tmp_path, 4 << 30) as (service, stub):
        idle, keys = footprint.reset_peak(service), [b"%d" % number for number in range(160)]
        for key in keys:
            stub.Cache(ones(key, 32, 10_000), timeout=TIMEOUT)
        assert 200e6 < footprint.peak_bytes(service) - idle < 280e6
        stub.Evict(pb.EvictRequest(keys=keys), timeout=TIMEOUT)
        assert service.metric("sc3_verifier_cache_bytes") == 0
        until(lambda: footprint.status_bytes(service, "VmRSS") - idle < 30e6)


def test_too_little_memory_is_logged(tmp_path):
    service = Service("verifier", tmp_path / "log", "--memory=50M").start()
    try:
        assert service.wait_ready().events("memory_too_small")[0]["may_use_bytes"] == 170e6
    finally:
        service.kill()
