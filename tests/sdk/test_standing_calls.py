"""The calls that stay open between a client's products."""

import subprocess
import sys
import threading

import grpc
import numpy as np
import pytest
from support.fleet import Fleet, until
from support.mock_worker import raw_server

import sc3
from sc3._rpc import arrays
from sc3.v1 import master_pb2 as pb
from sc3.v1.master_pb2_grpc import MasterServiceStub

A = np.arange(12.0).reshape(3, 4)
X = np.arange(4.0)


def unpack(chunk):
    return arrays.Header.of(chunk).array(chunk.data)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    with Fleet(tmp_path_factory.mktemp("fleet"), ["honest"]) as fleet:
        fleet.client.put(A, "a")
        yield fleet


def question(x, **fields):
    request = pb.MultiplyRequest(stored={"name": "a"}, x={"raw": arrays.pack(x)}, **fields)
    return pb.MultiplyManyRequest(request=request)


def test_answers_come_in_order_with_only_what_was_asked_for_and_an_error_ends_the_call(fleet):
    questions = [question(X), question(-X, value_only=True), question(X[1:]), question(X)]
    with grpc.insecure_channel(fleet.master.address) as channel:
        replies = MasterServiceStub(channel).MultiplyMany(iter(questions), timeout=60)
        whole, bare = next(replies).response, next(replies).response
        with pytest.raises(grpc.RpcError, match="shape mismatch"):
            next(replies)
        garbage = channel.stream_stream("/sc3.v1.MasterService/MultiplyMany")(iter([b"\xff"]))
        with pytest.raises(grpc.RpcError, match="does not parse"):
            next(garbage)
    assert np.array_equal(unpack(whole.value.raw), A @ X)
    assert np.array_equal(unpack(bare.value.raw), -A @ X)
    assert len(whole.ListFields()) == 3
    assert len(bare.ListFields()) == 1
    assert fleet.master.complaints() == []


def test_one_call_serves_a_thread_and_leaves_no_thread_behind(fleet):
    before = set(threading.enumerate())
    with fleet.connect() as client:
        matrix = client.matrix("a")
        matrix @ X
        threads = set(threading.enumerate()) - before
        for scale in range(20):
            assert np.array_equal(matrix @ (X * scale), A @ X * scale)
        assert set(threading.enumerate()) - before == threads != set()
        with pytest.raises(sc3.InputError):
            matrix @ X[1:]
        assert np.array_equal(matrix @ X, A @ X)
    until(lambda: set(threading.enumerate()) <= before)


def test_an_idle_call_does_not_hold_up_sigterm_and_the_next_product_finds_the_new_master(fleet):
    matrix = fleet.client.matrix("a")
    matrix @ X
    fleet.master.process.terminate()
    assert fleet.master.process.wait(60) == 0
    assert fleet.master.events("stopped")[-1]["drained"]
    fleet.master.start().wait_ready()
    assert np.array_equal(matrix @ X, A @ X)


def test_a_program_that_never_closes_its_client_exits_in_silence(fleet):
    code = "import sys, sc3; A = sc3.connect(sys.argv[1]).matrix('a'); print(A @ [0, 1, 2, 3])"
    command = [sys.executable, "-c", code, fleet.master.address]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout, done.stderr) == (0, f"{A @ X}\n", "")


@pytest.mark.parametrize("code", [grpc.StatusCode.INTERNAL, grpc.StatusCode.DEADLINE_EXCEEDED])
def test_a_call_that_a_proxy_ends_while_it_is_idle_fails_no_product(fleet, code, request):
    channel = grpc.insecure_channel(fleet.master.address)
    request.addfinalizer(channel.close)

    def plain(name):
        forward = channel.unary_unary(f"/sc3.v1.MasterService/{name}")
        return grpc.unary_unary_rpc_method_handler(lambda data, _: forward(data))

    def answer_once(requests, context):
        yield from channel.stream_stream("/sc3.v1.MasterService/MultiplyMany")(
            iter([next(requests)])
        )
        context.abort(code, "idle for too long")

    handlers = {name: plain(name) for name in ("GetFleet", "GetMatrix", "Multiply")}
    handlers["MultiplyMany"] = grpc.stream_stream_rpc_method_handler(answer_once)
    proxy, address = raw_server("sc3.v1.MasterService", handlers)
    request.addfinalizer(lambda: proxy.stop(None))
    with sc3.connect(address) as client:
        matrix = client.matrix("a")
        for scale in range(4):
            assert np.array_equal(matrix @ (X * scale), A @ X * scale)
