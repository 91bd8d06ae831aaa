"""What a worker finds out, checks and imports before it serves."""

import os
import subprocess
import sys

import numpy as np
import pytest
from support.worker_driver import workers

from sc3 import Error, _machine
from sc3._core import kernel
from sc3.worker._self_test import check_arithmetic

HALF = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
V1, V2 = "4:memory:/pod/box\n3:cpu,cpuacct:/pod/box\n0::/\n", "0::/pod/box\n"


def machine(root, cgroup, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": cgroup}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(os.fsencode(text))
    return root


@pytest.mark.parametrize(
    ("cgroup", "files", "expected"),
    [
        (V2, {"pod/box/memory.max": "300000000\n"}, 300_000_000),
        (V2, {"pod/box/memory.max": "max\n", "pod/memory.max": "200000000\n"}, 200_000_000),
        (V2, {"pod/box/memory.max": "max\n"}, HALF),
        ("0::/\n", {"memory.max": "250000000\n"}, 250_000_000),
        (V1, {"memory/pod/box/memory.limit_in_bytes": "300000000\n"}, 300_000_000),
        (V1, {"memory/memory.limit_in_bytes": "200000000\n"}, 200_000_000),
        (V1, {"memory/pod/box/memory.limit_in_bytes": "9223372036854771712\n"}, HALF),
        ("nonsense \udcff\n", {}, HALF),
    ],
)
def test_the_default_memory_comes_from_the_cgroup(tmp_path, cgroup, files, expected):
    assert _machine.memory_bytes(machine(tmp_path, cgroup, files)) == expected


@pytest.mark.parametrize(
    ("cgroup", "files", "expected"),
    [
        (V2, {"pod/box/cpu.max": "250000 100000\n"}, 2),
        (V2, {"pod/box/cpu.max": "max 100000\n", "pod/cpu.max": "50000 100000\n"}, 1),
        (V2, {"pod/box/cpu.max": "max 100000\n"}, 8),
        (V1, {"cpu/cpu.cfs_quota_us": "300000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 3),
        (V1, {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 8),
    ],
)
def test_the_default_threads_come_from_the_quota(tmp_path, monkeypatch, cgroup, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8))
    assert _machine.cpu_count(machine(tmp_path, cgroup, files)) == expected


def exact(a, x):
    return a.astype(np.int64) @ x.astype(np.int64)


BROKEN = {
    "single precision": lambda a, x: a.astype(np.float32) @ x.astype(np.float32),
    "32-bit sums": lambda a, x: exact(a, x).astype(np.int32),
    "unsigned int32": lambda a, x: exact(a.view(np.uint32) if a.itemsize == 4 else a, x),
    "unsigned int8": lambda a, x: exact(a.view(np.uint8) if a.itemsize == 1 else a, x),
    "unsigned x": lambda a, x: exact(a, abs(x)),
    "no tail": lambda a, x: exact(a[:, :1024], x[:1024]),
    "two planes of x": lambda a, x: exact(a, x.astype(np.int16)),
    "one width": lambda a, x: exact(a, x) + (x.shape[1] == 5),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_the_arithmetic_check_fails_on_a_broken_kernel(monkeypatch, fault):
    class Broken:
        def __init__(self, x):
            self.x = x

        def multiply(self, blocks, out):
            out[0] = BROKEN[fault](blocks[0].array, self.x)

    check_arithmetic()
    monkeypatch.setattr(kernel, "Multiplier", Broken)
    with pytest.raises(Error, match="got a test product wrong"):
        check_arithmetic()


def test_the_arithmetic_check_reaches_blas_where_it_is_used(monkeypatch):
    monkeypatch.setattr(kernel.native, "loops", kernel.native.Loops("portable"))
    monkeypatch.setattr(kernel.doubles.Blas, "multiply", lambda self, blocks, out: out.fill(0))
    with pytest.raises(Error, match="got a test product wrong"):
        check_arithmetic()


def test_a_worker_with_a_broken_kernel_never_listens():
    program = (
        "from sc3._core import kernel; from sc3._cli.main import main\n"
        "kernel.Multiplier.multiply = lambda self, blocks, out: out.fill(0)\n"
        "raise SystemExit(main())"
    )
    command = [sys.executable, "-c", program, "worker", "--listen=127.0.0.1:0"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    assert "got a test product wrong" in done.stderr
    assert "listening" not in done.stderr


def test_a_worker_takes_its_flags_and_imports_nothing_heavy(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONVERBOSE", "1")
    with workers(tmp_path, ["--threads=3", "--memory=1M"]) as (worker,):
        lines = worker.log.read_text().split("\n")
    assert worker.events("starting")[0]["threads"] == 3
    assert worker.events("memory_too_small")
    imported = {line.split("'")[1] for line in lines if line.startswith("import '")}
    assert {"numpy", "grpc", "sc3.worker._engine"} <= imported
    heavy = {"rich", "cryptography", "scipy", "kubernetes", "pandas", "matplotlib"}
    assert not imported & {*heavy, "sc3._client", "sc3.master", "sc3.verifier", "sc3._simulator"}
