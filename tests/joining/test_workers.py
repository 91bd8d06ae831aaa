"""Real joined workers, in one fleet with a dialled one."""

import contextlib
import json
import shutil
import socket
import ssl
import stat
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from support.certificates import read_certificate
from support.fleet import free_address, until
from support.joining import JoinedWorker, enrol, invite, revoke, sc3_command

from sc3._cli.main import main

# The master itself, with certificates that are due for renewal a second after they are signed.
HASTY = """
import datetime, sys
from sc3.master._joining import authority
authority.RENEWAL_AGE = datetime.timedelta(seconds=1)
from sc3._cli.main import main
main(sys.argv[4:])
"""


def status(fleet, name):
    return next(worker for worker in fleet.client.workers() if worker.name == name)


def command(fleet, *arguments):
    client = fleet.credentials / "client"
    main([*arguments, f"--master={fleet.master.address}", f"--credentials={client}"])


def join(token, folder, *flags):
    return sc3_command("worker", "--join", token, "--credentials", folder, *flags)


@pytest.fixture(scope="module")
def pi(fleet, tmp_path_factory):
    with JoinedWorker(tmp_path_factory.mktemp("pi"), "pi", invite(fleet, "pi")) as worker:
        fleet.wait_connected("pi")
        yield worker
        assert worker.complaints() == []


def test_joined_and_dialled_workers_store_and_multiply_together(fleet, pi, operands):
    a, x = operands
    matrix = fleet.client.put(a)

    def both_have_worked():
        assert np.array_equal(matrix @ x, a @ x)
        return status(fleet, "pi").accepted and status(fleet, "w0").accepted

    until(both_have_worked)
    until(lambda: pi.metric("sc3_worker_memory_used_bytes", use="cache"))
    assert status(fleet, "pi").rejected == 0


def test_it_keeps_its_secrets_and_opens_no_port(fleet, pi):
    sockets = psutil.Process(pi.process.pid).net_connections()
    listening = [f"{s.laddr.ip}:{s.laddr.port}" for s in sockets if s.status == "LISTEN"]
    assert listening == [pi.metrics_address]  # which the test asked for
    assert stat.S_IMODE(pi.credentials.stat().st_mode) == 0o700
    assert stat.S_IMODE((pi.credentials / "tls.key").stat().st_mode) == 0o600
    token = pi.variables["SC3_JOIN"]
    for log in pi.log, fleet.master.log:
        assert token[-40:] not in log.read_text()


def test_it_outlasts_a_restart_of_the_master_with_its_cache_and_renews(fleet, pi, operands):
    a, x = operands
    matrix = fleet.client.put(a, name="kept")
    until(lambda: status(fleet, "pi").resident_bytes)
    first = read_certificate(pi.credentials)
    fleet.master.launcher = [sys.executable, "-c", HASTY]
    fleet.master.kill()
    cached = pi.metric("sc3_worker_memory_used_bytes", use="cache")
    fleet.master.start().wait_ready()
    fleet.wait_connected("pi")
    assert cached > 0
    assert status(fleet, "pi").resident_bytes > 0

    joins, renewals = len(pi.events("joined")), len(pi.events("certificate_renewed"))
    pi.wait_for("certificate_renewed", renewals + 2)
    assert len(pi.events("joined")) == joins  # so the connection was not broken for it
    assert read_certificate(pi.credentials).not_valid_after_utc > first.not_valid_after_utc
    assert np.array_equal(matrix @ x, a @ x)
    fleet.master.launcher = []
    fleet.master.restart()


def test_the_same_command_works_again_and_only_once_at_a_time(fleet, pi):
    second = join(pi.variables["SC3_JOIN"], pi.credentials)
    assert (second.returncode, "another worker is using" in second.stderr) == (6, True)
    pi.process.terminate()
    assert pi.process.wait(60) == 0
    until(lambda: fleet.states()["pi"] == "unreachable")
    pi.start()
    fleet.wait_connected("pi")
    assert len(pi.events("enrolled")) == 1


def test_another_token_in_an_enrolled_folder_is_ignored_with_a_warning(fleet, tmp_path):
    with JoinedWorker(tmp_path, "first", invite(fleet, "first")) as worker:
        fleet.wait_connected("first")
        assert not worker.events("token_ignored")
        worker.kill()
        worker.variables["SC3_JOIN"] = invite(fleet, "second")
        worker.start()
        worker.wait_for("token_ignored")


def test_a_used_token_is_refused_and_leaves_the_folder_empty(pi, tmp_path):
    done = join(pi.variables["SC3_JOIN"], tmp_path)
    assert (done.returncode, "has been used already" in done.stderr) == (6, True)
    assert list(tmp_path.iterdir()) == []


