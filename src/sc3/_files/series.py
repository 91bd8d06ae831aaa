"""The patterns that headings and indexes follow, and that data seldom does."""

import re
from collections.abc import Hashable, Sequence
from itertools import pairwise

_KEY = re.compile(
    r"(?i:(?:.*[ _.])?(?:id|idx|index)|row(?:[ _.]?names?)?|no\.?|nr\.?|#)|.*[a-z]I[dD]"
)


def is_key(name: str) -> bool:
    """Whether a column with this name, such as `id` or `userId`, identifies the rows."""
    return bool(_KEY.fullmatch(name))


def counts_from(start: int, cells: Sequence[str]) -> bool:
    return all(cell == str(count) for count, cell in enumerate(cells, start))


def counts(cells: Sequence[str]) -> bool:
    """Whether they count from 0, as in pandas, or from 1, as in R."""
    return counts_from(0, cells) or counts_from(1, cells)


def are_whole(cells: Sequence[str]) -> bool:
    return all(re.fullmatch(r"-?[0-9]{1,19}", cell) for cell in cells)


def are_years(cells: Sequence[str]) -> bool:
    return are_whole(cells) and all(1900 <= int(cell) <= 2100 for cell in cells)


def are_distinct(cells: Sequence[Hashable]) -> bool:
    return len(set(cells)) == len(cells)


def in_order(values: Sequence[float]) -> bool:
    return all(a < b for a, b in pairwise(values)) or all(a > b for a, b in pairwise(values))


def in_equal_steps(values: Sequence[float]) -> bool:
    return len({f"{b - a:.6g}" for a, b in pairwise(values)}) == 1


def are_alike(names: Sequence[str]) -> bool:
    """Whether they differ only in their digits, as dates do, or are letters in a row."""
    if all(len(name) == 1 for name in names):
        return all(ord(b) - ord(a) == 1 for a, b in pairwise(names))
    return len({re.sub(r"\d+", "0", name) for name in names}) == 1


def are_floats(rows: Sequence[Sequence[str]]) -> bool:
    """Whether all are spelled as floats, and so plainly that a row of integers would stand out."""
    cells = [cell for row in rows for cell in row]
    if not all(re.search(r"\d[.,]\d+(?:e|$)|\de-", cell) for cell in cells):
        return False
    if any(cell.endswith((".0", ",0")) for cell in cells):
        return True
    return len(rows) > 2 and (len(rows[0]) > 2 or all(re.search(r"\d{12}", c) for c in cells))
