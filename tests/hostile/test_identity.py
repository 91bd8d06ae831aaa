"""Mutual TLS between the real services, and what a worker's stolen key can do."""

import errno
import os
import shutil
import socket
import ssl
import stat
import subprocess
import sys
from pathlib import Path

import grpc
import numpy as np
import pytest
from support.certificates import mint, read_certificate
from support.fleet import Fleet, until
from support.mock_worker import raw_server

import sc3
from sc3._cli import certs

A, X = np.arange(600).reshape(200, 3), np.arange(3)
NOBODY = 65534


def files(folder):
    return [(folder / name).read_bytes() for name in ("ca.crt", "tls.key", "tls.crt")]


def dial(service, keys):
    """As a thief would, with none of the SDK's own checks."""
    options = [("grpc.ssl_target_name_override", f"{service.role}.sc3")]
    tls = grpc.ssl_channel_credentials(*files(keys))
    return grpc.secure_channel(service.address, tls, options)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    certs.issue(folder)
    return folder


@pytest.fixture(scope="module")
def impostor(keys):
    """A server with a worker's key that says yes to anything, and the calls that reached it."""
    calls = []
    agree = grpc.unary_unary_rpc_method_handler(lambda *call: calls.append(call) or b"\x08\x01")
    authority, key, chain = files(keys / "worker")
    tls = grpc.ssl_server_credentials([(key, chain)], authority)
    server, address = raw_server("grpc.health.v1.Health", {"Check": agree}, tls)
    others = {"sc3.v1.MasterService": "GetFleet", "sc3.v1.VerifierService": "Check"}
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler(name, {rpc: agree}) for name, rpc in others.items()]
    )
    yield address, calls
    server.stop(None)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory, keys):
    with Fleet(tmp_path_factory.mktemp("tls"), ["honest"], credentials=keys) as fleet:
        yield fleet


def test_a_product_works(fleet):
    assert np.array_equal(fleet.client.put(A) @ X, A @ X)


def test_a_workers_key_calls_no_service(fleet, keys):
    for service, methods, rightful in [
        (fleet.master, ["GetFleet", "ListMatrices", "Multiply", "DeleteMatrix"], "client"),
        (fleet.workers[0], ["Work", "Store"], "master"),
        (fleet.verifiers[0], ["Check", "Cache", "Evict"], "master"),
    ]:
        for method in methods:
            for role in ("worker", rightful):
                with dial(service, keys / role) as channel:
                    rpc = channel.stream_stream(f"/sc3.v1.{service.role.title()}Service/{method}")
                    call = rpc(iter([b""]), timeout=60)
                    try:
                        list(call)
                    except grpc.RpcError as error:
                        call = error
                    denied = call.code() == grpc.StatusCode.PERMISSION_DENIED
                assert denied == (role == "worker"), (method, role, call.code())


def test_a_workers_key_cannot_pose_as_the_master(keys, impostor):
    address, calls = impostor
    with pytest.raises(sc3.SecurityError, match="no secure connection"):
        sc3.connect(address, credentials=keys / "client")
    assert not calls


def test_a_workers_key_cannot_pose_as_a_verifier(fleet, keys, impostor):
    (address, calls), master = impostor, fleet.master
    master.flags.append(f"--verifier=impostor={address}")
    master.restart()

    def refusals():
        return [e for e in master.events("verifier_unreachable") if e["verifier"] == "impostor"]

    until(lambda: any("for another role" in e["cause"] for e in refusals()))
    assert np.array_equal(fleet.client.multiply(A, X).value, A @ X)
    assert {v.name: v.ready for v in fleet.client.verifiers()} == {"v0": True, "impostor": False}
    assert not calls


