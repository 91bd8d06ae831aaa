"""Rules 2 and 3: text around the numbers is skipped, and so is the numbering of pandas and R."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import dropwhile, takewhile

from sc3._files import patterns
from sc3._files.cells import is_boolean, is_label, is_number, quote
from sc3._files.hints import Choice, Hints, among, spans
from sc3._files.lines import Line, Row

_UNDERLINE = re.compile(r"[|+: ]*[-=_]{3}[-=_|+: ]*")
_UNNAMED = re.compile(r"|Unnamed: 0(?:\.\d+)?")  # pandas names an old index as it reads it back


@dataclass(frozen=True, slots=True)
class Layout:
    """A row is empty up to `margin`, an index up to `start`, numbers up to `end`, then empty."""

    delimiter: str
    above: list[Row]
    """The titles and the header."""
    header: Row | None
    rows: list[Row]
    """The first rows of numbers. There is at least one."""
    margin: int
    start: int
    end: int
    columns: list[int]
    """The positions from `start` to `end` that no hint leaves out."""

    @property
    def labelled(self) -> bool:
        return self.start > self.margin

    def numbers(self, row: Row) -> list[str]:
        return [row.cells[i] if i < len(row.cells) else "" for i in self.columns]

    def body(self, lines: Iterable[Line]) -> Iterator[Line]:
        first = self.rows[0].number
        return dropwhile(lambda line: line.number < first, lines)

    def header_choices(self, hints: Hints) -> list[Choice]:
        """The hints that make the first row a header, and that settle what is under its corner."""
        titles = spans("skip-line", (row.number for row in self.above))
        hint = f"{titles},header=yes".lstrip(",")
        corner = column(self.rows, self.margin)[0]
        named = len(self.columns) > 1 and (is_boolean(corner) or not is_number(corner))
        if not named or hints.index is not None or self.labelled:
            return [(hint, "if the line is a header")]
        return [
            (f"{hint},index=yes", "for a header and an index"),
            (f"{hint},index=no", "for a header alone"),
        ]

    def notes(self) -> Iterator[str]:
        for row in self.above:
            kind = "header" if row is self.header else "title"
            yield f"skipped line {row.number} ({kind}): {quote(row.text)}"
        for at in range(self.margin, self.start):
            yield f"skipped column {at + 1} (index), from {quote(self.rows[0].cells[at])}"


def column(rows: Sequence[Row], position: int) -> list[str]:
    return [row.cells[position] if position < len(row.cells) else "" for row in rows]


def find_layout(sample: Sequence[Line], delimiter: str, hints: Hints) -> Layout | None:
    """None if that leaves no number."""
    table = [Row(line, delimiter) for line in sample]
    numeric = [row for row in table if has_number(row)]
    if not numeric:
        return None
    margin = 0 if hints.empty else min(row.start for row in numeric)
    above, header = _text_above(table, numeric[len(numeric) // 2 :], margin, hints)
    rows = table[len(above) :]
    if rows and not header and (hints.header or _is_numbered_header(rows, margin, hints)):
        above.append(header := rows.pop(0))
    if not rows:
        return None

    margin = min(margin, rows[0].start, header.start if header else margin)
    ends = Counter(len(row.cells) if hints.empty else row.end for row in reversed(rows))
    end = max(e for e in ends if e <= len(rows[0].cells) or e == ends.most_common(1)[0][0])
    if header and hints.header is None and end < header.end <= len(rows[0].cells):
        end = header.end  # a named column belongs to the table even if it is empty
    # One row alone cannot tell a label from a damaged number, or `ann 1,5` from `ann 1`,5.
    introduced = bool(header) or (bool(above) and not re.search(r"\d,\d", rows[0].text))
    whole = [row for row in rows if row.end >= end] or rows  # so not footnotes
    index = min(_label_columns(whole, margin), end if len(rows) > 1 else introduced)
    index = max(index, _numbered_columns(header, rows, margin, end) if header else 0)
    start = margin + (index if hints.index is None else max(index, 1) * hints.index)
    columns = [i for i in range(start, end) if not among(i + 1, hints.skip_column)]
    return Layout(delimiter, above, header, rows, margin, start, end, columns) if columns else None


# Rule 2: text


def _text_above(
    table: Sequence[Row], typical: Sequence[Row], margin: int, hints: Hints
) -> tuple[list[Row], Row | None]:
    """The lines of text above `typical` rows, and the one of them that names the columns."""
    width = max(len(row.filled) for row in typical)
    labels = _label_columns(typical, margin) if hints.index is None else int(hints.index)
    above = list(takewhile(lambda row: not has_number(row) or _is_title(row, width, labels), table))
    below = table[len(above) :] or typical
    named = [row for row in above if _names_columns(row, below, width, margin + labels)]

    def may_be_data(row: Row) -> bool:
        """Such a line stays in the table, where its bad cells are reported."""
        if row in named:  # under another header, a label and a word are a row with a bad cell
            second = labels and width == 2 and row.start == margin and row is not named[0]
            return bool(second) or (hints.header is False and len(row.filled) >= width)
        if _UNDERLINE.fullmatch(row.text):
            return width == 1 or row is above[0]
        gaps = len(row.cells) > 1 and row.start >= margin and not any(map(is_label, row.cells[1:]))
        return bool(labels and (named or gaps)) or not _is_title(row, width, labels)

    while above and may_be_data(above[-1]):
        above.pop()
    # Of lines that are equally wide, the later ones are units or a second level of names.
    named = [row for row in named if row in above and hints.header is not False]
    return above, next((row for row in named if row.end == named[-1].end), None)


def has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _is_title(row: Row, width: int, labels: int) -> bool:
    """Whether it is mostly words, and not as wide as the table."""
    cells = row.filled
    if labels and len(cells) > 2 and all(map(is_number, cells[-2:])):
        return False  # between spaces, a label such as New York makes its row wider
    words = sum(is_label(cell) or bool(re.search(r" [^\W\d_]{3}", cell)) for cell in cells)
    if len(cells) == width or words == 0 or words < sum(map(is_number, cells)):
        return False
    return not is_number(cells[0]) or not re.search(r"[,;\t|]", row.text)


def _names_columns(row: Row, below: Sequence[Row], width: int, start: int) -> bool:
    """Whether it is words with no number, over each column but those of an index."""
    if has_number(row) or not any(map(is_label, row.cells[start:])):
        return False
    flush_right = row.start + len(row.filled) == row.end == below[0].end
    enough = min(2, width - 1) if flush_right else max(width - 1, min(width, 2))
    return len(row.filled) >= enough or _lacks_a_corner(row, below)


def _label_columns(rows: Sequence[Row], margin: int) -> int:
    positions = range(margin, max(row.end for row in rows) - 1)
    return len(list(takewhile(lambda i: all(map(is_label, column(rows, i))), positions)))


# Rule 3: numbering


def _is_numbered_header(rows: Sequence[Row], margin: int, hints: Hints) -> bool:
    """Whether the first row is numbers that leave room for an index, or 0,1,2 above floats."""
    first, *below = rows
    if hints.header is False or hints.empty or not below:
        return False
    if patterns.count_up(first.cells, 0):
        cells = [row.cells for row in below]
        thousands = all(re.search(r"[.,]\d{3}$", cell) for row in cells for cell in row)
        floats = len(first.cells) > 1 and patterns.are_floats(cells) and not thousands
        return floats or (first.text[0] == " " and _lacks_a_corner(first, below))
    index = _numbered_columns(first, below, margin, below[0].end)
    names, keys = first.cells[margin + index : first.end], column(below, margin)
    if not index or not all(map(is_number, names)):
        return False
    return all(map(is_label, keys)) or (patterns.count_up(names, 0) and patterns.are_distinct(keys))


def _numbered_columns(header: Row, rows: Sequence[Row], margin: int, end: int) -> int:
    """How many columns after the margin the header leaves unnamed, or names as row numbers."""
    if header.end != end or end - margin < 2:
        return int(_lacks_a_corner(header, rows))
    names = header.cells[margin : end - 1]
    if unnamed := len(list(takewhile(_UNNAMED.fullmatch, names))):
        return unnamed
    counted = len(rows) > 1 and patterns.count_up(column(rows, margin), 0, 1)
    return int(counted and bool(patterns.KEY.fullmatch(names[0])))


def _lacks_a_corner(header: Row, rows: Sequence[Row]) -> bool:
    """Whether a line is one cell short because R or pandas wrote no cell over the index."""
    if header.end != max(row.end for row in rows) - 1:
        return False
    if all(row.text.startswith('"') and not row.text.endswith('"') for row in rows):
        return True  # R's write.table quotes the index alone
    from_r = header.filled == [f"V{i + 1}" for i in range(header.end)]
    from_pandas = header.text.startswith(" ") and rows[0].cells[0] == "0"
    marked = from_r or from_pandas or "\t" in header.text.strip()
    return marked and patterns.count_up(column(rows, 0), 0, 1)
