"""The verifier as a process of its own, over a loopback socket."""

import contextlib
import http.client
import json
import math
import os
import random
import re
import subprocess
import sys
import time
import uuid
from types import SimpleNamespace

import grpc
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from support.chunks import chunks

from sc3._core.fountain import members
from sc3._core.integrity import DEFAULT_HASH, Hash
from sc3._core.integrity.checks import THEOREM_7_COST_RATIO
from sc3._core.policy import SERVED, Policy
from sc3._rpc import arrays
from sc3._rpc.checks import CHECK_KIND_NAMES, POLICY_CODES, policy_from
from sc3._rpc.security import Role, Security
from sc3.v1 import common_pb2
from sc3.v1 import verifier_pb2 as pb
from sc3.v1.verifier_pb2_grpc import VerifierServiceStub
from sc3.verifier import _request as limits

Q = 2**61 - 1
TIMEOUT = 120
IDS = [5, 0, 11, 12, 40, 2**32 - 1]  # source and repair packets of 12 blocks
Code = grpc.StatusCode


@contextlib.contextmanager
def running(folder):
    log = folder / "log"
    command = [sys.executable, "-c", "from sc3._cli.main import main; raise SystemExit(main())"]
    command += ["verifier", "--listen=127.0.0.1:0", "--metrics-listen=127.0.0.1:0"]
    with log.open("w") as stderr:
        process = subprocess.Popen(
            command, stderr=stderr, env=os.environ | {"SC3_LOG_LEVEL": "debug"}
        )
    try:
        deadline = time.monotonic() + TIMEOUT
        while not (line := re.search(r'.*"listening".*\n', log.read_text())):
            assert process.poll() is None, log.read_text()
            assert time.monotonic() < deadline
            time.sleep(0.05)
        where = json.loads(line[0])
        with Security().channel(where["address"], Role.VERIFIER) as channel:
            stub = VerifierServiceStub(channel)
            yield SimpleNamespace(
                stub=stub, process=process, log=log, metrics=where["metrics_address"]
            )
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def verifier(tmp_path_factory):
    with running(tmp_path_factory.mktemp("verifier")) as started:
        yield started


class Product:
    """Tags and x, with the right values worked out in Python's integers."""

    def __init__(self, blocks=12, columns=7, h=DEFAULT_HASH, seed=1):
        rng = np.random.default_rng(seed)
        self.h = h
        self.tags = rng.integers(0, h.q, (blocks, columns), np.uint64)
        self.x = rng.integers(0, h.q, columns, np.uint64)
        self.products = self.tags.astype(object) @ self.x.astype(object)

    def results(self, ids=IDS, errors=None):
        right = {p: sum(self.products[m] for m in members(len(self.tags), p)) for p in ids}
        values = [(right[p] + (errors or {}).get(p, 0)) % self.h.q for p in ids]
        return pb.PacketSet(packets=ids, values=values)

    def hashed_x(self):
        h, words = self.h, range(0, self.h.r.bit_length(), 64)
        hashes = [pow(h.g, value, h.r) for value in self.x.tolist()]
        return np.array([[value >> at & 2**64 - 1 for at in words] for value in hashes], np.uint64)

    def request(self, *sets, **fields):
        defaults = {"tags": whole(self.tags), "sets": sets or [self.results()]}
        if "hashed_x" not in fields:
            defaults["x"] = whole(self.x)
        if self.h != DEFAULT_HASH:
            defaults["hash"] = parameters(self.h.q, self.h.r, self.h.g)
        return pb.CheckRequest(**defaults | fields)


def whole(array, key=b""):
    return pb.KeyedArray(key=key, array=arrays.pack(array))


