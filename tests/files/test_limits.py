"""Huge input that is no matrix is refused early, and no copy of it stays behind."""

import gzip
import io
import os
import signal
import subprocess
import sys
import tracemalloc
from types import SimpleNamespace

import pytest

import sc3._files.source
from sc3._errors import InputError, LimitError
from sc3._files.hints import Hints
from sc3._files.reading import read


@pytest.mark.parametrize(
    ("start", "filler", "cause"),
    [(b"", b"\0", "not text"), (b"5,6\n" * 2000, b"\0", "not text"), (b"", b"0", "a cell of more")],
    ids=["zero bytes", "zero bytes after a table", "zero digits"],
)
def test_compressed_zeros_are_refused_before_they_are_unpacked(
    load, monkeypatch, start, filler, cause
):
    monkeypatch.setattr(sc3._files.source, "MAX_BYTES", 2 << 20)  # a longer copy is a LimitError
    with pytest.raises(InputError, match=cause):
        load(gzip.compress(start) + gzip.compress(filler * (1 << 20)) * 2000)


def test_a_pipe_of_zeros_is_not_read_to_its_end(monkeypatch):
    pipe = io.BytesIO(bytes(1 << 22))
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=pipe, isatty=pipe.isatty))
    with pytest.raises(InputError, match="not text"):
        read("-", Hints())
    assert pipe.tell() < 1 << 20


@pytest.mark.parametrize("delimiter", [b",", b";", b" "])
def test_a_line_with_too_many_cells_is_refused_in_little_memory(load, delimiter):
    data = b"title\n" + (b"1" + delimiter) * (2**24 + 5) + b"1\n"
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match="16,777,216 columns"):
            load(data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(data) / 2


def test_the_limit_on_cells_is_for_each_line(load, monkeypatch):
    monkeypatch.setattr(sc3._files.source, "MAX_COLUMNS", 3000)
    with pytest.raises(LimitError):
        load("1,5;" * 3000 + "2")
    assert load(("1,5;" * 2999 + "2\r") * 3).array.shape == (3, 3000)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the copy has a name")
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_no_copy_behind(tmp_path, ending):
    code = "from sc3._files import hints, reading; reading.read('-', hints.Hints())"
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, env=environment
    ) as p:
        p.stdin.write(b"5,6\n" * (1 << 20))  # more than a pipe holds, so the copy has begun
        p.stdin.flush()
        p.send_signal(ending)
        assert p.wait() == -ending
    assert list(tmp_path.iterdir()) == []
