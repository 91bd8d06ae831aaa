"""`sc3 serve`: its certificates, and its two processes."""

import contextlib
import shutil
from pathlib import Path

import numpy as np
import psutil
import pytest
from support.certificates import mint, read_certificate
from support.fleet import free_address, until
from support.joining import JoinedWorker, Process, sc3_command

import sc3
from sc3._cli.certs import issue
from sc3._cli.main import main

SAMPLE = Path(__file__).parents[1] / "storage/sample-v1"
READY = "The master is ready"


def serve(folder, *flags):
    address = free_address()
    own = [f"--listen={address}", f"--join-listen={free_address()}", f"--data-dir={folder}/data"]
    process = Process("serve", folder / "serve.log", *own, *flags)
    process.address = address
    return process


def children(server):
    return {event["child"]: event["pid"] for event in server.events("started")}


def is_running(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def test_it_restarts_its_services_and_ends_them(tmp_path, operands, capsys):
    a, x = operands
    data = shutil.copytree(SAMPLE, tmp_path / "data")
    with serve(tmp_path) as server:
        server.wait_for(READY)
        (advice,) = [line for line in server.log.read_text().split("\n") if "sc3 invite" in line]
        main(advice.replace("NAME", "pi").split()[1:])
        with (
            JoinedWorker(tmp_path, "pi", capsys.readouterr().out),
            sc3.connect(server.address, credentials=data / "client") as client,
        ):

            def is_whole():
                ready = [worker.state == "ready" for worker in client.workers()]
                return ready == [verifier.ready for verifier in client.verifiers()] == [True]

            until(is_whole)
            assert len(client.matrices()) == 3  # which the last release stored
            matrix, first = client.put(a), children(server)
            for pid in first.values():
                psutil.Process(pid).kill()
            server.wait_for('"started"', 4)
            until(is_whole)
            assert np.array_equal(matrix @ x, a @ x)

        second = sc3_command("serve", f"--listen={free_address()}", f"--data-dir={data}")
        assert (second.returncode, "another `sc3 serve`" in second.stderr) == (8, True)
        server.process.terminate()
        assert server.process.wait(60) == 0
    assert not any(map(is_running, children(server).values()))
    assert [event["service"] for event in server.events("stopped")] == ["master", "verifier"]


def test_it_renews_old_certificates_and_its_services_end_if_it_is_killed(tmp_path):
    data = tmp_path / "data"
    issue(data)
    authority = read_certificate(data / "ca")
    old = read_certificate(mint(data / "client", data / "ca", "client.sc3", days=(-300, 65)))
    with serve(tmp_path) as server:
        server.wait_for(READY).kill()
        until(lambda: not any(map(is_running, children(server).values())))
    assert read_certificate(data / "ca") == authority
    assert read_certificate(data / "client").not_valid_after_utc > old.not_valid_after_utc


def test_a_wrong_setting_ends_it_and_an_absent_authority_does_not(tmp_path):
    issue(tmp_path / "data")
    for elsewhere in "ca", "client":
        shutil.rmtree(tmp_path / "data" / elsewhere)
    with serve(tmp_path, "--worker=nonsense") as server:
        assert server.process.wait(60) == 2
    assert "'nonsense' is not an address" in server.log.read_text()
    assert not any(map(is_running, children(server).values()))


def test_a_master_with_no_join_port_says_how_to_get_one(tmp_path, capsys):
    peers = [f"--worker={free_address()}", f"--verifier={free_address()}"]
    address = free_address()
    flags = [f"--listen={address}", f"--data-dir={tmp_path}/data", *peers]
    with Process("master", tmp_path / "master.log", *flags) as master:
        master.wait_ready()
        with pytest.raises(SystemExit, match="2"):
            main(["invite", "pi", "--master", address])
    assert "does not let workers join" in capsys.readouterr().err
    assert not (tmp_path / "data/joining").exists()
