"""Reads CSV, TSV and whitespace tables, as people and spreadsheets save them.

The first lines show the delimiter and the layout. Every later line must then agree with them.
"""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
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
    read = partial(_read, path, modulus=modulus, expect_commas=expect_commas)
    try:
        return read(hints)
    except UnclearError as error:
        trials = range(min(_MOST_TRIALS, _TRIAL_BYTES // path.stat().st_size))
        tried = (_try(choice, str(error), read, hints, iter(trials)) for choice in error.choices)
        raise InputError(hints.offer(str(error), list(filter(None, tried)))) from error


def _try(
    choice: Choice,
    problem: str,
    read: Callable[[Hints], Loaded],
    hints: Hints,
    trials: Iterator[int],
) -> Choice | None:
    """The choice, widened to every line or column with a fault, or None if it leads nowhere."""
    hint, when = choice
    key = hint.partition("=")[0]
    numbers = [_number(hint)] if re.fullmatch(r"skip-\w+=\d+", hint) else []
    for _ in trials:
        try:
            read(hints.plus(hint))
        except UnclearError as error:
            if str(error) == problem:
                return None
            more = [other for other, _ in error.choices if re.fullmatch(rf"{key}=\d+", other)]
            if not (more and numbers):  # a second problem, which must have a hint of its own
                then = (_try(c, str(error), read, hints.plus(hint), trials) for c in error.choices)
                return (hint, when) if any(then) else None
            numbers.append(_number(more[0]))
            hint, when = spans(key, numbers), f"to leave out every {key[5:]} with a fault"
        except InputError:
            return None
        else:
            return hint, when
    return None if len(numbers) > _MOST_TRIALS else (hint, when)


def _number(hint: str) -> int:
    return int(hint.partition("=")[2])


def _read(path: Path, hints: Hints, modulus: int | None, expect_commas: bool) -> Loaded:
    lines = Lines(path, hints)
    sample = next(batches(lines, _SAMPLE_CHARACTERS, _SAMPLE_LINES), [])
    delimiter = hints.delimiter or lines.declared or find_delimiter(sample, hints)
    if delimiter == "\t" and sample and (tabs := sample[-1].text.count("\t")) > 1:
        # In a line as wide as the table, a tab before a # is the empty corner of a header.
        wide = (c for c in lines.comments if c < sample[0] and c.text.count("\t") == tabs)
        if kept := [line.number for line in wide if line.text[0] == "\t"]:
            return _read(path, hints.plus(spans("keep-line", kept)), modulus, expect_commas)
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
    choices = []
    if marked := [line.number for line in lines.comments if _ends_in_a_digit(line)]:
        choices.append((f"{spans('keep-line', marked)},index=yes", "if # or % begins a label"))
    if later := next(filter(_ends_in_a_digit, islice(lines, len(sample), None)), None):
        choices.append((f"skip-line=1-{later.number - 1}", "if they begin after that line"))
    raise UnclearError(problem, *choices) if choices else InputError(problem)


def _ends_in_a_digit(line: Line) -> bool:
    return line.text.rstrip('" \t,;|')[-1:].isdigit()
