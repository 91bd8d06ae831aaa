"""The child processes of `sc3.local` and `sc3 serve`. Each runs one `sc3` command.

Usage: python -m sc3._child PARENT_PID FOLDER COMMAND...
"""

import os
import select
import subprocess
import sys
import threading
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import BinaryIO

_POLL_S = 0.5
_REMOVE = "import shutil, sys; shutil.rmtree(sys.argv[1], ignore_errors=True)"


def start(
    arguments: Iterable[str],
    folder: Path,
    variables: Mapping[str, str],
    log: BinaryIO | None = None,
) -> subprocess.Popen[bytes]:
    """The child exits by itself, and removes the folder, when this process ends in any way.

    It has our environment and `variables`, but none of our own SC3_* variables. Those are in its
    arguments already, or describe some other fleet.
    """
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("SC3_")}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "sc3._child", str(os.getpid()), str(folder), *arguments],
        stdin=subprocess.PIPE,
        stdout=log,
        stderr=log,
        env={**inherited, **variables},
        start_new_session=True,  # so that Ctrl-C reaches only us, and we choose what stops
    )


def _exit_with(parent: int, folder: str) -> None:
    # The parent holds the other end of stdin. So may a fork of it, hence the look at our parent.
    while os.getppid() == parent:
        if select.select([0], [], [], _POLL_S)[0] and not os.read(0, 1 << 16):
            break
    # An exec ends our other threads first, so none can make a file after the folder has gone.
    try:
        os.execv(sys.executable, [sys.executable, "-I", "-S", "-c", _REMOVE, folder])
    finally:
        os._exit(1)


if __name__ == "__main__":
    from sc3._cli.main import main

    threading.Thread(target=_exit_with, args=(int(sys.argv[1]), sys.argv[2]), daemon=True).start()
    main(sys.argv[3:])