def parameters(q, r, g):
    q, r, g = (n.to_bytes(n.bit_length() // 8 + 1) for n in (q, r, g))
    return pb.HashParameters(q=q, r=r, g=g)


def new_key():
    return uuid.uuid4().bytes


def check(verifier, request):
    return verifier.stub.Check(request, timeout=TIMEOUT).verdicts


def cache(verifier, array, key=None):
    key = key or new_key()
    messages = [pb.CacheRequest(chunk=chunk) for chunk in chunks(array)]
    messages[0].key = key
    verifier.stub.Cache(iter(messages), timeout=TIMEOUT)
    return pb.KeyedArray(key=key)


def refusal(call, argument):
    with pytest.raises(grpc.RpcError) as caught:
        call(argument, timeout=TIMEOUT)
    error = caught.value
    return error.code(), dict(error.trailing_metadata())["sc3-reason"], error.details()


def counts(verdict):
    return {CHECK_KIND_NAMES[c.kind]: (c.passed, c.failed) for c in verdict.checks}


def scrape(verifier):
    with contextlib.closing(http.client.HTTPConnection(verifier.metrics, timeout=TIMEOUT)) as link:
        link.request("GET", "/metrics")
        families = text_string_to_metric_families(link.getresponse().read().decode())
    samples = {}
    for sample in (sample for family in families for sample in family.samples):
        labels = [value for _, value in sorted(sample.labels.items())]
        samples[" ".join([sample.name.removeprefix("sc3_verifier_"), *labels])] = sample.value
    return samples


def test_every_served_policy_has_a_code_and_c3p_has_none():
    assert [policy_from(POLICY_CODES[policy]) for policy in SERVED] == list(SERVED)
    assert Policy.C3P not in {policy_from(code) for code in common_pb2.Policy.values()}


@pytest.mark.parametrize(
    ("policy", "verified", "corrupt", "discarded", "phase"),
    [
        (common_pb2.POLICY_UNSPECIFIED, [5, 0, 11, 12, 2**32 - 1], [40], [], 2),
        (common_pb2.POLICY_SALVAGE, [5, 0, 11, 12, 2**32 - 1], [40], [], 2),
        (common_pb2.POLICY_SC3, [], [], IDS, 1),
        (common_pb2.POLICY_HW_ONLY, [], [], IDS, 2),
    ],
)
@pytest.mark.parametrize("hashed", [False, True], ids=["x", "h(x)"])
@pytest.mark.parametrize("q_bits", [None, 56, 63])
def test_each_policy_judges_an_honest_worker_and_a_liar(
    verifier, q_bits, hashed, policy, verified, corrupt, discarded, phase
):
    h = Hash.generate(q_bits, random.Random(2), r_bits=3 * q_bits) if q_bits else DEFAULT_HASH
    product = Product(h=h)
    sets = product.results(), product.results(errors={40: 1}), pb.PacketSet()
    vector = {"hashed_x": whole(product.hashed_x())} if hashed else {}
    honest, liar, empty = check(verifier, product.request(*sets, policy=policy, **vector))
    assert (honest.verified, honest.phase, counts(honest)["hw"]) == (IDS, 0, (1, 0))
    assert (liar.verified, liar.corrupt, liar.discarded) == (verified, corrupt, discarded)
    assert (liar.phase, liar.recovery_checks) == (phase, 6 if corrupt else 0)
    assert empty == pb.Verdict()


def test_coefficients_are_fresh_for_every_request(verifier):
    product = Product()
    pair = product.results(errors={0: 9, 12: -9})
    request = product.request(*[pair] * 64, policy=common_pb2.POLICY_SC3)
    first, second = check(verifier, request), check(verifier, request)
    assert {verdict.phase for verdict in first} == {1, 2}
    assert [verdict.phase for verdict in first] != [verdict.phase for verdict in second]
    for verdict in first:
        assert verdict.discarded == IDS or verdict.corrupt == [0, 12]


def test_a_miss_says_what_to_send_and_then_keys_are_enough(verifier):
    product, tags, x = Product(), pb.KeyedArray(key=new_key()), pb.KeyedArray(key=new_key())
    code, reason, message = refusal(verifier.stub.Check, product.request(tags=tags, x=x))
    assert (code, reason) == (Code.NOT_FOUND, "NOT_FOUND")
    assert "tags and x" in message
    cache(verifier, product.tags, tags.key)
    for vector in (whole(product.x, x.key), whole(product.x, x.key), x):
        assert check(verifier, product.request(tags=tags, x=vector))[0].verified == IDS


def test_a_replay_fails_even_if_the_master_reuses_a_key(verifier):
    earlier, later, key = Product(seed=3), Product(seed=4), new_key()
    tags = cache(verifier, earlier.tags)
    assert check(verifier, earlier.request(tags=tags, x=whole(earlier.x, key)))[0].verified == IDS
    assert check(verifier, earlier.request(tags=tags, x=whole(later.x, key)))[0].corrupt == IDS
    cache(verifier, later.tags, tags.key)
    assert check(verifier, later.request(tags=tags, x=pb.KeyedArray(key=key)))[0].verified == IDS


def test_large_tags_arrive_in_chunks_and_serve_concurrent_requests(verifier):
    product = Product(blocks=12, columns=180_000)  # too large to multiply on the loop
    keys = {"tags": cache(verifier, product.tags), "x": cache(verifier, product.x)}
    requests = [pb.CheckRequest(sets=[product.results(errors={p: 1})], **keys) for p in IDS]
    calls = [verifier.stub.Check.future(request, timeout=TIMEOUT) for request in requests]
    assert [call.result().verdicts[0].corrupt for call in calls] == [[p] for p in IDS]


def test_a_large_set_is_checked_as_theorem_7_says(verifier):
    ids, product = list(range(20_000)), Product(blocks=20_000, columns=1)
    (verdict,) = check(verifier, product.request(product.results(ids, {17: 5, 18: -5})))
    assert verdict.corrupt == [17, 18]
    assert len(verdict.verified) == len(ids) - 2
    past_threshold = len(ids) >= THEOREM_7_COST_RATIO * math.log2(Q) ** 2
    assert ("multi-round-lw" in counts(verdict)) == past_threshold


def u64(*shape, fill=1):
    return whole(np.full(shape, fill, np.uint64))


def one_set(packets, values):
    return {"sets": [pb.PacketSet(packets=packets, values=values)]}


WEAK = Hash.generate(55, random.Random(5))
BAD_REQUESTS = {
    "policy code 4": {"policy": 4},
    "neither x nor hashed_x": {"x": None},
    "tags has neither a key nor an array": {"tags": None},
    "key of tags": {"tags": pb.KeyedArray(key=bytes(257))},
    "UINT64": {"x": whole(np.ones(7, np.int64))},
    "x must be 1-D": {"x": u64(7, 1)},
    "tags must be 2-D": {"tags": u64(7)},
    "lacks 56 bytes": {"x": {"array": {"element_type": "ELEMENT_TYPE_UINT64", "shape": [7]}}},
    "no rows": {"tags": u64(0, 7)},
    "length of x is 6": {"x": u64(6)},
    "tags has an entry that is not reduced": {"tags": u64(12, 7, fill=Q)},
    "x has an entry that is not reduced": {"x": u64(7, fill=2**64 - 1)},
    "1 values for 2 packets": one_set([1, 2], [1]),
    "twice": one_set([1, 1], [1, 1]),
    "below 2**32": one_set([2**32], [1]),
    "value that is not reduced": one_set([1], [Q]),
    "q has 55 bits": {"hash": parameters(WEAK.q, WEAK.r, WEAK.g)},
    "q has 89 bits": {"hash": parameters(2**89 - 1, 3, 2)},
    "q must be prime": {"hash": parameters(2**60, 3, 2)},
    "order q": {"hash": parameters(Q, 52 * Q + 1, 1)},
    "rows of 2 words": {"hashed_x": u64(7, 1)},
    "not a value of this hash": {"hashed_x": u64(7, 2, fill=2)},
}
OVER_LIMIT = {
    "several requests": {"sets": [pb.PacketSet()] * (limits.MAX_SETS + 1)},
    "131072 packets": one_set(range(limits.MAX_PACKETS + 1), []),
    "2048 bits": {"hash": parameters(Q, 2**2048, 2)},
    "rows, past the limit": {"tags": u64(limits.MAX_BLOCKS + 1, 0), "x": u64(0)},
    "or x itself": {
        "tags": u64(1, 1100),
        "hashed_x": u64(1100, 2),
        **one_set(range(1000), [0] * 1000),
    },
}


@pytest.mark.parametrize("cause", BAD_REQUESTS | OVER_LIMIT)
def test_a_bad_request_is_refused_with_its_cause(verifier, cause):
    request = Product().request(**(BAD_REQUESTS | OVER_LIMIT)[cause])
    _, reason, message = refusal(verifier.stub.Check, request)
    assert reason == ("LIMIT" if cause in OVER_LIMIT else "INPUT")
    assert cause in message


def first_message(shape, size=0, key=b"refused", element_type=common_pb2.ELEMENT_TYPE_UINT64):
    chunk = common_pb2.ArrayChunk(element_type=element_type, shape=shape, data=bytes(size))
    return pb.CacheRequest(key=key, chunk=chunk)


BAD_UPLOADS = {
    "no message": [],
    "key of the array": [first_message([1], 8, key=b"")],
    "UINT64": [first_message([1], 8, element_type=common_pb2.ELEMENT_TYPE_FLOAT64)],
    "1-D or 2-D": [first_message([1, 1, 1], 8)],
    "past the limit": [first_message([2**18, 2**18])],
    "lacks 8 bytes": [first_message([2], 8)],
    "more data": [first_message([1], 8), pb.CacheRequest(chunk={"data": bytes(8)})],
    "only data": [first_message([2], 8), first_message([2], 8)],
    "must hold data": [first_message([2], 8), pb.CacheRequest()],
}


@pytest.mark.parametrize("cause", BAD_UPLOADS)
def test_a_bad_upload_is_refused_and_leaves_nothing(verifier, cause):
    assert cause in refusal(verifier.stub.Cache, iter(BAD_UPLOADS[cause]))[2]
    request = Product().request(x=pb.KeyedArray(key=b"refused"))
    assert refusal(verifier.stub.Check, request)[0] == Code.NOT_FOUND


def test_metrics_agree_with_the_answers_and_the_log_holds_no_secret(tmp_path):
    product = Product()
    with running(tmp_path) as verifier:
        tags, lie = cache(verifier, product.tags), product.results(errors={5: 1})
        request = product.request(lie, tags=tags, x=whole(product.x, b"x"), product_id="p\n1")
        passed, failed = counts(check(verifier, request)[0])["hw"]
        check(verifier, product.request(lie, policy=common_pb2.POLICY_SC3))
        refusal(verifier.stub.Check, product.request(x=pb.KeyedArray(key=b"absent")))
        refusal(verifier.stub.Check, product.request(x=whole(product.x[1:])))
        samples = scrape(verifier)
        verifier.process.terminate()
        assert verifier.process.wait(TIMEOUT) == 0

    wanted = {
        "requests_total ok": 2,
        "requests_total not_found": 1,
        "requests_total input": 1,
        "request_duration_seconds_count": 4,
        "checks_total hw passed": passed,
        "checks_total hw failed": failed,
        "checks_total lw failed": 1,
        "checks_total lw passed": 0,
        "cache_lookups_total hit": 1,
        "cache_lookups_total miss": 1,
        "cache_bytes": product.tags.nbytes + product.x.nbytes,
    }
    assert {name: samples.get(name) for name in wanted} == wanted
    assert samples["busy_seconds_total"] > 0

    log = verifier.log.read_text()
    events = [json.loads(line) for line in log.splitlines()]
    assert [e["product_id"] for e in events if e["event"] == "attack_found"] == ["p\n1", ""]
    assert "request_refused" in log
    assert not re.search(r"\d{12}|\\x", log)  # no residue, in decimal or as bytes


def test_evict_drops_the_named_arrays_and_ignores_other_keys(verifier):
    product = Product()
    tags, x, kept = (cache(verifier, a) for a in (product.tags, product.x, product.tags))
    assert check(verifier, product.request(tags=tags, x=x))[0].verified == IDS
    verifier.stub.Evict(pb.EvictRequest(keys=[b"", new_key(), tags.key, x.key]), timeout=TIMEOUT)
    assert "tags and x" in refusal(verifier.stub.Check, product.request(tags=tags, x=x))[2]
    assert check(verifier, product.request(tags=kept))[0].verified == IDS
