"""`sc3 kernel`, with no master running."""

import json
import subprocess
import sys

import pytest

from sc3._core import kernel


def run(*arguments, prelude=""):
    script = f"{prelude}\nfrom sc3._cli.main import main\nmain()"
    command = [sys.executable, "-c", script, "kernel", "--size=160Ki", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_it_names_the_variant_and_times_each_type_beside_numpy():
    done = run()
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(f"Kernel {kernel.NAME}: 10 ")
    rows = [line.split()[:2] for line in done.stdout.splitlines()[4:8]]
    assert rows == [["int8", "SC3"], ["int16", "SC3"], ["float32", "SC3"], ["float32", "NumPy"]]


def test_json_gives_the_bytes_of_each_matrix():
    report = json.loads(run("--json", "--vectors=9").stdout)
    assert (report["kernel"], report["shape"], report["vectors"]) == (kernel.NAME, [10, 4096], 9)
    assert [timing["matrix_bytes"] // 40960 for timing in report["timings"]] == [1, 2, 4, 4]


def test_numpy_is_not_loaded_before_its_threads_are_set():
    done = run(
        prelude="import sys, sc3._cli.main, sc3._cli.kernel; sys.exit('numpy' in sys.modules)"
    )
    assert done.returncode == 0


def test_one_wrong_entry_fails_it():
    prelude = """
from sc3._core.kernel import Multiplier
right = Multiplier.multiply
def wrong(self, blocks, out):
    right(self, blocks, out)
    out[0, -1, -1] += 1
Multiplier.multiply = wrong"""
    done = run("--vectors=3", prelude=prelude)
    assert (done.returncode, done.stdout) == (1, "")
    assert "got the int8 product wrong" in done.stderr


@pytest.mark.parametrize(
    ("flag", "code"),
    [("--size=0", 2), ("--vectors=0", 2), ("--vectors=1025", 2), ("--size=99999999999T", 7)],
)
def test_what_cannot_be_run_is_refused(flag, code):
    done = run(flag)
    assert done.returncode == code
    assert "Traceback" not in done.stderr
