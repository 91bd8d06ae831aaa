"""Turns a table's rows into an array, without rounding an integer."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._errors import InputError
from sc3._files.cells import is_label, is_missing, is_number, quote, spell
from sc3._files.formats import NO_COMPLEX
from sc3._files.hints import Choice, Hints, UnclearError
from sc3._files.layout import Layout, header_choices
from sc3._files.lines import Line, leave_out, split

_EXACT_IN_A_FLOAT = 2**53
_INT64 = np.iinfo(np.int64)
_LONG_INTEGER = re.compile(r"(?<![\d.])\d{16,}+(?:\.0*+)?+(?![\deE])")
_COMPLEX = re.compile(r"\(?[-+]?[\d.][-+\d.eE ]*[ij]\)?")
_MAX_DIGITS = 100_000


@dataclass(slots=True)
class Collector:
    """Takes rows a batch at a time. NumPy parses a plain batch; any other goes cell by cell."""

    layout: Layout
    delimiter: str
    decimal: str
    hints: Hints
    modulus: int | None
    notes: dict[str, str] = field(default_factory=dict)
    """The first note of each kind."""
    _blocks: list[NDArray[Any]] = field(default_factory=list)
    _unlike_a_float: str | None = None
    """Where the first integer is that a float would round."""
    _unlike_int64: str | None = None

    def add(self, lines: Sequence[Line]) -> None:
        block = self._parse_plain(lines)
        if block is None:
            rows = [self._parse_row(line) for line in lines]
            if any(isinstance(value, float) for row in rows for value in row):
                block = np.array(rows, np.float64)
            else:
                block = np.array(rows, object if self._unlike_int64 else np.int64)
        self._blocks.append(block)

    def array(self) -> NDArray[Any]:
        dtype = self._dtype()
        result = np.empty((sum(map(len, self._blocks)), self._blocks[0].shape[1]), dtype)
        stop = len(result)
        while self._blocks:  # each block is freed as it is copied, so the table is held once
            block = self._blocks.pop()
            result[stop - len(block) : stop] = block
            stop -= len(block)
        return result

    def _dtype(self) -> type[np.generic]:
        rounding = ("numbers=float", "to round it")
        if any(block.dtype.kind == "f" for block in self._blocks):
            if where := self._unlike_a_float:
                raise UnclearError(
                    f"{where} would be rounded, since the table has floats", rounding
                )
            return np.float64
        if not self._unlike_int64:
            return np.int64
        if all(int(block.min()) >= 0 and int(block.max()) < 2**64 for block in self._blocks):
            return np.uint64
        raise UnclearError(
            f"{self._unlike_int64} does not fit a 64-bit integer, so it needs --modulus", rounding
        )

    def _parse_plain(self, lines: Sequence[Line]) -> NDArray[Any] | None:
        """The batch, or None if anything in it needs a closer look."""
        text = self._plain_text(lines)
        if text is None:
            return None
        floats = self.hints.numbers or any(mark in text for mark in ".eE")
        if floats and self.modulus:
            return None
        try:
            block = np.loadtxt(
                text.split("\n"),
                np.float64 if floats else np.int64,
                comments=None,
                delimiter=None if self.delimiter == " " else self.delimiter,
                quotechar='"',
                ndmin=2,
            )
        except ValueError:
            return None
        if block.shape != (len(lines), len(self.layout.columns)):
            return None
        largest = max(block.max().item(), -block.min().item())
        if floats:
            rounded = largest >= _EXACT_IN_A_FLOAT and _LONG_INTEGER.search(text)
            return None if rounded or math.isinf(largest) else block
        if largest >= _INT64.max:  # older NumPy clamps what overflows
            return None
        if self.modulus:
            return block % self.modulus
        # The first integer that a float would round must be found, in case a float comes later.
        return block if largest <= _EXACT_IN_A_FLOAT or self._unlike_a_float else None

    def _plain_text(self, lines: Sequence[Line]) -> str | None:
        """The batch without its index, if that leaves only plainly spelled numbers."""
        texts = [line.text.rstrip(self.delimiter) for line in lines]
        if self.layout.margin or len(self.layout.columns) < self.layout.end - self.layout.start:
            return None
        for level in range(self.layout.index):
            parts = [text.lstrip(" ").partition(self.delimiter) for text in texts]
            labels, texts = [part[0] for part in parts], [part[2] for part in parts]
            if any(label.count('"') % 2 or "\t" in label for label in labels):
                return None
            if level < self.layout.labelled and not all(is_label(t.strip('"')) for t in labels):
                return None
        text = "\n".join(texts)
        if self.decimal == ",":
            if "." in text or self.delimiter == ",":
                return None
            text = text.replace(",", ".")
        plain = b'0123456789+-.eE" \t\n' + self.delimiter.encode()
        return text if text.strip() and not text.encode().translate(None, plain) else None

    def _parse_row(self, line: Line) -> list[int | float]:
        layout, cells = self.layout, split(line, self.delimiter)
        if len(cells) < layout.end or any(cells[layout.end :]) or any(cells[: layout.margin]):
            raise self._ragged(line, cells)
        labels = cells[layout.margin : layout.margin + layout.labelled]
        if odd := [label for label in labels if not is_label(label)]:
            problem = f"the index holds labels in other rows, but {quote(odd[0])} here"
            choices = [("index=yes", "if the column is an index all the same"), leave_out(line)]
            if self._may_be_header(line):
                choices = header_choices(layout.above, layout.rows, layout.margin, self.hints)
                choices.append(("header=no,index=yes", "if it is data"))
            raise UnclearError(f"line {line.number}: {problem}", *choices)
        return [self._parse_cell(line, i + 1, cells[i]) for i in layout.columns]

    def _may_be_header(self, line: Line) -> bool:
        return line == self.layout.rows[0].line and not self.layout.header

    def _parse_cell(self, line: Line, column: int, cell: str) -> int | float:
        text = "0" if not cell and self.hints.empty else spell(cell, self.decimal)
        # Between tabs, 1 234 may be two cells.
        if text is None or (" " in cell and self.delimiter != ";" and not self.hints.decimal):
            raise self._bad_cell(line, column, cell)
        if len(text) < len(cell) and "spelling" not in self.notes:
            self.notes["spelling"] = f"read {quote(cell)} at line {line.number} as {text}"
        digits = text.lstrip("+-")
        whole = digits.isdigit() and not self.hints.numbers
        if whole and len(digits) < 16:
            return int(text) % self.modulus if self.modulus else int(text)
        long = _LONG_INTEGER.match(digits) and not self.hints.numbers
        if not self.modulus and not long and math.isfinite(value := float(text)):
            return value
        exact = self._parse_exactly(text, f"line {line.number}, column {column}: {quote(cell)}")
        return exact if whole or self.modulus else float(exact)

    def _parse_exactly(self, text: str, where: str) -> int:
        if not self.modulus and math.isinf(float(text)):
            raise InputError(f"{where} is too large for a 64-bit number")
        if re.search(r"[eE][-+]?0*[1-9]\d{5}", text) or len(text) > _MAX_DIGITS:
            raise InputError(f"{where} has more than {_MAX_DIGITS:,} digits")
        exact = Decimal(text)
        value = int(exact)
        if value != exact:
            raise InputError(f"{where} is not an integer, which --modulus needs")
        if self.modulus:
            return value % self.modulus
        if float(value) != value:
            self._unlike_a_float = self._unlike_a_float or where
        if not _INT64.min <= value <= _INT64.max:
            self._unlike_int64 = self._unlike_int64 or where
        return value

    def _ragged(self, line: Line, cells: Sequence[str]) -> InputError:
        choices = [leave_out(line)]
        if self.delimiter == "," and max(len(cells), self.layout.end) == 2:
            choices.append(("decimal=comma", "if these are decimal commas"))
        elif self.delimiter == "\t" and not self.hints.delimiter:
            choices.append(("delimiter=space", "if tabs only line the columns up"))
        if any(cells[: self.layout.margin]):
            problem = "has a cell in a column that is empty above"
        else:
            count = f"{len(cells)} cell{'s' * (len(cells) != 1)}"
            problem = f"has {count}, but the table is {self.layout.end} wide"
        return UnclearError(f"line {line.number}: {quote(line.text)} {problem}", *choices)

    def _bad_cell(self, line: Line, column: int, cell: str) -> InputError:
        layout = self.layout
        choices: list[Choice] = []
        problem = f"{quote(cell)} is not a number"
        if not cell:
            problem = "the cell is empty"
            choices.append(("empty=0", "to read empty cells as zero"))
        elif _COMPLEX.fullmatch(cell):
            return InputError(f"line {line.number}, column {column}: {NO_COMPLEX}")
        elif is_missing(cell):
            problem = f"{quote(cell)} is not a finite number"
        elif "\ufffd" in cell:
            problem = f"{quote(cell)} holds a byte that does not decode"
            choices.append(("encoding=cp1252", "if the file is from Western Windows"))
        elif " " in cell and all(spell(part, self.decimal) for part in cell.split()):
            choices.append(("delimiter=space", "if spaces part the cells"))
            if spell(cell, self.decimal):
                problem = f"{quote(cell)} could be one number or several"
                mark = "point" if self.decimal == "." else "comma"
                choices.append((f"decimal={mark}", "if they group digits"))
        elif spell(cell, "," if self.decimal == "." else "."):
            problem += f" in a table whose decimal mark is {self.decimal!r}"
        others = layout.column(column - 1)[1:]
        textual = not others or not all(map(is_number, others))
        if column == layout.margin + 1 and self.hints.index is None and (textual or layout.header):
            choices.append((layout.index_hint, "if the column is an index"))
        elif textual:
            choices.append((f"skip-column={column}", "to leave the column out"))
        if self._may_be_header(line) and not is_missing(cell):
            choices += header_choices(layout.above, layout.rows, layout.margin, self.hints)
        else:
            choices.append(leave_out(line))
        return UnclearError(f"line {line.number}, column {column}: {problem}", *choices)
