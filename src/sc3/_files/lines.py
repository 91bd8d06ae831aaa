"""The lines of a table that hold cells, and how they split into them."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from sc3._errors import InputError
from sc3._files.cells import SPREADSHEET_ERROR, trim
from sc3._files.hints import Choice, Hints, UnclearError
from sc3._files.source import open_text

# A row may begin with #N/A, or with a cell of nothing but # or %.
_COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR}|[#%]+[,;\t|])[#%]")
_EMPTY_ROW = re.compile(r'[\s,;|]*|\s*""(?:\s*[,;\t|]\s*"")+\s*')
_DECLARATION = re.compile(r'"?sep=([,;\t|])"?[,;]*')
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\s])"(?:[^"]|"")*$')
_MAX_LINES_IN_A_CELL = 20


class Line(NamedTuple):
    number: int
    text: str


@dataclass(slots=True)
class Lines:
    """Can be iterated many times. Each pass counts afresh what it leaves out."""

    path: Path
    hints: Hints
    declared: str | None = None
    """The delimiter that a first line such as Excel's `sep=;` names."""
    comments: list[Line] = field(default_factory=list)
    _skipped: dict[str, tuple[int, int]] = field(default_factory=dict)

    def __iter__(self) -> Iterator[Line]:
        self.comments, self._skipped = [], {}
        with open_text(self.path, self.hints.encoding) as file:
            numbered = enumerate(file, 1)
            for number, raw in numbered:
                text = raw.rstrip("\n\x1a")  # DOS ends a file with Ctrl-Z
                if reason := self._reason_to_skip(number, text):
                    first, count = self._skipped.get(reason, (number, 0))
                    self._skipped[reason] = first, count + 1
                elif '"' in text and text.count('"') % 2 and _OPEN_QUOTE.search(text):
                    yield self._close_quote(Line(number, text), numbered)
                else:
                    yield Line(number, text)

    def _reason_to_skip(self, number: int, text: str) -> str | None:
        if self.hints.skip_line and any(number in lines for lines in self.hints.skip_line):
            return "unwanted line"
        if text[:1].isdigit():
            return None
        if number == 1 and (declaration := _DECLARATION.fullmatch(text)):
            self.declared = declaration[1]
            return "delimiter declaration"
        if _COMMENT.match(text) and not any(number in lines for lines in self.hints.keep_line):
            self.comments.append(Line(number, text))
            return "comment"
        if self.hints.empty:  # then a row of empty cells is a row of zeros
            return None if text.strip(" ") else "empty row"
        return "empty row" if _EMPTY_ROW.fullmatch(trim(text)) else None

    def _close_quote(self, line: Line, numbered: Iterator[tuple[int, str]]) -> Line:
        text = line.text
        for _, more in islice(numbered, _MAX_LINES_IN_A_CELL):
            text += "\n" + more.rstrip("\n")
            if text.count('"') % 2 == 0:
                return Line(line.number, text)
        raise UnclearError(f"line {line.number}: a quote is never closed", leave_out(line))

    def notes(self) -> list[str]:
        return [
            f"skipped line {first} ({reason})"
            if count == 1
            else f"skipped {count} {reason}s, the first at line {first}"
            for reason, (first, count) in self._skipped.items()
        ]


def leave_out(line: Line) -> Choice:
    return f"skip-line={line.number}", "to leave the line out"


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


def split(line: Line, delimiter: str) -> list[str]:
    """The line's cells, trimmed. A space as the delimiter means any run of spaces and tabs."""
    text = trim(line.text).replace("\t", " ") if delimiter == " " else line.text
    if '"' in text:
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {line.number}: its quotes do not pair up ({error})") from error
    else:
        cells = re.split(" +", text) if delimiter == " " else text.split(delimiter)
    return [trim(cell) for cell in cells]
