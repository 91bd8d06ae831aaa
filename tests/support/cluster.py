"""Plays the scheduler, the kubelet and the EndpointSlice controller for a stand-in API server."""

import http.client
import itertools
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from support.fleet import until
from support.helm import NAMESPACE, helm
from support.pod_runtimes import write_secret

# As k3s labels them.
NODES = {"agent": {}, "server": {"node-role.kubernetes.io/control-plane": "true"}}


def eligible_nodes(spec):
    affinity = spec.get("affinity", {}).get("nodeAffinity")
    if not affinity:
        return list(NODES)
    (term,) = affinity["requiredDuringSchedulingIgnoredDuringExecution"]["nodeSelectorTerms"]
    assert {expression["operator"] for expression in term["matchExpressions"]} == {"Exists"}
    keys = {expression["key"] for expression in term["matchExpressions"]}
    return [node for node, labels in NODES.items() if keys <= labels.keys()]


@dataclass
class Pod:
    name: str
    owner: str
    node: str
    ip: str
    labels: dict
    spec: dict
    folder: Path
    mounts: dict = field(default_factory=dict)
    process: subprocess.Popen | None = None

    @property
    def container(self):
        (container,) = self.spec["containers"]
        return container

    @property
    def account(self):
        if self.spec.get("automountServiceAccountToken", True):
            return NAMESPACE, self.spec.get("serviceAccountName", "default")
        return None

    @property
    def environment(self):
        return {variable["name"]: variable["value"] for variable in self.container["env"]}

    @property
    def startup_seconds(self):
        probe = self.container["startupProbe"]
        return probe["periodSeconds"] * probe["failureThreshold"]

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def port(self, name):
        return next(p["containerPort"] for p in self.container["ports"] if p["name"] == name)

    def passes(self, probe):
        assert self.process.poll() is None, f"{self.name} has exited:\n{self.log}"
        request = self.container[probe]["httpGet"]
        return self.get(request["port"], request["path"]) is not None

    def get(self, port, path):
        """The page, or None unless it comes with status 200."""
        connection = http.client.HTTPConnection(self.ip, self.port(port), timeout=10)
        try:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.read().decode() if response.status == 200 else None
        except OSError:
            return None
        finally:
            connection.close()


class Cluster:
    def __init__(self, api, runtime):
        self.api = api
        self.runtime = runtime
        self.pods = []
        self._numbers = itertools.count(2)

    def pods_of(self, owner):
        return [pod for pod in self.pods if pod.owner == owner]

    def reconcile(self):
        """Starts the pods that the workloads lack, and lists them once they pass their probes."""
        for workload in self.api.list("daemonsets") + self.api.list("deployments"):
            owner, template = workload["metadata"]["name"], workload["spec"]["template"]
            nodes = eligible_nodes(template["spec"])
            if workload["kind"] == "Deployment":
                nodes = nodes[:1] * workload["spec"]["replicas"]
            for pod in self.pods_of(owner):
                nodes.remove(pod.node)
            for node in nodes:
                self._start(owner, template, node)
        for pod in self.pods:
            for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
                until(lambda pod=pod, probe=probe: pod.passes(probe), pod.startup_seconds)
            self.runtime.check_confinement(pod)
        self._write_slices()

    def delete(self, pod):
        """Sends SIGTERM, and returns the exit code."""
        pod.process.terminate()
        code = pod.process.wait(pod.spec["terminationGracePeriodSeconds"])
        self._forget(pod)
        self._write_slices()
        return code

    def helm_test(self):
        """Runs `helm test`, and the pod that it makes. Returns that pod's log."""
        with ThreadPoolExecutor(1) as thread:
            test = thread.submit(helm, "test", "sc3", "--timeout=150s", major=3, api=self.api)
            until(lambda: self.api.list("pods") or (test.done() and test.result()))
            (manifest,) = self.api.list("pods")
            node = eligible_nodes(manifest["spec"])[0]
            pod = self._start(manifest["metadata"]["name"], manifest, node)
            phase = "Failed" if pod.process.wait() else "Succeeded"
            self._forget(pod)
            self.api.put(manifest | {"status": {"phase": phase}})
            assert "Succeeded" in test.result()
        self.api.delete("pods", NAMESPACE, manifest["metadata"]["name"])
        return pod.log

    def close(self):
        for pod in list(self.pods):
            self._forget(pod)

    def _forget(self, pod):
        self.runtime.remove(pod)
        pod.process.wait()
        self.pods.remove(pod)
        print(f"--- {pod.name}\n{pod.log}")  # pytest shows it after a failure

    def _start(self, owner, template, node):
        number = next(self._numbers)
        name, ip = f"{owner}-{number}", f"{self.runtime.subnet}.{number}"
        labels, spec = template["metadata"]["labels"], template["spec"]
        pod = Pod(name, owner, node, ip, labels, spec, self.api.folder / name)
        volumes = {volume["name"]: volume for volume in spec["volumes"]}
        for mount in pod.container["volumeMounts"]:
            pod.mounts[mount["mountPath"]] = self._volume(pod, volumes[mount["name"]])
        hosts = {
            f"{service['metadata']['name']}.{NAMESPACE}.svc": backend.ip
            for service in self.api.list("services")
            for backend in self._backends(service)[:1]
        }
        command, environment = self.runtime.command(pod, self.api, hosts)
        with (pod.folder / "log").open("w") as log:
            pod.process = subprocess.Popen(
                command, env=environment, cwd=pod.folder, stdout=log, stderr=log
            )
        self.pods.append(pod)
        return pod

    def _volume(self, pod, volume):
        if source := volume.get("secret"):
            secret = self.api.get("secrets", NAMESPACE, source["secretName"])
            return write_secret(secret, pod.folder / volume["name"], source["defaultMode"])
        if "emptyDir" in volume:
            (pod.folder / volume["name"]).mkdir(parents=True)
            return pod.folder / volume["name"]
        name = volume["persistentVolumeClaim"]["claimName"]
        claim = self.api.get("persistentvolumeclaims", NAMESPACE, name)
        folder = self.api.folder / claim["metadata"]["uid"]
        (folder / "lost+found").mkdir(parents=True, exist_ok=True)
        return folder

    def _backends(self, service):
        selector = service["spec"]["selector"].items()
        return [pod for pod in self.pods if selector <= pod.labels.items()]

    def _write_slices(self):
        for service in self.api.list("services"):
            name, pods = service["metadata"]["name"], self._backends(service)
            ports = {
                port["name"]: pod.port(port["targetPort"])
                for port in service["spec"]["ports"]
                for pod in pods
            }
            endpoints = [endpoint(pod.ip, pod.node, pod.name) for pod in pods]
            labels = service["metadata"]["labels"]
            self.api.put(endpoint_slice(name, name, endpoints, ports, labels))


def endpoint(ip, node, pod, **conditions):
    target = {"kind": "Pod", "namespace": NAMESPACE, "name": pod}
    return {"addresses": [ip], "nodeName": node, "targetRef": target, "conditions": conditions}


def endpoint_slice(name, service, endpoints, ports, labels=None):
    labels = {**(labels or {}), "kubernetes.io/service-name": service}
    return {
        "apiVersion": "discovery.k8s.io/v1",
        "kind": "EndpointSlice",
        "metadata": {"name": name, "namespace": NAMESPACE, "labels": labels},
        "addressType": "IPv6" if any(":" in e["addresses"][0] for e in endpoints) else "IPv4",
        "endpoints": endpoints or None,
        "ports": [{"name": name, "port": port} for name, port in ports.items()] or None,
    }
