"""Finding workers and verifiers by address and by DNS."""

import asyncio
import socket
import subprocess
import sys

import pytest
from support.drills import checked, integers
from support.fleet import Service, until

import sc3
from sc3._rpc.security import Role, Security
from sc3.master._fleet import discovery as _discovery
from sc3.master._fleet.discovery import Discovery


def test_a_master_finds_its_fleet_by_dns(pair, tmp_path):
    pair.master.kill()
    worker, verifier = pair.workers[0].address, pair.verifiers[0].address
    flags = [f"--worker=dns:{worker}", f"--verifier=dns:{verifier}"]
    flags = [flag.replace("127.0.0.1", "localhost") for flag in flags]
    master = Service("master", tmp_path / "log", "--data-dir", tmp_path / "data", *flags)
    try:
        with sc3.connect(master.start().wait_ready().address) as client:
            array = integers(40, 10)
            checked(client.put(array), array)
            assert [found.name for found in client.workers()] == [worker]
            until(lambda: [found.name for found in client.verifiers()] == [verifier])
    finally:
        master.kill()


def test_dns_changes_are_followed_and_an_outage_keeps_the_last_answer(monkeypatch):
    answers = [["127.0.0.2", "::1"], None, ["127.0.0.2"], ["127.0.0.3", "127.0.0.9"]]

    def resolve(host, port, *_):
        hosts = answers.pop(0) if answers[1:] else answers[0]
        if hosts is None:
            raise socket.gaierror(socket.EAI_AGAIN, "no answer")
        families = {False: socket.AF_INET, True: socket.AF_INET6}
        return [(families[":" in ip], socket.SOCK_STREAM, 0, "", (ip, port)) for ip in hosts]

    async def main():
        seen = asyncio.Queue()
        discovery = Discovery(Role.WORKER, ["dns:localhost:1", "named=127.0.0.9:1"], Security())
        running = asyncio.create_task(discovery.run(seen.put_nowait))
        snapshots = [list(await seen.get()) for _ in range(3)]
        running.cancel()
        return snapshots

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    monkeypatch.setattr(_discovery, "_DNS_INTERVAL_S", 0)
    assert asyncio.run(main()) == [["named"], ["named", "127.0.0.2:1"], ["named", "127.0.0.3:1"]]


@pytest.mark.parametrize(
    ("specs", "message"),
    [
        ([], "at least one worker"),
        (["localhost"], "not an address"),
        (["localhost:0"], "port 0"),
        (["localhost:70000"], "past 65535"),
        (["=localhost:1"], "no usable name"),
        (["a\n=localhost:1"], "no usable name"),
        (["a="], "not an address"),
        (["dns:localhost"], "not an address"),
        (["dns:localhost:http"], "not an address"),
        (["dns:unix:/socket"], "not dns:NAME:PORT"),
        (["k8s:workers"], "not k8s:NAMESPACE/SERVICE"),
        (["a=localhost:1", "a=localhost:2"], "two workers have the name 'a'"),
        (["a=localhost:1", "b=localhost:1"], "two names"),
    ],
)
def test_a_bad_spec_is_refused(specs, message):
    with pytest.raises(sc3.InputError, match=message):
        Discovery(Role.WORKER, specs, Security())


@pytest.mark.parametrize("spec", ["workers.invalid:1", "dns:workers.invalid:1"])
def test_plaintext_beyond_loopback_is_refused_before_any_lookup(spec):
    with pytest.raises(sc3.SecurityError, match="--insecure"):
        Discovery(Role.WORKER, [spec], Security())


def test_the_command_reports_a_bad_spec_in_one_line(tmp_path):
    flags = ["--listen=127.0.0.1:0", "--worker=dns:localhost", "--verifier=localhost:1"]
    command = [sys.executable, "-m", "sc3", "master", *flags, "--data-dir", tmp_path / "data"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert ended.returncode == 2
    [line] = ended.stderr.splitlines()
    assert "dns:localhost" in line
    assert not (tmp_path / "data").exists()
