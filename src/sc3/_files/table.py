"""Reads CSV, TSV and whitespace tables, by the five rules of docs/files.md.

1. The rows of numbers show the dialect (`dialect`).
2. Text around the numbers is skipped (`lines`, `layout`).
3. The numbering of pandas and R is skipped (`layout`).
4. What could be either data or labels is asked about (`doubts`).
5. Every other cell must be a number (`numbers`, `faults`).

Rules 1 to 4 look at a sample of the first lines, and every later line must agree with them.
"""

from itertools import islice
from pathlib import Path

from sc3._files import dialect
from sc3._files.doubts import find_doubts
from sc3._files.hints import Hints, spans
from sc3._files.layout import Layout, find_layout
from sc3._files.lines import DECLARATION, Line, Lines, batches
from sc3._files.loaded import Doubt, Loaded
from sc3._files.numbers import Collector

_SAMPLE_CHARACTERS = 1 << 16
_SAMPLE_LINES = 20
_BATCH_CHARACTERS = 1 << 20


def read_table(path: Path, hints: Hints, modulus: int | None, *, expect_commas: bool) -> Loaded:
    """`expect_commas` says that the user's other file has decimal commas."""
    lines = Lines(path, hints)
    sample = next(batches(lines, _SAMPLE_CHARACTERS, _SAMPLE_LINES), [])
    declared = (match[1] for line in lines.comments if (match := DECLARATION.match(line.text)))
    given = hints.delimiter or next(declared, None)
    layout = _layout(sample, given or dialect.find_delimiter(sample, hints), lines)
    doubts = []
    if layout.delimiter == "," and not (given or hints.decimal):
        one_column = dialect.is_one_column(layout, expect_commas)
        if isinstance(one_column, Doubt):
            doubts.append(one_column)
        elif one_column:
            layout = _layout(sample, dialect.ONE_COLUMN, lines)
    decimal = hints.decimal or dialect.find_decimal(lines, layout)
    collector = Collector(layout, decimal, hints, modulus)
    for batch in batches(layout.body(lines), _BATCH_CHARACTERS):
        collector.add(batch)
    doubts += find_doubts(layout, lines.comments, batch[-1], decimal, hints)
    notes = [*layout.notes(), *lines.notes(), *collector.notes]
    if decimal == "," and not hints.decimal:
        notes.append("read commas as decimal marks")
    return Loaded(collector.array(), notes, doubts, table=True, decimal_commas=decimal == ",")


def _layout(sample: list[Line], delimiter: str, lines: Lines) -> Layout:
    if layout := find_layout(sample, delimiter, lines.hints):
        return layout
    choices = []
    if marked := [line.number for line in lines.comments if _ends_in_a_digit(line)]:
        keep = spans("keep-line", marked)
        choices.append((f"{keep},index=yes", "if # or % begins a label"))
    if later := next(filter(_ends_in_a_digit, islice(lines, len(sample), None)), None):
        choices.append((f"skip-line=1-{later.number - 1}", "if they begin after that line"))
    where = f" up to line {sample[-1].number}" if sample else ""
    raise lines.hints.refusal(f"no numbers that form a row are found{where}", *choices)


def _ends_in_a_digit(line: Line) -> bool:
    return line.text.rstrip('" \t,;|')[-1:].isdigit()
