"""The client without the modules and functions that Windows lacks. This is not Windows itself."""

import gzip
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from support.fleet import Fleet

# Libraries choose their own code by platform as they load, so they are loaded first.
AS_WINDOWS = """
import asyncio, ctypes, os, shutil, signal, socket, ssl, subprocess, sys, sysconfig, tempfile
import cryptography.x509, grpc, numpy, rich.console, rich.progress

sys.platform = "win32"
sys.modules.update(dict.fromkeys(["uvloop", "fcntl", "resource", "termios", "pwd", "grp"]))
for name in "fork register_at_fork sysconf sched_getaffinity statvfs getuid O_DIRECTORY".split():
    delattr(os, name)
del signal.SIGKILL, socket.AF_UNIX

def refuse_a_file_in_use(event, arguments):
    if event == "tempfile.mkstemp":
        raise PermissionError(13, "a NamedTemporaryFile cannot be opened twice")
    if event == "os.rename":
        in_use = {os.path.realpath(f"/proc/self/fd/{n}") for n in os.listdir("/proc/self/fd")}
        if os.path.realpath(arguments[0]) in in_use:
            raise PermissionError(13, "the file is in use")

sys.addaudithook(refuse_a_file_in_use)

import sc3.aio
from sc3._cli.main import main
main()
"""


def run(folder, *arguments):
    command = [sys.executable, "-c", AS_WINDOWS, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.fixture
def files(tmp_path):
    (tmp_path / "a.csv").write_text("1,2\n3,4\n")
    (tmp_path / "x.csv").write_text("5\n6\n")
    (tmp_path / "x.csv.gz").write_bytes(gzip.compress(b"5\n6\n"))
    return tmp_path


def test_uvloop_is_not_asked_for():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (uvloop,) = [r for r in map(Requirement, project["dependencies"]) if r.name == "uvloop"]
    wanted = [uvloop.marker.evaluate({"sys_platform": p}) for p in ("win32", "darwin", "linux")]
    assert wanted == [False, True, True]


def test_the_client_commands_work(files):
    assert run(files, "certs", "certs").returncode == 0
    with Fleet(files, ["honest"], credentials=files / "certs") as fleet:
        flags = ["--master", fleet.master.address, "--credentials", "certs/client"]
        for command, shown in [
            ("put a.csv", "a"),
            ("list", "int64"),
            ("multiply --stored a x.csv", "17\n39\n"),
            ("multiply --stored a x.csv.gz -o y.csv", ""),
            ("status", "w0"),
            ("delete a", ""),
        ]:
            done = run(files, *command.split(), *flags)
            assert done.returncode == 0, done.stderr
            assert shown in done.stdout


@pytest.mark.parametrize(
    "command", ["demo", "multiply a.csv x.csv", "master", "worker", "verifier", "kernel"]
)
def test_what_needs_the_services_is_refused_in_one_line(files, command):
    done = run(files, *command.split())
    assert done.returncode == 4
    assert "cannot run on Windows; use WSL" in done.stderr.splitlines()[-1]