def test_the_sdk_says_what_is_wrong_with_its_credentials(fleet, keys, tmp_path):
    certs.issue(tmp_path / "other")
    expired = mint(tmp_path / "expired", keys / "ca", "client.sc3", days=(-0.9, -0.1))
    for folder, words in [
        (keys / "worker", "worker"),
        (tmp_path / "other/client", "share a CA"),
        (tmp_path / "absent", "absent"),
        (expired, "expired"),
    ]:
        with pytest.raises(sc3.SecurityError, match=words):
            sc3.connect(fleet.master.address, credentials=folder)
    with pytest.raises(sc3.Error, match="credentials"):
        sc3.connect(fleet.master.address)


def test_renewed_certificates_are_served_with_no_restart(fleet, keys, tmp_path):
    def served(service):
        context = ssl.create_default_context(cafile=keys / "client/ca.crt")
        context.load_cert_chain(keys / "client/tls.crt", keys / "client/tls.key")
        context.set_alpn_protocols(["h2"])
        host, port = service.address.split(":")
        plain = socket.create_connection((host, int(port)))
        with context.wrap_socket(plain, server_hostname=f"{service.role}.sc3") as link:
            return int(link.getpeercert()["serialNumber"], 16)

    services = [fleet.master, *fleet.workers, *fleet.verifiers]
    old = [served(service) for service in services]
    # A new authority too, so that whoever kept an old key, at either end, would be refused.
    certs.issue(tmp_path)
    shutil.copytree(tmp_path, keys, dirs_exist_ok=True)
    new = [read_certificate(keys / service.role).serial_number for service in services]
    assert [served(service) for service in services] == new != old
    fleet.workers[0].restart()
    with fleet.connect() as client:
        assert np.array_equal(client.multiply(A, X, timeout=60).value, A @ X)


def test_plaintext_beyond_loopback_is_refused_before_any_traffic(tmp_path):
    # The wildcard address counts as beyond loopback, and yet a call to it would arrive here.
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"0.0.0.0:{listener.getsockname()[1]}"
        with pytest.raises(sc3.SecurityError, match="beyond loopback"):
            sc3.connect(address)
        master = ["master", f"--data-dir={tmp_path}", "--listen=127.0.0.1:0"]
        commands = [
            [*master, f"--worker={address}", f"--verifier=unix:{tmp_path}/v"],
            [*master, f"--verifier={address}", f"--worker=unix:{tmp_path}/w"],
            ["worker", f"--listen={address}"],
            ["verifier", f"--listen={address}"],
        ]
        for command in commands:
            done = subprocess.run(
                [sys.executable, "-m", "sc3", *command], capture_output=True, text=True, timeout=60
            )
            assert done.returncode == 6, done.stderr
            assert "--insecure" in done.stderr
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_a_local_fleet_is_closed_to_other_users():
    with sc3.local(1) as client:
        client.put(A)
        folder = Path(client.address.removeprefix("unix:")).parent
        assert (stat.S_IMODE(folder.stat().st_mode), folder.stat().st_uid) == (0o700, os.geteuid())
        sockets = [path for path in folder.iterdir() if path.is_socket()]
        assert len(sockets) == 3

        tcp = (Path("/proc/net", name) for name in ("tcp", "tcp6"))
        rows = [row for table in tcp if table.exists() for row in table.read_text().splitlines()]
        over_tcp = {f"socket:[{row.split()[9]}]" for row in rows}
        for process in client._fleet.processes.values():
            descriptors = Path(f"/proc/{process.pid}/fd").iterdir()
            assert not over_tcp & {Path(os.path.realpath(fd)).name for fd in descriptors}

        if os.geteuid() == 0:  # only root can become somebody else
            program = (
                "import os, socket, sys\n"
                f"os.setgroups([]); os.setgid({NOBODY}); os.setuid({NOBODY})\n"
                "print(*[socket.socket(socket.AF_UNIX).connect_ex(p) for p in sys.argv[1:]])"
            )
            said = subprocess.check_output([sys.executable, "-c", program, *sockets], text=True)
            assert said.split() == [str(errno.EACCES)] * 3
