"""Every later release must open each sample. sample-v1/ was written by release 0.1.0.

Never write one afresh. A new format gets a sample of its own beside it.
"""

import hashlib
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
from support.storage import file_of, holds, put

from sc3.master._storage import Store

FORMAT_1 = {  # name: entries, rtol, modulus, fleet size
    "Empty": (np.zeros((0, 3), "?"), None, None, 0),
    "residues": (np.array([[0, 1], [2**61 - 2, -7]], "<i8"), None, 2**61 - 1, 16),
    "weights/层 1": (np.array([[1.5, -0.0, 3e38], [1e-45, -2, 0.1]], "<f4"), 1e-5, None, 4),
}
FORMAT_2 = {
    "complex": (np.array([[1.5 - 2j, -0.0, 1e-45j]], "<c8"), 1e-5, None, 4),
    "exact": (np.array([[0.1], [5e-324]], "<f8"), 0.0, None, 2),
    "exact complex": (np.array([[0.1 + 1e30j]], "<c16"), 0.0, None, 2),
}
each_format = pytest.mark.parametrize(("number", "matrices"), [(1, FORMAT_1), (2, FORMAT_2)])


def sample(number):
    return Path(__file__).with_name(f"sample-v{number}")


@each_format
def test_the_sample_opens(tmp_path, number, matrices):
    with Store(shutil.copytree(sample(number), tmp_path / "data")) as store:
        assert [entry.name for entry in store.list()] == list(matrices)
        for name, (array, *settings) in matrices.items():
            entry = store.entry(name)
            assert holds(store.open(name), array)
            assert [entry.rtol, entry.modulus, entry.fleet_size] == settings
        if number == 1:
            assert store.load_state("sample") == {"node-1": {"strikes": 2, "until": 1.5}}


@each_format
def test_the_sample_is_what_the_manual_describes_and_what_is_written(tmp_path, number, matrices):
    for name, (array, rtol, modulus, fleet_size) in matrices.items():
        code = array.dtype.char + "\0" if array.dtype.kind == "c" else array.dtype.str[1:]
        description = code.encode() + bytes([rtol is not None, bool(modulus), 0, 0, 0, 0])
        description += struct.pack("<QQdQ", *array.shape, rtol or 0, modulus or 0)
        page = b"SC3MATRX" + struct.pack("<Q", number) + description
        page += hashlib.sha256(description + array.tobytes()).digest()
        page += struct.pack("<QQ", fleet_size, len(name.encode())) + name.encode()
        page = page.ljust(4064, b"\0")
        expected = page + hashlib.sha256(page).digest() + array.tobytes()
        assert file_of(sample(number), name).read_bytes() == expected
        with Store(tmp_path) as store:
            put(store, name, array, rtol=rtol, modulus=modulus, fleet_size=fleet_size)
        assert file_of(tmp_path, name).read_bytes() == expected
