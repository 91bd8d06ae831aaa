"""Keeps the processes of `sc3 serve` running, and ends them when it ends."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

from sc3._rpc import logs

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 10.0
_STEADY_S = 10.0  # a process that lasted this long resets the back-off
_STOP_S = 25.0  # a service drains for up to 20 s
_POLL_S = 0.05
_NOT_FLAGS = ("SC3_LOG_LEVEL", "SC3_KERNEL", "SC3_NO_SDOT")

_log = logs.get(__name__)


class Child:
    """One service. It exits by itself, and removes the folder, if this process is killed."""

    def __init__(self, command: str, flags: Iterable[str], folder: Path) -> None:
        self.command = command
        runner = [sys.executable, "-P", "-m", "sc3._cli.child", str(os.getpid()), str(folder)]
        self._arguments = [*runner, command, *flags]
        self._delay = _FIRST_RETRY_S
        self._restart_at: float | None = None
        self._start()

    def restart_if_dead(self) -> None:
        now = time.monotonic()
        if self._restart_at is None and self.process.poll() is not None:
            if now - self._started > _STEADY_S:
                self._delay = _FIRST_RETRY_S
            _log.warning("restarting", child=self.command, exit_code=self.process.returncode)
            self._restart_at = now + self._delay
            self._delay = min(2 * self._delay, _LONGEST_RETRY_S)
        if self._restart_at is not None and now >= self._restart_at:
            self._restart_at = None
            self.process.communicate()  # which closes its pipe
            self._start()

    def _start(self) -> None:
        # Our own variables are in the flags already, and others, such as a client's, would mislead.
        environment = {
            key: value
            for key, value in os.environ.items()
            if not key.startswith("SC3_") or key in _NOT_FLAGS
        }
        self._started = time.monotonic()
        # In a session of its own, so that Ctrl-C reaches only us and we choose the order.
        self.process = subprocess.Popen(
            self._arguments, stdin=subprocess.PIPE, env=environment, start_new_session=True
        )
        _log.info("started", child=self.command, pid=self.process.pid)


class Supervisor:
    """On leaving, it stops the children in the reverse of the order in which they were started."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._signals = 0
        self.children: list[Child] = []

    def __enter__(self) -> Self:
        for number in signal.SIGTERM, signal.SIGINT:
            signal.signal(number, self._count_signal)
        return self

    def __exit__(self, *_: object) -> None:
        for child in reversed(self.children):
            child.process.terminate()
            deadline = time.monotonic() + _STOP_S
            while child.process.poll() is None and self._signals < 2:
                if time.monotonic() > deadline:
                    break
                time.sleep(_POLL_S)
            child.process.kill()
            child.process.communicate()

    def start(self, command: str, flags: Sequence[str]) -> None:
        self.children.append(Child(command, flags, self._folder))

    def pause(self) -> bool:
        """Wait a moment, and say whether to go on. A signal ends it, and a second one hurries."""
        time.sleep(_POLL_S)
        return not self._signals

    def _count_signal(self, *_: object) -> None:
        self._signals += 1
