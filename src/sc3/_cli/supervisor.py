"""Keeps the processes of `sc3 serve` running, and ends them when it ends."""

import os
import signal
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

from sc3 import _child
from sc3._rpc import logs

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 10.0
_STEADY_S = 10.0  # a process that lasted this long resets the back-off
_STOP_S = 25.0  # a service drains for up to 20 s
_POLL_S = 0.05

_log = logs.get(__name__)


class Child:
    """One service, which is started again after a pause if it dies."""

    def __init__(self, command: str, flags: Iterable[str], folder: Path) -> None:
        self.command = command
        self._arguments = [command, *flags]
        self._folder = folder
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
        variables = {"SC3_LOG_LEVEL": os.environ.get("SC3_LOG_LEVEL", "")}
        self._started = time.monotonic()
        self.process = _child.start(self._arguments, self._folder, variables)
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