def test_an_enrolment_whose_answer_was_lost_is_finished(fleet, tmp_path):
    token = invite(fleet, "lost")
    enrol(token, tmp_path / "lost")
    (tmp_path / "lost/tls.crt").unlink()
    with JoinedWorker(tmp_path, "lost", token):
        fleet.wait_connected("lost")
    revoke(fleet, "lost")


def test_a_liar_is_caught_and_revoked_for_good(fleet, tmp_path, operands, capsys):
    command(fleet, "invite", "liar")
    (token,) = capsys.readouterr().out.splitlines()
    a, x = operands
    with JoinedWorker(tmp_path, "liar", token, "--fault=corrupt:0.5") as liar:
        fleet.wait_connected("liar")
        matrix = fleet.client.put(a)

        def caught():
            assert np.array_equal(matrix @ x, a @ x)
            return status(fleet, "liar").rejected

        until(caught)
        liar.freeze()  # so that it cannot help
        command(fleet, "revoke", "liar")
        until(lambda: "liar" not in fleet.states())
        assert np.array_equal(matrix @ x, a @ x)
        fleet.master.restart()
        liar.thaw()
        assert liar.process.wait(60) == 6
    assert "the key of liar has been revoked" in liar.log.read_text()
    assert "liar" not in fleet.states()


@contextlib.contextmanager
def false_master(credentials):
    """A TLS server with this certificate. It gives its address, and what each caller sent."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(credentials / "tls.crt", credentials / "tls.key")
    heard = []

    def serve():
        while True:
            connection, data = listener.accept()[0], b""
            with contextlib.suppress(OSError), context.wrap_socket(connection, True) as tls:
                data = tls.recv(4096)
            heard.append(data)

    with ThreadPoolExecutor(1) as pool, socket.create_server(("127.0.0.1", 0)) as listener:
        pool.submit(serve)
        try:
            yield f"127.0.0.1:{listener.getsockname()[1]}", heard
        finally:
            listener.shutdown(socket.SHUT_RDWR)


def test_a_false_master_hears_nothing_though_it_is_a_joined_worker(fleet, pi, tmp_path):
    token = invite(fleet, "wary")
    with false_master(pi.credentials) as (address, heard):
        done = join(token, tmp_path / "wary", "--join-address", address)
        assert (done.returncode, "it is not the master" in done.stderr) == (6, True)

        shutil.copytree(pi.credentials, tmp_path / "copy")
        with JoinedWorker(tmp_path, "copy", token, f"--join-address={address}") as enrolled:
            enrolled.wait_for("it is not the master")
            until(lambda: len(heard) > 3)  # it keeps trying
    assert set(heard) == {b""}
    assert enrol(token, tmp_path / "wary").name == "wary"


def test_other_credentials_are_never_overwritten(fleet, tmp_path):
    folder = shutil.copytree(fleet.credentials / "worker", tmp_path / "worker")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    done = join(invite(fleet, "careful"), folder, "--join-address", free_address())
    assert (done.returncode, "not from this token's master" in done.stderr) == (6, True)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["invite", "pi"], 2, "has joined already"),
        (["invite", "w0"], 2, "the master dials a worker named w0"),
        (["invite", "a/b"], 2, "cannot name a worker"),
        (["invite", "a\udcff"], 2, "cannot name a worker"),
        (["invite", "a", "--ttl=31d"], 2, "up to 30 days"),
        (["invite", "a", "--ttl=0"], 2, "is not a time"),
        (["revoke", "w0"], 3, "no worker named w0 has joined"),
    ],
)
def test_mistakes_are_explained(fleet, pi, capsys, arguments, code, message):
    with pytest.raises(SystemExit, match=str(code)):
        command(fleet, *arguments)
    printed = capsys.readouterr()
    assert (printed.out, message in printed.err) == ("", True)


def test_an_invitation_as_json(fleet, capfd):
    command(fleet, "invite", "a", "--json", "--ttl=2m")
    shown = json.loads(capfd.readouterr().out)
    assert shown.keys() == {"name", "token", "addresses", "expires"}
    assert shown["addresses"] == [fleet.join_address]


def test_a_misplaced_token_is_not_echoed(fleet, capsys):
    token = invite(fleet, "a")
    for arguments in ["worker", token], ["revoke", "a", f"--master={token}"]:
        with pytest.raises(SystemExit, match="2"):
            main(arguments)
        error = capsys.readouterr().err
        assert ("TOKEN" in error.splitlines()[-1], token[-20:] in error) == (True, False)
