"""Rule 1: the rows of numbers show the delimiter and the decimal mark."""

import re
from collections import Counter
from collections.abc import Sequence

from sc3._files.cells import DATE, comma_number, is_number, quote, spell
from sc3._files.hints import Hints
from sc3._files.layout import Layout, column
from sc3._files.lines import Line, Lines, Row
from sc3._files.loaded import Ambiguity

ONE_COLUMN = "\t"
"""A table of one column is split at a delimiter that it lacks."""
_VALUE = re.compile(r"\d|true|false", re.IGNORECASE)
_LETTER = re.compile(r"[^\W\d_eEdD]|\ufffd")


def find_delimiter(sample: Sequence[Line], hints: Hints) -> str:
    """Go by the lines without words, or else the later ones, since a title may hold anything."""
    lines = [line for line in sample if not (_LETTER.search(line.text) or DATE.match(line.text))]
    if len(lines) < len(sample) / 2:
        lines = [line for line in sample[len(sample) // 2 :] if _VALUE.search(line.text)]
    votes = Counter(_delimiter_of(line.text, hints) for line in lines)
    return next((delimiter for delimiter, _ in votes.most_common() if delimiter), ONE_COLUMN)


def _delimiter_of(text: str, hints: Hints) -> str | None:
    bare = re.sub(r'"[^"]*"', "0", text).strip(" ")
    for delimiter in ";|":
        if delimiter in (bare if is_number(bare[:-1]) else bare.rstrip(";")):
            return delimiter
    if re.search(r"[^,\s] *\t", bare.strip()):
        return "\t"
    # A label or a decimal mark may hold a comma, so go by what stands before the last number.
    if end := re.search(r"(?<!\S)(\S*[^,\s])( +)([^,\s]\S*)$", bare):
        before, gap, last = end.groups()
        apart = is_number(before) or len(gap) > 1 or (hints.decimal == "," and '"' not in text)
        if apart and is_number(last) and not re.search(r",[^\W\d]", bare.partition(" ")[2]):
            return " "
    if "," in bare:
        return ","
    return " " if " " in bare else None


def find_decimal(lines: Lines, layout: Layout) -> str:
    """Go by the first cell that only one of the marks can explain."""
    delimiter, unclear = layout.delimiter, None
    texts = (line.text for line in layout.body(lines))
    if delimiter == ",":  # then only a quoted cell can hold one
        texts = ("".join(text.split('"')[1::2]) for text in texts if '"' in text)
    if delimiter != ";" and not any("," in text for text in texts):
        return "."
    for line in (line for line in layout.body(lines) if "." in line.text or "," in line.text):
        for cell in Row(line, delimiter).cells[layout.start :]:
            point, comma = spell(cell, "."), spell(cell, ",")
            if bool(point) != bool(comma):
                return "." if point else ","
            if point != comma and not unclear and ("," in cell or delimiter == ";"):
                unclear = lines.hints.refusal(
                    f"line {line.number}: {quote(cell)} could be {point} or {comma}",
                    ("decimal=point", f"for {point}"),
                    ("decimal=comma", f"for {comma}"),
                )
    if unclear:
        raise unclear
    return "."


def is_one_column(layout: Layout, hints: Hints, expect_commas: bool) -> bool | Ambiguity:
    """Whether lines such as 1,5 are each one number. Two signs settle it, and one is a question."""
    header, first = layout.header, layout.rows[0]
    lines = [row.text.strip() for row in layout.rows]
    texts = [comma_number(line).strip() for line in lines]
    if hints.decimal:
        return hints.decimal == "," and all(spell(t, ",") and '"' not in t for t in texts)
    spaced = [match[1] for line in lines if (match := re.fullmatch(r"([^,]+) -?\d+,\d+", line))]
    if not header and len(spaced) == len(lines) and spaced[:1] != spaced[1:2]:  # unlike `run 1,5`
        problem = f"line {first.number}: the comma in {quote(lines[0])} is unclear"
        choices = [("delimiter=comma", "if it parts cells"), ("delimiter=space", "if it does not")]
        return Ambiguity("rows", problem, choices)
    pairs = [text for text in texts if "," in text]
    marks = [mark for mark in ",." if all(spell(text, mark) for text in texts)]
    one_name = bool(layout.above) and not re.search(r'",|,(?! )', layout.above[-1].text)
    named = header and header.end >= layout.end and not one_name
    numbered = layout.labelled and is_number(first.cells[layout.margin])
    if named or numbered or not pairs or not marks:
        return False
    thousands = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}(?:\.\d+)?", text) for text in pairs)
    thousands = thousands and any(re.match(r"[-+]?\d\d?,|.*,0", text) for text in pairs)
    long = all(re.search(r",\d{6}", t) for t in texts) and any(t[:2] == "0," for t in texts)
    ragged = len(pairs) < len(texts)
    signs = expect_commas + (ragged or long + one_name) + any(re.search(r",0\d", t) for t in texts)
    signs += 2 * any(text.startswith("-0,") for text in texts)
    if bare := texts == lines:
        if signs > 1 and not thousands and "," in marks:
            return True
        asked = signs or thousands
    else:  # other commas do separate cells, so a question takes two signs or a short header
        short = [row for row in layout.above[-1:] if row.end == layout.end - 1 and layout.labelled]
        corners = {cell.lower() for cell in column(short, layout.margin)}
        asked = signs > 1 or bool(corners & {"", "name", "id"})
    if ragged:
        return False
    if not asked:
        note = f"read {quote(texts[0])} as two numbers, not as one with a decimal comma"
        return len(layout.columns) == 2 and Ambiguity("columns", note)
    choices = [("delimiter=comma", "for separate numbers")]
    choices += [("decimal=comma", "for decimal commas")] * ("," in marks)
    choices += [("delimiter=space,decimal=point", "for thousands")] * ("." in marks and bare)
    problem = f"line {first.number}: {quote(texts[0])} could be one number or more"
    return Ambiguity("columns", problem, choices)
