"""What the chart renders, under Helm 3 and Helm 4."""

import base64
import functools
import importlib
import json
import re
import shutil
import subprocess
import sysconfig
import tomllib

import kubernetes_validate
import pytest
import yaml
from cryptography import x509
from support.cluster import eligible_nodes
from support.helm import CHART, ROOT, HelmFailed, example, helm, of_kind, pod_templates, render

ROLES = ("master", "worker", "verifier", "client")
OWN_SECRETS = {"source": "existing", "secretNames": {role: f"my-{role}" for role in ROLES}}
JOINING = {"enabled": True, "address": "edge.example:7703"}
VARIANTS = {
    "default": {},
    "drill": example("drill") | example("kube-prometheus-stack") | {"tls": OWN_SECRETS},
    "autoscaled": {
        "tls": {"source": "certManager"},
        "verifier": {"autoscaling": {"enabled": True}},
        "joining": JOINING,
    },
    "customised": {
        "image": {"repository": "example.com:5000/sc3", "tag": "1", "pullSecrets": ["login"]},
        "master": {"storage": {"className": "fast"}, "service": {"type": "NodePort", "port": 443}},
        "verifier": {"disruptionBudget": {"maxUnavailable": "50%"}},
        "worker": {"nodeSelector": {"edge": "true"}, "tolerations": [{"operator": "Exists"}]},
        "pools": {"123": {"replicas": 0, "resources": {"limits": {"cpu": 2}}}, "plain": {}},
        "tls": {"source": "certManager", "issuerRef": {"name": "mine", "kind": "ClusterIssuer"}},
        "networkPolicy": {"clients": [], "prometheus": []},
        "joining": JOINING | {"service": {"type": "NodePort"}, "from": []},
    },
    "bare": {
        "master": {"storage": {"existingClaim": "mine"}},
        "verifier": {"disruptionBudget": {"enabled": False}},
        "worker": {"enabled": False},
        "pools": {"only": {"nodeSelector": {"edge": "true"}}},
        "tls": OWN_SECRETS,
        "networkPolicy": {"enabled": False},
        "monitoring": {"dashboards": {"enabled": False}},
    },
}
# Their models take seconds to import, so only the test that needs them does it.
CUSTOM_KINDS = {
    "Certificate": "cloudcoil.models.cert_manager.v1",
    "Issuer": "cloudcoil.models.cert_manager.v1",
    "PrometheusRule": "cloudcoil.models.prometheus_operator.v1",
    "ServiceMonitor": "cloudcoil.models.prometheus_operator.v1",
}
every_variant = pytest.mark.parametrize("variant", VARIANTS)


@functools.cache
def rendered(variant, major=4):
    return render(VARIANTS[variant], major)


def role_of(pod):
    return pod["metadata"]["labels"]["app.kubernetes.io/component"]


def selected(selector, items):
    pods = pod_templates(items).items()
    return {name for name, pod in pods if selector.items() <= pod["metadata"]["labels"].items()}


@every_variant
@pytest.mark.parametrize("major", [3, 4])
def test_it_lints(variant, major):
    assert "0 chart(s) failed" in helm(
        "lint", "--strict", CHART, major=major, values=VARIANTS[variant]
    )


@every_variant
def test_helm_3_and_4_render_the_same(variant):
    def without_keys(items):
        return [i | {"data": sorted(i["data"])} if i["kind"] == "Secret" else i for i in items]

    assert without_keys(rendered(variant, 3)) == without_keys(rendered(variant, 4))


@pytest.mark.parametrize("version", ["1.25", "1.37"])
def test_every_variant_passes_strict_schema_validation(version):
    distinct = {json.dumps(item): item for variant in VARIANTS for item in rendered(variant)}
    for item in distinct.values():
        if item["kind"] not in CUSTOM_KINDS:
            assert kubernetes_validate.validate(item, version, strict=True) == version


@pytest.mark.parametrize("kind", CUSTOM_KINDS)
def test_every_custom_resource_passes_its_operators_schema(kind):
    items = [item for variant in VARIANTS for item in of_kind(rendered(variant), kind).values()]
    assert items
    model = getattr(importlib.import_module(CUSTOM_KINDS[kind]), kind)
    for item in items:
        model.model_validate(item, extra="forbid")
        misspelt = item | {"spec": item["spec"] | {"misspelt": 1}}
        with pytest.raises(ValueError, match="misspelt"):
            model.model_validate(misspelt, extra="forbid")


