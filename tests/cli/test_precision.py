import json
from pathlib import Path

import numpy as np


def test_a_loss_is_printed_and_its_remedy_works(command):
    Path("a.csv").write_text("1,0,0\n")
    Path("x.csv").write_text("3.14\n1e30\n1\n")
    out, err = command("multiply", "a.csv", "x.csv", "--json", env={"PYTHONWARNINGS": "ignore"})
    assert json.loads(out)["lost_digits"] is True
    assert err.splitlines()[-1].startswith("PrecisionWarning")
    assert "--rtol 0" in err
    command("put", "a.csv", "--rtol", "0")
    for arguments in ("a.csv x.csv --rtol 0", "--stored a x.csv"):
        out, err = command("multiply", *arguments.split())
        assert (out, "Warning" in err) == ("3.14\n", False)


def test_a_complex_matrix_is_listed_and_its_product_is_pairs_in_json(command, fleet):
    fleet.put([[1j, 0.5, 2]], "c", rtol=0)
    assert "complex128" in (listed := command("list")[0])
    assert "correctly rounded" in listed
    answer = json.loads(command("multiply", "--stored", "c", "x.csv", "--json")[0])
    assert (answer["dtype"], answer["value"]) == ("complex128", [[205, 1]])


def test_a_stack_is_refused(command):
    np.save("x.npy", np.ones((3, 3, 2)))
    assert "(3, 3, 2)" in command("multiply", "a.csv", "x.npy", code=2)[1]


def test_complex_files(command):
    a, x = np.array([[1 + 2j, 0.5], [-1j, 3]]), np.array([2 - 1j, 4j])
    np.save("a.npy", a)
    Path("x.csv").write_text("2-1j\n4j\n")
    assert "complex128" in command("multiply", "a.npy", "x.csv", "-o", "y.npy")[1]
    assert np.array_equal(np.load("y.npy"), a @ x)
    command("put", "a.npy")
    out, _ = command("multiply", "--stored", "a", "x.csv")
    assert list(map(complex, out.split())) == (a @ x).tolist()
