"""What one cell of a table is: a number, however it is spelled, a label, or neither."""

import re
from itertools import takewhile

_TIDY = str.maketrans(
    dict.fromkeys("\u2212\u2013\uff0d", "-")
    | dict.fromkeys("\u00a0\u2009\u202f\u2019", "'")  # these only ever group digits
    | {"\uff0e": ".", "\uff0b": "+"}
)
_BOOLEANS = {"true": "1", "false": "0"}
REAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_COMPLEX = re.compile(rf"(\()?((?:[-+]?{REAL}(?=[-+]))?(?:\+?-|\+)?{REAL})[ij](?(1)\))")

SPREADSHEET_ERROR = r"#(?:N/A|NV|[A-Z/0]+[!?])"
_MISSING_OR_MISTYPED = re.compile(
    rf"(?i:\(?[-+]?(?:nan|inf|infinity)(?:[-+].*j\)?)?|n\.?/?a\.?|<na>|nat|null|none|nil|missing"
    rf"|{SPREADSHEET_ERROR})|[OoIl][.,]\d+|0[xX][\da-fA-F]+"
)
# U+FFFD is a byte of a legacy code page: a letter, unless it leads a number, as a minus would.
_WORD = re.compile(r"[\W_]*?(?:[^\W\d_]|\ufffd(?![\d.,\s]))")
DATE = re.compile(
    r"\d{4}-\d\d(?:-\d\d.*)?|\d{1,4}([./-])\d\d?\1\d{2,4}(?:\s.*)?|\d\d?:\d\d.*"
    r"|\d{4}[- ]?[QW]\d\d?|\d{1,4}[-./ ]*(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec).*"
)
_INTERVAL = re.compile(r"\(-?[\d.]+,(?:\s-?[\d.]+\])?")  # from pandas.cut, or its first word


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    digits = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eEdD][-+]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ",' "), ",": str.maketrans("dD,", "ee.", ".' ")}


def spell(cell: str, decimal: str) -> str | None:
    """The number as Python spells it, or None if the cell is no number with this decimal mark."""
    if not cell.isascii():
        cell = cell.translate(_TIDY)
    # Spreadsheets keep long integers whole as '123 or ="123".
    cell = cell.strip("'\"=\u2018\u201c\u201d")
    if _GRAMMARS[decimal].fullmatch(cell):
        return cell.translate(_TO_PYTHON[decimal])
    if match := _COMPLEX.fullmatch(cell.lower()):
        return match[2].replace("+-", "-") + "j"
    return _BOOLEANS.get(cell.lower())


def is_number(cell: str) -> bool:
    return bool(spell(cell, ".") or spell(cell, ","))


def is_boolean(cell: str) -> bool:
    return cell.lower() in _BOOLEANS


def is_label(cell: str) -> bool:
    """Whether it is a word, a date or an interval, and not a damaged or missing number."""
    word = _WORD.match(cell) and not (_MISSING_OR_MISTYPED.fullmatch(cell) or is_boolean(cell))
    return bool(word or DATE.fullmatch(cell) or _INTERVAL.fullmatch(cell))


def join_label(text: str) -> str:
    """Make the words before the numbers one cell, by putting no-break spaces between them."""
    for word in re.finditer(r"[^ \t]+", text):
        if is_number(word[0]) or _MISSING_OR_MISTYPED.fullmatch(word[0]):
            label = text[: word.start()].strip()
            return text if '"' in label else text.replace(label, re.sub(r"\s", "\u00a0", label), 1)
    return text


def split_label(text: str) -> str:
    """Leave only the commas inside numbers, so that `ann,1,5,` is `ann`, a tab and `1,5`."""
    cells = text.strip(" ").rstrip(",").split(",")
    labels = list(takewhile(lambda cell: not is_number(cell.strip()), cells[:-1]))
    return "\t".join([*labels, ",".join(cells[len(labels) :])])


def comma_number(text: str) -> str:
    """What follows the labels of a line, with its commas."""
    return split_label(text).rpartition("\t")[2]


def quote(text: str) -> str:
    """A short form for a message, with no control characters."""
    text = text.replace("\u00a0", " ")
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
