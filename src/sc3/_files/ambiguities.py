"""Rule 4: what could be either data or labels is asked about.

The functions follow that rule's list in docs/files.md.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from sc3._files import patterns
from sc3._files.cells import DATE, is_boolean, is_label, is_number, join_label, quote, spell
from sc3._files.hints import Hints, among, spans
from sc3._files.layout import Layout, column
from sc3._files.lines import Line, Row
from sc3._files.loaded import Ambiguity

_TOTAL = re.compile(r"(?:grand\s)?totals?\b.*|(?:sum|all):?", re.IGNORECASE)
_NUMBERED = re.compile(r"(?: +#\d+){2,}\s*")  # headings that pass for a comment
_FEW, _MANY = 3, 10  # a strong pattern is seldom chance in a few numbers, a weak one in many


def find_ambiguities(
    layout: Layout, comments: Sequence[Line], last: Line, decimal: str, hints: Hints
) -> Iterator[Ambiguity]:
    if layout.delimiter == " " and layout.labelled:
        comments = [Line(number, join_label(text)) for number, text in comments]
    marked = [Row(line, layout.delimiter) for line in comments]
    yield from _first_row(layout, marked, decimal, hints)
    yield from _first_column(layout, marked, decimal, hints)
    yield from _comments(layout, marked)
    yield from _last_row(layout, Row(last, layout.delimiter), hints)
    yield from _header(layout, hints)


def _first_row(
    layout: Layout, comments: Sequence[Row], decimal: str, hints: Hints
) -> Iterator[Ambiguity]:
    header, row = layout.header, layout.rows[0]
    if len(layout.rows) == 1 or among(row.number, hints.keep_line):
        return
    if header:
        asked = _could_be_a_second_header(layout, header)
        choices = [(f"skip-line={row.number}", "to skip it"), (f"keep-line={row.number}", "if not")]
    else:
        asked = hints.header is None
        choices = [*layout.header_choices(hints), ("header=no", "if it is data")]
    if (header and _alone_has_no_label(layout, row)) or (
        asked and _could_be_headings(layout, _has_a_corner(layout, comments), decimal)
    ):
        problem = f"line {row.number}: {quote(row.text)} could be data or a header"
        skip = f"line {row.number} (header)" if len(choices) == 2 else ""
        yield Ambiguity("rows", problem, choices, skip)


def _alone_has_no_label(layout: Layout, row: Row) -> bool:
    others = column([other for other in layout.rows if other.number != row.number], layout.margin)
    return layout.labelled and not row.cells[layout.margin] and all(others)


def _could_be_a_second_header(layout: Layout, header: Row) -> bool:
    """Whether the header repeats names, as in a,a,b,b, or has years below it."""
    cells = layout.numbers(layout.rows[0])
    named = patterns.names_an_index(layout.rows[0].cells[layout.margin])
    years = len(cells) > 1 and patterns.are_years(cells) and (named or patterns.count_up(cells))
    return layout.above[-1] is header and (years or not patterns.are_distinct(header.filled))


def _has_a_corner(layout: Layout, comments: Sequence[Row]) -> bool:
    """Whether the first row begins with a word that may be the name of the labels below it."""
    label, second = column(layout.rows[:2], layout.margin)
    if DATE.fullmatch(label) or patterns.are_alike([label, second]):
        return False
    # The columns may already have names, in a comment or in a line that lacks the margin.
    above = (row for row in comments if row.number < layout.rows[0].number)
    named = [row for row in above if row.end == layout.end > 2 and row.cells[0].strip("#%")]
    if layout.margin and layout.delimiter != " ":
        named += [row for row in layout.above if row.end >= max(2, len(layout.columns))]
    if any(not is_number(row.filled[-1]) for row in named):
        return False
    return layout.labelled or is_label(label)


def _could_be_headings(layout: Layout, corner: bool, decimal: str) -> bool:
    names, *below = map(layout.numbers, layout.rows)
    if is_boolean(names[0]) and not any(is_boolean(row[0]) for row in below):
        return True
    years = len(names) > 1 and patterns.are_years(names)
    if years and (patterns.count_up(names) or not patterns.are_years(below[0])):
        return True
    if not layout.header and not patterns.are_distinct(names):
        return False
    quoted = [row.text.endswith('"') for row in layout.rows]
    return (
        patterns.count_up(layout.rows[0].cells[layout.start : layout.end], 0)
        or (patterns.are_whole(names) and patterns.are_floats(below))
        or (patterns.are_whole(names) and quoted[0] and not any(quoted[1:]))
        or (corner and _is_unlike_labelled_rows(layout))
        or (not years and _is_a_scale(names, below, corner, decimal))
    )


def _is_unlike_labelled_rows(layout: Layout) -> bool:
    """Whether the first row is whole or much shorter numbers, or its label is the odd one out."""
    names, *below = map(layout.numbers, layout.rows)
    label, *labels = column(layout.rows, layout.margin)
    return (
        patterns.are_whole(names)
        or 2 * max(map(len, names)) < min(len(cell) for row in below for cell in row)
        or (len(labels) > 1 and patterns.are_alike(labels))
        or (len(names) == 1 and "\u00a0" in label)  # `Version no 1.5` may be a title
    )


def _is_a_scale(names: list[str], below: list[list[str]], corner: bool, decimal: str) -> bool:
    """Whether the first row is in order, as wavelengths are, and unlikely to be so by chance."""
    if not patterns.are_in_order(first := _values(names, decimal)):
        return False
    rest = [_values(row, decimal) for row in below]
    low, high = min(map(min, rest)), max(map(max, rest))
    gap = max(min(first) - high, low - max(first))
    if corner and len(first) > 1:
        return gap > 0 or len(first) >= _FEW
    if len(rest) < _FEW or not (corner or len(first) >= _FEW):
        return False
    return gap > high - low or (len(first) >= _MANY and not any(map(patterns.are_in_order, rest)))


def _first_column(
    layout: Layout, comments: Sequence[Row], decimal: str, hints: Hints
) -> Iterator[Ambiguity]:
    if hints.index is not None or len(layout.columns) == 1:
        return
    header, (at, following, *_) = layout.header, layout.columns
    names = header.cells[at : layout.end] if header and header.end == layout.end else []
    unnamed, leftmost = _unnamed_columns(layout, comments), at == layout.margin
    patterned = leftmost and _could_be_an_index(layout, names, decimal)
    if patterned or at < unnamed or _holds_keys(layout, at):
        skip = "header=yes,index=yes" if names and is_number(names[-1]) else "index=yes"
        if not leftmost or at + 1 < unnamed or _holds_keys(layout, following):
            skip = f"skip-column={at + 1}"  # which leaves the next column open to question
        keep = "index=yes" if layout.labelled else "index=no"
        cells = quote(", ".join(column(layout.rows[:3], at)))
        problem = f"line {layout.rows[0].number}: column {at + 1} ({cells}) may be data or an index"
        choices = [(skip, "to skip it"), (keep, "to keep it")]
        yield Ambiguity("columns", problem, choices, f"column {at + 1} (index)")


def _holds_keys(layout: Layout, at: int) -> bool:
    """Whether a column could be a level of an index, even with another level on its left."""
    header, keys = layout.header, column(layout.rows, at)
    if not header or header.end < layout.end or at == layout.columns[-1]:
        return False
    name, *others = header.cells[at : layout.end]
    corner = header.end == layout.end and not is_number(name) and all(map(is_number, others))
    if corner or patterns.names_an_index(name):
        return True
    years = patterns.are_years(keys) and not patterns.are_years(column(layout.rows, at + 1))
    apart = len(keys) > 1 and not patterns.are_alike([name, *others])
    return apart and (years or patterns.are_codes(keys))


def _unnamed_columns(layout: Layout, comments: Sequence[Row]) -> int:
    """How many columns on the left have no name above them."""
    row, keys = layout.rows[0], column(layout.rows, layout.margin)
    numbered = [line for line in comments if _NUMBERED.fullmatch(line.text)]
    for line in (*numbered, *layout.above):
        if layout.delimiter != " ":
            if line is layout.header and line.end == layout.end - 1:
                return layout.margin + 1
            if line is layout.above[-1] and not layout.header and line.end == layout.end:
                return line.start
        elif len(line.text) == len(row.text) and "  " in line.text[:2] + row.text:  # lined up
            if line.text[-1] != " ":
                indent = len(line.text) - len(line.text.lstrip(" "))
                return len(re.findall(r"[^ ]+ ", row.text[:indent]))
            return 1 if patterns.are_distinct(keys) else layout.end  # only the index has a name
        elif line in (layout.header, *numbered) and line.end == layout.end - 1:  # or a title
            from_r = len(layout.above) == 1 and ":" not in line.text and patterns.are_whole(keys)
            return int(line.text[0] == " " or (from_r and patterns.are_distinct(keys)))
    return 0


def _could_be_an_index(layout: Layout, names: Sequence[str], decimal: str) -> bool:
    keys, second = (column(layout.rows, i) for i in layout.columns[:2])
    apart = bool(names) and not patterns.are_alike(names)  # as id,x,y are, and x1,x2,x3 are not
    # A line with one name too few may be a title, or a header with no cell over the index.
    short = bool(layout.above) and layout.above[-1].end == layout.end - 1
    if patterns.count_up(keys, 0, 1):
        return len(keys) >= (2 if short else _FEW if apart or keys[0] == "0" else _MANY)
    if patterns.are_years(keys) and not patterns.are_years(second):
        return len(keys) >= (2 if apart else _FEW)
    if not apart or len(keys) < 2 or not patterns.are_distinct(keys):
        return False
    values, whole = _values(keys, decimal), patterns.are_whole(keys)
    steps = sorted(b - a for a, b in pairwise(values))
    rounding = 0.2 if len(keys) >= _MANY else 1e-6  # of a step
    steady = len(keys) > _FEW and steps[-1] - steps[0] < rounding * abs(steps[0])
    in_order = len(keys) >= _MANY and patterns.are_in_order(values)
    return steady or (whole and (in_order or (len(names) > 2 and patterns.are_alike(names[1:]))))


def _comments(layout: Layout, comments: Sequence[Row]) -> Iterator[Ambiguity]:
    numbers, labels = layout.end - layout.start, max(1, layout.start - layout.margin)
    top = layout.header.number if layout.header else 0 if layout.labelled else layout.rows[0].number
    rows = [
        row
        for row in comments
        if row.number > top
        and row.end - row.start - numbers in (1, labels)
        and (layout.labelled or row.filled[0].strip("#%"))
        and all(is_number(cell or "0") for cell in row.cells[row.end - numbers :])
    ]
    if lines := [row.number for row in rows]:
        keep, skip = f"{spans('keep-line', lines)},index=yes", spans("skip-line", lines)
        problem = f"line {lines[0]}: {quote(rows[0].text)} could be a row or a comment"
        yield Ambiguity("rows", problem, [(keep, "for data"), (skip, "for comments")])


def _last_row(layout: Layout, row: Row, hints: Hints) -> Iterator[Ambiguity]:
    total = any(map(_TOTAL.fullmatch, row.cells[layout.margin : layout.start]))
    if (total or _alone_has_no_label(layout, row)) and not among(row.number, hints.keep_line):
        problem = f"line {row.number}: {quote(row.text)} could be data or a total"
        skip = f"skip-line={row.number}"
        choices = [(skip, "to skip it"), (f"keep-line={row.number}", "to keep it")]
        if layout.header and _TOTAL.fullmatch(layout.header.filled[-1]):
            choices.insert(1, (f"{skip},skip-column={layout.end}", "to skip the last column too"))
        yield Ambiguity("rows", problem, choices)


def _header(layout: Layout, hints: Hints) -> Iterator[Ambiguity]:
    if not (header := layout.header):
        return
    last, skip = layout.above[-1], [("header=yes", "to skip it")]
    if hints.header:
        numeric = all(map(is_number, last.filled)) and not patterns.count_up(last.filled)
        if numeric and len(layout.above) > 1:
            title = layout.above[-2].number
            choices = [(f"skip-line=1-{title}", "if it is this"), ("header=no", "if it is that")]
            problem = f"line {last.number}: the header is this line or line {title}"
            yield Ambiguity("rows", problem, choices)
    elif layout.end == 1:
        if re.search(r"[\W\d]\d+$", last.cells[0]):
            problem = f"line {last.number}: {quote(last.text)} may be a header or a damaged number"
            yield Ambiguity("rows", problem, skip)
    elif layout.delimiter != " " and layout.end - header.end not in (0, 1):
        problem = f"line {header.number}: the header has {header.end} cells, and a row {layout.end}"
        yield Ambiguity("columns", problem, skip)


def _values(cells: Sequence[str], decimal: str) -> list[float]:
    return [complex(spell(cell, decimal) or 0).real for cell in cells]
