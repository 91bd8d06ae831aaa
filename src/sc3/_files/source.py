"""Turns any input into a plain file that can be mapped and read twice, and decodes text."""

import codecs
import importlib
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, TextIO

from sc3._core.formats.settings import MAX_COLUMNS
from sc3._errors import InputError, LimitError
from sc3._files.formats import COMPRESSIONS, identify
from sc3._files.loaded import MAX_BYTES, damage

_HEAD_BYTES = 4096
_BLOCK_BYTES = 1 << 20
_DESCRIPTORS = Path("/proc/self/fd")
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@contextmanager
def plain_file(name: str, encoding: str | None) -> Iterator[Path]:
    """The file itself, or a temporary copy of a pipe's or a compressed file's contents."""
    with ExitStack() as stack:
        path = Path(name)
        if name == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("nothing is piped in. Pipe a file in, or give its name")
            path = _spool(sys.stdin.buffer, encoding, stack)
        elif not path.is_file():
            path = _spool(stack.enter_context(path.open("rb")), encoding, stack)
        elif identify(head(path)) == "text":
            for _ in _checked_blocks(stack.enter_context(path.open("rb")), encoding):
                pass
        if (module := identify(head(path))) in COMPRESSIONS:
            with damage(f"{module} data"), importlib.import_module(module).open(path) as packed:
                path = _spool(packed, encoding, stack)
        yield path


@contextmanager
def scratch_file() -> Iterator[Path]:
    """An empty temporary file. On Linux it has no name, so not even a kill leaves it behind."""
    if _DESCRIPTORS.is_dir():
        with tempfile.TemporaryFile(prefix="sc3-") as unnamed:
            yield _DESCRIPTORS / str(unnamed.fileno())
    else:
        # Windows cannot open a NamedTemporaryFile again, or delete a file that is still mapped.
        with tempfile.TemporaryDirectory(prefix="sc3-", ignore_cleanup_errors=True) as folder:
            (path := Path(folder, "copy")).touch()
            yield path


def _spool(stream: IO[bytes], encoding: str | None, stack: ExitStack) -> Path:
    path = stack.enter_context(scratch_file())
    with path.open("wb") as copy:
        for block in _checked_blocks(stream, encoding):
            if copy.tell() + len(block) > MAX_BYTES:
                raise LimitError(f"it holds more than the limit of {MAX_BYTES >> 30} GiB")
            copy.write(block)
    return path


def _checked_blocks(stream: IO[bytes], encoding: str | None) -> Iterator[bytes]:
    """The stream's bytes, up to the first block that shows that they cannot be read."""
    start = stream.read(_HEAD_BYTES)
    blocks = chain([start], iter(partial(stream.read, _BLOCK_BYTES), b""))
    if identify(start) == "text":
        return _checked_text(blocks, _encoding(start, encoding))
    return blocks


def _checked_text(blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    delimiters, before = 0, " "  # so far in the line that is still open, and its last character
    for block in blocks:
        text = decoder.decode(block).replace("\r", "\n")
        if "\0" in text:
            raise InputError("it is not text, nor in a known format. Save the array as .npy or CSV")
        first, newline, _ = text.partition("\n")
        count = _count_delimiters(first, before)
        if len(block) == _BLOCK_BYTES and not (count or newline):
            raise InputError("it has a cell of more than a megabyte, so it is not a table")
        delimiters, before = delimiters + count, text[-1:]
        if delimiters >= MAX_COLUMNS:
            raise LimitError(f"a line has more cells than the limit of {MAX_COLUMNS:,} columns")
        if newline:
            delimiters = _count_delimiters(text.rpartition("\n")[2], " ")
        yield block


def _count_delimiters(text: str, before: str) -> int:
    """While the delimiter is not known. A comma or a space may also be part of a number."""
    gaps = len(f"{before}{text}0".split()) - 1
    return max(map(text.count, ";|")) or max(text.count(","), gaps)


def head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def open_text(path: Path, encoding: str | None) -> TextIO:
    """Open with any line ending. A byte that does not decode becomes U+FFFD.

    Digits are ASCII in every legacy code page, so there is no need to guess which one it is:
    such bytes do no harm in skipped text, and are an error in a number.
    """
    return path.open(encoding=_encoding(head(path), encoding), errors="replace")


def _encoding(start: bytes, hint: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    even, odd = start[::2].count(0), start[1::2].count(0)
    unmarked = "utf-8"
    # Digits in UTF-16 leave a zero in every other byte.
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 16:
        unmarked = "utf-16-le" if odd > even else "utf-16-be"
    return marked or hint or unmarked