@pytest.mark.parametrize(
    ("service", "has_policy", "expected"),
    [
        ({"type": "ClusterIP", "externalTrafficPolicy": "Local"}, True, None),
        ({"type": "NodePort"}, True, "Local"),
        ({"type": "LoadBalancer"}, True, "Local"),
        ({"type": "NodePort", "externalTrafficPolicy": None}, True, "Local"),
        ({"type": "NodePort", "externalTrafficPolicy": "Cluster"}, True, "Cluster"),
        ({"type": "NodePort"}, False, "Cluster"),
    ],
)
def test_the_network_policy_sees_the_address_of_a_caller_outside(service, has_policy, expected):
    values = {"master": {"service": service}, "networkPolicy": {"enabled": has_policy}}
    spec = of_kind(render(values | {"tls": OWN_SECRETS}), "Service")["sc3"]["spec"]
    assert spec.get("externalTrafficPolicy") == expected


@pytest.mark.parametrize("release", ["prod", "1.edge", "a" * 53])
def test_names_are_valid_and_distinct_for_any_release(release):
    items = render({"pools": {"p" * 16: {}, "q" * 16: {}}, "tls": OWN_SECRETS}, release=release)
    names = [(item["kind"], item["metadata"]["name"]) for item in items]
    assert len(set(names)) == len(names)
    assert all(re.fullmatch(r"[a-z][-a-z0-9]{0,61}[a-z0-9]", name) for _, name in names)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"workers": {}}, "workers"),
        ({"verifier": {"replica": 2}}, "replica"),
        ({"verifier": {"replicas": 0}}, "replicas"),
        ({"verifier": {"autoscaling": {"enabled": True, "minReplicas": 9}}}, "must not exceed"),
        ({"verifier": {"autoscaling": {"targetMillicores": 1500}}}, "targetMillicores"),
        ({"worker": {"resources": {"limits": {"memroy": "1Gi"}}}}, "memroy"),
        ({"worker": {"enabled": False}}, "there would be no workers"),
        ({"joining": {"enabled": True}}, "needs joining.address"),
        ({"joining": JOINING | {"address": "edge"}}, "address"),
        ({"pools": {"Liar": {}}}, "Liar"),
        ({"pools": {"liar": {"faults": ["corupt:1"]}}}, "faults"),
        ({"tls": {"source": "none"}}, "source"),
        ({"tls": {"source": "existing"}}, "four different"),
        ({"tls": OWN_SECRETS | {"secretNames": dict.fromkeys(ROLES, "same")}}, "four different"),
        ({"trustedNodes": {"matchExpressions": []}}, "matchExpressions"),
    ],
)
def test_a_mistake_in_the_values_is_refused_by_name(values, cause):
    for major in (3, 4):
        with pytest.raises(HelmFailed, match=cause):
            render({"tls": {"source": "certManager"}} | values, major)


