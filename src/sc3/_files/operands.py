"""Fits what was read to its part in A @ X, and asks about whatever the shapes leave open.

If the inner sizes of A and X agree, a second reading that changes only one of them is ruled out.
If they agree only without what looks like a header or an index, that is left out.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

from numpy.typing import NDArray

from sc3._errors import InputError
from sc3._files.loaded import Loaded

Say = Callable[[str], object]


def as_matrix(a: Loaded, say: Say, x: Loaded | None = None) -> NDArray[Any]:
    """A, on its own or beside the X that it will multiply."""
    if a.array.ndim != 2:
        raise InputError(f"{a.name}: A must be a matrix, but this array has shape {a.array.shape}")
    if x is not None:
        a = _trimmed(a, "columns", lambda a: _fits(x, a.array.shape[1]), say)
    columns = a.array.shape[1]
    settled = x is not None and _fits(x, columns) and not any(d.choices for d in x.ambiguities)
    _ask(a, "columns" if settled else None, say)
    return a.array


def as_operand(x: Loaded, a_name: str, shape: tuple[int, ...], say: Say) -> NDArray[Any]:
    """X, for a matrix of this shape."""
    x = _trimmed(x, "rows", lambda x: _fits(x, shape[1]), say)
    array = _shaped(x, shape[1])
    inner = "rows" if len(array) == len(x.array) else "columns"
    _ask(x, inner if len(array) == shape[1] else None, say)
    if len(array) != shape[1]:
        found = f"is {len(array)} × {array.shape[1]}" if array.ndim == 2 else f"has {len(array)}"
        raise InputError(
            f"the shapes do not match: {a_name} is {shape[0]} × {shape[1]}, so {x.name} needs "
            f"{shape[1]} {'rows' if array.ndim == 2 else 'entries'}, but it {found}"
        )
    return array


def _trimmed(
    loaded: Loaded, axis: Literal["rows", "columns"], fits: Callable[[Loaded], bool], say: Say
) -> Loaded:
    """Without an ambiguous first row or column, if it fits only so."""
    first = next((a for a in loaded.ambiguities if a.axis == axis and a.skip), None)
    if first is None or fits(loaded):
        return loaded
    trimmed = replace(
        loaded,
        array=loaded.array[1:] if axis == "rows" else loaded.array[:, 1:],
        ambiguities=[other for other in loaded.ambiguities if other is not first],
    )
    if not fits(trimmed):
        return loaded
    say(f"{loaded.name}: skipped {first.skip}, since the shapes match only without it")
    return trimmed


def _fits(x: Loaded, length: int) -> bool:
    return len(_shaped(x, length)) == length


def _ask(loaded: Loaded, settled_axis: str | None, say: Say) -> None:
    unsettled = [a for a in loaded.ambiguities if a.axis != settled_axis]
    if asked := [str(loaded.hints.refusal(a.problem, *a.choices)) for a in unsettled if a.choices]:
        raise InputError(f"{loaded.name}: {'. Also, '.join(asked)}")
    for ambiguity in unsettled:
        say(f"{loaded.name}: {ambiguity.problem}")


def _shaped(x: Loaded, length: int) -> NDArray[Any]:
    """A table of one column, or of one row that can be nothing else, is a vector."""
    if x.table and (x.array.shape[1] == 1 or (len(x.array) == 1 and length != 1)):
        return x.array.ravel()
    return x.array
