"""Run a master and a verifier on this machine, with TLS, and let workers join them.

It makes the certificates on its first run and renews them later, restarts either service if it
dies, and stops both when it stops. Clients use the credentials in DIR/client.

example:
  sc3 serve --listen :7700 --data-dir data
"""

import argparse
import contextlib
import shlex
import socket
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509

from sc3 import _machine
from sc3._cli import certs, options
from sc3._cli.supervisor import Supervisor
from sc3._errors import Error, InputError, SecurityError, StorageError
from sc3._rpc import addresses, binding, durable, logs
from sc3._rpc.addresses import Tcp
from sc3._rpc.identity import KEY_FILE, Identity, NotYetValidError, Role
from sc3._rpc.tunnel import private_socket

_JOIN_PORT_OFFSET = 3  # 7701 and 7702 are the worker's and the verifier's
_RENEWAL_MARGIN = timedelta(days=120)
_RENEWAL_INTERVAL_S = 3600.0
_VERIFIER_SHARE = 4  # it gets one part in this many of the memory

_log = logs.get(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_listening(parser, ":7700", "host:port, or :port for every interface")
    options.add_join_port(parser, f"the port of --listen plus {_JOIN_PORT_OFFSET}")
    options.add_storage(parser, "certificates and matrices")
    options.add_peers(parser, "worker")
    options.add_memory(parser)


def run(args: argparse.Namespace) -> None:
    logs.configure("serve")
    folder: Path = args.data_dir.absolute()
    listen = addresses.parse_tcp(args.listen)
    beside = str(Tcp(listen.host, listen.port + _JOIN_PORT_OFFSET))
    join_listen = addresses.parse_tcp(args.join_listen or beside)
    if not listen.port or not join_listen.port:
        raise InputError("choose a port other than 0, which would change at every restart")
    _lock(folder)
    for address in listen, join_listen:
        binding.bind_socket(address).close()  # or another program could pass for our master below
    _renew_if_due(folder)

    with private_socket() as verifier, Supervisor(verifier.parent) as supervisor:
        memory = args.memory or _machine.memory_bytes()
        verifier_flags = {
            "listen": f"unix:{verifier}",
            "credentials": folder / "verifier",
            "memory": max(1, memory // _VERIFIER_SHARE),
        }
        master_flags = {
            "listen": listen,
            "metrics-listen": args.metrics_listen,
            "join-listen": join_listen,
            "join-address": args.join_address,
            "credentials": folder / "master",
            "data-dir": folder,
            "max-stored": args.max_stored,
            "memory": memory - memory // _VERIFIER_SHARE,
            "verifier": f"verifier=unix:{verifier}",
        }
        workers = [f"--worker={spec}" for spec in args.worker]
        supervisor.start("verifier", _flags(verifier_flags))
        supervisor.start("master", [*_flags(master_flags), *workers])
        local = Tcp("localhost", listen.port) if listen.host in ("", "::", "0.0.0.0") else listen
        if _await_master(supervisor, local):
            _say_what_next(local, join_listen, folder)
            _supervise(supervisor, folder)


def _flags(values: dict[str, object]) -> list[str]:
    return [f"--{flag}={value}" for flag, value in values.items() if value is not None]


def _lock(folder: Path) -> None:
    """Until this process ends. The master has a lock of its own, which it drops at a restart."""
    try:
        durable.lock_folder(folder)
    except BlockingIOError:
        raise StorageError(
            f"another `sc3 serve` is using {folder}; stop it, or choose another --data-dir"
        ) from None
    except OSError as error:
        raise StorageError(f"cannot use the data folder {folder}: {error.strerror}") from None


def _renew_if_due(folder: Path) -> None:
    if (folder / "master").exists() and not (folder / "ca" / KEY_FILE).exists():
        return  # the authority's key is kept elsewhere, and so renewal is done there
    if not all(_is_fresh(folder, role) for role in (Role.MASTER, Role.VERIFIER, Role.CLIENT)):
        _log.info("certificates_issued", folder=folder, valid_until=certs.issue(folder))


def _is_fresh(folder: Path, role: Role) -> bool:
    try:
        chain = Identity(folder / role.value, role).current().chain
    except NotYetValidError:
        return True  # the services wait for the clock, and say so
    except SecurityError:
        return False
    expiry = x509.load_pem_x509_certificate(chain).not_valid_after_utc
    return expiry - datetime.now(UTC) > _RENEWAL_MARGIN


def _await_master(supervisor: Supervisor, address: Tcp) -> bool:
    """A service that cannot even start has a wrong setting, which no restart would cure."""
    while supervisor.pause():
        for child in supervisor.children:
            if (code := child.process.poll()) is not None:
                _log.error("not_started", child=child.command, exit_code=code)
                sys.exit(max(code, 1))
        with (
            contextlib.suppress(OSError),
            socket.create_connection((address.host, address.port), 1),
        ):
            return True
    return False


def _say_what_next(master: Tcp, join_listen: Tcp, folder: Path) -> None:
    flags = shlex.join(["--master", str(master), "--credentials", str(folder / "client")])
    print(
        f"The master is ready, and workers join it on port {join_listen.port}. To add one, run:\n"
        f"  sc3 invite NAME {flags}\n"
        "Then, on the device, with the token that this prints:\n"
        "  sc3 worker --join TOKEN --credentials sc3-worker\n"
        "To see the fleet:\n"
        f"  sc3 status {flags}",
        flush=True,
    )


def _supervise(supervisor: Supervisor, folder: Path) -> None:
    checked = time.monotonic()
    while supervisor.pause():
        for child in supervisor.children:
            child.restart_if_dead()
        if time.monotonic() - checked > _RENEWAL_INTERVAL_S:
            checked = time.monotonic()
            try:
                _renew_if_due(folder)
            except Error as error:
                _log.error("renewal_failed", cause=str(error))
