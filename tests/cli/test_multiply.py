import gzip
import io
import json
import signal
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import sc3

NO_MASTER = {"SC3_MASTER": ""}
NO_FLEET = "import sc3\nsc3.local = sc3.connect = None"  # calling either is then a traceback


def test_without_a_master_it_starts_a_fleet(command):
    out, err = command("multiply", "a.csv", "x.csv", env=NO_MASTER)
    assert out == "321\n654\n"
    assert err.startswith("Verified 2 values (int64, exact)")


def test_a_liar_changes_nothing_and_is_named(command):
    rng = np.random.default_rng(0)
    a, x = rng.integers(-99, 99, (2000, 20)), rng.integers(-99, 99, (20, 3))
    np.savez("both.npz", A=a, x=x)
    with sc3.local(["rate:2000", "corrupt:0.4"]) as fleet:  # where it has no record yet
        command.master = fleet.address
        out, err = command("multiply", "both.npz:A", "both.npz:x", "-o", "y.npy")
    assert out == ""
    assert np.array_equal(np.load("y.npy"), a @ x)
    assert "from worker-1" in err
    assert "worker-0" not in err


def test_a_spreadsheet_from_a_pipe_times_a_row(command):
    Path("row.txt").write_text("2 4\n")
    sheet = gzip.compress("Größen\r\n;a;b\r\n0;1,5;2\r\n1;-3;0,25\r\n".encode("utf-16"))
    out, err = command("multiply", "-", "row.txt", feed=sheet)
    assert np.loadtxt(io.StringIO(out)) == pytest.approx([11, -5], rel=1e-9)
    assert "stdin: skipped line 1 (title): 'Größen'" in err


def test_a_hint_applies_to_its_own_file(command):
    Path("a.csv").write_text("0,1,2\n4,5,6\n")
    assert "--read-a header=yes" in command("multiply", "a.csv", "x.csv", code=2)[1]
    assert command("multiply", "a.csv", "x.csv", "--read-a", "header=yes")[0] == "654\n"


def test_huge_integers_with_a_modulus(command):
    modulus, row = 2**61 - 1, [3**90, -(5**70), 2**53 + 1]
    Path("a.csv").write_text(",".join(map(str, row)))
    out, _ = command("multiply", "a.csv", "x.csv", "--modulus", str(modulus))
    assert int(out) == (row[0] + 10 * row[1] + 100 * row[2]) % modulus


def test_json_holds_the_value_its_bound_and_the_report(command):
    Path("a.csv").write_text("0.1,0.2,0.3\n")
    answers = [
        json.loads(command("multiply", "a.csv", "x.csv", "--json", "--rtol", rtol)[0])
        for rtol in ("1e-2", "1e-13")
    ]
    exact = Fraction(0.1) + 10 * Fraction(0.2) + 100 * Fraction(0.3)
    for answer in answers:
        assert (answer["shape"], answer["dtype"]) == ([1], "float64")
        assert abs(Fraction(answer["value"][0]) - exact) <= answer["max_error_bound"]
        assert sum(worker["accepted"] for worker in answer["report"]["workers"]) > 0
    assert answers[1]["max_error_bound"] < answers[0]["max_error_bound"]


def test_a_stored_matrix_brings_its_modulus(command, fleet):
    fleet.put([[1, 2, 3]], "w", modulus=1009)
    Path("x.csv").write_text(f"0,0,{10**30}")
    assert int(command("multiply", "--stored", "w", "x.csv")[0]) == 3 * 10**30 % 1009
    assert "nope" in command("multiply", "--stored", "nope", "x.csv", code=3)[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.csv absent.csv", "cannot read absent.csv"),
        ("a.csv a.csv", "a.csv is 2 × 3, so a.csv needs 3 rows"),
        ("ragged.csv x.csv", "ragged.csv: line 2"),
        ("a.csv x.csv -o absent/y.csv", "cannot write absent/y.csv"),
        ("a.csv floats.npy --modulus 7", "floats.npy: it holds floats"),
        ("a.csv x.csv --modulus 0", "modulus must be"),
        ("a.csv x.csv --rtol 2", "rtol must be"),
        ("a.csv x.csv --timeout nan", "positive number"),
        ("a.csv x.csv --policy c3p", "invalid choice"),
        ("--stored w x.csv --rtol 0.1", "leave out --rtol"),
        ("- -", "only one"),
    ],
)
def test_a_mistake_is_reported_before_any_fleet_is_used(command, arguments, cause):
    Path("ragged.csv").write_text("1,2,3\n4,5\n6,7,8\n")
    np.save("floats.npy", np.ones(3))
    out, err = command("multiply", *arguments.split(), code=2, env=NO_MASTER, prelude=NO_FLEET)
    assert out == ""
    assert cause in err.splitlines()[-1]


def test_an_overflow_leaves_the_old_output(command):
    Path("a.csv").write_text(f"{2**62},{2**62},{2**62}")
    Path("y.csv").write_text("old")
    assert "int64" in command("multiply", "a.csv", "x.csv", "-o", "y.csv", code=2)[1]
    assert Path("y.csv").read_text() == "old"


def test_a_closed_pipe_ends_it_quietly(command):
    process = command.start("multiply", "a.csv", "x.csv")
    process.stdout.close()
    assert process.stderr.read() == b""
    assert process.wait() == 141


def test_a_full_disk_under_stdout_is_one_line(command):
    with Path("/dev/full").open("wb") as full:
        _, err = command("multiply", "a.csv", "x.csv", stdout=full, code=1)
    assert err == "sc3 multiply: cannot write to stdout: No space left on device\n"


def test_policy_timeout_and_ctrl_c(command):
    """On a fleet of its own, where a product of many rows takes minutes."""
    np.save("tall.npy", np.ones((100_000, 3), int))
    with sc3.local(["rate:100"]) as slow:
        command.master = slow.address
        out, _ = command("multiply", "a.csv", "x.csv", "--policy=sc3", "--json", "-o", "y.csv")
        assert (json.loads(out)["report"]["policy"], json.loads(out)["output"]) == ("sc3", "y.csv")
        command("multiply", "tall.npy", "x.csv", "--timeout", "0.3", code=5)

        Path("x.csv").write_text("x\n1\n2\n3\n")
        process = command.start("multiply", "tall.npy", "x.csv", "-o", "never.csv")
        assert b"header" in process.stderr.readline()  # so it is past its imports
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        assert process.communicate() == (b"", b"")
        assert process.returncode == 130
        assert not list(Path().glob("*never*")) + list(Path().glob(".sc3*"))
