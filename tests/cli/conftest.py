"""The commands run as real processes, in a folder of their own, against one shared fleet."""

import os
import signal
import subprocess
import sys

import pytest

import sc3


@pytest.fixture(scope="session")
def cli_fleet():
    # The honest worker is slow enough for the liar to have a part in any sizeable product.
    with sc3.local(["rate:2000", "corrupt:0.4"]) as client:
        yield client


@pytest.fixture
def fleet(cli_fleet):
    for matrix in cli_fleet.matrices():
        matrix.delete()
    return cli_fleet


class Command:
    def __init__(self, master):
        self.master = master

    def start(self, *arguments, env=None, prelude="", **streams):
        """`prelude` is Python to run first in the same process."""
        variables = {k: v for k, v in os.environ.items() if not k.startswith(("SC3_", "FORCE_"))}
        variables |= {"SC3_MASTER": self.master, "TERM": "xterm", "PYTHONUTF8": "1", **(env or {})}
        script = f"{prelude}\nfrom sc3._cli.main import main\nmain()"
        entry = ["-c", script] if prelude else ["-m", "sc3"]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        # Tests that run in the background inherit an ignored SIGINT, and would pass it on.
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            return subprocess.Popen(
                [sys.executable, *entry, *arguments], env=variables, **pipes | streams
            )
        finally:
            signal.signal(signal.SIGINT, handler)

    def __call__(self, *arguments, code=0, feed=b"", **options):
        """Run to the end, and return stdout and stderr."""
        process = self.start(*arguments, **options)
        out, err = (text.decode() if text else "" for text in process.communicate(feed))
        assert "Traceback" not in err
        assert process.returncode == code, err
        return out, err


@pytest.fixture
def command(fleet, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("1,2,3\n4,5,6\n")
    (tmp_path / "x.csv").write_text("1\n10\n100\n")
    return Command(fleet.address)
