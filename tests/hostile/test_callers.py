"""Callers that ask for too much, or send nonsense, through the stubs and not the SDK."""

import asyncio
import contextlib
import math
import random
import threading
from collections import Counter

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from support import footprint
from support.fleet import Fleet, until
from support.mock_worker import chunk

import sc3
from sc3.master._api import calls as handling
from sc3.v1 import common_pb2 as common
from sc3.v1 import master_pb2 as pb
from sc3.v1.master_pb2_grpc import MasterServiceStub

Code = grpc.StatusCode
A = np.arange(6).reshape(2, 3)
X = np.ones(3, np.int64)
STORED = pb.MatrixReference(name="a")
RNG = np.random.default_rng(0)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder, worker = tmp_path_factory.mktemp("callers"), ["--memory=2G"]
    with Fleet(folder, [worker], flags=["--max-stored=100M"]) as fleet:
        fleet.client.put(A, "a")
        yield fleet


@pytest.fixture
def channel(fleet):
    complaints = fleet.master.complaints()
    with grpc.insecure_channel(fleet.master.address) as channel:
        yield channel
        assert failure(MasterServiceStub(channel).Multiply, product()) is None
    assert fleet.master.complaints() == complaints


@pytest.fixture
def stub(channel):
    return MasterServiceStub(channel)


def raw(array, **changes):
    return pb.Operand(raw=chunk(array, **changes))


def announce(*shape):
    return raw(np.empty(0, np.int8), shape=shape)


def product(**fields):
    matrix = {} if "a" in fields else {"stored": STORED}
    return pb.MultiplyRequest(**matrix | {"x": raw(X)} | fields)


def streamed(request, *rest):
    following = (pb.StreamMultiplyRequest(data=data) for data in rest)
    return [pb.StreamMultiplyRequest(request=request), *following]


def failure(method, request):
    """The call's error, if any. A list is sent as a stream."""
    try:
        reply = method(iter(request) if isinstance(request, list) else request, timeout=60)
        if isinstance(reply, grpc.Call):
            list(reply)
    except grpc.RpcError as error:
        return error
    return None


def refused(error, code, words):
    assert error.code() == code, error
    assert words in error.details()


@pytest.mark.parametrize(
    ("a", "x", "words"),
    [
        ((2**26 + 1, 1), (1,), "rows in a matrix"),
        ((1, 2**24 + 1), (2**24 + 1,), "columns in a matrix"),
        ((2**16 + 1, 2**16), (2**16,), "bytes in a matrix"),
        ((1, 1), (1, 2**24 + 1), "vectors in a batch"),
        ((1, 2**16), (2**16, 2**16 + 1), "bytes in x"),
        ((2**15, 1), (1, 2**14 + 1), "bytes in a result"),
        ((2**63, 2**63), (1,), "2**40 entries"),
        ((0, 2**64 - 1), (1,), "2**40 entries"),
    ],
)
def test_a_product_past_a_limit_is_refused_from_its_shapes(fleet, stub, a, x, words):
    resident = footprint.reset_peak(fleet.master)
    request = product(a=announce(*a), x=announce(*x))
    refused(failure(stub.StreamMultiply, streamed(request)), Code.RESOURCE_EXHAUSTED, words)
    refused(failure(stub.Multiply, request), Code.RESOURCE_EXHAUSTED, words)
    assert footprint.peak_bytes(fleet.master) - resident < 8 << 20


@pytest.mark.parametrize(
    ("shape", "words"),
    [
        ((2**26 + 1, 1), "rows in a matrix"),
        ((1, 2**24 + 1), "columns in a matrix"),
        ((2**18 + 1, 2**18), "bytes in a matrix"),
        ((2**14, 2**14), "--max-stored"),
    ],
)
def test_a_matrix_past_a_limit_is_refused_from_its_shape(fleet, stub, shape, words):
    resident, files = footprint.reset_peak(fleet.master), set(fleet.data_dir.rglob("*"))
    request = pb.PutMatrixRequest(name="a", chunk=announce(*shape).raw)
    refused(failure(stub.PutMatrix, [request]), Code.RESOURCE_EXHAUSTED, words)
    assert footprint.peak_bytes(fleet.master) - resident < 8 << 20
    assert set(fleet.data_dir.rglob("*")) == files


def test_one_message_has_smaller_limits(stub):
    wide = product(a=announce(2**10, 0), x=announce(0, 2**9 + 1))
    refused(failure(stub.Multiply, wide), Code.RESOURCE_EXHAUSTED, "use StreamMultiply")
    many = product(x=pb.Operand(numbers=pb.Numbers(integers=[0] * (2**20 + 1))))
    refused(failure(stub.Multiply, many), Code.RESOURCE_EXHAUSTED, "plain numbers")


