"""What the user says about a file, where the file itself leaves room for doubt."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sc3._errors import InputError

_CHOICES: Mapping[str, Mapping[str, object]] = {
    "header": {"yes": True, "no": False},
    "index": {"yes": True, "no": False},
    "delimiter": {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "},
    "decimal": {"point": ".", "comma": ","},
    "empty": {"0": True},
    "numbers": {"float": True},
}
_FORMS = {key: "|".join(values) for key, values in _CHOICES.items()} | {
    "skip-line": "N[-M]",
    "keep-line": "N[-M]",
    "skip-column": "N[-M]",
    "encoding": "NAME",
}
USAGE = ", ".join(f"{key}={form}" for key, form in _FORMS.items())

Choice = tuple[str, str]
"""A hint, and when to give it."""


@dataclass(frozen=True, slots=True)
class Hints:
    """None leaves a matter to be worked out from the file."""

    flag: str = "--read"
    """The flag that gives these hints, so that an error can say what to add."""
    header: bool | None = None
    index: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    empty: bool = False
    """An empty cell is zero."""
    numbers: bool = False
    """Read every number as a float, even an integer that this rounds."""
    skip_line: tuple[range, ...] = ()
    keep_line: tuple[range, ...] = ()
    skip_column: tuple[range, ...] = ()
    encoding: str | None = None

    @classmethod
    def parse(cls, flag: str, texts: Sequence[str]) -> "Hints":
        """Read the values of a flag, each a list such as `header=yes,index=no`."""
        fields: dict[str, Any] = {"skip_line": (), "keep_line": (), "skip_column": ()}
        for hint in (part.strip() for text in texts for part in text.split(",")):
            key, _, value = hint.partition("=")
            if key not in _FORMS:
                raise InputError(f"{flag} has no hint {hint!r}; it takes {USAGE}")
            if value in _CHOICES.get(key, ()):
                fields[key] = _CHOICES[key][value]
            elif _FORMS[key] == "N[-M]" and (span := _span(value)):
                fields[key.replace("-", "_")] += (span,)
            elif key == "encoding" and _is_encoding(value):
                fields[key] = value
            else:
                raise InputError(f"{flag} takes {key}={_FORMS[key]}, not {hint!r}")
        return cls(flag, **fields)

    def refusal(self, problem: str, *choices: Choice) -> InputError:
        """An error that states the problem, and then the hints to choose from."""
        offers = ", or ".join(f"{self.flag} {hint} {when}" for hint, when in choices)
        return InputError(f"{problem}. Add {offers}" if choices else problem)


def among(number: int, ranges: Iterable[range]) -> bool:
    return any(number in span for span in ranges)


def spans(key: str, numbers: Iterable[int]) -> str:
    """The hints that name these lines or columns, such as `skip-line=2-4,skip-line=7`."""
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and runs[-1][-1] == number - 1:
            runs[-1][1:] = [number]
        else:
            runs.append([number])
    return ",".join(f"{key}={'-'.join(map(str, run))}" for run in runs)


def _span(text: str) -> range | None:
    match = re.fullmatch(r"([1-9][0-9]{0,17})(?:-([0-9]{1,18}))?", text)
    return range(int(match[1]), int(match[2] or match[1]) + 1) if match else None


def _is_encoding(name: str) -> bool:
    try:
        "0".encode(name).decode(name, "replace")
    except (LookupError, ValueError):
        return False
    return True
