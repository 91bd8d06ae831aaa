import bz2
import gzip
import io
import lzma
import os
import pickle
import random
import sys
import threading
import zipfile

import ml_dtypes
import numpy as np
import pytest
import safetensors.numpy
import scipy.io
import scipy.sparse

import sc3._files.source
from sc3._errors import InputError, LimitError
from sc3._files.hints import Hints
from sc3._files.reading import read

ARRAY = np.array([[1.5, 0, 3], [4, 5, -6]], np.float32)


def saved(save, *args, **kwargs):
    file = io.BytesIO()
    save(file, *args, **kwargs)
    return file.getvalue()


def zipped(name):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, "1")
    return file.getvalue()


def market(kind, body):
    return f"%%MatrixMarket matrix {kind}\n{body}\n"


FILES = {
    "npy": saved(np.save, ARRAY),
    "fortran big-endian npy": saved(np.save, np.asfortranarray(ARRAY.astype(">f8"))),
    "npz": saved(np.savez_compressed, ARRAY),
    "sparse npz": saved(scipy.sparse.save_npz, scipy.sparse.csr_array(ARRAY)),
    "safetensors": safetensors.numpy.save({"w": ARRAY}),
    "bfloat16": safetensors.numpy.save({"w": ARRAY.astype(ml_dtypes.bfloat16)}),
    "dense mtx": saved(scipy.io.mmwrite, ARRAY),
    "sparse mtx": saved(scipy.io.mmwrite, scipy.sparse.coo_array(ARRAY)),
    "savetxt": saved(np.savetxt, ARRAY, header="a b c"),
}


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("kind", FILES)
def test_the_content_tells_the_format(load, kind, compress):
    assert load(compress(FILES[kind])).array.tolist() == ARRAY.tolist()


def test_npy_is_mapped_and_keeps_its_type(load):
    array = load(FILES["npy"]).array
    assert isinstance(array, np.memmap)
    assert array.dtype == np.float32


def test_a_named_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[FILES["npz"]], daemon=True).start()
    assert read(str(pipe), Hints()).array.tolist() == ARRAY.tolist()


@pytest.mark.parametrize("save", [lambda arrays: saved(np.savez, **arrays), safetensors.numpy.save])
def test_one_array_of_several_is_picked_by_name(tmp_path, save):
    path = tmp_path / "at 10:30"
    path.write_bytes(save({"w:0": ARRAY, "bias": ARRAY[0]}))
    assert read(f"{path}:w:0", Hints()).array.tolist() == ARRAY.tolist()
    for spec in (f"{path}", f"{path}:other"):
        with pytest.raises(InputError, match=r"FILE:NAME.*'bias'"):
            read(spec, Hints())


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_a_pickle_never_runs(load, tmp_path):
    trap = np.array([Trap(str(tmp_path / "sprung"))])
    for data in (pickle.dumps(trap), saved(np.save, trap), saved(np.savez, trap), zipped("d.pkl")):
        with pytest.raises(InputError, match="pickles are never read"):
            load(data)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (saved(np.save, [1, complex(2, np.inf)]), r"entry \[1\] is \(2\+infj\)"),
        (saved(np.save, ["a"]), "only numbers"),
        (saved(np.save, np.ones((2, 2, 2))), r"shape \(2, 2, 2\)"),
        (saved(np.save, [[1, 2], [np.nan, 3]]), r"entry \[1, 0\] is nan"),
        (FILES["npy"] * 2, "more data follows"),
        (zipped("[Content_Types].xml"), "Save the sheet as CSV"),
        (zipped("a.csv"), "Unpack it"),
        (bytes(range(256)), "not text"),
        (safetensors.numpy.save({"w": ARRAY.astype(ml_dtypes.float8_e4m3fn)}), "quantised"),
        (market("coordinate complex general", "1 1 1\n1 1 1"), "line 3: .* complex"),
        ("note\n" + market("coordinate real general", "1 1 1\n1 1 1"), "line 1: .* banner"),
        (market("array real general", "1 1\n1,5"), "line 3: .* '1,5'"),
        (market("array integer general", "1 1\n1.5"), "line 3"),
        (market("array integer general", f"1 1\n{2**63}"), "line 3: .* --modulus"),
        (market("array real general", "2 1\n1 2\n3"), "line 3"),
        (market("array real general", "0 0"), "line 2"),
        (market("array real symmetric", "2 2\n1"), "promises 3 entries, but 1"),
        (market("coordinate real general", "2 2 1\n0 1 5"), "line 3: .* count from 1"),
        (market("coordinate real symmetric", "2 2 2\n1 2 5\n2 1 5"), "one triangle"),
    ],
    ids=lambda value: value if isinstance(value, str) else "file",
)
def test_what_cannot_be_read_is_named(load, data, cause):
    with pytest.raises(InputError, match=cause):
        load(data)


