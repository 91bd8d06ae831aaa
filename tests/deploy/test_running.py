"""The services, started from the installed manifests' own arguments, variables and Secrets.

With CHECK_IMAGE set, as tools/check_image.py does, they run in containers of that image.
"""

import dataclasses
import os
import re
import runpy

import grpc
import numpy as np
import pytest
from support.cluster import Cluster
from support.fleet import until
from support.helm import CHART, NAMESPACE, example, of_kind, render, upgrade
from support.joining import JoinedWorker, membership, read_token
from support.kubernetes_api import ApiServer
from support.pod_runtimes import Containers, Processes, write_secret

import sc3
from sc3.v1 import join_pb2, master_pb2, master_pb2_grpc

JOINING = {"enabled": True, "address": "127.0.0.1:1"}  # the test tells its worker the real one
VALUES = example("drill") | {"verifier": {"replicas": 1}, "joining": JOINING}
WORKERS = {"agent", "server", "agent/liar", "agent/broken", "agent/straggler"}
LIARS = {"agent/liar", "agent/broken"}
A = np.random.default_rng(0).integers(-99, 99, (1024, 64))
X = np.arange(64)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    image = os.environ.get("CHECK_IMAGE")
    runtime = Containers(image) if image else Processes()
    api = ApiServer(tmp_path_factory.mktemp("cluster"), runtime.api_host)
    cluster = Cluster(api, runtime)
    try:
        upgrade(api, VALUES)
        cluster.reconcile()
        yield cluster
    finally:
        cluster.close()
        api.stop()
    assert all(allowed for *_, allowed in api.requests)


def master_address(cluster):
    (master,) = cluster.pods_of("sc3-master")
    return f"{master.ip}:{master.port('grpc')}"


def fetch_credentials(cluster, role, folder):
    secret = cluster.api.get("secrets", NAMESPACE, f"sc3-{role}-tls")
    return write_secret(secret, folder / role)


@pytest.fixture
def credentials(cluster, tmp_path):
    return fetch_credentials(cluster, "client", tmp_path)


@pytest.fixture
def client(cluster, credentials):
    with sc3.connect(master_address(cluster), credentials=credentials) as client:
        until(lambda: connected(client) == WORKERS and any(v.ready for v in client.verifiers()))
        yield client


def connected(client):
    return {worker.name for worker in client.workers() if worker.state != "unreachable"}


def worker(client, name):
    return next((status for status in client.workers() if status.name == name), None)


def multiply(client):
    result = client.multiply(A, X, timeout=60)
    assert np.array_equal(result.value, A @ X)
    assert set(result.report.liars) <= LIARS
    return result


def quarantine_the_broken_worker(client):
    until(lambda: multiply(client) and worker(client, "agent/broken").state == "quarantined")


def test_helm_test_runs_a_verified_product(cluster, client):
    log = cluster.helm_test()
    assert "OK: 8 verified products equal NumPy's" in log
    blamed = re.findall(r"^(\S+): \d+ packets accepted, [1-9]\d* rejected", log, re.MULTILINE)
    assert set(blamed) <= LIARS


def test_a_device_outside_joins_the_clusters_workers(cluster, client, credentials, tmp_path):
    (master,) = cluster.pods_of("sc3-master")
    with membership(master_address(cluster), credentials) as stub:
        token = stub.Invite(join_pb2.InviteRequest(name="pi"), 60).token
        assert read_token(token).addresses == [JOINING["address"]]
        with JoinedWorker(
            tmp_path, "pi", token, f"--join-address={master.ip}:{master.port('join')}"
        ):
            until(lambda: connected(client) == WORKERS | {"pi"})
            until(lambda: multiply(client) and worker(client, "pi").accepted)
            stub.Revoke(join_pb2.RevokeRequest(name="pi"), 60)


def test_the_script_of_helm_test_fails_on_a_wrong_product(cluster, credentials):
    main = runpy.run_path(str(CHART / "scripts/check_product.py"))["main"]
    honest = main.__globals__["multiply"]

    def one_bit_off(*args):
        result = honest(*args)
        value = result.value.copy()
        value[-1, -1] ^= 1
        return dataclasses.replace(result, value=value)

    main.__globals__["multiply"] = one_bit_off
    with pytest.raises(SystemExit, match="FAILED: the product differs"):
        main(master_address(cluster), str(credentials))


