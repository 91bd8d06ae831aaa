"""What this machine, or its container, allows. It imports no NumPy, so it can set BLAS up first."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from sc3._errors import UnavailableError

_MOST_FILES = 80_000  # half of them as mappings stay well within Linux's usual limit on those
_BLAS_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def require_posix(what: str) -> None:
    """The services rely on Unix sockets, signals, file locks and uvloop."""
    if sys.platform == "win32":
        raise UnavailableError(
            f"{what} cannot run on Windows; use WSL, or reach a master on another machine with "
            "--master ADDR or sc3.connect"
        )


def limit_blas(threads: int) -> None:
    """Call before NumPy is imported. OpenBLAS ignores CPU quotas, and can collapse under one."""
    os.environ.update(dict.fromkeys(_BLAS_VARIABLES, str(threads)))


def tune_allocator(largest: int, spare: int) -> None:
    """Reuse the pages of arrays up to `largest` bytes, and keep at most `spare` bytes unused.

    By itself, glibc gives pages back after each product and faults them in again for the next, and
    yet it keeps a heap for each thread, so a process can hold its working room several times over.
    Call this before any thread starts.
    """
    arena_max, mmap_threshold, trim_threshold = -8, -3, -1
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for setting in ((arena_max, 1), (mmap_threshold, largest), (trim_threshold, spare)):
            mallopt(*setting)


def raise_file_limit() -> int:
    """Let this process open as many files as the system allows it, and say how many that is."""
    import resource  # which Windows lacks

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _MOST_FILES if hard == resource.RLIM_INFINITY else min(hard, _MOST_FILES)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        except (OSError, ValueError):  # macOS has a lower limit than it reports
            return soft
    return wanted


def trim_allocator() -> None:
    """Give the system every free page of the heap. By itself, glibc gives only those at its end."""
    if malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        malloc_trim(ctypes.c_size_t(0))


def physical_bytes() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def memory_bytes(root: Path = Path("/")) -> int:
    """The cgroup's limit or, with none, half of the machine's memory."""
    physical = physical_bytes()
    limits = [
        int(words[0])
        for words in _settings(root, "memory", "memory.max", "memory.limit_in_bytes")
        if words[0].isdigit() and int(words[0]) < physical
    ]
    return min(limits, default=physical // 2)


def cpu_count(root: Path = Path("/")) -> int:
    """The cores that this process may use, within its cgroup's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [
        int(words[0]) / int(words[1])
        for words in _settings(root, "cpu", "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(words) == 2 and words[0].isdigit()
    ]
    return max(1, math.floor(min([cores or 1, *quotas])))


def _settings(root: Path, controller: str, v2_file: str, *v1_files: str) -> Iterator[list[str]]:
    """The words of these files in our cgroup and in each above it, since any of them can bind."""
    base = root / "sys/fs/cgroup"
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and controller not in controllers.split(","):
            continue
        mount, files = (base / controller, v1_files) if controllers else (base, (v2_file,))
        relative = Path(group.lstrip("/"))
        for folder in (relative, *relative.parents):
            if words := [word for name in files for word in _text(mount / folder / name).split()]:
                yield words


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
