"""Reads Matrix Market files through SciPy.

SciPy's parser stops at the first character that it does not expect, so it takes 1,5 for 1 and
1.5D+02 for 1.5, and it pads a symmetric array that is cut short. Each line is therefore checked
here, and SciPy is given a clean copy.
"""

import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sc3._errors import InputError
from sc3._files.cells import quote
from sc3._files.extras import require
from sc3._files.formats import NO_COMPLEX
from sc3._files.loaded import Loaded, check_size
from sc3._files.source import damage, open_text, scratch_file

BANNER = re.compile(r"%MatrixMarket", re.IGNORECASE)

_REAL = r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?)"
_VALUES = {
    "real": _REAL,
    "double": _REAL,
    "integer": r"([-+]?\d+)",
    "unsigned-integer": r"(\+?\d+)",
    "pattern": "",
}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_Lines = Iterator[tuple[int, str]]


def read_matrix_market(path: Path, encoding: str | None, modulus: int | None) -> Loaded:
    scipy_io = require("scipy.io", "a Matrix Market file")
    with (
        open_text(path, encoding) as file,
        scratch_file() as clean,
        clean.open("w") as copy,
    ):
        lines = ((n, text) for n, line in enumerate(file, 1) if (text := line.strip(" \t\n\x1a")))
        form, field, symmetry = _banner(*next(lines))
        copy.write(f"%%MatrixMarket matrix {form} {field} {symmetry}\n")
        body = ((number, text) for number, text in lines if not text.startswith("%"))
        sizes, entries = _sizes(body, form, symmetry)
        print(*sizes, file=copy)
        found = _copy_entries(body, copy, sizes, field, modulus)
        if found != entries:
            raise InputError(f"its size line promises {entries} entries, but {found} follow")
        copy.flush()
        with damage("Matrix Market data"):
            matrix = scipy_io.mmread(str(clean))
    if form == "array":
        return Loaded(matrix, table=True)
    return _dense(matrix, field, symmetry)


def _banner(number: int, text: str) -> tuple[str, str, str]:
    match text.lower().lstrip("%").split():
        case ["matrixmarket", _, _, "complex", _]:
            raise InputError(f"line {number}: {NO_COMPLEX}")
        case ["matrixmarket", "matrix", "coordinate" | "array" as form, field, symmetry] if (
            field in _VALUES and symmetry in _SYMMETRIES and (form, field) != ("array", "pattern")
        ):
            return form, field, symmetry
    raise InputError(
        f"line {number}: expected a banner such as '%%MatrixMarket matrix coordinate real general'"
    )


def _sizes(body: _Lines, form: str, symmetry: str) -> tuple[list[int], int]:
    """The numbers of the size line, and how many entries must follow it."""
    number, text = next(body, (0, ""))
    if not text:
        raise InputError("it ends before its size line")
    names = ["rows", "columns", "entries"][: 2 if form == "array" else 3]
    if not re.fullmatch(r"\s+".join([r"[0-9]{1,18}"] * len(names)), text):
        raise InputError(f"line {number}: expected '{' '.join(names)}', not {quote(text)}")
    rows, columns, *listed = sizes = [int(size) for size in text.split()]
    if not rows or not columns or (symmetry != "general" and rows != columns):
        raise InputError(f"line {number}: a {symmetry} matrix cannot be {rows} × {columns}")
    check_size((rows, columns), 8)
    if listed or symmetry == "general":
        return sizes, listed[0] if listed else rows * columns
    return sizes, rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2


def _copy_entries(
    body: _Lines, copy: IO[str], sizes: list[int], field: str, modulus: int | None
) -> int:
    place = [r"(\d{1,18})"] * 2 if len(sizes) == 3 else []
    entry = re.compile(r"\s+".join(filter(None, [*place, _VALUES[field]])), re.ASCII)
    count = 0
    for number, text in body:
        match = entry.fullmatch(text.lower())
        if not match:
            parts = ["row", "column"] * bool(place) + [f"{field} value"] * (field != "pattern")
            raise InputError(f"line {number}: expected {', '.join(parts)}, not {quote(text)}")
        cells = list(match.groups())
        if place and not (0 < int(cells[0]) <= sizes[0] and 0 < int(cells[1]) <= sizes[1]):
            raise InputError(
                f"line {number}: ({cells[0]}, {cells[1]}) is outside a {sizes[0]} × {sizes[1]} "
                "matrix, whose rows and columns count from 1"
            )
        if len(cells[-1]) > 18 and field.endswith("integer"):
            cells[-1] = str(_wide_integer(number, cells[-1], field, modulus))
        copy.write(" ".join(cells).replace("+", "").replace("d", "e") + "\n")
        count += 1
    return count


def _wide_integer(number: int, cell: str, field: str, modulus: int | None) -> int:
    value = int(Decimal(cell))
    if modulus:
        return value % modulus
    if abs(value) >> (63 if field == "integer" else 64):
        raise InputError(f"line {number}: {quote(cell)} does not fit 64 bits; it needs --modulus")
    return value


def _dense(matrix: Any, field: str, symmetry: str) -> Loaded:
    places: NDArray[np.int64] = np.sort(matrix.row.astype(np.int64) * matrix.shape[1] + matrix.col)
    repeats = places[1:][places[1:] == places[:-1]]
    notes = []
    if len(repeats):
        row, column = divmod(int(repeats[0]), matrix.shape[1])
        entry = f"({row + 1}, {column + 1})"
        # Finite-element codes mean a sum. Elsewhere it is a slip, or a sum that could overflow.
        if symmetry != "general":
            raise InputError(f"entry {entry} is given twice; a {symmetry} file lists one triangle")
        if _VALUES[field] != _REAL:
            raise InputError(f"entry {entry} is given twice")
        notes.append(f"added up entries that are given more than once, such as {entry}")
    if field == "pattern":
        matrix = matrix.astype(np.int64)  # so that a product with integers is exact
    return Loaded(matrix.toarray(), notes, table=True)
