"""Complex arrays are read from, and written to, every format that can hold them."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
import scipy.io
import scipy.sparse

import sc3
from sc3._errors import InputError
from sc3._files.writing import Destination

Z = np.array([[1.5 - 2j, 3j, 0], [-4, 1e-30 + 1e22j, -0.1 - 1j / 3]])
HERMITIAN = np.array([[2, 1 - 3j], [1 + 3j, -5]])
WRITERS = {
    "npy": np.save,
    "npz": np.savez,
    "sparse npz": lambda file, z: scipy.sparse.save_npz(file, scipy.sparse.csr_array(z)),
    "mat": lambda file, z: scipy.io.savemat(file, {"z": z}),
    "sparse mat": lambda file, z: scipy.io.savemat(file, {"z": scipy.sparse.csc_array(z)}),
    "mtx": scipy.io.mmwrite,
    "sparse mtx": lambda file, z: scipy.io.mmwrite(file, scipy.sparse.coo_array(z)),
    "savetxt": np.savetxt,
    "savetxt with commas": lambda file, z: np.savetxt(file, z, delimiter=","),
    "pandas": lambda file, z: pd.DataFrame(z).to_csv(file),
    "pandas without an index": lambda file, z: pd.DataFrame(z).to_csv(file, index=False),
    "pandas with semicolons": lambda file, z: pd.DataFrame(z).add_prefix("c").to_csv(file, sep=";"),
}


@pytest.mark.parametrize("array", [Z, HERMITIAN])
@pytest.mark.parametrize("writer", WRITERS)
def test_a_complex_array_is_read(readings, writer, array):
    WRITERS[writer](file := io.BytesIO(), array)
    assert readings(file.getvalue()) == {(): array.tolist()}


@pytest.mark.parametrize(
    "body",
    [
        "array complex hermitian\n2 2\n2 0\n1 3\n-5 0",
        "coordinate complex hermitian\n2 2 3\n1 1 2 0\n2 1 1 3\n2 2 -5 0",
    ],
)
def test_the_other_triangle_of_a_hermitian_matrix_is_conjugated(load, body):
    assert load(f"%%MatrixMarket matrix {body}\n").array.tolist() == HERMITIAN.tolist()


def test_one_complex_cell_makes_the_table_complex(load):
    assert load("7,8.5\n" * 30_000 + "1+-2j,3-4i").array[-2:].tolist() == [
        [7, 8.5],
        [1 - 2j, 3 - 4j],
    ]
    with pytest.raises(InputError, match="would be rounded"):
        load(f"{2**53 + 1},2j")


@pytest.mark.parametrize("cell", ["(nan+0j)", "(1+infj)", "1e999j", "(1+2j", "1+2", "1.5.5j"])
def test_a_damaged_complex_cell_is_refused(load, cell):
    with pytest.raises(InputError, match="line 2, column 2"):
        load(f"1j,2j\n3j,{cell}")


def test_a_modulus_takes_no_complex_cell(load):
    with pytest.raises(InputError, match="not an integer"):
        load("1,2j", modulus=7)


READERS = {
    ".csv": lambda path: np.loadtxt(path, complex, delimiter=","),
    ".tsv": lambda path: np.loadtxt(path, complex, delimiter="\t"),
    ".txt.gz": lambda path: np.loadtxt(path, complex),
    ".npy": np.load,
    ".npz": lambda path: np.load(path)["result"],
    ".mtx": scipy.io.mmread,
}


@pytest.mark.parametrize("array", [Z, Z.astype(np.complex64), Z[0]])
@pytest.mark.parametrize("suffix", READERS)
def test_a_complex_result_is_written_exactly(tmp_path, load, suffix, array):
    Destination(str(path := tmp_path / f"y{suffix}")).write(array)
    assert READERS[suffix](path).ravel().tolist() == array.ravel().tolist()
    assert load(path.read_bytes()).array.ravel().tolist() == array.ravel().tolist()


def test_safetensors_holds_complex64_and_refuses_complex128(tmp_path, load):
    destination = Destination(str(path := tmp_path / "y.safetensors"))
    destination.write(narrow := Z.astype(np.complex64))
    with pytest.raises(InputError, match=r"cannot hold complex128.*\.npy"):
        destination.write(Z)
    assert list(tmp_path.iterdir()) == [path]
    assert safetensors.numpy.load_file(path)["result"].tolist() == narrow.tolist()
    assert load(path.read_bytes()).array.tolist() == narrow.tolist()


def test_the_command_multiplies_a_hermitian_file_by_a_table_from_pandas(tmp_path):
    x = np.array([[2 - 1j, 0.5], [4j, -3]])
    scipy.io.mmwrite(tmp_path / "a.mtx", HERMITIAN, symmetry="hermitian")
    pd.DataFrame(x).to_csv(tmp_path / "x.csv")
    with sc3.local(1) as fleet:
        arguments = ["multiply", "a.mtx", "x.csv", "-o", "y.mtx", "--master", fleet.address]
        subprocess.run([sys.executable, "-m", "sc3", *arguments], cwd=tmp_path, check=True)
    assert np.array_equal(scipy.io.mmread(tmp_path / "y.mtx"), HERMITIAN @ x)
