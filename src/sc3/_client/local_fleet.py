"""The processes behind `sc3.local`.

They listen on Unix sockets in a folder that only this user can enter, and each exits by itself when
this process does, however that happens: see `sc3._child`.
"""

import contextlib
import numbers
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from sc3 import _child, _machine
from sc3._core.faults import Faults
from sc3._errors import InputError, UnavailableError
from sc3._rpc.addresses import socket_folder
from sc3.v1 import master_pb2 as pb

_MOST_PROCESSES = 256
_START_S = 120.0
_POLL_S = 0.01


class LocalFleet:
    def __init__(self, workers: int | Sequence[str], verifiers: int) -> None:
        _machine.require_posix("a local fleet")
        self._faults = _fault_specs(workers)
        self._verifiers = _count(verifiers, "verifiers")
        self._owner = os.getpid()
        self._folder: Path | None = None
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def start(self) -> None:
        try:
            self._spawn_all()
        except OSError as error:
            raise UnavailableError(
                f"cannot start the local fleet ({error}); ask for fewer workers, or set TMPDIR to "
                "a folder with room"
            ) from error
        self.wait_until(lambda: all(Path(f"{self._folder}/{n}").exists() for n in self.processes))

    def _spawn_all(self) -> None:
        workers = {f"worker-{index}": spec for index, spec in enumerate(self._faults)}
        verifiers = [f"verifier-{index}" for index in range(self._verifiers)]
        threads = max(1, _machine.cpu_count() // len(workers))
        memory = _machine.memory_bytes() // len(workers)
        folder = self._folder = Path(tempfile.mkdtemp(prefix="sc3-", dir=socket_folder()))
        self.address = f"unix:{folder}/master"
        for name, spec in workers.items():
            flags = (f"--fault={spec}", f"--threads={threads}", f"--memory={memory}")
            self._spawn(folder, name, "worker", *flags)
        for name in verifiers:
            self._spawn(folder, name, "verifier")
        peers = [f"--{n.partition('-')[0]}={n}=unix:{folder}/{n}" for n in (*workers, *verifiers)]
        self._spawn(folder, "master", "master", f"--data-dir={folder}/data", *peers)

    @staticmethod
    def is_whole(fleet: pb.GetFleetResponse) -> bool:
        workers = (worker.state == pb.WORKER_STATE_READY for worker in fleet.workers)
        return all(workers) and all(verifier.ready for verifier in fleet.verifiers)

    def wait_until(self, ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_S
        while not ready():
            for name, process in self.processes.items():
                if process.poll() is not None:
                    raise UnavailableError(
                        f"the local {name} did not start: {self._exit_reason(name)}"
                    )
            if time.monotonic() > deadline:
                raise UnavailableError(
                    f"the local fleet was not ready after {_START_S:.0f} s; ask for fewer workers"
                )
            time.sleep(_POLL_S)

    def check_master(self) -> None:
        """Nothing restarts it, so a call need not wait for it to come back."""
        if self.processes["master"].poll() is not None:
            raise UnavailableError(
                f"the local master has died: {self._exit_reason('master')}; its matrices are "
                "lost, so start again with sc3.local"
            )

    def _exit_reason(self, name: str) -> str:
        code = self.processes[name].returncode
        reason = f"it exited with code {code}" if code >= 0 else f"it was ended by signal {-code}"
        if code == -signal.SIGKILL:
            reason += ", as happens when memory runs out"
        with contextlib.suppress(OSError):
            if log := Path(f"{self._folder}/{name}.log").read_text(errors="replace").strip():
                reason += f", and its log ends: {log[-1000:]}"
        return reason

    def stop(self) -> None:
        """Nothing that they hold outlives them, so there is nothing to drain."""
        if os.getpid() != self._owner:  # a forked copy of the program
            return
        for process in self.processes.values():
            process.kill()
        for process in self.processes.values():
            process.wait()
            if process.stdin:
                process.stdin.close()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _spawn(self, folder: Path, name: str, command: str, *flags: str) -> None:
        arguments = [command, f"--listen=unix:{folder}/{name}", *flags]
        variables = {"SC3_LOG_LEVEL": "error", "PYTHONPATH": os.pathsep.join(_import_path())}
        with (folder / f"{name}.log").open("wb") as log:
            self.processes[name] = _child.start(arguments, folder, variables, log)


def _import_path() -> list[str]:
    """Ours, with the user's own folders last, where their files can shadow nothing."""
    root = Path(__file__).resolve().parents[2]
    own = set()
    with contextlib.suppress(OSError):  # the working folder may have been deleted
        if script := getattr(sys.modules.get("__main__"), "__file__", None):
            own.add(Path(script).resolve().parent)
        own.add(Path.cwd())
    own.discard(root)
    entries = [e for e in sys.path if e and isinstance(e, str)]
    entries.sort(key=lambda entry: Path(entry) in own)
    return [sysconfig.get_path("stdlib"), *entries, str(root)]


def _fault_specs(workers: int | Sequence[str]) -> list[str]:
    if isinstance(workers, numbers.Number):
        return ["honest"] * _count(workers, "workers")
    if not isinstance(workers, list | tuple) or not all(isinstance(w, str) for w in workers):
        raise InputError(
            f'workers must be a number or a list such as ["honest", "slow:10"], not {workers!r}'
        )
    _count(len(workers), "workers")
    Faults.parse(workers)
    return list(workers)


def _count(value: object, what: str) -> int:
    if not isinstance(value, numbers.Integral) or not 1 <= int(value) <= _MOST_PROCESSES:
        raise InputError(f"a local fleet has from 1 to {_MOST_PROCESSES} {what}, not {value!r}")
    return int(value)
