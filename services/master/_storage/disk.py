"""The data folder's file operations, and their errors."""

import contextlib
import errno
import fcntl
import io
import os
import re
import secrets
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

from sc3._errors import StorageError
from sc3._rpc import durable

_PARTIAL_NAME = re.compile(r"([0-9a-f]{32}|\..+)\.partial")  # ours, or `durable.write`'s
_SPARE_BYTES = 1 << 20  # matrices leave this much free, so that state can still be saved
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextlib.contextmanager
def reporting(action: str) -> Iterator[None]:
    """Turn the system's errors into a StorageError that begins "cannot <action>"."""
    try:
        yield
    except OSError as error:
        cure = "; delete a matrix or give the master more disk" if error.errno in _FULL else ""
        raise StorageError(f"cannot {action}: {error.strerror or error}{cure}") from error


def open_private(path: Path, mode: str) -> io.FileIO:
    """Open a regular file, unbuffered. If this creates it, it is its owner's alone."""
    # Non-blocking, because opening a stray pipe would otherwise wait for ever.
    file = io.FileIO(path, mode, opener=lambda at, flags: os.open(at, flags | os.O_NONBLOCK, 0o600))
    if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        file.close()
        raise OSError(errno.EINVAL, "Not a regular file")
    return file


def partial_path(folder: Path) -> Path:
    """A fresh name for a file in the making. The next start removes any that a crash leaves."""
    return folder / f"{secrets.token_hex(16)}.partial"


def prepare(folder: Path) -> None:
    """Make sure that a private folder is on disk, and holds nothing half made."""
    make_folder(folder)
    for path in folder.iterdir():
        if _PARTIAL_NAME.fullmatch(path.name):
            path.unlink()


def make_folder(folder: Path) -> None:
    for missing in reversed([path for path in (folder, *folder.parents) if not path.exists()]):
        missing.mkdir(0o700, exist_ok=True)
        durable.sync_folder(missing.parent)


def allocate(file: io.FileIO, folder: Path, nbytes: int) -> None:
    """Claim the blocks now, so that no later write, least of all through a map, can lack them."""
    free = max(shutil.disk_usage(folder).free - _SPARE_BYTES, 0)
    if nbytes > free:
        raise OSError(errno.ENOSPC, f"it needs {nbytes:,} bytes of disk and {free:,} are free")
    if hasattr(os, "posix_fallocate"):
        try:
            os.posix_fallocate(file.fileno(), 0, nbytes)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                raise
        else:
            return
    zeros = bytes(1 << 20)
    for offset in range(0, nbytes, len(zeros)):
        write_at(file, zeros[: nbytes - offset], offset)


def write_at(file: io.FileIO, data: bytes | memoryview, offset: int) -> None:
    rest = memoryview(data)
    while rest:
        written = os.pwrite(file.fileno(), rest, offset)
        rest, offset = rest[written:], offset + written


def lock(path: Path) -> io.FileIO:
    """Held until the file is closed or the process ends, however it ends."""
    file = open_private(path, "a")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        file.close()
        if isinstance(error, BlockingIOError):
            raise StorageError(
                f"another master is using {path.parent}; stop it, or choose another --data-dir"
            ) from None
        raise
    return file
