"""Reads CSV, TSV and whitespace tables, by the five rules of docs/files.md.

1. The rows of numbers show the dialect (`dialect`).
2. Text around the numbers is skipped (`lines`, `layout`).
3. The numbering of pandas and R is skipped (`layout`).
4. What could be either data or labels is asked about (`ambiguities`).
5. Every other cell must be a number (`numbers`, `bad_cells`).

Rules 1 to 4 look at a sample of the first lines, and every later line must agree with them.
"""

from itertools import islice
from pathlib import Path

from sc3._errors import InputError
from sc3._files import dialect, patterns
from sc3._files.ambiguities import find_ambiguities
from sc3._files.cells import comma_number, join_label, split_label
from sc3._files.hints import Hints, spans
from sc3._files.layout import Layout, column, find_layout, has_number
from sc3._files.lines import DECLARATION, Line, Lines, batches
from sc3._files.loaded import Ambiguity, Loaded
from sc3._files.numbers import Collector

_BATCH_CHARACTERS = 1 << 20


def read_table(path: Path, hints: Hints, modulus: int | None, *, expect_commas: bool) -> Loaded:
    """`expect_commas` says that the user's other file has decimal commas."""
    lines = Lines(path, hints)
    layout, ambiguities = _split_lines(lines, expect_commas)
    decimal = hints.decimal or dialect.find_decimal(lines, layout)
    collector = Collector(layout, decimal, hints, modulus)
    for batch in batches(layout.body(lines), _BATCH_CHARACTERS):
        collector.add(batch)
    ambiguities += find_ambiguities(layout, lines.comments, batch[-1], decimal, hints)
    notes = [*layout.notes(), *lines.notes(), *collector.notes]
    if decimal == "," and not hints.decimal:
        notes.append("read commas as decimal marks")
    return Loaded(collector.array(), notes, ambiguities, table=True, decimal_commas=decimal == ",")


def _split_lines(lines: Lines, expect_commas: bool) -> tuple[Layout, list[Ambiguity]]:
    """Find the delimiter, and allow for a space inside a label or a comma inside a number."""
    hints, sample = lines.hints, lines.sample()
    declared = (match[1] for line in lines.comments if (match := DECLARATION.match(line.text)))
    given = hints.delimiter or next(declared, None)
    delimiter = given or dialect.find_delimiter(sample, hints)
    layout = find_layout(sample, delimiter, hints)
    if delimiter == " ":
        joined = find_layout([Line(n, join_label(text)) for n, text in sample], " ", hints)
        if joined and (not layout or _fits_better(joined, layout)):
            lines.rewrite, layout = join_label, joined
    elif layout and delimiter == "," and not given:
        one_column = dialect.is_one_column(layout, hints, expect_commas)
        if isinstance(one_column, Ambiguity):
            return layout, [one_column]
        if one_column:
            if any(row.text != comma_number(row.text) for row in layout.rows):
                lines.rewrite = split_label
            layout = find_layout(lines.sample(), dialect.ONE_COLUMN, hints)
    if not layout:
        raise _no_numbers(lines, sample)
    return layout, []


def _fits_better(joined: Layout, split: Layout) -> bool:
    """Whether the rows are more even if the words before their numbers are one label."""
    gained = sum(map(has_number, joined.rows)) - sum(map(has_number, split.rows))
    if not joined.labelled or gained < 0:
        return False
    if any(row.end != split.end for row in split.rows):
        return True
    # Then it can only turn a title into a row, which a header or a series such as r1, r2 rules out.
    series = len(split.rows) > 1 and patterns.are_alike(column(split.rows, 0))
    if gained and (series or (split.header and not has_number(split.header))):
        return False
    rows = [joined.header, *joined.rows] if joined.header else joined.rows
    even = all(row.end == joined.end for row in filter(has_number, rows))
    return split.start == 1 and even


def _no_numbers(lines: Lines, sample: list[Line]) -> InputError:
    choices = []
    if marked := [line.number for line in lines.comments if _ends_in_a_digit(line)]:
        keep = spans("keep-line", marked)
        choices.append((f"{keep},index=yes", "if # or % begins a label"))
    later = islice(lines, len(sample) if lines.hints.header else 1, None)
    if first := next(filter(_ends_in_a_digit, later), None):
        choices.append((f"skip-line=1-{first.number - 1}", "if they begin after that line"))
    where = f" up to line {sample[-1].number}" if sample else ""
    return lines.hints.refusal(f"no numbers that form a row are found{where}", *choices)


def _ends_in_a_digit(line: Line) -> bool:
    return line.text.rstrip('" \t,;|')[-1:].isdigit()
