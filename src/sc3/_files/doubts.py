"""Spots what reads cleanly as numbers or as a comment, yet may be something else."""

import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from sc3._files import series
from sc3._files.cells import is_number, is_word, quote, spell
from sc3._files.hints import Hints, spans
from sc3._files.layout import Layout, Row, header_choices
from sc3._files.lines import Line, split
from sc3._files.loaded import Doubt

_ENDS_IN_A_NUMBER = re.compile(r"[\W\d]\d+$")
_TOTAL = re.compile(r"(?:grand )?totals?:?|sum:?", re.IGNORECASE)
_FEW, _MANY = 3, 10  # a strong pattern is seldom chance in a few numbers, a weak one in many


def find_doubts(
    layout: Layout, comments: Sequence[Line], last: Line, delimiter: str, decimal: str, hints: Hints
) -> Iterator[Doubt]:
    marked = [Row(c, split(c, delimiter)) for c in comments if layout.start]
    marked = [row for row in marked if row.end == layout.end]
    rows = [row for row in marked if all(is_number(row.cells[i] or "0") for i in layout.columns)]
    if hints.header is None:
        named = any(row.line < layout.rows[0].line and row not in rows for row in marked)
        yield from () if named else _header(layout, decimal, hints)
    if hints.index is None:
        yield from _index(layout, decimal)
        yield from _total(layout, Row(last, split(last, delimiter))) if layout.index else ()
    if rows := [row for row in rows if not layout.header or row.line > layout.header.line]:
        numbers = [row.line.number for row in rows]
        yield Doubt(
            "rows",
            f"line {numbers[0]}: {quote(rows[0].line.text)} could be a row or a comment",
            [
                (f"{spans('keep-line', numbers)},index=yes", "for data"),
                (spans("skip-line", numbers), "for comments"),
            ],
        )


def _values(cells: Sequence[str], decimal: str) -> list[float]:
    return [float(spell(cell, decimal) or 0) for cell in cells]


def _header(layout: Layout, decimal: str, hints: Hints) -> Iterator[Doubt]:
    header, line = layout.header, layout.rows[0].line
    if header and layout.end == 1 and _ENDS_IN_A_NUMBER.search(header.cells[0]):
        # Over a single column, no other cell shows that a line like "about 1.5" is a row.
        problem = f"{quote(header.line.text)} could be a header or a damaged number"
        yield Doubt("rows", f"line {header.line.number}: {problem}", [("header=yes", "to skip it")])
    # A last line of names that repeat, such as a,a,b,b, may have a second level below it.
    if header and (layout.above[-1] is not header or series.are_distinct(header.filled)):
        return
    top = [row.cells[layout.start : layout.end] for row in layout.rows[:3]]
    if len(top) == 3 and not header and _are_two_levels(top[0], top[1]):
        second = layout.rows[1].line.number
        choices = [(f"skip-line=1-{second}", "to skip both"), ("header=no", "if they are data")]
        problem = f"lines {line.number} and {second} could be data or a header of two levels"
        yield Doubt("rows", problem, choices)
    elif len(top) > 1 and _could_be_headings(layout, decimal):
        if header:
            choices = [(f"skip-line={line.number}", "to skip it"), ("header=yes", "to keep it")]
        else:
            skipping = header_choices(layout.above, layout.rows, layout.margin, hints)
            choices = [*skipping, ("header=no", "if it is data")]
        problem = f"line {line.number}: {quote(line.text)} could be data or a header"
        yield Doubt("rows", problem, choices, skip=f"line {line.number} (header)")


def _are_two_levels(upper: Sequence[str], lower: Sequence[str]) -> bool:
    repeated_years = series.are_years(upper) and not series.are_distinct(upper)
    return repeated_years and series.are_distinct(list(zip(upper, lower, strict=True)))