@pytest.mark.parametrize(("kind", "limit"), [("products", 256), ("uploads", 32)])
def test_calls_in_flight_are_limited_and_give_their_places_back(stub, kind, limit):
    method, first = {
        "products": (stub.StreamMultiply, streamed(product(x=announce(3)))[0]),
        "uploads": (stub.PutMatrix.future, pb.PutMatrixRequest(name="b", chunk=announce(1, 1).raw)),
    }[kind]
    release = threading.Event()

    def unfinished():
        yield first
        release.wait()

    calls = [method(unfinished()) for _ in range(limit + 1)]
    try:
        (over,) = until(lambda: [call for call in calls if call.done()])
        refused(over, Code.RESOURCE_EXHAUSTED, f"limit of {limit} {kind} in flight")
    finally:
        release.set()
    assert Counter(call.code() for call in calls)[Code.INVALID_ARGUMENT] == limit


def test_downloads_in_flight_are_limited(fleet, stub):
    matrix = fleet.client.put(np.zeros((64, 1 << 18), np.int8))
    request = pb.DownloadMatrixRequest(matrix=pb.MatrixReference(name=matrix.name))
    # A fixed window, so that downloads which nobody reads cannot finish into gRPC's buffers.
    with grpc.insecure_channel(fleet.master.address, [("grpc.http2.bdp_probe", 0)]) as channel:
        unread = [MasterServiceStub(channel).DownloadMatrix(request) for _ in range(64)]
        assert all(next(call).chunk.shape for call in unread)
        refused(failure(stub.DownloadMatrix, request), Code.RESOURCE_EXHAUSTED, "64 downloads")
    until(lambda: failure(stub.DownloadMatrix, request) is None)
    matrix.delete()


def test_callers_that_leave_half_way_leave_nothing_behind(fleet, stub):
    put = pb.PutMatrixRequest(name="a", chunk=announce(9, 9).raw)
    files, gone = set(fleet.data_dir.rglob("*")), threading.Event()

    def unfinished(first):
        yield first
        gone.wait()

    calls = [
        stub.StreamMultiply(unfinished(streamed(product(x=announce(3)))[0])),
        stub.PutMatrix.future(unfinished(put)),
    ]
    until(lambda: set(fleet.data_dir.rglob("*")) != files)
    for call in calls:
        call.cancel()
    gone.set()
    until(lambda: set(fleet.data_dir.rglob("*")) == files)
    assert np.array_equal(fleet.client.matrix("a").download(), A)


def test_a_caller_that_hangs_is_let_go(monkeypatch):
    monkeypatch.setattr(handling, "_IDLE_S", 0.01)
    with pytest.raises(sc3.DeadlineError, match="neither sent nor read"):
        asyncio.run(handling.promptly(asyncio.Event().wait()))


