"""Crashes, full disks and failing disks leave what was acknowledged intact."""

import errno
import os
import shutil
import signal
import stat
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from support.storage import A, B, begin, file_of, files_in, holds, put

from sc3._errors import StorageError
from sc3.master._storage import Store

PRELUDE = """
import os, resource, signal, sys, pathlib, numpy as np, pytest
from support.storage import A, B, begin, put
from sc3._errors import StorageError
from sc3.master._storage import Store
store = Store(pathlib.Path(sys.argv[1]))
put(store, "a", A)
store.save_state("k", {"v": "old"})
"""


def in_child(folder, code):
    tests = Path(__file__).parents[1]
    command = [sys.executable, "-B", "-c", PRELUDE + code, folder]
    return subprocess.run(command, cwd=tests, check=False).returncode


@pytest.mark.parametrize(
    ("call", "count", "matrix", "state"),
    [
        ("pwrite", 1, A, "old"),  # the entries
        ("pwrite", 2, A, "old"),  # the header
        ("fsync", 1, A, "old"),  # the file, just before its rename
        ("fsync", 2, B, "old"),  # the folder, just after
        ("fsync", 3, B, "old"),  # the same two for the state
        ("fsync", 4, B, "new"),
    ],
)
def test_kill_9_at_each_step_leaves_the_old_or_the_new(tmp_path, call, count, matrix, state):
    code = f"""
real, calls = os.{call}, []
def fatal(*arguments):
    calls.append(real(*arguments))
    if len(calls) == {count}:
        os.kill(os.getpid(), signal.SIGKILL)
    return calls[-1]
os.{call} = fatal
put(store, "a", B)
store.save_state("k", {{"v": "new"}})
"""
    assert in_child(tmp_path, code) == -signal.SIGKILL
    with Store(tmp_path) as store:
        assert holds(store.open("a"), matrix)
        assert store.load_state("k") == {"v": state}
        assert files_in(tmp_path) == {file_of(tmp_path, "a"), tmp_path / "state/k.state"}


def test_the_file_is_synced_before_its_rename_and_the_folder_after(store, tmp_path, monkeypatch):
    """No test can cut the power, so this checks the order that surviving a cut depends on."""
    path, syncs = file_of(tmp_path, "a"), []

    def record(descriptor):
        kind = "folder" if stat.S_ISDIR(os.fstat(descriptor).st_mode) else "file"
        syncs.append((kind, path.exists()))

    monkeypatch.setattr(os, "fsync", record)
    put(store, "a", A)
    store.delete("a")
    assert syncs == [("file", False), ("folder", True), ("folder", False)]


def test_a_disk_that_fills_costs_nothing_that_was_stored(tmp_path):
    code = """
big = np.ones((100, 100))
begun = begin(store, "a", big)
resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
for action in (
    lambda: begin(store, "a", big),
    lambda: begun.write(big.tobytes()),
    lambda: store.scratch(big.shape, big.dtype),
    lambda: store.save_state("k", {"v": "x" * 20_000}),
):
    with pytest.raises(StorageError, match="delete a matrix or give the master more disk"):
        action()
put(store, "b", B)
"""
    assert in_child(tmp_path, code) == 0
    assert len(files_in(tmp_path)) == 3
    with Store(tmp_path) as store:
        assert holds(store.open("a"), A)
        assert holds(store.open("b"), B)
        assert store.load_state("k") == {"v": "old"}


def test_too_little_free_space_is_refused_before_any_allocation(store, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(free=2 << 20))
    monkeypatch.setattr(os, "posix_fallocate", lambda *_: pytest.fail("allocated"), raising=False)
    big = np.broadcast_to(0.0, (1000, 1000))
    for action in lambda: begin(store, "a", big), lambda: store.scratch(big.shape, big.dtype):
        with pytest.raises(StorageError, match=r"needs 8,00\d,\d+ bytes of disk and 1,048,576 are"):
            action()
    assert files_in(tmp_path) == set()


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("call", ["open", "dup", "pwrite", "fsync"])
def test_a_failing_disk_fails_the_upload_alone(store, tmp_path, monkeypatch, call):
    put(store, "a", A)
    with monkeypatch.context() as patch:
        patch.setattr(os, call, failing(errno.EIO))
        with pytest.raises(StorageError, match=r"cannot store 'a'.*Input/output error"):
            put(store, "a", B)
    assert files_in(tmp_path) == {file_of(tmp_path, "a")}
    assert holds(store.open("a"), A)


@pytest.mark.parametrize("call", ["open", "pread"])
def test_a_passing_read_error_does_not_mark_the_matrix_damaged(store, tmp_path, monkeypatch, call):
    put(store, "a", A)
    with monkeypatch.context() as patch:
        patch.setattr(os, call, failing(errno.EMFILE))
        with pytest.raises(StorageError, match=file_of(tmp_path, "a").name):
            store.open("a")
    assert holds(store.open("a"), A)


def test_a_disk_with_short_writes_and_no_preallocation_works(store, monkeypatch):
    pwrite = os.pwrite
    monkeypatch.setattr(os, "pwrite", lambda fd, data, offset: pwrite(fd, data[:1000], offset))
    monkeypatch.setattr(os, "posix_fallocate", failing(errno.EOPNOTSUPP), raising=False)
    array = np.arange(150_000).reshape(3, -1)
    put(store, "a", array)
    assert holds(store.open("a"), array)
    assert not store.scratch(array.shape, array.dtype).any()