def _could_be_headings(layout: Layout, decimal: str) -> bool:
    names, *below = ([row.cells[i] for i in layout.columns] for row in layout.rows)
    upper = layout.header.cells[layout.start :] if layout.header else []
    if not series.are_distinct(list(zip_longest(upper, names))):
        return False
    if series.counts_from(0, names):
        return True
    values, whole = _values(names, decimal), series.are_whole(names)
    ordered = series.in_order(values)
    # Beside labels, any numbers could be headings, unless their label is like the others.
    if layout.index and not series.are_alike(layout.column(layout.margin)):
        short = all(len(name) < 9 for name in names)
        if (whole and min(values) >= 0) or (ordered and (short or len(names) > _FEW)):
            return True
    if whole and series.are_floats(below):
        return True
    if len(names) > 1 and series.are_years(names):
        return not series.are_years(below[0]) or series.counts_from(int(names[0]), names)
    if not ordered or len(names) < _FEW or len(below) < _FEW:
        return False
    rest = [_values(row, decimal) for row in below]
    low, high = min(map(min, rest)), max(map(max, rest))
    far = max(min(values) - high, low - max(values)) > high - low
    return far or (len(names) >= _MANY and not any(map(series.in_order, rest)))


def _index(layout: Layout, decimal: str) -> Iterator[Doubt]:
    position = layout.start
    if len(layout.columns) < 2 or position not in layout.columns:
        return
    header, column = layout.header, layout.column(position)
    names = header.cells[position : layout.end] if header and header.end == layout.end else []
    # A line above with one name too few may be a title, or a header with no cell over the index.
    short = bool(layout.above) and layout.above[-1].end == layout.end - 1
    enough = 2 if short else _FEW if column[0] == "0" else _MANY
    unnamed = _cells_with_no_name(layout)
    if names and (series.is_key(names[0]) or names[0].lower() in ("year", "date")):
        sign = f"is named {quote(names[0])}"
    elif unnamed > position:
        sign = "has no name above it"
    elif layout.index:
        return
    elif (len(column) >= enough and series.counts(column)) or (
        _stands_apart(names, column, layout.column(position + 1), decimal)
    ):
        sign = f"{'counts' if series.counts(column) else 'holds'} {', '.join(column[:3])}, ..."
    else:
        return
    skip, keep = layout.index_hint, "index=no"
    unwanted = range(position + 1, max(position + 1, unnamed) + 1)
    if layout.index or len(unwanted) > 1:
        skip = f"{spans('skip-column', unwanted)},index=yes"
        keep = "index=yes" if layout.index else keep
    yield Doubt(
        "columns",
        f"line {layout.rows[0].line.number}: the first column {sign} and could be data or an index",
        [(skip, "to skip it"), (keep, "to keep it")],
        skip=f"column {position + 1} (index)",
    )


def _cells_with_no_name(layout: Layout) -> int:
    """In a table that is aligned as pandas prints it, the cells to the left of the first name."""
    text = layout.rows[0].line.text
    aligned = (row.line.text for row in layout.above if len(row.line.text) == len(text))
    indent = len(text) - len(next(aligned, text).lstrip(" "))
    cells = text[:indent].rpartition(" ")[0].split()
    return len(cells) if cells == layout.rows[0].cells[: len(cells)] else 0


def _stands_apart(
    names: Sequence[str], column: Sequence[str], second: Sequence[str], decimal: str
) -> bool:
    """Whether the first column differs from the others as an index would."""
    if not names:
        return len(column) >= _FEW and series.are_years(column) and not series.are_years(second)
    if is_word(names[0]) and all(map(is_number, names[1:])):
        return True
    if series.are_alike(names) or len(column) < 2 or not series.are_distinct(column):
        return False
    whole = series.are_whole(column)
    if series.are_years(column) or (whole and len(names) > 2 and series.are_alike(names[1:])):
        return True
    values = _values(column, decimal)
    if len(column) < _FEW or not series.in_order(values):
        return False
    steps = series.in_equal_steps(values) and not series.in_equal_steps(_values(second, decimal))
    return steps or (whole and (len(column) >= _MANY or not series.are_whole(second)))


def _total(layout: Layout, last: Row) -> Iterator[Doubt]:
    number, label = last.line.number, last.cells[layout.margin]
    if _TOTAL.fullmatch(label):
        yield Doubt(
            "rows",
            f"line {number}: row {quote(label)} could be data or a total",
            [(f"skip-line={number}", "to skip it"), ("index=yes", "to keep it")],
        )