def test_the_workers_secret_does_not_open_the_master(cluster, client, tmp_path):
    """Over bare gRPC: the SDK would refuse the worker's folder itself, and never ask the master."""

    def list_matrices(role):
        folder = fetch_credentials(cluster, role, tmp_path / "bare")
        files = [(folder / name).read_bytes() for name in ("ca.crt", "tls.key", "tls.crt")]
        tls = grpc.ssl_channel_credentials(*files)
        options = [("grpc.ssl_target_name_override", "master.sc3"), ("grpc.enable_http_proxy", 0)]
        with grpc.secure_channel(master_address(cluster), tls, options) as channel:
            stub = master_pb2_grpc.MasterServiceStub(channel)
            stub.ListMatrices(master_pb2.ListMatricesRequest(), timeout=60)

    list_matrices("client")
    with pytest.raises(grpc.RpcError) as refusal:
        list_matrices("worker")
    assert refusal.value.code() == grpc.StatusCode.PERMISSION_DENIED


def test_a_liar_gets_an_event_and_deleting_its_pod_does_not_clear_it(cluster, client):
    quarantine_the_broken_worker(client)
    (pod,) = cluster.pods_of("sc3-pool-broken")
    event, *_ = until(lambda: cluster.api.list("events"))
    assert event["reason"] == "WorkerQuarantined"
    assert event["regarding"]["name"] == pod.name
    assert "agent/broken" in event["note"]

    rejected = worker(client, "agent/broken").rejected
    assert cluster.delete(pod) == 0
    cluster.reconcile()
    (successor,) = cluster.pods_of("sc3-pool-broken")
    address = f"{successor.ip}:7701"
    until(lambda: address in {status.address for status in client.workers()})
    until(lambda: worker(client, "agent/broken").state in ("quarantined", "probation"))
    assert worker(client, "agent/broken").rejected >= rejected > 0


def test_an_added_verifier_takes_load(cluster, client):
    upgrade(cluster.api, VALUES | {"verifier": {"replicas": 2}})
    cluster.reconcile()
    old, new = cluster.pods_of("sc3-verifier")

    def requests():
        return {verifier.name: verifier.requests for verifier in client.verifiers()}

    before = requests()[old.name]
    until(lambda: multiply(client) and requests().get(new.name) and requests()[old.name] > before)


def test_a_worker_listed_as_a_verifier_is_never_asked(cluster, client):
    """A compromised node can label a pod into the verifiers' Service, but has only its own key."""
    listed = cluster.api.get("endpointslices", NAMESPACE, "sc3-worker")
    listed["metadata"] |= {
        "name": "posing",
        "labels": {"kubernetes.io/service-name": "sc3-verifier"},
    }
    cluster.api.put(listed)
    names = {pod.name for pod in cluster.pods_of("sc3-worker")}

    def posing():
        return [(v.ready, v.requests) for v in client.verifiers() if v.name in names]

    until(posing)
    for _ in range(3):
        multiply(client)
    assert posing() == [(False, 0), (False, 0)]
    cluster.api.delete("endpointslices", NAMESPACE, "posing")


def test_a_scrape_of_a_worker_keeps_its_metrics_and_none_of_the_trusted_ones(cluster, client):
    multiply(client)
    items = render({"monitoring": {"serviceMonitors": {"enabled": True}}})
    (endpoint,) = of_kind(items, "ServiceMonitor")["sc3-worker"]["spec"]["endpoints"]
    (rule,) = endpoint["metricRelabelings"]
    assert (rule["action"], endpoint["honorLabels"]) == ("keep", False)
    for role in ("worker", "master", "verifier"):
        page = cluster.pods_of(f"sc3-{role}")[0].get(endpoint["port"], "/metrics")
        names = re.findall(r"^sc3_\w+", page, re.MULTILINE)
        assert {bool(re.fullmatch(rule["regex"], name)) for name in names} == {role == "worker"}


def test_products_go_on_while_the_api_server_is_down(cluster, client):
    (master,) = cluster.pods_of("sc3-master")
    cluster.api.stop()
    try:
        until(lambda: "kubernetes_discovery_failed" in master.log)
        multiply(client)
        assert connected(client) == WORKERS
        assert master.passes("readinessProbe")
    finally:
        cluster.api.start()


def test_a_new_master_pod_finds_the_matrices_on_the_volume(cluster, client, credentials):
    client.put(A, name="kept")
    assert cluster.delete(*cluster.pods_of("sc3-master")) == 0
    cluster.reconcile()
    with sc3.connect(master_address(cluster), credentials=credentials) as again:
        until(lambda: connected(again) == WORKERS and any(v.ready for v in again.verifiers()))
        assert np.array_equal(again.matrix("kept") @ X, A @ X)
