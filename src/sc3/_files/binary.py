"""Reads .npy, .npz, safetensors, MATLAB and GGUF files."""

import math
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from sc3._errors import InputError
from sc3._files.formats import NO_PICKLES
from sc3._files.loaded import Loaded, check_size, choose, damage, require


def read_npy(path: Path) -> Loaded:
    with damage(".npy data"), path.open("rb") as file:
        shape, itemsize = _npy_header(file)
        if path.stat().st_size > file.tell() + math.prod(shape) * itemsize:
            raise InputError("more data follows its first array. Save several with numpy.savez")
        return Loaded(np.load(path, mmap_mode="r", allow_pickle=False))


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], int]:
    old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise InputError(f"it holds Python objects, and {NO_PICKLES}")
    return shape, dtype.itemsize


def is_xlsx(path: Path) -> bool:
    with damage("zip data"), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def read_npz(path: Path, key: str | None) -> Loaded:
    with damage(".npz data"), zipfile.ZipFile(path) as archive:
        members = archive.namelist()
        if any(member.endswith(".pkl") for member in members):
            raise InputError(f"it is a PyTorch file, and {NO_PICKLES}, or as safetensors")
        if {"[Content_Types].xml", "content.xml"} & set(members):
            raise InputError("it is an office file other than .xlsx. Save the sheet as CSV")
        names = [member.removesuffix(".npy") for member in members if member.endswith(".npy")]
        if members and not names:
            raise InputError("it is a zip archive with no .npy file in it. Unpack it first")
        if key is None and {"format", "shape", "data"} <= set(names):
            return Loaded(_dense(require("scipy.sparse", "a sparse .npz file").load_npz(path)))
        with archive.open(f"{choose(names, key)}.npy") as file:
            check_size(*_npy_header(file))
            file.seek(0)
            return Loaded(np.lib.format.read_array(file, allow_pickle=False))


def _dense(matrix: Any) -> Any:
    check_size(matrix.shape, matrix.dtype.itemsize)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # toarray trusts the indices
    return matrix.toarray()


def read_safetensors(path: Path, key: str | None) -> Loaded:
    safetensors = require("safetensors", "a safetensors file")
    with damage("safetensors data"), safetensors.safe_open(path, framework="numpy") as file:
        name = choose(file.keys(), key)
        kind = file.get_slice(name).get_dtype()
        if kind == "BF16":
            require("ml_dtypes", "bfloat16")  # the import teaches NumPy the type
            array = file.get_tensor(name).astype(np.float32)
            return Loaded(array, ["widened bfloat16 to float32, exactly"])
        if kind.startswith(("F4", "F6_", "F8_")):
            raise InputError(f"{name!r} has the quantised type {kind}. Save it as float16 or wider")
        return Loaded(file.get_tensor(name))


def read_matlab(path: Path, key: str | None) -> Loaded:
    scipy_io = require("scipy.io", "a MATLAB file")
    with damage("MATLAB data"), path.open("rb") as file:
        variables = {name: (shape, kind) for name, shape, kind in scipy_io.whosmat(file)}
        name = choose([name for name in variables if not name.startswith("__")], key)
        shape, kind = variables[name]
        if not re.fullmatch(r"double|single|u?int\d+|logical|sparse", kind):
            raise InputError(f"{name!r} is of MATLAB's class {kind}, and is not a numeric array")
        check_size(shape, 8)
        array = scipy_io.loadmat(file, variable_names=[name])[name]
        if not isinstance(array, np.ndarray):
            array = _dense(array)
    # MATLAB may store whole doubles as bytes. SciPy's own remedy drops imaginary parts.
    if array.dtype.kind != "c":
        array = array.astype({"logical": "bool", "sparse": "double"}.get(kind, kind), copy=False)
    return Loaded(array, table=True)


def read_gguf(path: Path, key: str | None) -> Loaded:
    gguf = require("gguf", "a GGUF file", "gguf")

    class Reader(gguf.GGUFReader):  # type: ignore[name-defined,misc]
        """The library's reader goes on past the file's end for as long as a damaged count says."""

        def _get(self, offset: int, *args: Any, **kwargs: Any) -> Any:
            if offset >= len(self.data):
                raise EOFError("it ends too soon")
            return super()._get(offset, *args, **kwargs)

    with damage("GGUF data"):
        reader = Reader(path)
        tensors = {tensor.name: tensor for tensor in reader.tensors}
        tensor = tensors[choose(list(tensors), key)]
        if tensor.data.dtype != np.uint8:  # only packed types are given as bytes
            return Loaded(tensor.data)
        kind = tensor.tensor_type.name
        check_size((int(tensor.n_elements),), 4)
        if reader.byte_order == "I":
            with suppress(NotImplementedError):
                array = gguf.dequantize(tensor.data, tensor.tensor_type)
                return Loaded(array, [f"unpacked {kind} to float32"])
    raise InputError(f"the package gguf cannot unpack this file's {kind}. Save it as F16 or F32")
