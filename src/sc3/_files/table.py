"""Reads CSV, TSV and whitespace tables, as people and spreadsheets save them.

The first lines show the delimiter and the layout. Every later line must then agree with them.
"""

from collections.abc import Iterator
from pathlib import Path

from sc3._errors import InputError
from sc3._files.dialect import find_decimal, find_delimiter, is_one_column
from sc3._files.doubts import find_doubts
from sc3._files.hints import Choice, Hints, UnclearError, spans
from sc3._files.layout import Layout, find_layout
from sc3._files.lines import Line, Lines, batches
from sc3._files.loaded import Doubt, Loaded
from sc3._files.numbers import Collector

_SAMPLE_CHARACTERS = 1 << 16
_SAMPLE_LINES = 20
_BATCH_CHARACTERS = 1 << 20
_MOST_TRIALS = 25
_TRIAL_BYTES = 1 << 20  # the most that is read again to try one hint


def read_table(path: Path, hints: Hints, modulus: int | None, *, expect_commas: bool) -> Loaded:
    """`expect_commas` says that the user's other file has decimal commas."""
    try:
        return _read(path, hints, modulus, expect_commas)
    except UnclearError as error:
        tried = (_try(c, str(error), path, hints, modulus, expect_commas) for c in error.choices)
        raise InputError(hints.offer(str(error), list(filter(None, tried)))) from error


def _try(
    choice: Choice, problem: str, path: Path, hints: Hints, modulus: int | None, commas: bool
) -> Choice | None:
    """The choice, widened to every line or column with a fault, or None if it does not help."""
    hint, when = choice
    key = hint.partition("=")[0]
    numbers: list[int] = []
    for _ in range(min(_MOST_TRIALS, _TRIAL_BYTES // path.stat().st_size)):
        try:
            _read(path, hints.plus(hint), modulus, commas)
        except UnclearError as error:
            if str(error) == problem:
                return None
            more = [other for other, _ in error.choices if other.startswith(f"{key}=")]
            if not more or not key.startswith("skip-") or "," in choice[0] + more[0]:
                return hint, when  # the table has a second problem, with hints of its own
            numbers = [*(numbers or [_number(hint)]), _number(more[0])]
            hint, when = spans(key, numbers), f"to leave out the {key[5:]}s with such faults"
        except InputError:
            return None
        else:
            return hint, when
    return None if len(numbers) > _MOST_TRIALS else (hint, when)


def _number(hint: str) -> int:
    return int(hint.replace("=", "-").rpartition("-")[2])


def _read(path: Path, hints: Hints, modulus: int | None, expect_commas: bool) -> Loaded:
    lines = Lines(path, hints)
    sample = next(batches(lines, _SAMPLE_CHARACTERS, _SAMPLE_LINES), [])
    delimiter = hints.delimiter or lines.declared or find_delimiter(sample, hints)
    layout = _layout(sample, delimiter, lines)
    doubts = []
    if delimiter == "," and not (lines.declared or hints.delimiter or hints.decimal):
        one_column = is_one_column(layout, expect_commas)
        if isinstance(one_column, Doubt):
            doubts.append(one_column)
        elif one_column:
            delimiter = "\t"  # one that the table lacks
            layout = _layout(sample, delimiter, lines)
    first = last = layout.rows[0].line

    def rows() -> Iterator[Line]:
        return (line for line in lines if line.number >= first.number)

    decimal = hints.decimal or find_decimal(rows, delimiter, layout.start)
    collector = Collector(layout, delimiter, decimal, hints, modulus)
    for batch in batches(rows(), _BATCH_CHARACTERS):
        collector.add(batch)
        last = batch[-1]
    doubts += find_doubts(layout, lines.comments, last, delimiter, decimal, hints)
    notes = [*layout.notes(), *lines.notes(), *collector.notes.values()]
    if decimal == "," and not hints.decimal:
        notes.append("read commas as decimal marks")
    return Loaded(collector.array(), notes, doubts, table=True, decimal_commas=decimal == ",")


def _layout(sample: list[Line], delimiter: str, lines: Lines) -> Layout:
    if layout := find_layout(sample, delimiter, lines.hints):
        return layout
    problem = "it holds no numbers"
    if sample:
        problem = f"no numbers that form a row are found up to line {sample[-1].number}"
    choices = [(f"skip-line=1-{line.number}", "if they begin later") for line in sample[-1:]]
    if marked := [line.number for line in lines.comments if line.text.rstrip('"')[-1].isdigit()]:
        choices.append((f"{spans('keep-line', marked)},index=yes", "if # or % begins a label"))
    if not choices or (not marked and sum(1 for _ in lines) == len(sample)):
        raise InputError(problem)
    raise UnclearError(problem, *choices)
