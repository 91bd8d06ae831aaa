"""The patterns that headings and indexes follow, and that data seldom does."""

import re
from collections.abc import Hashable, Sequence
from itertools import pairwise

KEY = re.compile(
    r"(?i:(?:.*[ _.])?(?:id|idx|index)|row(?:[ _.]?names?)?|no\.?|nr\.?|#)|.*[a-z]I[dD]"
)
"""The name of a column that identifies the rows, such as `id` or `userId`."""
_INDEX_NAMES = ("year", "month", "day", "date", "code", "unnamed: 0")


def names_an_index(name: str) -> bool:
    return bool(KEY.fullmatch(name)) or name.lower() in _INDEX_NAMES


def count_up(cells: Sequence[str], *starts: int) -> bool:
    """Whether they are whole numbers in a row, from one of these starts if any are given."""
    if not cells or not are_whole(cells) or (starts and int(cells[0]) not in starts):
        return False
    return all(cell == str(number) for number, cell in enumerate(cells, int(cells[0])))


def are_whole(cells: Sequence[str]) -> bool:
    return all(re.fullmatch(r"[0-9]{1,19}", cell) for cell in cells)


def are_years(cells: Sequence[str]) -> bool:
    return all(re.fullmatch(r"(?:(?:1[7-9]|20)[0-9]{2}|2100)(?:[.,]0)?", cell) for cell in cells)


def are_codes(cells: Sequence[str]) -> bool:
    """Whether they are padded with zeros to one length, as postal codes are."""
    padded = any(re.match(r"0\d", cell) for cell in cells)
    return padded and are_whole(cells) and len(set(map(len, cells))) == 1


def are_distinct(cells: Sequence[Hashable]) -> bool:
    return len(set(cells)) == len(cells)


def are_in_order(values: Sequence[float]) -> bool:
    return all(a < b for a, b in pairwise(values)) or all(a > b for a, b in pairwise(values))


def are_alike(labels: Sequence[str]) -> bool:
    """Whether they differ only in their digits, as `r1` and `r2` do, or are letters in a row."""
    letters = all(len(a) == len(b) == 1 == ord(b) - ord(a) for a, b in pairwise(labels))
    return letters or len({re.sub(r"\d+", "0", label) for label in labels}) == 1


def are_floats(rows: Sequence[Sequence[str]]) -> bool:
    """Whether all are spelled as floats, and so plainly that a row of integers would stand out."""
    cells = [cell for row in rows for cell in row]
    if not all(re.search(r"\d[.,]\d+(?:e|$)|\de-|j\)?$", cell) for cell in cells):
        return False
    if any(cell.endswith((".0", ",0", "j)")) for cell in cells):
        return True
    return len(rows) > 2 and (len(rows[0]) > 2 or all(re.search(r"\d{12}", c) for c in cells))
