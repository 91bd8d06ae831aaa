"""Rule 1: the rows of numbers show the delimiter and the decimal mark."""

import re
from collections import Counter
from collections.abc import Sequence

from sc3._files.cells import is_number, quote, spell
from sc3._files.hints import Hints
from sc3._files.layout import Layout
from sc3._files.lines import Line, Lines, Row
from sc3._files.loaded import Doubt

ONE_COLUMN = "\t"
"""A table of one column is split at a delimiter that it lacks."""
_VALUE = re.compile(r"\d|true|false", re.IGNORECASE)
_LETTER = re.compile(r"[^\W\d_eEdD]|\ufffd")


def find_delimiter(sample: Sequence[Line], hints: Hints) -> str:
    """Go by the lines without words, or else the later ones, since a title may hold anything."""
    lines = [line for line in sample if not _LETTER.search(line.text)]
    if len(lines) < len(sample) / 2:
        lines = [line for line in sample[len(sample) // 2 :] if _VALUE.search(line.text)]
    votes = Counter(_delimiter_of(line.text, hints) for line in lines)
    return next((delimiter for delimiter, _ in votes.most_common() if delimiter), ONE_COLUMN)


def _delimiter_of(text: str, hints: Hints) -> str | None:
    bare = re.sub(r'"[^"]*"', "0", text).strip(" ")
    for delimiter in ";|":
        if delimiter in (bare if is_number(bare[:-1]) else bare.rstrip(";")):
            return delimiter
    if re.search(r",\s+\S|\s,", bare) and not re.search(r"[^,\s] *\t", bare):
        return ","  # beside a space, it is no decimal mark
    if "\t" in bare.strip():
        return "\t"
    words = re.split(" +", bare.strip())
    spaced = len(words) > 1 and all(map(is_number, words[-2:]))
    spaced = spaced and not re.search(r",[^\W\d]", " ".join(words[1:]))  # a comma before a word
    if "," in bare and not spaced and (hints.decimal != "," or '"' in text):
        return ","
    return " " if len(words) > 1 else None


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


def is_one_column(layout: Layout, expect_commas: bool) -> bool | Doubt:
    """Whether lines such as 1,5 are each one number. Two signs settle it, and one is a doubt."""
    lines = [row.text.strip() for row in layout.rows]
    spaced = [match[1] for line in lines if (match := re.fullmatch(r"([^,]+) -?\d+,\d+", line))]
    if not layout.header and len(spaced) == len(lines) and len(set(spaced)) > 1:  # unlike `run 1,5`
        problem = f"line {layout.rows[0].number}: the comma in {quote(lines[0])} is unclear"
        choices = [("delimiter=comma", "if it parts cells"), ("delimiter=space", "if it does not")]
        return Doubt("rows", problem, choices)
    texts = [line.strip(",").split(",", layout.start - layout.margin)[-1] for line in lines]
    one_name = bool(layout.above) and not re.search(r'",|,(?! )', layout.above[-1].text)
    named = layout.header and layout.header.end >= layout.end and not one_name
    pairs = [text for text in texts if "," in text]
    if named or not pairs or not all(map(is_number, texts)):
        return False
    thousands = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}(?:\.\d+)?", text) for text in pairs)
    thousands = thousands and any(re.match(r"[-+]?\d\d?,|.*,0", text) for text in pairs)
    padded = any(re.search(r",0\d", text) for text in texts)
    long = all(re.search(r",\d{6}", t) for t in texts) and any(t[:2] == "0," for t in texts)
    ragged = len(pairs) < len(texts)
    signs = padded + expect_commas + (ragged or long + one_name)
    signs += 2 * any(text.startswith("-0,") for text in texts)
    marks = [mark for mark in ",." if all(spell(line, mark) for line in lines)]
    if signs > 1 and not thousands and "," in marks and not (layout.header and not one_name):
        return True
    if ragged:
        return False
    # A line with other commas, as after a label, is no number, so it takes two signs to doubt it.
    doubtful = signs + thousands > 0 if texts == lines else signs > 1
    if not doubtful:
        note = f"read {quote(texts[0])} as two numbers, not as one with a decimal comma"
        return len(layout.columns) == 2 and Doubt("columns", note)
    choices = [("delimiter=comma", "for separate numbers")]
    choices += [("decimal=comma", "for decimal commas")] * ("," in marks)
    choices += [("delimiter=space,decimal=point", "for thousands")] * ("." in marks)
    problem = f"line {layout.rows[0].number}: {quote(texts[0])} could be one number or more"
    return Doubt("columns", problem, choices)
