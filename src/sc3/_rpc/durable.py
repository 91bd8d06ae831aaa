"""Files and folders that survive a crash or a power cut. Only the services use it, for `fcntl`."""

import contextlib
import fcntl
import os
from pathlib import Path
from typing import BinaryIO


def write(path: Path, data: bytes) -> None:
    """Replace a small file, so that a crash leaves either the old one or the new.

    Only its owner can read it. The caller must be the only writer of this path.
    """
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.unlink(missing_ok=True)
        with open(partial, "xb", opener=lambda at, flags: os.open(at, flags, 0o600)) as file:
            file.write(data)
            sync(file)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())
    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):  # macOS's fsync stops at the drive's cache
        with contextlib.suppress(OSError):
            fcntl.fcntl(file, full_sync)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def lock_folder(folder: Path) -> None:
    """Make a private folder if there is none, and lock it until this process ends.

    Raises BlockingIOError if another process has the lock.
    """
    if not folder.is_dir():
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if os.access(folder.parent, os.R_OK):
            sync_folder(folder.parent)
    fcntl.flock(os.open(folder, os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
