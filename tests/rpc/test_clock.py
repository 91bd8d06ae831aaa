"""Services whose clock is behind the start of their certificate."""

import contextlib
import http.client

import pytest
from support.certificates import mint
from support.fleet import Fleet, Service, until

import sc3

TOMORROW = (1, 2)


def get(service, path):
    connection = http.client.HTTPConnection(service.metrics_address, timeout=60)
    with contextlib.closing(connection):
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def has_begun_to_wait(service):
    assert service.process.poll() is None, service.log.read_text()
    return service.events("certificate_not_yet_valid")


def test_every_service_waits_says_why_and_then_serves(certs, tmp_path):
    def issue(days):
        for role in ("master", "worker", "verifier", "client"):
            mint(tmp_path / "certs" / role, certs / "ca", f"{role}.sc3", days=days)

    issue(TOMORROW)
    fleet = Fleet(tmp_path, ["honest"], credentials=tmp_path / "certs")
    services = [*fleet.workers, *fleet.verifiers, fleet.master]
    with contextlib.ExitStack() as stack:
        for service in services:
            stack.callback(service.start().kill)
        for service in services:
            assert "clock" in until(lambda s=service: has_begun_to_wait(s))[0]["cause"]
            assert get(service, "/healthz")[0] == get(service, "/metrics")[0] == 200
            status, text = get(service, "/readyz")
            assert (status, "not yet valid" in text) == (503, True)
        with pytest.raises(sc3.SecurityError, match="not yet valid by this machine's clock"):
            fleet.connect()

        issue((-1, 1))
        for service in services:
            assert get(service.wait_ready(), "/readyz")[0] == 200
        with fleet.connect() as client:
            assert client.multiply([[2, 3]], [4, 5], timeout=60).value.tolist() == [23]


def test_a_waiting_service_stops_when_asked(certs, tmp_path):
    folder = mint(tmp_path / "early", certs / "ca", "worker.sc3", days=TOMORROW)
    worker = Service("worker", tmp_path / "log", "--credentials", folder).start()
    try:
        until(lambda: has_begun_to_wait(worker))
        worker.process.terminate()
        assert worker.process.wait(60) == 0
    finally:
        worker.kill()
