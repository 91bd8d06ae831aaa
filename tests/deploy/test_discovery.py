"""The master's Kubernetes source: the real client, a stand-in API server and the chart's RBAC."""

import asyncio
import subprocess
import sys
import threading
import types
from datetime import UTC, datetime, timedelta

import kubernetes
import pytest
from support.cluster import endpoint, endpoint_slice
from support.fleet import until
from support.helm import NAMESPACE, render

from sc3._errors import InputError
from sc3.master._fleet.kubernetes import KubernetesSource
from sc3.master._fleet.kubernetes import api as api_module
from sc3.master._fleet.kubernetes import source as source_module

MASTER = (NAMESPACE, "sc3-master")
A, B = endpoint("127.0.1.1", "a", "pod-a"), endpoint("127.0.1.2", "b", "pod-b")
JUST_A = {"a": "127.0.1.1:7701"}
A_AND_B = JUST_A | {"b": "127.0.1.2:7701"}


class Follower:
    """Runs a source on a loop of its own, and keeps every snapshot."""

    def __init__(self, source):
        self.source = source
        self.snapshots = []
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._follow())
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        self._loop.run_until_complete(asyncio.wait([self._task]))
        self._loop.close()

    async def _follow(self):
        async for snapshot in self.source.watch():
            self.snapshots.append(snapshot)

    def sees(self, fleet):
        until(lambda: self.snapshots[-1:] == [fleet], 20)

    def report(self, name, reason="wrong"):
        asyncio.run(self.source.report_quarantine(name, reason))

    def stop(self):
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._task.cancel)
            self._thread.join()


@pytest.fixture(scope="module")
def rbac():
    return [item for item in render() if item["kind"] in ("Role", "RoleBinding")]


@pytest.fixture
def follow(api, rbac, monkeypatch):
    for item in rbac:
        api.put(item)
    monkeypatch.setenv("KUBECONFIG", str(api.kubeconfig(MASTER)))
    monkeypatch.setattr(source_module, "MIN_PAUSE_SECONDS", 0.01)
    monkeypatch.setattr(source_module, "MAX_PAUSE_SECONDS", 0.1)
    monkeypatch.setattr(api_module, "REQUEST_SECONDS", 30)  # so that load causes no second list
    followers = []

    def start(by_node=True):
        followers.append(Follower(KubernetesSource(NAMESPACE, "workers", by_node=by_node)))
        return followers[-1]

    yield start
    for follower in followers:
        follower.stop()


@pytest.fixture
def put(api):
    def write(*endpoints, name="one", service="workers", ports=None, labels=None):
        ports = {"metrics": 9700, "grpc": 7701} if ports is None else ports
        api.put(endpoint_slice(name, service, endpoints, ports, labels))

    return write


@pytest.fixture
def watching_a(api, follow, put):
    put(A)
    follower = follow()
    follower.sees(JUST_A)
    until(api.watching)
    return follower


def failures(caplog, event="kubernetes_discovery_failed"):
    return [record.fields for record in caplog.records if record.msg == event]


def lists(api):
    return sum(verb == "list" for _, verb, _, _ in api.requests)


def test_the_slices_of_one_service_are_joined_and_followed(api, watching_a, put):
    put(endpoint("127.0.1.9", "z", "pod-z"), name="other", service="verifiers")
    put(B, name="two")
    watching_a.sees(A_AND_B)
    put(A, B, name="two")  # while an endpoint moves, it is in both slices
    api.delete("endpointslices", NAMESPACE, "one")
    put(A, name="two")
    watching_a.sees(JUST_A)
    put(name="two", ports={})
    watching_a.sees({})

    assert watching_a.snapshots == [JUST_A, A_AND_B, JUST_A, {}]
    assert lists(api) == 1


@pytest.mark.parametrize(
    "conditions",
    [
        {"ready": False},
        {"ready": False, "serving": True, "terminating": True},
        {"ready": True, "serving": True, "terminating": True},
        {"ready": True, "serving": False},
    ],
)
def test_an_endpoint_that_is_not_ready_or_is_terminating_is_left_out(follow, put, conditions):
    put(A, B | {"conditions": conditions})
    follower = follow()
    follower.sees(JUST_A)
    put(A, B | {"conditions": {"ready": True, "serving": True, "terminating": False}})
    follower.sees(A_AND_B)


