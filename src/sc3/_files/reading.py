"""Reads an array from a file, whose content and never its name tells the format."""

import re
from pathlib import Path

import numpy as np

from sc3._errors import InputError, LimitError
from sc3._files import binary, formats, source
from sc3._files.excel import read_xlsx
from sc3._files.formats import Format
from sc3._files.hints import Hints
from sc3._files.loaded import Loaded
from sc3._files.matrix_market import BANNER, read_matrix_market
from sc3._files.parquet import read_parquet
from sc3._files.table import read_table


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
    found = formats.identify(source.head(path))
    match found:
        case Format.ZIP if binary.is_xlsx(path):
            return read_xlsx(path, key, hints, modulus)
        case Format.ZIP:
            return binary.read_npz(path, key)
        case Format.SAFETENSORS:
            return binary.read_safetensors(path, key)
        case Format.MATLAB:
            return binary.read_matlab(path, key)
        case Format.GGUF:
            return binary.read_gguf(path, key)
        case Format.COMPRESSED:
            raise InputError("it is compressed twice. Unpack it first")
    if key is not None:
        raise InputError(f"its format has no named arrays; leave out ':{key}'")
    if found is Format.NPY:
        return binary.read_npy(path)
    if found is Format.PARQUET:
        return read_parquet(path, hints)
    return _read_text(path, hints, modulus, expect_commas)


def _read_text(path: Path, hints: Hints, modulus: int | None, expect_commas: bool) -> Loaded:
    with source.open_text(path, hints.encoding) as file:
        start = file.read(4096)
        if BANNER.search(start):
            return read_matrix_market(path, hints.encoding, modulus)
        file.seek(0)
        if not hints.skip_line:
            formats.refuse_octave_text(start, file)
        file.seek(0)
        if (
            hints.header is None
            and not hints.skip_line
            and (banner := formats.missing_banner(file))
        ):
            raise InputError(
                f"it looks like Matrix Market without its banner. Put a line such as {banner!r} "
                f"above it. If it is a plain table, give {hints.flag} header=no"
            )
    try:
        return read_table(path, hints, modulus, expect_commas=expect_commas)
    except InputError:
        formats.refuse_other_text(start)
        raise


def _check_entries(loaded: Loaded) -> None:
    array = loaded.array
    if array.dtype.kind == "c":
        raise InputError(formats.NO_COMPLEX)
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
