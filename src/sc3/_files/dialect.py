"""Works out a table's delimiter and its decimal mark."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from sc3._files.cells import is_number, quote, spell
from sc3._files.hints import Hints, UnclearError
from sc3._files.layout import Layout
from sc3._files.lines import Line, split
from sc3._files.loaded import Doubt

_QUOTED = re.compile(r'"[^"]*"')
_LETTER = re.compile(r"[^\W\d_eEdD]|\ufffd")


def find_delimiter(sample: Sequence[Line], hints: Hints) -> str:
    """Go by the rows of numbers, since a title may hold any punctuation."""
    rows = [line for line in sample if not _LETTER.search(line.text)]
    if len(rows) < len(sample) / 2:
        rows = list(sample[len(sample) // 2 :])
    votes = Counter(_delimiter_of(line.text, hints) for line in rows)
    # A row of one cell says nothing. A table of one column is split at a delimiter that it lacks.
    return next((delimiter for delimiter, _ in votes.most_common() if delimiter), "\t")


def _delimiter_of(text: str, hints: Hints) -> str | None:
    bare = _QUOTED.sub("0", text).strip(" ")
    for delimiter in ";|":
        if delimiter in (bare if is_number(bare[:-1]) else bare.rstrip(";")):
            return delimiter
    if re.search(r",\s+\S|\s,", bare) and not re.search(r"[^,\s] *\t", bare):
        return ","
    if "\t" in bare.strip():
        return "\t"
    words = re.split(" +", bare.strip())
    spaced = len(words) > 1 and all(map(is_number, words[-2:]))
    if "," in bare and not spaced and (hints.decimal != "," or '"' in text):
        return ","
    return " " if len(words) > 1 else None


def find_decimal(rows: Callable[[], Iterator[Line]], delimiter: str, skip: int) -> str:
    """Go by the first cell, after `skip` in each row, that only one of the marks can explain."""
    if delimiter != ";" and not any(_has_comma_in_cell(line.text, delimiter) for line in rows()):
        return "."
    unclear = None
    for line in rows():
        if "." not in line.text and "," not in line.text:
            continue
        for cell in split(line, delimiter)[skip:]:
            point, comma = spell(cell, "."), spell(cell, ",")
            if point == comma:
                continue
            if point is None or comma is None:
                return "." if point else ","
            if "," in cell or delimiter == ";":
                unclear = unclear or (line.number, cell, point, comma)
    if unclear:
        number, cell, point, comma = unclear
        raise UnclearError(
            f"line {number}: {quote(cell)} could be {point} or {comma}",
            ("decimal=point", f"for {point}"),
            ("decimal=comma", f"for {comma}"),
        )
    return "."


def _has_comma_in_cell(text: str, delimiter: str) -> bool:
    return "," in ("".join(text.split('"')[1::2]) if delimiter == "," else text)


def is_one_column(layout: Layout, expect_commas: bool) -> bool | Doubt:
    """Whether lines such as 1,5 that were split at their commas are each one number.

    Two signs of a decimal comma settle it, and one is a doubt.
    """
    texts = [row.line.text.strip() for row in layout.rows]
    above = layout.above[-1].line.text if layout.above else None
    one_name = above is not None and not re.search(r'",|,(?! )', above)  # such as `length, cm`
    if (layout.header and not one_name) or not all(map(is_number, texts)):
        return False
    pairs = [text for text in texts if "," in text.strip(",")]
    thousands = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}(?:\.\d+)?", text) for text in pairs)
    thousands = thousands and any(re.match(r"[-+]?\d\d?,|.*,0", text) for text in pairs)
    padded = any(re.search(r",0\d", text) for text in texts)
    long = all(re.search(r",\d{6}", t) for t in texts) and any(t[:2] == "0," for t in texts)
    ragged = len(pairs) < len(texts)
    signs = padded + expect_commas + (ragged or long + one_name)
    signs += 2 * any(text.startswith("-0,") for text in texts)
    if signs > 1 and not thousands and all(spell(text, ",") for text in texts):
        return True
    if ragged:
        return False
    if not signs and not thousands:
        note = f"read {quote(texts[0])} as two numbers, not as one with a decimal comma"
        return layout.end == 2 and Doubt("columns", note)
    choices = [("delimiter=comma", "for separate numbers")]
    if all(spell(text, ",") for text in texts):
        choices.append(("decimal=comma", "for decimal commas"))
    if all(spell(text, ".") for text in texts):
        choices.append(("delimiter=space,decimal=point", "for thousands"))
    problem = f"line {layout.rows[0].line.number}: {quote(texts[0])} could be one number or more"
    return Doubt("columns", problem, choices)
