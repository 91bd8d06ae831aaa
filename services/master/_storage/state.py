"""Small records that outlive a restart: a line with the format and a checksum, then JSON."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

from sc3._errors import InputError, LimitError, StorageError
from sc3._rpc import durable
from sc3.master._storage import disk
from sc3.master._storage.header import newer_format

FORMAT = 1

_MAX_BYTES = 16 << 20
_KEY = re.compile(r"[a-z0-9_-]{1,64}")
_LEAD = re.compile(rb"SC3STATE ([1-9][0-9]{0,8}) ")


def path_of(folder: Path, key: str) -> Path:
    if not _KEY.fullmatch(key):
        raise InputError(f"{key!r} is no state key: use lower-case letters, digits, - and _")
    return folder / f"{key}.state"


def save(path: Path, state: dict[str, Any]) -> None:
    data = _frame(json.dumps(state).encode() + b"\n")
    if len(data) > _MAX_BYTES:
        raise LimitError(f"the state for {path} is past the limit of {_MAX_BYTES:,} bytes")
    with disk.reporting(f"write {path}"):
        durable.write(path, data)


def load(path: Path) -> dict[str, Any]:
    with disk.reporting("read it"):
        try:
            with disk.open_private(path, "r") as file:
                data = file.read(_MAX_BYTES)
        except FileNotFoundError:
            return {}
    if (lead := _LEAD.match(data)) and int(lead[1]) > FORMAT:
        raise newer_format(int(lead[1]), FORMAT)
    body = data.partition(b"\n")[2]
    try:
        state = json.loads(body) if _frame(body) == data else None
    except (ValueError, RecursionError):
        state = None
    if not isinstance(state, dict):
        raise StorageError("it is damaged")
    return state


def _frame(body: bytes) -> bytes:
    return f"SC3STATE {FORMAT} {hashlib.sha256(body).hexdigest()}\n".encode() + body