def test_an_endpoint_without_a_node_or_a_grpc_port_is_no_worker(follow, put):
    put(A, {"addresses": ["127.0.1.3"], "hostname": "c"})
    put(B, name="two", ports={"metrics": 9700})
    follow().sees(JUST_A)


def test_ipv6_is_bracketed_and_a_dual_stack_pod_counts_once(follow, put):
    put(A | {"addresses": ["fd00::1"]}, B | {"addresses": ["fd00::2"]}, name="six")
    put(A)
    follow().sees(JUST_A | {"b": "[fd00::2]:7701"})


def test_a_worker_keeps_its_name_when_its_pod_is_replaced(watching_a, put):
    put(endpoint("127.0.1.7", "a", "another-pod"))
    watching_a.sees({"a": "127.0.1.7:7701"})


def test_a_pool_worker_is_named_after_its_node_and_its_service(follow, put):
    put(A, labels={"sc3/pool": "liar"})
    follow().sees({"a/liar": "127.0.1.1:7701"})


def test_more_pods_give_a_node_no_more_names_and_nobody_elses(watching_a, put):
    posing_as_a = endpoint("127.0.0.9", "b", "pod-a") | {"hostname": "a"}
    second_on_a = endpoint("127.0.0.8", "a", "extra")
    put(posing_as_a, second_on_a, B, A)
    watching_a.sees(JUST_A | {"b": "127.0.0.9:7701"})


def test_verifiers_that_share_a_node_are_told_apart_by_pod(follow, put):
    put(A, B | {"nodeName": "a"})
    follow(by_node=False).sees({"pod-a": "127.0.1.1:7701", "pod-b": "127.0.1.2:7701"})


@pytest.mark.parametrize("fault", ["expire", "garbage", "cut"])
def test_a_broken_watch_is_followed_by_a_new_list(api, watching_a, put, caplog, fault):
    api.break_watches(fault)
    put(A, B)
    watching_a.sees(A_AND_B)
    until(lambda: lists(api) == 2)
    assert watching_a.snapshots == [JUST_A, A_AND_B]
    assert len(failures(caplog)) == (fault != "expire")  # 410 Gone is routine


def test_a_hung_watch_is_given_up(api, follow, put, caplog, monkeypatch):
    monkeypatch.setattr(api_module, "WATCH_SECONDS", 1)
    monkeypatch.setattr(api_module, "REQUEST_SECONDS", 1)
    put(A)
    follower = follow()
    follower.sees(JUST_A)

    def timed_out():
        api.break_watches("hang")
        return any("timed out" in failure["error"] for failure in failures(caplog))

    until(timed_out)
    put(A, B)
    follower.sees(A_AND_B)


def test_the_fleet_is_kept_through_an_outage(api, watching_a, put, caplog):
    api.stop()
    put(A, B)
    until(lambda: len(failures(caplog)) >= 3)
    assert watching_a.snapshots == [JUST_A]
    assert failures(caplog)[-1]["members_kept"] == 1
    api.start()
    watching_a.sees(A_AND_B)


def test_a_refused_permission_is_explained_and_heals(api, rbac, follow, put, caplog):
    api.delete("rolebindings", *MASTER)
    put(A)
    follower = follow()
    failure, *_ = until(lambda: failures(caplog))
    assert "needs a Role that may list and watch endpointslices" in failure["error"]
    assert follower.snapshots == []
    api.put(rbac[1])
    follower.sees(JUST_A)


@pytest.mark.parametrize("moment", ["listed", "watching"])
def test_closing_the_source_ends_its_thread(api, follow, moment):
    follower = follow()
    until(lambda: follower.snapshots if moment == "listed" else api.watching())
    follower.stop()
    until(lambda: not any(t.name.startswith("k8s:") for t in threading.enumerate()), 20)


def test_every_permission_of_the_role_is_used(api, rbac, watching_a):
    watching_a.report("a")
    granted = {
        (v, r) for rule in rbac[0]["rules"] for v in rule["verbs"] for r in rule["resources"]
    }
    assert {(verb, resource) for _, verb, resource, _ in api.requests} == granted


