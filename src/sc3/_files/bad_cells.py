"""Refuses a table that breaks rule 5. A hint covers the first fault and every other like it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from sc3._errors import InputError
from sc3._files.cells import comma_number, is_label, quote, spell
from sc3._files.hints import Choice, Hints, spans
from sc3._files.layout import Layout, has_number
from sc3._files.lines import Line, Row

Fault = tuple[Row, int | None]
"""A row and the position of a cell that is no number, or None if the row has the wrong width."""
_MOST_LINES_TO_SKIP = 25


def refusal(
    faults: Sequence[Fault], lines: Sequence[Line], layout: Layout, decimal: str, hints: Hints
) -> InputError:
    row, position = faults[0]
    cell, choices = row.cells[position or 0], []
    problem = f"{quote(cell)} is not a number"
    if position is None:
        count = f"{len(row.cells)} cell{'s' * (len(row.cells) > 1)}"
        problem = f"{quote(row.text)} has {count}, and does not fit a row of {layout.end}"
        padded = layout.delimiter == "\t" and "" in row.cells
        spaced = layout.delimiter == "," and all(" " in line.text for line in lines)
        if (padded or (spaced and len(row.cells) == 1)) and not hints.delimiter:
            choices.append(("delimiter=space", "if white space separates the cells"))
    elif not cell:
        problem, choices = "the cell is empty", [("empty=0", "to read empty cells as zero")]
    elif "\ufffd" in cell and not hints.encoding:
        problem = f"{quote(cell)} holds a byte that does not decode"
        choices.append(("encoding=cp1252", "if the file is from Western Windows"))
    elif spell(cell, decimal):
        problem = f"{quote(cell)} could be one number or several"
        choices.append((f"decimal={'point' if decimal == '.' else 'comma'}", "for one"))
        choices += [("delimiter=space", "for several")] * (not hints.delimiter)
    bad = (row.cells[at] for row, at in faults if at is not None)
    if not hints.decimal and any(spell(cell, ",") and not spell(cell, decimal) for cell in bad):
        # A label such as 01.2020 chose the point.
        choices.append(("decimal=comma", "if the numbers have decimal commas"))
    if layout.delimiter == "," and not (hints.decimal or hints.delimiter):
        texts = [comma_number(line.text) for line in lines]
        if all(spell(text, ",") for text in texts) and any("," in text for text in texts):
            choices.insert(0, ("decimal=comma", "if these are decimal commas"))
    where = f"line {row.number}" + ("" if position is None else f", column {position + 1}")
    return hints.refusal(f"{where}: {problem}", *choices, *_omissions(faults, lines, layout, hints))


def _omissions(
    faults: Sequence[Fault], lines: Sequence[Line], layout: Layout, hints: Hints
) -> Iterator[Choice]:
    """The ways to leave the faults out that leave some numbers."""
    row, position = faults[0]
    cell = row.cells[position or 0]
    faulty, counts = {row.number for row, _ in faults}, Counter(place for _, place in faults)
    textual = [i + 1 for i in layout.columns if counts[i] > len(lines) / 2]
    on_top = row.number == layout.rows[0].number and len(lines) > 1
    heading = on_top and not layout.header and hints.header is None
    if position is not None and len(textual) < len(layout.columns) > 1:
        leftmost = position == layout.margin and hints.index is None
        if leftmost and cell and counts[position] > (1 if heading else 0):
            yield "index=yes", "if the column is an index"
        elif position + 1 in textual:
            yield spans("skip-column", textual), "to leave out every column like it"
    others_remain = len(faulty) < len(lines) or lines[0].number > layout.rows[0].number
    if heading and (position is None or not cell or is_label(cell)):
        yield from layout.header_choices(hints)
        if not re.search(r"\d", lines[1].text):
            yield f"skip-line={row.number}", "if it is a title"
    elif others_remain and len(faulty) <= _MOST_LINES_TO_SKIP:
        yield spans("skip-line", faulty), "to leave out every line with a fault"
    elif on_top and (position is None or position + 1 not in textual or not has_number(row)):
        yield f"skip-line={row.number}", "to leave the line out"  # it may have misled the layout
