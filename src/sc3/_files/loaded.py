"""What a reader returns, and the steps that the readers share."""

import importlib
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, Literal

from numpy.typing import NDArray

from sc3._errors import InputError, LimitError
from sc3._files.hints import Choice, Hints

MAX_BYTES = 16 << 30
"""The most that a file may swell to, when it is decompressed or made dense."""
_NAMES_SHOWN = 20


@dataclass(frozen=True, slots=True)
class Ambiguity:
    """A second way to read a table, which would give it another length along `axis`."""

    axis: Literal["rows", "columns"]
    problem: str
    choices: Sequence[Choice] = ()
    """There are none if nothing speaks for it. Then the user is told, and the work goes on."""
    skip: str = ""
    """If the second reading only leaves out the first row or column, what to call that."""


@dataclass(slots=True)
class Loaded:
    """The array may be used only once each ambiguity is ruled out, as by the shapes."""

    array: NDArray[Any]
    notes: list[str] = field(default_factory=list)
    """What was skipped or converted, for the user to see."""
    ambiguities: list[Ambiguity] = field(default_factory=list)
    table: bool = False
    """The file's format cannot tell a vector from a matrix of one row or column."""
    decimal_commas: bool = False
    """The file comes from a place that writes 1,5 for one and a half."""
    name: str = ""
    """What messages call the file."""
    hints: Hints = field(default_factory=Hints)


def check_size(shape: tuple[int, ...], itemsize: int) -> None:
    size = math.prod(shape) * itemsize
    if size > MAX_BYTES:
        array = f"a dense {' × '.join(map(str, shape))} array"
        raise LimitError(f"{array} takes {size >> 30:,} GiB, and the limit is {MAX_BYTES >> 30}")


def choose(names: Sequence[str], key: str | None) -> str:
    """The name of the array that FILE or FILE:NAME means."""
    if not names:
        raise InputError("it holds no array")
    if key in names or (key is None and len(names) == 1):
        return names[0] if key is None else key
    listing = ", ".join(map(repr, names[:_NAMES_SHOWN]))
    if len(names) > _NAMES_SHOWN:
        listing += f" and {len(names) - _NAMES_SHOWN} more"
    problem = f"it holds {len(names)} arrays" if key is None else f"it holds no array {key!r}"
    raise InputError(f"{problem}. Pick one by writing FILE:NAME, where NAME is one of {listing}")


def require(module: str, purpose: str, extra: str = "files") -> ModuleType:
    """A heavy library, which is imported only for the formats that need it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module.partition('.')[0]}. Install it with: "
            f"pip install 'sc3-edge[{extra}]' (in a clone: pip install '.[{extra}]')"
        ) from error


@contextmanager
def damage(what: str) -> Iterator[None]:
    """Report a library's failure to parse a file. Between them they raise a dozen types."""
    try:
        yield
    except (InputError, LimitError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise InputError(f"its {what} is damaged or cut short ({error})") from error
