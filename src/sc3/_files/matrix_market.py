"""Reads Matrix Market files through SciPy.

SciPy's parser stops at the first character that it does not expect, so it takes 1,5 for 1 and
1.5D+02 for 1.5, and it pads a symmetric array that is cut short. Each line is therefore checked
here, and SciPy is given a clean copy.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from typing import TextIO

import numpy as np

from sc3._errors import InputError, LimitError
from sc3._files.cells import REAL, quote
from sc3._files.loaded import Loaded, check_size, damage, require
from sc3._files.source import scratch_file

_VALUES = {
    "real": [rf"[-+]?{REAL}"],
    "double": [rf"[-+]?{REAL}"],
    "complex": [rf"[-+]?{REAL}"] * 2,
    "integer": [r"[-+]?\d+"],
    "unsigned-integer": [r"\+?\d+"],
    "pattern": [],
}
_BANNER = re.compile(
    rf"%+matrixmarket matrix (coordinate|array(?! pattern)) ({'|'.join(_VALUES)}) "
    r"(general|symmetric|skew-symmetric|hermitian)"
)


def read_matrix_market(file: TextIO, modulus: int | None) -> Loaded:
    scipy_io = require("scipy.io", "a Matrix Market file")
    number, text = next(line for line in enumerate(file, 1) if line[1].strip())
    if not (banner := _BANNER.fullmatch(" ".join(text.lower().split()))):
        example = "%%MatrixMarket matrix coordinate real general"
        raise InputError(f"line {number}: expected a banner such as {example!r}")
    form, field, symmetry = banner.groups()
    with scratch_file() as clean:
        with clean.open("w") as copy:
            print("%%MatrixMarket matrix", form, field, symmetry, file=copy)
            copy.writelines(_checked_lines(file, form, field, symmetry, modulus))
        with damage("Matrix Market data"):
            matrix = scipy_io.mmread(str(clean))
    if form == "array":
        return Loaded(matrix, table=True)
    places = np.sort(np.ravel_multi_index((matrix.row, matrix.col), matrix.shape))
    notes = []
    if len(repeats := places[1:][places[1:] == places[:-1]]):
        row, column = np.unravel_index(repeats[0], matrix.shape)
        problem = f"entry ({row + 1}, {column + 1}) is given twice"
        # Finite-element codes mean a sum. Elsewhere it is a slip, or a sum that could overflow.
        if symmetry != "general" or field not in ("real", "double", "complex"):
            raise InputError(problem + "; list only one triangle" * (symmetry != "general"))
        notes.append(f"{problem}, and all such entries were added up")
    if field == "pattern":
        matrix = matrix.astype(np.int64)  # so that a product with integers is exact
    return Loaded(matrix.toarray(), notes, table=True)


def missing_banner(file: TextIO) -> str | None:
    """The banner with which the text would be a Matrix Market file of two entries or more."""
    for form, field in ("coordinate", "real"), ("coordinate", "pattern"), ("array", "real"):
        with suppress(InputError, LimitError):
            if sum(1 for _ in _checked_lines(file, form, field, "general", None)) > 2:
                return f"%%MatrixMarket matrix {form} {field} general"
    return None


def _checked_lines(
    file: TextIO, form: str, field: str, symmetry: str, modulus: int | None
) -> Iterator[str]:
    """The size line and then each entry."""
    file.seek(0)
    trimmed = (line.strip(" \t\n\x1a") for line in file)
    lines = ((number, text) for number, text in enumerate(trimmed, 1) if text and text[0] != "%")
    place = [r"\d{1,18}"] * 2 if form == "coordinate" else []
    number, text = next(lines, (1, ""))
    if not re.fullmatch(r"\s+".join([r"[0-9]{1,18}"] * (3 if place else 2)), text):
        raise InputError(f"line {number}: expected the size line, not {quote(text)}")
    rows, columns, *listed = map(int, text.split())
    if not rows or not columns or (symmetry != "general" and rows != columns):
        raise InputError(f"line {number}: a {symmetry} matrix cannot be {rows} × {columns}")
    check_size((rows, columns), 16 if field == "complex" else 8)
    yield " ".join(text.split()) + "\n"

    triangle = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
    promised = listed[0] if listed else rows * columns if symmetry == "general" else triangle
    entry, found = re.compile(r"\s+".join(place + _VALUES[field]), re.ASCII), 0
    for number, text in lines:
        if not entry.fullmatch(plain := text.lower().replace("d", "e")):
            raise InputError(f"line {number}: expected {form} {field} data, not {quote(text)}")
        cells = plain.replace("+", "").split()
        if place and not (0 < int(cells[0]) <= rows and 0 < int(cells[1]) <= columns):
            raise InputError(f"line {number}: rows and columns count from 1, to {rows} × {columns}")
        if len(cells[-1]) > 18 and field.endswith("integer"):
            value = int(Decimal(cells[-1]))
            if not modulus and abs(value) >> (63 if field == "integer" else 64):
                raise InputError(f"line {number}: {quote(text)} passes 64 bits; it needs --modulus")
            cells[-1] = str(value % modulus if modulus else value)
        found += 1
        yield " ".join(cells) + "\n"
    if found != promised:
        raise InputError(f"its size line promises {promised} entries, but {found} follow")
