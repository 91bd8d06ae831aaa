"""The lines of a table that hold cells, and how they split into them."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from sc3._errors import InputError
from sc3._files.cells import SPREADSHEET_ERROR
from sc3._files.hints import Hints, among
from sc3._files.source import open_text

DECLARATION = re.compile(r'"?sep=([,;\t|])"?[,;]*$')
# A row may begin with #N/A, with a cell of nothing but # or %, or with an empty cell and a tab.
_COMMENT = re.compile(rf"(?!\t[#%].*\t)\s*(?!{SPREADSHEET_ERROR}|[#%]+[,;\t|])[#%]")
_EMPTY_ROW = re.compile(r'[\s,;|]*|\s*""(?:\s*[,;\t|]\s*"")+\s*')
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\s])"(?:[^"]|"")*$')
_PADDING = " \t\n\u00a0\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"
_MAX_LINES_IN_A_CELL = 20
_SAMPLE_CHARACTERS = 1 << 16
_SAMPLE_LINES = 20


class Line(NamedTuple):
    number: int
    text: str


class Row:
    """A line, split into trimmed cells. A space as the delimiter means any run of white space."""

    def __init__(self, line: Line, delimiter: str) -> None:
        self.number, self.text = line
        text = line.text.strip(_PADDING).replace("\t", " ") if delimiter == " " else line.text
        if '"' in text:
            try:
                cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"line {line.number}: its quotes do not pair up") from error
        else:
            cells = re.split(" +", text) if delimiter == " " else text.split(delimiter)
        self.cells = [cell.strip(_PADDING) for cell in cells]
        self.filled = [cell for cell in self.cells if cell]
        # The cells before `start`, and those from `end` on, are empty.
        self.start = self.cells.index(self.filled[0]) if self.filled else 0
        self.end = len(cells) - self.cells[::-1].index(self.filled[-1]) if self.filled else 0


class Lines:
    """A file's lines, less comments and empty rows. Each pass counts afresh what it leaves out."""

    def __init__(self, path: Path, hints: Hints) -> None:
        self.path, self.hints = path, hints
        self.rewrite: Callable[[str], str] | None = None
        """Makes the cells plain, where the delimiter also stands inside them."""

    def __iter__(self) -> Iterator[Line]:
        self.comments: list[Line] = []
        self._firsts: dict[str, int] = {}
        self._counts: Counter[str] = Counter()
        with open_text(self.path, self.hints.encoding) as file:
            lines = (Line(n, raw.rstrip("\n\x1a")) for n, raw in enumerate(file, 1))  # DOS's Ctrl-Z
            for line in lines:
                if reason := self._reason_to_skip(line):
                    self._firsts.setdefault(reason, line.number)
                    self._counts[reason] += 1
                elif line.text.count('"') % 2 and _OPEN_QUOTE.search(line.text):
                    yield self._close_quote(line, lines)
                else:
                    yield Line(line.number, self.rewrite(line.text)) if self.rewrite else line

    def _reason_to_skip(self, line: Line) -> str | None:
        number, text = line
        if self.hints.skip_line and among(number, self.hints.skip_line):
            return "unwanted line"
        if text[:1].isdigit():
            return None
        marked = _COMMENT.match(text) or (number == 1 and DECLARATION.match(text))
        if marked and not among(number, self.hints.keep_line):
            self.comments.append(line)
            return "comment"
        if self.hints.empty:  # then a row of empty cells is a row of zeros
            return None if text.strip(" ") else "empty row"
        return "empty row" if _EMPTY_ROW.fullmatch(text.strip(_PADDING)) else None

    def _close_quote(self, line: Line, later: Iterator[Line]) -> Line:
        number, text = line
        for more in islice(later, _MAX_LINES_IN_A_CELL):
            text += f"\n{more.text}"
            if text.count('"') % 2 == 0:
                return Line(number, text)
        choice = (f"skip-line={number}", "to leave the line out")
        raise self.hints.refusal(f"line {number}: a quote is never closed", choice)

    def sample(self) -> list[Line]:
        """The first lines, from which the dialect and the layout are worked out."""
        return next(batches(self, _SAMPLE_CHARACTERS, _SAMPLE_LINES), [])

    def notes(self) -> Iterator[str]:
        for reason, count in self._counts.items():
            first = self._firsts[reason]
            many = f"skipped {count} {reason}s, the first at line {first}"
            yield many if count > 1 else f"skipped line {first} ({reason})"


def batches(lines: Iterable[Line], characters: int, at_least: int = 1) -> Iterator[list[Line]]:
    batch, size = [], 0
    for line in lines:
        batch.append(line)
        size += len(line.text) + 50  # a short line costs more as an object than as text
        if size >= characters and len(batch) >= at_least:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
