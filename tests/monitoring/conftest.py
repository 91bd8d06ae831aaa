"""A real Prometheus that scrapes a real fleet with two liars, as the chart would have it do."""

import json
import shutil
import subprocess
import time
import urllib.error
import urllib.parse
import urllib.request
from dataclasses import dataclass, field

import numpy as np
import pytest
from support import helm
from support.fleet import Fleet, free_address, until

import sc3
from sc3._cli.certs import issue

# The rates keep the honest workers from finishing each product before a liar has its turn.
WORKERS = ["rate:20000", "rate:5000", "corrupt:0.3,rate:20000", "corrupt:1"]
POLICIES = ("salvage", "sc3", "hw-only")

_HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def fetch(address, path):
    try:
        with _HTTP.open(f"http://{address}{path}", timeout=60) as response:
            return response.read().decode()
    except urllib.error.HTTPError as error:
        raise OSError(f"{error}: {error.read().decode()}") from None


class Prometheus:
    def __init__(self, folder, services):
        self.address, self._targets, self.moment = free_address(), len(services), None
        monitors = helm.of_kind(
            helm.render(helm.example("kube-prometheus-stack")), "ServiceMonitor"
        ).values()
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(helm.CHART / "files/alerts.yaml")],
            "scrape_configs": [_scrape_config(monitor, services) for monitor in monitors],
        }
        (folder / "prometheus.yml").write_text(json.dumps(config))
        self._log = folder / "prometheus.log"
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                [
                    "prometheus",
                    f"--config.file={folder / 'prometheus.yml'}",
                    f"--storage.tsdb.path={folder / 'tsdb'}",
                    f"--web.listen-address={self.address}",
                ],
                stdout=log,
                stderr=log,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()

    def api(self, path, **parameters):
        query = urllib.parse.urlencode(parameters)
        return json.loads(fetch(self.address, f"/api/v1/{path}?{query}"))["data"]

    def query(self, expr, at=None):
        """Each series' labels and value, by default at the last catch-up."""
        result = self.api("query", query=expr, time=at or self.moment)["result"]
        return [(series["metric"], float(series["value"][1])) for series in result]

    def catch_up(self):
        """Move `moment` on, to a time when each target's last scrape was a good one made since now.

        On a busy machine a scrape can time out, and then blanks its series from when it began. So
        a moment is judged only once every target has a later scrape.
        """
        since = time.time()

        def all_targets(condition, at):
            assert self._process.poll() is None, self._log.read_text()
            time.sleep(0.1)
            try:
                return self.query(f"count({condition}) == {self._targets}", at)
            except OSError:  # it is still starting
                return False

        def scraped_after(start):
            until(lambda: all_targets(f"timestamp(up) > {start}", time.time()), 120)
            return time.time()

        def good_moment():
            moment = scraped_after(since)
            scraped_after(moment)
            return all_targets("up == 1", moment) and moment

        self.moment = until(good_moment, 120)


def _scrape_config(monitor, services):
    """What the Prometheus Operator makes of a ServiceMonitor, with our processes for its pods."""
    (endpoint,) = monitor["spec"]["endpoints"]
    role = monitor["metadata"]["labels"]["app.kubernetes.io/component"]

    def rules(key):
        renamed = {"sourceLabels": "source_labels", "targetLabel": "target_label"}
        return [{renamed.get(k, k): v for k, v in rule.items()} for rule in endpoint.get(key, ())]

    return {
        "job_name": monitor["metadata"]["name"] + "-monitor",
        "honor_labels": endpoint["honorLabels"],
        "sample_limit": monitor["spec"].get("sampleLimit", 0),
        "relabel_configs": rules("relabelings"),
        "metric_relabel_configs": rules("metricRelabelings"),
        "static_configs": [
            {
                "targets": [service.metrics_address],
                "labels": {"namespace": helm.NAMESPACE, "pod": service.log.stem},
            }
            for service in services
            if service.role == role
        ],
    }


@dataclass
class Drill:
    fleet: Fleet
    prometheus: Prometheus
    services: list
    first_pages: dict = field(default_factory=dict)
    """Each role's /metrics before any product."""
    idle_at: float = 0
    """When Prometheus had seen the fleet twice, and no product."""
    reports: list = field(default_factory=list)
    stored_bytes: int = 0

    def pages(self):
        return {s.role: fetch(s.metrics_address, "/metrics") for s in self.services}


@pytest.fixture(scope="module")
def drill(tmp_path_factory):
    assert shutil.which("prometheus"), "Prometheus is not on the PATH; `make test` installs it"
    folder = tmp_path_factory.mktemp("drill")
    issue(folder / "certs")
    fleet = Fleet(folder, WORKERS, 2, credentials=folder / "certs", flags=["--max-stored=1Gi"])
    services = [fleet.master, *fleet.verifiers, *fleet.workers]
    with Prometheus(folder, services) as prometheus, pytest.MonkeyPatch.context() as patch:
        patch.setenv("SC3_LOG_LEVEL", "debug")
        with fleet:
            patch.undo()
            drill = Drill(fleet, prometheus, services)
            prometheus.catch_up()
            prometheus.catch_up()
            drill.first_pages, drill.idle_at = drill.pages(), prometheus.moment
            _work(drill)
            prometheus.catch_up()
            yield drill


def _work(drill):
    client, rng = drill.fleet.client, np.random.default_rng(5)
    a, x = rng.integers(-99, 99, (2048, 64)), rng.integers(-99, 99, 64)
    matrix, drill.stored_bytes = client.put(a, "kept"), a.nbytes

    def keep(result):
        np.testing.assert_array_equal(result.value, a @ x)
        drill.reports.append(result.report)

    def not_yet_caught():
        caught = {r.policy for r in drill.reports if r.workers[2].rejected}
        return [policy for policy in POLICIES if policy not in caught]

    def liars_are_caught():
        for usual in POLICIES * 5:
            # A liar soon sits products out, so none of its turns is spent on a policy twice.
            keep(matrix.multiply(x, policy=(*not_yet_caught(), usual)[0]))
        quarantined = any(w.quarantined for report in drill.reports for w in report.workers)
        measured = all(worker.rows_per_second for worker in client.workers())
        return not not_yet_caught() and measured and quarantined

    until(liars_are_caught, 200)
    keep(client.multiply(a, x))
    gone = client.put(a[:8], "gone")
    gone.delete()
    with pytest.raises(sc3.NotFoundError):
        gone @ x
