"""The first page of a matrix file, and the names of matrices. No I/O.

Files outlive releases: change the layout only together with `FORMAT`, and keep reading the old.
"""

import functools
import hashlib
import math
import re
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from sc3._errors import InputError, LimitError, StorageError

FORMAT = 2
"""The latest. Format 2 adds complex types and rtol=0, and only files that need those have it."""
HEADER_BYTES = 4096
MAX_NAME_BYTES = 512
FILE_NAME = re.compile(r"[0-9a-f]{64}\.matrix")

_MAGIC = b"SC3MATRX"
_MAX_ENTRIES = 1 << 40
_LEAD = struct.Struct("<8sQ")  # magic, format: the same in every format to come
_DESCRIPTION = struct.Struct("<2s??4xQQdQ")  # type, has rtol, has modulus, shape, rtol, modulus
_DETAILS = struct.Struct("<32sQQ")  # version, fleet size, length of the name
_CHECKED_BYTES = HEADER_BYTES - hashlib.sha256().digest_size
_DTYPES: dict[bytes, np.dtype[Any]] = {
    code.encode(): np.dtype(f"<{code}")
    for code in ("b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8")
} | {b"F\0": np.dtype("<c8"), b"D\0": np.dtype("<c16")}
_CODES = {dtype: code for code, dtype in _DTYPES.items()}
_NOT_TEXT = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


@dataclass(frozen=True, slots=True)
class Entry:
    """A stored matrix, without its entries."""

    name: str
    version: str
    """SHA-256 of the type, shape, rtol, modulus and entries. It is also the entries' checksum."""
    dtype: np.dtype[Any]
    shape: tuple[int, int]
    rtol: float | None
    modulus: int | None
    fleet_size: int
    """Workers when it was stored. It lets a restarted master cut the same blocks."""

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def check_name(name: str) -> None:
    if not name:
        raise InputError("a matrix's name cannot be empty")
    if found := _NOT_TEXT.search(name):
        raise InputError(
            f"a matrix's name cannot hold U+{ord(found[0]):04X}, which is a control character "
            "or a lone surrogate"
        )
    if (length := len(name.encode())) > MAX_NAME_BYTES:
        raise InputError(
            f"a matrix's name can have {MAX_NAME_BYTES} bytes of UTF-8, and this has {length}"
        )


@functools.lru_cache(maxsize=1024)
def file_name(name: str) -> str:
    """A digest, so that no name leaves the folder or meets another on a case-blind disk."""
    check_name(name)
    return f"{hashlib.sha256(name.encode()).hexdigest()}.matrix"


def check(entry: Entry) -> None:
    """Refuse what a header cannot hold."""
    check_name(entry.name)
    if entry.dtype not in _CODES:
        raise InputError(f"a matrix of {entry.dtype} cannot be stored")
    if len(entry.shape) != 2 or min(entry.shape) < 0:
        raise InputError(f"a matrix has rows and columns, and this has the shape {entry.shape}")
    if math.prod(extent or 1 for extent in entry.shape) > _MAX_ENTRIES:
        raise LimitError(f"a matrix's shape {entry.shape} is past the limit of 2**40 entries")
    if entry.rtol is not None and not math.isfinite(entry.rtol):
        raise InputError(f"rtol must be finite, not {entry.rtol}")
    for label, number in ("modulus", entry.modulus), ("fleet size", entry.fleet_size):
        if number is not None and not 0 <= number < 1 << 64:
            raise InputError(f"the {label} {number} cannot be stored")


def start_digest(entry: Entry) -> "hashlib._Hash":
    """The hash that gives `entry.version` once it has been fed the entries."""
    return hashlib.sha256(_describe(entry))


def encode(entry: Entry) -> bytes:
    name = entry.name.encode()
    details = _DETAILS.pack(bytes.fromhex(entry.version), entry.fleet_size, len(name))
    needed = 2 if entry.dtype.kind == "c" or entry.rtol == 0 else 1
    fields = _LEAD.pack(_MAGIC, needed) + _describe(entry) + details + name
    page = fields.ljust(_CHECKED_BYTES, b"\0")
    return page + hashlib.sha256(page).digest()


def decode(page: bytes) -> Entry:
    """Raises a StorageError whose message is a clause about the file, for the caller to name."""
    if len(page) < _LEAD.size or not page.startswith(_MAGIC):
        raise StorageError("it does not begin as a matrix file does")
    if (found := _LEAD.unpack_from(page)[1]) > FORMAT:
        raise newer_format(found, FORMAT)
    if hashlib.sha256(page[:_CHECKED_BYTES]).digest() != page[_CHECKED_BYTES:]:
        raise StorageError("its header is damaged")
    try:
        entry = _read_fields(page)
        check(entry)
    except (KeyError, ValueError, LimitError):
        entry = None
    # Encoding it again checks the padding and the unused fields too.
    if entry is None or encode(entry) != page:
        raise StorageError("its header describes no matrix")
    return entry


def newer_format(found: int, known: int) -> StorageError:
    return StorageError(
        f"it is marked as format {found} and this release reads format {known}, "
        "so it is damaged or needs a newer release of SC3"
    )


def _describe(entry: Entry) -> bytes:
    code = _CODES[entry.dtype]
    present = entry.rtol is not None, entry.modulus is not None
    return _DESCRIPTION.pack(code, *present, *entry.shape, entry.rtol or 0.0, entry.modulus or 0)


def _read_fields(page: bytes) -> Entry:
    code, has_rtol, has_modulus, rows, columns, rtol, modulus = _DESCRIPTION.unpack_from(
        page, _LEAD.size
    )
    offset = _LEAD.size + _DESCRIPTION.size
    version, fleet_size, length = _DETAILS.unpack_from(page, offset)
    return Entry(
        name=page[offset + _DETAILS.size :][:length].decode(),
        version=version.hex(),
        dtype=_DTYPES[code],
        shape=(rows, columns),
        rtol=rtol if has_rtol else None,
        modulus=modulus if has_modulus else None,
        fleet_size=fleet_size,
    )