def test_a_quarantine_is_posted_even_if_the_pod_has_gone(api, watching_a, put):
    put()
    watching_a.sees({})
    watching_a.report("a", "9 of 9 packets were wrong")
    watching_a.report("from-another-source")

    (event,) = api.list("events")
    assert (event["type"], event["reason"]) == ("Warning", "WorkerQuarantined")
    assert event["regarding"] == A["targetRef"]
    assert event["note"] == "SC3 quarantined worker a: 9 of 9 packets were wrong"


@pytest.mark.parametrize("microsecond", [0, 500_000])
def test_an_event_is_valid_with_any_reason_at_any_time(api, watching_a, monkeypatch, microsecond):
    class Clock:
        now = staticmethod(lambda zone: datetime(2030, 1, 1, 0, 0, 0, microsecond, UTC))

    monkeypatch.setattr(api_module, "datetime", Clock)
    watching_a.report("a", '"\n\udc80' + "€" * 2000)
    (event,) = api.list("events")
    assert event["note"].endswith("€")


def test_an_event_is_retried_after_an_outage(api, watching_a, monkeypatch):
    async def end_outage(seconds):
        api.start()

    monkeypatch.setattr(asyncio, "sleep", end_outage)
    api.stop()
    watching_a.report("a")
    assert len(api.list("events")) == 1


def test_a_refused_event_is_logged_and_not_raised(api, watching_a, caplog):
    api.delete("roles", *MASTER)
    watching_a.report("a")
    (failure,) = failures(caplog, "kubernetes_event_failed")
    assert "needs a Role that may create events" in failure["error"]


def test_a_pod_uses_its_own_token_and_follows_its_rotation(api, follow, put, monkeypatch, tmp_path):
    token = tmp_path / "token"
    token.write_text(api.token(MASTER))
    in_cluster = kubernetes.config.incluster_config
    monkeypatch.setattr(in_cluster, "SERVICE_TOKEN_FILENAME", str(token))
    monkeypatch.setattr(in_cluster, "SERVICE_CERT_FILENAME", str(api.ca_file))
    monkeypatch.setenv("KUBERNETES_SERVICE_HOST", api.host)
    monkeypatch.setenv("KUBERNETES_SERVICE_PORT", str(api.port))
    monkeypatch.delenv("KUBECONFIG")
    put(A)
    follower = follow()
    follower.sees(JUST_A)

    class Later(datetime):
        """The package reads the file again once it is a minute old."""

        @classmethod
        def now(cls):
            return datetime.now() + timedelta(hours=1)

    old = token.read_text()
    token.write_text(api.token(MASTER))
    api.revoke(old)
    clock = types.SimpleNamespace(datetime=Later, timedelta=timedelta)
    monkeypatch.setattr(in_cluster, "datetime", clock)
    api.stop()  # so that no watch from the old token is left
    put(A, B)
    api.start()
    follower.sees(A_AND_B)


def test_without_settings_no_cluster_is_guessed(monkeypatch):
    monkeypatch.delenv("KUBECONFIG")
    with pytest.raises(InputError, match="service-account token, or KUBECONFIG"):
        KubernetesSource(NAMESPACE, "workers", by_node=True)


@pytest.mark.parametrize("text", [None, "", "users: [{token: hunter2"])
def test_an_unusable_kubeconfig_is_an_error_that_quotes_no_secret(monkeypatch, tmp_path, text):
    path = tmp_path / "kubeconfig"
    if text is not None:
        path.write_text(text)
    monkeypatch.setenv("KUBECONFIG", str(path))
    with pytest.raises(InputError, match="KUBECONFIG set to a usable file") as raised:
        KubernetesSource(NAMESPACE, "workers", by_node=True)
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(("namespace", "service"), [("", "a"), ("a", "a,b=c"), ("../a", "b")])
def test_a_name_that_kubernetes_would_not_take_is_refused(namespace, service):
    with pytest.raises(InputError, match="must be k8s:NAMESPACE/SERVICE"):
        KubernetesSource(namespace, service, by_node=True)


def test_a_missing_package_names_the_extra():
    code = "import sys; sys.modules['kubernetes'] = None; import sc3.master._fleet.kubernetes"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "sc3.InputError: a k8s: address needs the kubernetes package" in done.stderr