@every_variant
def test_every_pod_is_restricted_and_has_resources(variant):
    for pod in pod_templates(rendered(variant)).values():
        spec, (container,) = pod["spec"], pod["spec"]["containers"]
        assert spec["securityContext"]["runAsNonRoot"]
        assert spec["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        assert not any(key.startswith("host") for key in spec)
        assert spec["enableServiceLinks"] is False  # they would begin with SC3_, like settings
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        assert {"cpu", "memory"} <= container["resources"]["requests"].keys()
        assert "memory" in container["resources"]["limits"]


@every_variant
def test_an_untrusted_node_gets_the_workers_key_and_nothing_else(variant):
    for pod in pod_templates(rendered(variant)).values():
        spec, role = pod["spec"], role_of(pod)
        (secret,) = [v["secret"]["secretName"] for v in spec["volumes"] if "secret" in v]
        assert secret in (f"sc3-{role}-tls", f"my-{role}")
        assert spec["automountServiceAccountToken"] == (role == "master")
        assert ("agent" in eligible_nodes(spec)) == (role == "worker")


@pytest.mark.parametrize(
    ("key", "effect"),
    [
        ("CriticalAddonsOnly", "NoExecute"),
        ("node-role.kubernetes.io/control-plane", "NoSchedule"),
        ("node-role.kubernetes.io/master", "NoSchedule"),
    ],
)
def test_a_tainted_server_takes_the_trusted_pods_and_no_worker(key, effect):
    for pod in pod_templates(rendered("drill")).values():
        tolerated = any(
            (rule["key"], rule["operator"], rule.get("effect", effect)) == (key, "Exists", effect)
            for rule in pod["spec"].get("tolerations", ())
        )
        assert tolerated == (role_of(pod) != "worker")


@every_variant
def test_each_workload_and_its_service_select_only_its_own_pods(variant):
    items = rendered(variant)
    services = of_kind(items, "Service")
    for name, workload in of_kind(items, "Deployment", "DaemonSet").items():
        assert selected(workload["spec"]["selector"]["matchLabels"], items) == {name}
        assert selected(services[name]["spec"]["selector"], items) == {name}


def test_a_pool_has_its_own_resources_and_at_most_one_worker_on_a_node():
    items = rendered("customised")
    pods = pod_templates(items)
    pool, other = pods["sc3-pool-123"]["spec"], pods["sc3-pool-plain"]["spec"]
    assert pool["containers"][0]["resources"]["limits"] == {"cpu": 2, "memory": "1Gi"}
    assert other["containers"][0]["resources"]["limits"] == {"memory": "1Gi"}
    assert of_kind(items, "Deployment")["sc3-pool-123"]["spec"]["replicas"] == 0
    (rule,) = pool["affinity"]["podAntiAffinity"]["requiredDuringSchedulingIgnoredDuringExecution"]
    assert selected(rule["labelSelector"]["matchLabels"], items) == {"sc3-pool-123"}


def test_the_autoscaler_alone_sets_the_number_of_verifiers():
    (autoscaler,) = of_kind(rendered("autoscaled"), "HorizontalPodAutoscaler").values()
    target = autoscaler["spec"]["scaleTargetRef"]["name"]
    assert "replicas" not in of_kind(rendered("autoscaled"), "Deployment")[target]["spec"]
    # A share of the request could lie beyond the one core that a verifier can use.
    (metric,) = autoscaler["spec"]["metrics"]
    assert metric["resource"]["target"] == {"type": "AverageValue", "averageValue": "500m"}


def test_network_policies_admit_only_what_the_design_needs():
    items = rendered("drill")
    policies = of_kind(items, "NetworkPolicy")

    def pods(peer):
        labels = peer["podSelector"]["matchLabels"]
        return set(labels.values()) if "namespaceSelector" in peer else selected(labels, items)

    def rules(name, direction, side):
        assert policies[name]["spec"]["policyTypes"] == ["Ingress", "Egress"]
        return {
            port["port"]: set().union(*map(pods, rule[side])) if side in rule else "anyone"
            for rule in policies[name]["spec"].get(direction, [])
            for port in rule["ports"]
        }

    workers = {name for name, pod in pod_templates(items).items() if role_of(pod) == "worker"}
    metrics = {9700: {"prometheus"}}
    assert pods(policies["sc3-worker"]["spec"]) == workers
    assert rules("sc3-worker", "ingress", "from") == metrics | {7701: {"sc3-master"}}
    assert rules("sc3-verifier", "ingress", "from") == metrics | {7702: {"sc3-master"}}
    assert rules("sc3-master", "ingress", "from") == metrics | {7700: {"sc3-test", "true"}}
    assert rules("sc3-worker", "egress", "to") == rules("sc3-verifier", "egress", "to") == {}
    api_server = {443: "anyone", 6443: "anyone"}
    assert rules("sc3-master", "egress", "to") == api_server | {
        7701: workers,
        7702: {"sc3-verifier"},
    }


def test_the_join_port_is_opt_in_and_opens_nothing_else():
    assert "7703" not in json.dumps(rendered("drill"))
    # As after `helm upgrade --reuse-values` from a release that had no such settings.
    assert "7703" not in json.dumps(render({"joining": None, "tls": OWN_SECRETS}))
    bare = JOINING | {"service": None, "from": None}
    items = render({"joining": bare, "worker": {"enabled": False}, "tls": OWN_SECRETS})
    services, policies = of_kind(items, "Service"), of_kind(items, "NetworkPolicy")
    assert services["sc3-join"] == of_kind(rendered("autoscaled"), "Service")["sc3-join"]
    spec = services["sc3-join"]["spec"]
    assert (spec["type"], spec["externalTrafficPolicy"]) == ("LoadBalancer", "Local")
    assert spec["ports"] == [{"name": "join", "port": 7703, "targetPort": "join"}]
    assert services["sc3"] == of_kind(rendered("default"), "Service")["sc3"]
    *others, added = policies["sc3-master"]["spec"]["ingress"]
    assert others == of_kind(rendered("default"), "NetworkPolicy")["sc3-master"]["spec"]["ingress"]
    assert added["ports"] == [{"port": 7703}]
    assert [peer["ipBlock"]["cidr"] for peer in added["from"]] == ["0.0.0.0/0", "::/0"]
    (master,) = pod_templates(items)["sc3-master"]["spec"]["containers"]
    writable = [mount["mountPath"] for mount in master["volumeMounts"] if "readOnly" not in mount]
    assert {v["name"]: v["value"] for v in master["env"]}["TMPDIR"] in writable


def test_an_empty_list_of_peers_admits_nobody_rather_than_everybody():
    for policy in of_kind(rendered("customised"), "NetworkPolicy").values():
        (rule,) = policy["spec"]["ingress"]
        assert len(rule["from"]) == 1


def test_generated_certificates_carry_one_role_each_and_cannot_sign():
    secrets = of_kind(rendered("default"), "Secret")
    assert secrets.keys() == {f"sc3-{role}-tls" for role in ROLES}  # the CA's key is not kept
    for role in ROLES:
        data = secrets[f"sc3-{role}-tls"]["data"]
        assert data.keys() == {"tls.crt", "tls.key", "ca.crt"}
        leaf = x509.load_pem_x509_certificate(base64.b64decode(data["tls.crt"]))
        extension = leaf.extensions.get_extension_for_class
        assert list(extension(x509.SubjectAlternativeName).value) == [x509.DNSName(f"{role}.sc3")]
        assert not extension(x509.BasicConstraints).value.ca


@pytest.mark.parametrize(("variant", "issuer"), [("autoscaled", "sc3-ca"), ("customised", "mine")])
def test_cert_manager_is_asked_for_the_secrets_that_pods_mount(variant, issuer):
    items = rendered(variant)
    asked = {c["spec"]["secretName"]: c["spec"] for c in of_kind(items, "Certificate").values()}
    for pod in pod_templates(items).values():
        certificate = asked[pod["spec"]["volumes"][0]["secret"]["secretName"]]
        assert certificate["dnsNames"] == [f"{role_of(pod)}.sc3"]
        assert certificate["issuerRef"]["name"] == issuer
    assert not of_kind(items, "Secret")
    assert (issuer in of_kind(items, "Issuer")) == (issuer != "mine")


def test_dashboards_and_alerts_are_shipped_as_they_are():
    (config_map,) = of_kind(rendered("default"), "ConfigMap").values()
    files = {path.name: path.read_text() for path in (CHART / "files/dashboards").glob("*.json")}
    assert files
    assert {k: v.strip() for k, v in config_map["data"].items()} == {
        k: v.strip() for k, v in files.items()
    }
    assert config_map["metadata"]["labels"]["grafana_dashboard"] == "1"

    (rule,) = of_kind(rendered("drill"), "PrometheusRule").values()
    assert rule["spec"] == yaml.safe_load((CHART / "files/alerts.yaml").read_text())
    assert not of_kind(rendered("default"), *CUSTOM_KINDS)


def test_service_monitors_scrape_every_service_once():
    items = rendered("drill")
    scraped = [
        name
        for monitor in of_kind(items, "ServiceMonitor").values()
        for name, service in of_kind(items, "Service").items()
        if monitor["spec"]["selector"]["matchLabels"].items()
        <= service["metadata"]["labels"].items()
        and monitor["spec"]["endpoints"][0]["port"] in {p["name"] for p in service["spec"]["ports"]}
    ]
    assert sorted(scraped) == sorted(of_kind(items, "Deployment", "DaemonSet"))


def test_the_k3s_example_names_the_packaged_chart_and_valid_values(tmp_path):
    spec = example("k3s-helmchart")["spec"]
    helm("package", CHART, "--destination", tmp_path)
    package = tmp_path / spec["chart"].rpartition("/")[2]
    assert "kind: DaemonSet" in helm(
        "template", package, values=yaml.safe_load(spec["valuesContent"])
    )


def test_the_chart_deploys_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version


def test_hadolint_passes_the_dockerfile():
    hadolint = shutil.which("hadolint", path=sysconfig.get_path("scripts"))
    done = subprocess.run([hadolint, ROOT / "deploy/Dockerfile"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")
