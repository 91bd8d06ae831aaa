"""Runs an `sc3` command for `sc3.local` or `sc3 serve`, and ends it when the parent is gone.

Usage: python -m sc3._cli.child PARENT_PID FOLDER COMMAND...
"""

import os
import select
import sys
import threading

from sc3._cli.main import main

_POLL_S = 0.5
_REMOVE = "import shutil, sys; shutil.rmtree(sys.argv[1], ignore_errors=True)"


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
    threading.Thread(target=_exit_with, args=(int(sys.argv[1]), sys.argv[2]), daemon=True).start()
    main(sys.argv[3:])
