"""No secret reaches a worker or a log.

A tap in front of the verifier shows the test what the secrets are. The matrix and X hold identity
matrices, which makes the tags show s itself, and the folded X show u.
"""

import base64

import grpc
import numpy as np
from support.fleet import Fleet, Service, until
from support.mock_worker import Gatherer, MockWorker, raw_server, result

from sc3.v1 import verifier_pb2

SERVICE = "sc3.v1.VerifierService"
Q = 2**61 - 1


def tap(channel, checks, uploads):
    def forward(call, request, context):
        try:
            return call(request)
        except grpc.RpcError as error:
            context.abort(error.code(), error.details())

    def check(messages, context):
        for message in messages:
            checks.append(verifier_pb2.StreamCheckRequest.FromString(message).request)
            call = channel.unary_unary(f"/{SERVICE}/Check")
            reply = forward(call, checks[-1].SerializeToString(), context)
            response = verifier_pb2.CheckResponse.FromString(reply)
            yield verifier_pb2.StreamCheckResponse(response=response).SerializeToString()

    def cache(requests, context):
        requests = list(requests)
        uploads.extend(map(verifier_pb2.CacheRequest.FromString, requests))
        return forward(channel.stream_unary(f"/{SERVICE}/Cache"), iter(requests), context)

    server, address = raw_server(
        SERVICE,
        {
            "StreamCheck": grpc.stream_stream_rpc_method_handler(check),
            "Cache": grpc.stream_unary_rpc_method_handler(cache),
        },
    )
    health = {"Check": grpc.unary_unary_rpc_method_handler(lambda *_: b"\x08\x01")}
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler("grpc.health.v1.Health", health)]
    )
    return server, address


def spellings(number):
    little = number.to_bytes(8, "little")
    varint = verifier_pb2.Verdict(verified=[number]).SerializeToString()[2:]
    text = (str(number), f"{number:x}", little.hex(), repr(little)[2:-1])
    return [little, little[::-1], varint, base64.b64encode(little)[:10], *map(str.encode, text)]


def leaks(secrets, data):
    return {secret for secret in secrets if any(form in data for form in spellings(secret))}


def test_no_secret_reaches_a_worker_or_a_log(tmp_path, monkeypatch, request):
    monkeypatch.setenv("SC3_LOG_LEVEL", "debug")
    rng = np.random.default_rng(0)
    a = np.hstack([np.tile(np.eye(4, dtype=int), (32, 1)), rng.integers(1, 999, (128, 2))])
    x = np.vstack([np.eye(3, dtype=int), rng.integers(1, 999, (3, 3))])

    mock, checks, uploads = MockWorker(), [], []
    request.addfinalizer(mock.stop)
    mock.answer = lambda task, y: [result(task, y + (np.arange(len(y)) == 0)[:, None, None])]
    mock.awake.set()
    verifier = Service("verifier", tmp_path / "verifier.log").start()
    request.addfinalizer(verifier.kill)
    server, address = tap(grpc.insecure_channel(verifier.wait_ready().address), checks, uploads)
    request.addfinalizer(lambda: server.stop(None))
    others, flags = {"mock": mock.address}, [f"--verifier={address}"]
    with Fleet(tmp_path, ["rate:20000"], 0, others=others, flags=flags) as fleet:
        until(lambda: fleet.states()["mock"] == "ready")
        matrix = fleet.client.put(a)
        until(lambda: matrix.multiply(x).report.liars)
        assert np.array_equal(matrix @ x, a @ x)
        assert np.array_equal(fleet.client.multiply(a, x).value, a @ x)

    tags = [Gatherer().add(upload.chunk) for upload in uploads]
    with_x = (check for check in checks if check.x.HasField("array"))
    folded = {check.product_id: Gatherer().add(check.x.array).tolist() for check in with_x}
    s = tags[0][0, :4].tolist()
    assert tags[0][0].tolist() == (np.array(s, object) @ a[:4].astype(object) % Q).tolist()
    assert s != tags[-1][0, :4].tolist(), "each matrix has its own s"
    assert len({tuple(vector[:3]) for vector in folded.values()}) == len(folded) >= 3

    secrets = {int(entry) for array in (*tags, *folded.values()) for entry in np.ravel(array)}
    secrets |= {value for check in checks for claims in check.sets for value in claims.values}
    on_the_verifiers_link = b"".join(m.SerializeToString() for m in (*checks, *uploads))
    assert leaks(secrets, on_the_verifiers_link) == secrets
    assert not leaks(secrets, b"".join(mock.heard))
    written = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert b'"debug"' in written
    assert not leaks(secrets, written)