MISTAKES = {
    "no x": (pb.MultiplyRequest(stored=STORED), "no x"),
    "no matrix": (pb.MultiplyRequest(x=raw(X)), "no matrix"),
    "short": (product(x=raw(X, data=b"\0")), "lacks 23 bytes"),
    "long": (product(x=raw(X, data=bytes(25))), "more data"),
    "no type": (product(x=raw(X, element_type=0)), "element type"),
    "scalar": (product(x=raw(X[:1], shape=[])), "a vector or a matrix"),
    "mismatch": (product(transpose=True), "shape mismatch"),
    "policy": (product(policy=99), "policy"),
    "format": (product(format=pb.NumberFormat(modulus=7)), "its own rtol or modulus"),
    "modulus": (product(a=raw(A), format=pb.NumberFormat(modulus=2**63)), "modulus"),
    "rtol": (product(a=raw(A), format=pb.NumberFormat(rtol=math.nan)), "rtol"),
    "nan": (product(x=raw(X * math.nan)), "NaN"),
    "both": (product(x=pb.Operand(numbers=pb.Numbers(floats=[1], integers=[1]))), "only one"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_malformed_product_names_its_fault(stub, mistake):
    request, words = MISTAKES[mistake]
    refused(failure(stub.Multiply, request), Code.INVALID_ARGUMENT, words)
    refused(failure(stub.StreamMultiply, streamed(request)), Code.INVALID_ARGUMENT, words)


def test_a_malformed_stream_names_its_fault(channel, stub):
    put = pb.PutMatrixRequest(name="b", chunk=chunk(A, data=b""))
    for method, requests, words in [
        (stub.StreamMultiply, [], "must begin"),
        (stub.StreamMultiply, streamed(product(), b"\0")[1:], "must begin"),
        (stub.StreamMultiply, streamed(product(), b"\0"), "more data"),
        (stub.StreamMultiply, streamed(product()) * 2, "only data"),
        (stub.PutMatrix, [], "no matrix"),
        (stub.PutMatrix, [put, pb.PutMatrixRequest(chunk=chunk(A))], "first message"),
        (channel.stream_unary("/sc3.v1.MasterService/PutMatrix"), [b"\xff"], "does not parse"),
    ]:
        refused(failure(method, requests), Code.INVALID_ARGUMENT, words)
    with_a_gap = streamed(product(x=raw(X, data=b"")), b"", X.tobytes())
    assert failure(stub.StreamMultiply, with_a_gap) is None


class Fuzzer(random.Random):
    """Requests that are mostly right, so that the wrong parts are reached."""

    def mostly(self, usual, *others):
        return usual if self.random() < 0.9 else self.choice(others)

    def chunk(self, shape):
        odd = (0, 1, 7, 2**31, 2**64 - 1)
        shape = self.mostly([self.mostly(n, *odd) for n in shape], [], [*shape, 1], [1] * 9)
        code = self.mostly(self.randint(1, 12), 0, 13, -1)
        size = dict(enumerate((1, 1, 2, 4, 8, 1, 2, 4, 8, 2, 4, 8), 1)).get(code, 1)
        size = min(math.prod(shape) * size, 4096)
        size = self.mostly(size, 0, size // 2, size + 1)
        data = bytes(self.choices(self.choice([b"\0\1", b"\0\x7f\x80\xff", range(256)]), k=size))
        return common.ArrayChunk(element_type=code, shape=shape, data=data)

    def operand(self, shape):
        if self.random() < 0.7:
            return pb.Operand(raw=self.chunk(shape))
        field, values = self.choice(
            [("floats", (0.0, 1.5, 5e-324, -1e308, math.inf)), ("integers", (0, 3, -(2**63)))]
        )
        given = {field: self.choices(values, k=self.mostly(math.prod(shape), 0, 5))}
        return pb.Operand(numbers=pb.Numbers(shape=self.mostly(shape, [], [2**63, 0]), **given))

    def format(self):
        return pb.NumberFormat(
            rtol=self.mostly(None, 0.0, 1e-13, 0.999, -1.0, math.nan, math.inf),
            modulus=self.mostly(None, 0, 1, 2, 2**63 - 1, 2**64 - 1),
        )

    def reference(self):
        name = self.mostly("fuzz", "", "../a", "\0", "😀" * 128, "😀" * 5000)
        return pb.MatrixReference(name=name, version=self.mostly("", "zz", "😀" * 5000))

    def call(self, stub):
        shape = [self.choice((0, 1, 3, 3, 3, 3)) for _ in range(3)]
        request = pb.MultiplyRequest(
            x=self.operand(shape[1 : self.randint(2, 3)]),
            transpose=self.mostly(False, True),
            policy=self.mostly(self.randrange(4), 4, -1),
            **self.choice(
                [
                    {"stored": self.reference()},
                    {"a": self.operand(shape[:2]), "format": self.format()},
                ]
            ),
        )
        matrix = self.reference()
        put = pb.PutMatrixRequest(
            name=matrix.name, format=self.format(), chunk=self.chunk(shape[:2])
        )
        calls = [
            (stub.Multiply, request),
            (stub.StreamMultiply, streamed(request, *self.mostly([], [b""], [bytes(9)]))),
            (stub.PutMatrix, [put, *self.mostly([], [put], [pb.PutMatrixRequest()])]),
            (stub.GetMatrix, pb.GetMatrixRequest(name=matrix.name)),
            (stub.DownloadMatrix, pb.DownloadMatrixRequest(matrix=matrix)),
            (stub.DeleteMatrix, pb.DeleteMatrixRequest(matrix=matrix)),
        ]
        return self.choices(calls, (10, 10, 4, 1, 1, 0.3))[0]


def test_fuzzed_requests_get_an_answer_or_a_reason(stub):
    reasons = Counter()
    for seed in range(1000):
        error = failure(*Fuzzer(seed).call(stub))
        reason = dict(error.trailing_metadata()).get("sc3-reason") if error else "OK"
        assert reason in ("OK", "INPUT", "LIMIT", "NOT_FOUND"), (seed, error)
        reasons[reason] += 1
    assert len(reasons) == 4
    assert reasons["OK"] > 100


@pytest.mark.parametrize(
    ("rows", "columns", "batch"),
    [(1, 2**24, 1), (3_000_000, 2, 1), (2, 2, 3_000_000), (3, 200_000, 2)],
    ids=["widest", "tall", "wide batch", "x too large for one check"],
)
def test_extreme_shapes_within_the_limits_work(fleet, rows, columns, batch):
    a = RNG.integers(-99, 99, (rows, columns), np.int8)
    x = RNG.integers(-99, 99, (columns, batch), np.int8)
    with contextlib.ExitStack() as stack:
        matrix = fleet.client.put(a)
        stack.callback(matrix.delete)
        assert np.array_equal(matrix.multiply(x, timeout=120).value, a.astype(np.int64) @ x)
        if rows > columns:
            r = RNG.integers(-99, 99, rows)
            assert np.array_equal(matrix.T.multiply(r, timeout=120).value, r @ a)


def test_every_service_answers_health_and_reflection(fleet):
    for service in (fleet.master, *fleet.workers, *fleet.verifiers):
        name = f"sc3.v1.{service.role.title()}Service"
        with grpc.insecure_channel(service.address) as channel:
            request = health_pb2.HealthCheckRequest(service=name)
            answer = health_pb2_grpc.HealthStub(channel).Check(request, timeout=60)
            assert answer.status == health_pb2.HealthCheckResponse.SERVING
            described = ProtoReflectionDescriptorDatabase(channel).FindFileContainingSymbol(name)
            assert described.name == f"sc3/v1/{service.role}.proto"