@pytest.mark.parametrize(
    ("kind", "body", "expected"),
    [
        ("Array Real General", "% é\n\n 2 1\n+1.5D+02\n% x\n2.", [[150], [2]]),
        ("array real symmetric", "2 2\n1\n2\n3", [[1, 2], [2, 3]]),
        ("array integer skew-symmetric", "2 2\n5", [[0, -5], [5, 0]]),
        ("coordinate pattern symmetric", "2 2 1\n2 1", [[0, 1], [1, 0]]),
        ("coordinate integer general", f"1 1 1\n1 1 {2**53 + 1}", [[2**53 + 1]]),
        ("coordinate real general", "1 1 2\n1 1 2\n1 1 3", [[5]]),
        ("coordinate real general", "1 2 0", [[0, 0]]),
    ],
)
def test_matrix_market_forms(load, kind, body, expected):
    text = market(kind, body).replace("\n", "\r\n")
    assert load(text.encode("utf-16")).array.tolist() == expected


def test_matrix_market_integers_of_any_size_with_a_modulus(load):
    text = market("array integer general", f"1 1\n{3**99}")
    assert load(text, modulus=1009).array.tolist() == [[pow(3, 99, 1009)]]


def test_what_would_swell_past_the_limit_is_refused(load, monkeypatch):
    with pytest.raises(LimitError, match="GiB"):
        load(market("coordinate real general", "1000000 1000000 1\n1 1 1"))
    monkeypatch.setattr(sc3._files.source, "MAX_BYTES", 1000)
    with pytest.raises(LimitError):
        load(gzip.compress(b"1\n" * 1000))


@pytest.mark.parametrize("kind", ["npy", "npz", "sparse npz", "safetensors"])
def test_a_file_cut_short_is_refused(load, kind):
    for data in (FILES[kind], gzip.compress(FILES[kind])):
        for size in range(9, len(data), 7):
            with pytest.raises(InputError):
                load(data[:size])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("kind", FILES)
def test_a_changed_byte_never_crashes_a_reader(load, kind):
    rng, refused = random.Random(0), 0
    for _ in range(100):
        data = bytearray(FILES[kind])
        data[rng.randrange(len(data))] = rng.randrange(256)
        try:
            load(bytes(data))
        except (InputError, LimitError):
            refused += 1
    assert refused


@pytest.mark.parametrize(
    ("kind", "module"),
    [("dense mtx", "scipy.io"), ("safetensors", "safetensors"), ("bfloat16", "ml_dtypes")],
)
def test_a_missing_library_says_how_to_install_it(load, monkeypatch, kind, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install 'sc3-edge\[files\]'"):
        load(FILES[kind])


@pytest.mark.parametrize(("name", "cause"), [("absent.csv", "No such file"), ("", "directory")])
def test_a_path_that_is_no_file(tmp_path, name, cause):
    with pytest.raises(InputError, match=f"cannot read .*{cause}"):
        read(str(tmp_path / name), Hints())
