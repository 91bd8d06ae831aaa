"""Reads an array from a file, whose content and never its name tells the format."""

import re
from pathlib import Path

import numpy as np

from sc3._errors import InputError, LimitError
from sc3._files import binary, formats, source
from sc3._files.excel import read_xlsx
from sc3._files.hints import Hints
from sc3._files.loaded import Loaded
from sc3._files.matrix_market import missing_banner, read_matrix_market
from sc3._files.parquet import read_parquet
from sc3._files.table import read_table

_CONTAINERS = {
    "zip": binary.read_npz,
    "safetensors": binary.read_safetensors,
    "matlab": binary.read_matlab,
    "gguf": binary.read_gguf,
}
_CHECKED_AT_ONCE = 1 << 22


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
        with source.plain_file(name, hints.encoding) as path:
            loaded = _read_any(path, key, hints, modulus, expect_commas)
        _check_entries(loaded)
    except (InputError, LimitError) as error:
        raise type(error)(f"{label(spec)}: {error}") from error
    except OSError as error:
        raise InputError(f"cannot read {label(spec)}: {error.strerror or error}") from error
    except MemoryError as error:
        problem = "it does not fit this machine's memory. An .npy file need not fit"
        raise LimitError(f"{label(spec)}: {problem}") from error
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
    match formats.identify(source.head(path)):
        case "zip" if binary.is_xlsx(path):
            return read_xlsx(path, key, hints, modulus)
        case kind if kind in _CONTAINERS:
            return _CONTAINERS[kind](path, key)
        case kind if kind in formats.COMPRESSIONS:
            raise InputError("it is compressed twice. Unpack it first")
        case _ if key is not None:
            raise InputError(f"its format has no named arrays; leave out ':{key}'")
        case "npy":
            return binary.read_npy(path)
        case "parquet":
            return read_parquet(path, hints)
    return _read_text(path, hints, modulus, expect_commas)


def _read_text(path: Path, hints: Hints, modulus: int | None, expect_commas: bool) -> Loaded:
    with source.open_text(path, hints.encoding) as file:
        start = file.read(4096)
        file.seek(0)
        if "%matrixmarket" in start.lower():
            return read_matrix_market(file, modulus)
        if not hints.skip_line:
            formats.refuse_octave_text(start, file)
            if hints.header is None and (banner := missing_banner(file)):
                problem = f"it looks like Matrix Market without its banner. Put {banner!r} above it"
                raise hints.refusal(problem, ("header=no", "if it is a plain table"))
    try:
        loaded = read_table(path, hints, modulus, expect_commas=expect_commas)
    except InputError:
        formats.refuse_other_text(start)
        raise
    if loaded.ambiguities:
        formats.refuse_other_text(start)
    return loaded


def _check_entries(loaded: Loaded) -> None:
    array = loaded.array
    if array.dtype.kind not in "biufc":
        raise InputError(f"its entries are of type {array.dtype}, and only numbers are taken")
    if array.ndim not in (1, 2):
        raise InputError(f"its array has shape {array.shape}, and is neither a vector nor a matrix")
    if array.dtype.kind in "fc":
        rows = np.atleast_2d(array)
        step = 1 + _CHECKED_AT_ONCE // max(rows.shape[1], 1)  # a mapped file may not fit in memory
        for top in range(0, len(rows), step):
            if not (finite := np.isfinite(rows[top : top + step])).all():
                row, column = (np.argwhere(~finite)[0] + (top, 0)).tolist()
                place, value = [row, column][-array.ndim :], rows[row, column]
                raise InputError(f"entry {place} is {value}, and only finite numbers are taken")
