"""Finds the numbers in a table, by skipping the lines and columns that are surely not data.

A line that could be a damaged row stays in the table, where its bad cell is reported. What reads
as numbers and could still be labels is left to `doubts`.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from sc3._errors import InputError
from sc3._files import series
from sc3._files.cells import is_boolean, is_label, is_number, quote
from sc3._files.hints import Choice, Hints, UnclearError, spans
from sc3._files.lines import Line, split

_RULE = re.compile(r"[|+: ]*[-=_]{3}[-=_|+: ]*")  # under a title, or a Markdown table's header
_UNNAMED = re.compile(r"|Unnamed: 0(?:\.\d+)?")  # pandas names an old index as it reads it back
_DELIMITER = re.compile(r"[,;\t|]")


class Row(NamedTuple):
    line: Line
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def start(self) -> int:
        return next((i for i, cell in enumerate(self.cells) if cell), len(self.cells))

    @property
    def end(self) -> int:
        return len(self.cells) - Row(self.line, self.cells[::-1]).start


@dataclass(frozen=True, slots=True)
class Layout:
    above: list[Row]
    """The titles and the header."""
    header: Row | None
    rows: list[Row]
    """The first rows of numbers. There is at least one."""
    margin: int
    """Empty columns on the left."""
    index: int
    """How many columns after the margin name the rows."""
    labelled: int
    """How many of those are known only by their labels, so that every row must have one."""
    end: int
    """Where the empty columns on the right begin."""
    columns: list[int]
    """The positions of the cells to be read."""

    @property
    def start(self) -> int:
        return self.margin + self.index

    @property
    def index_hint(self) -> str:
        """What makes the first column an index, and keeps a header whose only word is over it."""
        wordless = self.header and not _has_words(self.header, self.margin + 1)
        return "header=yes,index=yes" if wordless else "index=yes"

    def column(self, position: int) -> list[str]:
        return _column(self.rows, position)

    def notes(self) -> list[str]:
        notes = [
            f"skipped line {row.line.number} ({'header' if row is self.header else 'title'}): "
            + quote(row.line.text)
            for row in self.above
        ]
        first = self.rows[0].cells
        for column, cell in enumerate(first[self.margin : self.start], self.margin + 1):
            notes.append(f"skipped column {column} (index), from {quote(cell)}")
        if unwanted := self.end - self.start - len(self.columns):
            notes.append(f"skipped {unwanted} unwanted column{'s' * (unwanted > 1)}")
        if self.margin or len(first) > self.end:
            notes.append("skipped empty columns at the edge")
        return notes


def find_layout(sample: Sequence[Line], delimiter: str, hints: Hints) -> Layout | None:
    """None if no row of numbers is found."""
    table = [Row(line, split(line, delimiter)) for line in sample]
    numeric = [row for row in table if any(map(is_number, row.cells))]
    if not numeric:
        return None
    # The later rows show what a row looks like, since a title or header may hold numbers too.
    typical = numeric[len(numeric) // 2 :]
    margin = 0 if hints.empty else min(row.start for row in numeric)
    width = max(len(row.filled) for row in typical)
    labels = 0
    while labels < width - 1 and all(map(is_label, _column(typical, margin + labels))):
        labels += 1
    labels = max(labels, 1) * hints.index if hints.index is not None else labels

    above, header = _text_above(table, width, margin, labels, hints)
    rows = table[len(above) :]
    if rows and not header and _is_numeric_header(above, rows, margin, hints):
        above, header, rows = [*above, rows[0]], rows[0], rows[1:]
    if not rows:
        return None
    margin = min(margin, rows[0].start, header.start if header else margin)
    ends = Counter(len(row.cells) if hints.empty else row.end for row in rows)
    end = max(e for e in ends if e <= len(rows[0].cells) or e == ends.most_common(1)[0][0])
    if len(rows) == 1 and not hints.index:  # one row cannot tell a label from a damaged number
        labels = min(labels, header is not None)
    unnamed = _index_in_header(header, rows, margin, end) if header else 0
    if header and hints.header is None:
        end = _right_edge(header, rows, end, bool(labels or unnamed))
    index = 0 if hints.index is False else max(unnamed, labels)
    columns = [i for i in range(margin + index, end) if hints.keeps_column(i + 1)]
    if not columns:
        raise InputError(f"line {rows[0].line.number}: every column is an index or is skipped")
    labelled = 0 if hints.index or unnamed >= labels else labels
    return Layout(above, header, rows, margin, index, labelled, end, columns)


def header_choices(
    above: Sequence[Row], rows: Sequence[Row], margin: int, hints: Hints
) -> list[Choice]:
    """The hints that make the first row a header, and that settle what is under its corner."""
    hint = "header=yes"
    if above:
        hint = f"{spans('skip-line', (row.line.number for row in above))},{hint}"
    corner, *column = _column(rows, margin)
    open_corner = rows[0].end > margin + 1 and (is_boolean(corner) or not is_number(corner))
    if hints.index is not None or not open_corner or all(map(is_label, column)):
        return [(hint, "if the line is a header")]
    return [
        (f"{hint},index=yes", "for a header and an index"),
        (f"{hint},index=no", "for a header alone"),
    ]


def _column(rows: Sequence[Row], position: int) -> list[str]:
    return [row.cells[position] if position < len(row.cells) else "" for row in rows]


def _text_above(
    table: Sequence[Row], width: int, margin: int, labels: int, hints: Hints
) -> tuple[list[Row], Row | None]:
    """The lines of text above the numbers, and the one of them that names the columns."""
    text = list(takewhile(lambda row: _is_title(row, width) or not _has_number(row), table))
    if len(text) == len(table):
        return text, None
    below = table[len(text) :]
    named = [row for row in text if _names_columns(row, below, width, margin + labels)]
    if named and hints.header is False:
        return text[: text.index(named[0])], None
    # Of lines that are equally wide, the later ones are units or a second level of names.
    header = next((row for row in named if row.end == named[-1].end), None)
    last = named[-1] if named else None
    if width == 1 or (labels and width == 2 and last and last.start > margin):
        header = last
    elif labels and width == 2:  # under the header, a label and a word are a damaged row
        last = header
    above = text[: text.index(last) + 1] if last else []
    for row in text[len(above) :]:
        padded = len(row.cells) > 1 and row.start >= margin and not _has_words(row, 1)
        gaps = labels and (header or padded)  # it may be a row with its numbers missing
        rule = above and width > 1 and _RULE.fullmatch(row.line.text)
        if not rule and (gaps or not _is_title(row, width)):
            break
        above.append(row)
    return above, header


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _has_words(row: Row, start: int) -> bool:
    return any(map(is_label, row.cells[start:]))


def _is_title(row: Row, width: int) -> bool:
    """Whether it is mostly words, and not as wide as the table."""
    cells = row.filled
    words = sum(is_label(cell) or bool(re.search(r" [^\W\d_]{3}", cell)) for cell in cells)
    if len(cells) == width or words == 0 or words < sum(map(is_number, cells)):
        return False
    return not is_number(cells[0]) or not _DELIMITER.search(row.line.text)


def _names_columns(row: Row, below: Sequence[Row], width: int, start: int) -> bool:
    """Whether it is words with no number, over each column but those of an index."""
    if _has_number(row) or not _has_words(row, start):
        return False
    if len(row.filled) >= max(width - 1, min(width, 2)):
        return True
    if len(row.cells) == 1:
        return below[0].end == 2 and _lacks_a_corner(row, below)
    flush_right = len(row.filled) == row.end - row.start and row.end == below[0].end
    return flush_right and is_number(below[0].cells[row.start])


def _is_numeric_header(
    above: Sequence[Row], rows: Sequence[Row], margin: int, hints: Hints
) -> bool:
    """Whether the first row is a header by a hint, or is one as pandas writes it."""
    first, *below = rows
    if hints.header is False:
        return False
    if below and not hints.empty and _is_from_pandas(first, below):
        return True
    if hints.header and above and all(map(is_number, first.filled)):
        top = first.filled[0]
        if not (series.are_whole([top]) and series.counts_from(int(top), first.filled)):
            number = above[-1].line.number
            raise UnclearError(
                f"line {first.line.number}: the header could be this line or line {number}",
                (f"skip-line=1-{number}", "if it is this"),
                ("header=no", "if it is that"),
            )
    corner, *column = _column(rows, margin)
    if not hints.header and below and is_boolean(corner) and not any(map(is_boolean, column)):
        raise UnclearError(
            f"line {first.line.number}: {quote(corner)} could be a number or a heading",
            *header_choices(above, rows, margin, hints),
            ("header=no", "if the line is data"),
        )
    return bool(hints.header)


def _is_from_pandas(row: Row, below: Sequence[Row]) -> bool:
    """Whether it counts the columns, either beside an index or above floats."""
    index = _column(below, 0)
    if series.counts_from(0, row.cells):
        if len(row.cells) == len(below[0].cells) - 1:  # aligned, with spaces over the index
            return row.line.text.startswith(" ") and series.counts(index)
        cells = [other.cells for other in below]
        thousands = all(re.search(r"[.,]\d{3}$", cell) for other in cells for cell in other)
        return len(row.cells) > 1 and series.are_floats(cells) and not thousands
    unnamed = _unnamed(row.cells)
    names = row.cells[max(unnamed, 1) :]
    if not names or not series.are_whole(names[:1]):
        return False
    if unnamed and all(map(is_label, index)):
        return series.counts_from(int(names[0]), names)
    if not series.counts_from(0, names) or not (unnamed or series.is_key(row.cells[0])):
        return False
    shuffled = series.are_whole(index) and series.are_distinct(index) and len(index) > 2
    return series.counts(index) or bool(unnamed and shuffled)


def _unnamed(names: Sequence[str]) -> int:
    return len(list(takewhile(_UNNAMED.fullmatch, names)))


def _index_in_header(header: Row, rows: Sequence[Row], margin: int, end: int) -> int:
    """How many columns after the margin the header leaves unnamed, or names as row numbers."""
    if header.end == end - 1:
        return int(_lacks_a_corner(header, rows))
    if header.end != end or end - margin < 2:
        return 0
    names = header.cells[margin:end]
    counted = series.is_key(names[0]) and len(rows) > 1 and series.counts(_column(rows, margin))
    return min(_unnamed(names), len(names) - 1) or int(counted)


def _lacks_a_corner(header: Row, rows: Sequence[Row]) -> bool:
    """Whether a line that is one cell short is a header with no cell over the index."""
    if all(row.line.text.startswith('"') and not row.line.text.endswith('"') for row in rows):
        return True  # R's write.table quotes the index alone
    text, index = header.line.text, _column(rows, 0)
    from_r = header.filled == [f"V{i + 1}" for i in range(header.end)]
    from_pandas = text.startswith(" ") and index[0] == "0"
    return (from_r or from_pandas or "\t" in text.strip()) and series.counts(index)


def _right_edge(header: Row, rows: Sequence[Row], end: int, index: bool) -> int:
    """Where the table ends. A named column belongs to it even if it is empty."""
    if end < header.end <= len(rows[0].cells):
        return header.end
    short = header.end == end - 1
    # Between spaces a name may be several words, so their number proves little.
    spaced = not _DELIMITER.search(header.line.text)
    counted = header.end < end and series.counts_from(0, _column(rows, 0))
    if end in (1, header.end) or (index and short) or (spaced and not counted):
        return end
    choices = [("index=yes", "if the first column is an index")] * short
    raise UnclearError(
        f"line {header.line.number}: the header has {header.end} cells, but line "
        f"{rows[0].line.number} has {end}",
        *choices,
        ("header=yes,index=no" if short else "header=yes", "to skip only the header"),
    )
