"""Turns any input into a plain file that can be mapped and read twice, and decodes text."""

import codecs
import importlib
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TextIO

from sc3._errors import InputError, LimitError
from sc3._files.loaded import MAX_BYTES

_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]1AY&SY": "bz2", rb"\xfd7zXZ\0": "lzma"}
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@contextmanager
def plain_file(name: str) -> Iterator[Path]:
    """The file itself, or a temporary copy of a pipe's or a compressed file's contents."""
    with ExitStack() as stack:
        path = Path(name)
        if name == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("nothing is piped in. Pipe a file in, or give its name")
            path = _spool(sys.stdin.buffer, stack)
        elif not path.is_file():
            path = _spool(stack.enter_context(path.open("rb")), stack)
        start = head(path)
        for magic, module in _COMPRESSIONS.items():
            if re.match(magic, start):
                with damage(f"{module} data"), importlib.import_module(module).open(path) as packed:
                    path = _spool(packed, stack)
        yield path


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


def _spool(stream: IO[bytes], stack: ExitStack) -> Path:
    # Windows cannot open a NamedTemporaryFile a second time, or delete a file that is still mapped.
    folder = tempfile.TemporaryDirectory(prefix="sc3-", ignore_cleanup_errors=True)
    path = Path(stack.enter_context(folder), "copy")
    with path.open("xb") as copy:
        while data := stream.read(1 << 20):
            if copy.tell() + len(data) > MAX_BYTES:
                raise LimitError(f"it holds more than the limit of {MAX_BYTES >> 30} GiB")
            copy.write(data)
    return path


def head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def open_text(path: Path, encoding: str | None) -> TextIO:
    """Open with any line ending. A byte that does not decode becomes U+FFFD.

    Digits are ASCII in every legacy code page, so there is no need to guess which one it is:
    such bytes do no harm in skipped text, and are an error in a number.
    """
    start = head(path)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    return path.open(encoding=marked or encoding or _unmarked(start), errors="replace")


def _unmarked(start: bytes) -> str:
    """Digits in UTF-16 leave a zero in every other byte."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
