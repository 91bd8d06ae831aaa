"""Reads an array from a file, whose content and never its name tells the format."""

import re
from pathlib import Path

import numpy as np

from sc3._errors import InputError, LimitError
from sc3._files import binary, source
from sc3._files.hints import Hints
from sc3._files.loaded import Loaded
from sc3._files.matrix_market import BANNER, read_matrix_market
from sc3._files.table import read_table

_SAVE_AGAIN = "which is not read here. Save the array as .npy or CSV"
_REFUSED = {
    rb"\x80[\x02-\x05]": f"it is a pickle, and {binary.NO_PICKLES}",
    rb"\xd0\xcf\x11\xe0": "it is an Excel workbook. Save the sheet as CSV",
    rb"\x89HDF": f"it is an HDF5 file, {_SAVE_AGAIN}",
    rb"MATLAB \d\.\d MAT": f"it is a MATLAB file, {_SAVE_AGAIN}",
    rb"PAR1[\0-\x1f]|ARROW1\0": f"it is a Parquet or Arrow file, {_SAVE_AGAIN}",
    rb"\x28\xb5\x2f\xfd": "it is compressed with Zstandard. Pipe it in with zstdcat",
    rb"(?s).{257}ustar": "it is a tar archive. Unpack it first",
    rb"version https://git-lfs": "it is a Git LFS pointer. Fetch the file with git lfs pull",
}


def label(spec: str) -> str:
    return "stdin" if spec == "-" else spec


def read(
    spec: str, hints: Hints, *, modulus: int | None = None, expect_commas: bool = False
) -> Loaded:
    """Read `FILE`, `FILE:NAME` for one array of several, or `-` for standard input.

    With a modulus, integers in text may have any size, and are reduced.
    """
    try:
        name, key = split_key(spec)
        with source.plain_file(name) as path:
            loaded = _read_any(path, key, hints, modulus, expect_commas)
        _check_entries(loaded)
    except (InputError, LimitError) as error:
        raise type(error)(f"{label(spec)}: {error}") from error
    except OSError as error:
        raise InputError(f"cannot read {label(spec)}: {error.strerror or error}") from error
    except MemoryError as error:
        raise LimitError(
            f"{label(spec)}: it does not fit this machine's memory. An .npy file need not fit"
        ) from error
    loaded.name, loaded.hints = label(spec), hints
    return loaded


def split_key(spec: str) -> tuple[str, str | None]:
    """Both a path and an array's name may hold colons: the longest path that exists wins."""
    if not Path(spec).exists():
        for colon in reversed([match.start() for match in re.finditer(":", spec)]):
            if colon and Path(spec[:colon]).exists():
                return spec[:colon], spec[colon + 1 :]
    return spec, None


def _read_any(
    path: Path, key: str | None, hints: Hints, modulus: int | None, expect_commas: bool
) -> Loaded:
    start = source.head(path)
    if start.startswith((b"PK\3\4", b"PK\5\6")):
        return binary.read_npz(path, key)
    if start[4:9] == b"\0\0\0\0{":  # the length of a JSON header, and its first character
        return binary.read_safetensors(path, key)
    for magic, reason in _REFUSED.items():
        if re.match(magic, start):
            raise InputError(reason)
    if key is not None:
        raise InputError(f"only .npz and safetensors files hold named arrays; leave out ':{key}'")
    if start.startswith(b"\x93NUMPY"):
        return binary.read_npy(path)
    with source.open_text(path, hints.encoding) as file:
        text = file.read(4096)
    if "\0" in text:
        raise InputError("it is not text, .npy, .npz or safetensors. Save the array as one of them")
    if BANNER.search(text):
        return read_matrix_market(path, hints.encoding, modulus)
    return read_table(path, hints, modulus, expect_commas=expect_commas)


def _check_entries(loaded: Loaded) -> None:
    array = loaded.array
    if array.dtype.kind not in "biuf":
        raise InputError(f"its entries are of type {array.dtype}, and only real numbers are taken")
    if array.ndim not in (1, 2):
        raise InputError(f"its array has shape {array.shape}, and is neither a vector nor a matrix")
    # The extremes show any NaN or infinity, without an array of flags as large as a mapped file.
    if array.dtype.kind == "f" and array.size and not np.isfinite([array.min(), array.max()]).all():
        rows = np.atleast_2d(array)
        row = next(i for i, entries in enumerate(rows) if not np.isfinite(entries).all())
        column = int(np.argmin(np.isfinite(rows[row])))
        place = [row, column][-array.ndim :]
        raise InputError(f"entry {place} is {rows[row, column]}, and only finite numbers are taken")
