"""The life of a release: real `helm install`, `upgrade` and `uninstall` on the stand-in."""

import re

import pytest
from support.helm import NAMESPACE, ROOT, helm, upgrade


def certificates(api):
    secrets = [s for s in api.list("secrets") if s["type"] == "kubernetes.io/tls"]
    return {secret["metadata"]["name"]: secret["data"] for secret in secrets}


@pytest.mark.parametrize("major", [3, 4])
def test_an_upgrade_keeps_the_certificates_and_uninstalling_keeps_the_volume(api, major):
    notes = upgrade(api, major=major)
    first = certificates(api)
    (claim,) = api.list("persistentvolumeclaims")
    assert len(first) == 4
    assert "get secret sc3-client-tls" in notes
    assert "port-forward service/sc3 7700:7700" in notes

    upgrade(api, {"verifier": {"replicas": 3}}, major)
    assert api.get("deployments", NAMESPACE, "sc3-verifier")["spec"]["replicas"] == 3
    assert certificates(api) == first

    helm("uninstall", "sc3", major=major, api=api)
    assert not api.list("deployments")
    upgrade(api, major=major)
    (adopted,) = api.list("persistentvolumeclaims")
    assert adopted["metadata"]["uid"] == claim["metadata"]["uid"]


@pytest.mark.parametrize("major", [3, 4])
def test_the_limit_can_be_raised_without_resizing_the_claim(api, major):
    upgrade(api, major=major)
    claims = api.list("persistentvolumeclaims")
    upgrade(api, {"master": {"storage": {"size": "50Gi", "existingClaim": "sc3-master"}}}, major)
    pod = api.get("deployments", NAMESPACE, "sc3-master")["spec"]["template"]["spec"]
    assert "--max-stored=50Gi" in pod["containers"][0]["args"]
    assert api.list("persistentvolumeclaims") == claims


@pytest.mark.parametrize("major", [3, 4])
def test_deleting_one_secret_rotates_all_four(api, major):
    upgrade(api, major=major)
    old = certificates(api)
    api.delete("secrets", NAMESPACE, "sc3-client-tls")
    upgrade(api, major=major)
    new = certificates(api)
    assert len({data["ca.crt"] for data in new.values()}) == 1
    assert all(new[name][file] != old[name][file] for name in old for file in old[name])


@pytest.mark.parametrize("kind", ["NodePort", "LoadBalancer"])
def test_the_notes_say_which_node_to_dial(api, kind):
    notes = upgrade(api, {"master": {"service": {"type": kind}}})
    selector = re.search(r"status\.hostIP.*\n +-l (\S+)\n", notes)[1]
    master = api.get("deployments", NAMESPACE, "sc3-master")["spec"]["selector"]["matchLabels"]
    assert dict(label.split("=") for label in selector.split(",")) == master
    assert "an ipBlock for the callers' addresses" in notes


def test_the_safe_way_to_add_a_node_is_given_wherever_an_operator_looks(api):
    before_install = (ROOT / "docs/deployment.md").read_text().partition("helm install")[0]
    for text in (before_install, (ROOT / "docs/security.md").read_text(), upgrade(api)):
        assert "k3s token create" in text
    assert "k3s token rotate" in before_install
