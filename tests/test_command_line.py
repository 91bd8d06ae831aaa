"""What every `sc3` command shares: variables for flags, sizes, and errors on one line."""

import argparse
import os
import subprocess
import sys

import pytest

from sc3._cli import environment, master, options, worker


def parse(command, *arguments):
    parser = argparse.ArgumentParser()
    command.configure(parser)
    return environment.parse(parser, arguments)


def test_variables_stand_in_for_flags(monkeypatch):
    monkeypatch.setenv("SC3_DATA_DIR", "-odd folder")
    monkeypatch.setenv("SC3_WORKER", "a:1, b:2 c:3")
    monkeypatch.setenv("SC3_VERIFIER", "ignored:1")
    monkeypatch.setenv("SC3_INSECURE", "true")
    args = parse(master, "--verifier", "v:1", "v:2", "--verifier=v:3")
    assert str(args.data_dir) == "-odd folder"
    assert args.worker == ["a:1", "b:2", "c:3"]
    assert args.verifier == ["v:1", "v:2", "v:3"]
    assert args.insecure


def test_a_switch_is_off_for_false_and_refuses_other_words(monkeypatch, capsys):
    monkeypatch.setenv("SC3_INSECURE", "false")
    assert not parse(worker).insecure
    monkeypatch.setenv("SC3_INSECURE", "maybe")
    with pytest.raises(SystemExit):
        parse(worker)
    assert "SC3_INSECURE is 'maybe'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "nbytes"),
    [("1024", 1024), ("512M", 512 * 10**6), ("512mb", 512 * 10**6), ("1.5GiB", 3 << 29)],
)
def test_sizes(text, nbytes):
    assert options.size(text) == nbytes


@pytest.mark.parametrize("text", ["", "0", "0.5", "9" * 400, "-1G", "lots", "1X"])
def test_bad_sizes(text):
    with pytest.raises(argparse.ArgumentTypeError, match="not a size"):
        options.size(text)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["worker", "--fault=corrupt:7"], "sc3 worker: the fault 'corrupt' needs a probability"),
        (["master", "--data-dir=data"], "sc3 master: the master needs at least one worker"),
        (["frobnicate"], "invalid choice"),
        ([], "demo"),
    ],
)
def test_mistakes_get_no_traceback(arguments, message, tmp_path):
    clean = {key: value for key, value in os.environ.items() if not key.startswith("SC3_")}
    command = [sys.executable, "-m", "sc3", *arguments]
    run = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=clean)
    assert run.returncode == 2
    assert message in run.stderr
    assert "Traceback" not in run.stderr
