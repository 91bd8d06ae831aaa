"""Rule 5: every other cell must be a number, and no integer is rounded."""

import cmath
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._errors import InputError
from sc3._files.bad_cells import Fault, refusal
from sc3._files.cells import quote, spell
from sc3._files.hints import Hints
from sc3._files.layout import Layout
from sc3._files.lines import Line, Row

_EXACT_IN_A_FLOAT = 2**53
_LONG_INTEGER = re.compile(r"(?<![\d.])\d{16,}+(?:\.0*+)?+(?![\deE])")
_MAX_DIGITS = 100_000


class Collector:
    """Takes rows a batch at a time. NumPy parses a plain batch; any other goes cell by cell."""

    def __init__(self, layout: Layout, decimal: str, hints: Hints, modulus: int | None) -> None:
        self._layout, self._decimal, self._hints, self._modulus = layout, decimal, hints, modulus
        self._blocks: list[NDArray[Any]] = []
        self._unlike_a_float = self._unlike_int64 = ""  # where the first such integers are
        self.notes: list[str] = []

    def add(self, lines: Sequence[Line]) -> None:
        block = self._parse_plain(lines)
        self._blocks.append(self._parse_cells(lines) if block is None else block)

    def array(self) -> NDArray[Any]:
        result = np.empty((sum(map(len, self._blocks)), len(self._layout.columns)), self._dtype())
        stop = len(result)
        while self._blocks:  # each block is freed as it is copied, so the table is held once
            block = self._blocks.pop()
            result[stop - len(block) : stop] = block
            stop -= len(block)
        return result

    def _dtype(self) -> type[np.generic]:
        kinds = {block.dtype.kind for block in self._blocks}
        if kinds & {"f", "c"}:
            if not self._unlike_a_float:
                return np.complex128 if "c" in kinds else np.float64
            problem = f"{self._unlike_a_float} would be rounded, since the table has floats"
        elif not self._unlike_int64:
            return np.int64
        elif all(int(block.min()) >= 0 and int(block.max()) < 2**64 for block in self._blocks):
            return np.uint64
        else:
            problem = f"{self._unlike_int64} does not fit a 64-bit integer, so it needs --modulus"
        raise self._hints.refusal(problem, ("numbers=float", "to round it"))

    def _parse_plain(self, lines: Sequence[Line]) -> NDArray[Any] | None:
        """The batch, or None if anything in it needs a closer look."""
        layout, modulus = self._layout, self._modulus
        text = "\n".join(line.text.rstrip(layout.delimiter) for line in lines)
        text = text.encode("ascii", "replace").decode()  # NumPy takes some letters for digits
        if self._decimal == ",":
            text = text.replace(".", "?").replace(",", ".")
        block = _loadtxt(text, layout, np.float64 if self._hints.numbers else np.int64)
        if block is None and not modulus:
            block = _loadtxt(text, layout, np.float64)
        if block is None or block.shape != (len(lines), layout.end):
            return None
        largest = max(block.max().item(), -block.min().item())
        if block[:, : layout.margin].any() or not cmath.isfinite(largest):
            return None
        block = np.ascontiguousarray(block[:, layout.columns])
        if block.dtype.kind == "f":
            rounded = largest >= _EXACT_IN_A_FLOAT and _LONG_INTEGER.search(text)
            return None if rounded or modulus else block
        if largest >= 2**63 - 1:  # older NumPy clamps what overflows
            return None
        if modulus:
            block %= modulus
            return block
        # The first integer that a float would round must be found, in case a float comes later.
        return block if largest <= _EXACT_IN_A_FLOAT or self._unlike_a_float else None

    def _parse_cells(self, lines: Sequence[Line]) -> NDArray[Any]:
        layout, values = self._layout, []
        faults: list[Fault] = []
        for row in (Row(line, layout.delimiter) for line in lines):
            if not row.end <= layout.end <= len(row.cells) or any(row.cells[: layout.margin]):
                faults.append((row, None))
                continue
            for position in layout.columns:
                if (value := self._parse(row, position)) is None:
                    faults.append((row, position))
                values.append(value)
        if faults:
            raise refusal(faults, lines, layout, self._decimal, self._hints)
        exact = self._unlike_int64 and all(isinstance(value, int) for value in values)
        kind = complex if any(isinstance(value, complex) for value in values) else float
        dtype = object if exact else kind if self._unlike_int64 else None
        return np.array(values, dtype).reshape(len(lines), -1)

    def _parse(self, row: Row, position: int) -> complex | None:
        cell, hints, modulus = row.cells[position], self._hints, self._modulus
        text = "0" if not cell and hints.empty else spell(cell, self._decimal)
        # Between tabs, 1 234 may be two cells.
        if not text or (" " in cell and self._layout.delimiter != ";" and not hints.decimal):
            return None
        if len(text) < len(cell) and not self.notes and text[-1] != "j":
            self.notes.append(f"read {quote(cell)} at line {row.number} as {text}")
        digits = text.lstrip("+-")
        whole = digits.isdigit() and not hints.numbers
        if whole and len(digits) < 16:
            return int(text) % modulus if modulus else int(text)
        value = complex(text) if text[-1] == "j" else float(text)
        long = _LONG_INTEGER.fullmatch(digits) and not hints.numbers
        if not modulus and not long and cmath.isfinite(value):
            return value
        exact = self._integer(text, f"line {row.number}, column {position + 1}: {quote(cell)}")
        return exact if whole or modulus else value

    def _integer(self, text: str, where: str) -> int:
        if not self._modulus and cmath.isinf(complex(text)):
            raise InputError(f"{where} is too large for a 64-bit number")
        if re.search(r"[eE][-+]?0*[1-9]\d{5}", text) or len(text) > _MAX_DIGITS:
            raise InputError(f"{where} has more than {_MAX_DIGITS:,} digits")
        if text[-1] == "j" or (value := int(Decimal(text))) != Decimal(text):
            raise InputError(f"{where} is not an integer, which --modulus needs")
        if self._modulus:
            return value % self._modulus
        if float(value) != value:
            self._unlike_a_float = self._unlike_a_float or where
        if not -(2**63) <= value < 2**63:
            self._unlike_int64 = self._unlike_int64 or where
        return value


def _loadtxt(text: str, layout: Layout, dtype: type[np.generic]) -> NDArray[Any] | None:
    """A cell in a column that is not wanted gives its length."""
    unwanted: dict[Any, Any] = dict.fromkeys(set(range(layout.end)) - set(layout.columns), len)
    lines, delimiter = text.split("\n"), None if layout.delimiter == " " else layout.delimiter
    # Older NumPy only warns as it cuts a float down to an integer.
    with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
        return np.loadtxt(lines, dtype, None, delimiter, unwanted, ndmin=2, quotechar='"')
    return None
