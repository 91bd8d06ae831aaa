"""The data folder: which matrices it holds, and how much room is left."""

import collections
import contextlib
import functools
import math
import mmap
import shutil
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sc3._errors import LimitError, NotFoundError, StorageError
from sc3._rpc import durable, logs
from sc3.master._storage import disk, header, state
from sc3.master._storage.header import Entry
from sc3.master._storage.stored import Stored, read_entry, unusable
from sc3.master._storage.upload import Upload

MAX_MATRICES = 10_000
"""With the longest names, their list still fits one message."""

_log = logs.get(__name__)


@dataclass(frozen=True, slots=True)
class _Damage:
    """Stands in the index for a file that cannot be served, but still takes room."""

    message: str
    nbytes: int


class Store:
    def __init__(self, data_dir: Path, max_bytes: int | None = None) -> None:
        data_dir = data_dir.absolute()
        self._matrices, self._states = data_dir / "matrices", data_dir / "state"
        self.max_bytes = max_bytes
        # By file name, since a damaged file may not tell its matrix's name. It changes only under
        # the lock, together with the folder. Readers take no lock: they look up once, or copy.
        self._index: dict[str, Entry | _Damage] = {}
        # Uploads under way, by their own path: the file name they will get, and their size.
        self._pending: dict[Path, tuple[str, int]] = {}
        self._lock = threading.Lock()
        # Apart, because a sync can take seconds during an upload and must not hold up `open`.
        self._state_lock = threading.Lock()
        with disk.reporting(f"use the data folder {data_dir}"), contextlib.ExitStack() as undo:
            disk.make_folder(data_dir)
            self._lock_file = undo.enter_context(disk.lock(data_dir / "lock"))
            disk.prepare(self._matrices)
            disk.prepare(self._states)
            for path in self._matrices.iterdir():
                if header.FILE_NAME.fullmatch(path.name):
                    self._scan(path)
            undo.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Give up the folder. Open matrices stay readable, and uploads can no longer commit."""
        with self._lock, self._state_lock:
            self._lock_file.close()

    @property
    def total_bytes(self) -> int:
        return sum(item.nbytes for item in self._index.copy().values())

    @property
    def free_bytes(self) -> int:
        """On the disk."""
        with disk.reporting(f"read {self._matrices}"):
            return shutil.disk_usage(self._matrices).free

    def list(self) -> list[Entry]:
        entries = (item for item in self._index.copy().values() if isinstance(item, Entry))
        return sorted(entries, key=lambda entry: entry.name)

    def entry(self, name: str) -> Entry:
        item = self._find(name)
        if isinstance(item, _Damage):
            raise StorageError(item.message)
        return item

    def open(self, name: str) -> Stored:
        path = self._matrices / header.file_name(name)
        with self._locked(f"read {path}"):
            entry = self.entry(name)
            try:
                with disk.open_private(path, "r") as file:
                    if read_entry(file, path) != entry:
                        raise unusable(path, "it was changed while the master was running")
                    return Stored(
                        entry,
                        file,
                        path,
                        functools.partial(self._mark_damaged_if_current, path, entry),
                    )
            except FileNotFoundError:
                error = unusable(path, "it was removed while the master was running")
            except StorageError as damage:
                error = damage
            self._mark_damaged(path, error, entry.nbytes)
            raise error

    def begin(
        self,
        name: str,
        dtype: DTypeLike,
        shape: Sequence[int],
        *,
        rtol: float | None,
        modulus: int | None,
        fleet_size: int,
    ) -> Upload:
        """Reserve room for a matrix. Nothing that is stored changes until the upload commits."""
        extents: Any = tuple(map(int, shape))  # `check` refuses all but a pair
        little = np.dtype(dtype).newbyteorder("<")
        draft = Entry(name, "", little, extents, rtol, modulus, fleet_size)
        header.check(draft)
        path = disk.partial_path(self._matrices)
        with self._locked(f"store {name!r}"):
            self._admit(draft)
            self._pending[path] = header.file_name(name), draft.nbytes
        # Releasing takes no lock, because the garbage collector may do it at any moment.
        return Upload(draft, path, self._publish, lambda: self._pending.pop(path, None))

    def delete(self, name: str, version: str | None = None) -> None:
        """With a version, a matrix that has been replaced since is left alone."""
        path = self._matrices / header.file_name(name)
        with self._locked(f"delete {path}"):
            item = self._find(name)
            if version and isinstance(item, Entry) and item.version != version:
                raise NotFoundError(f"the matrix {name!r} was replaced, so it was not deleted")
            path.unlink(missing_ok=True)
            del self._index[path.name]
        with disk.reporting(f"delete {path}"):
            durable.sync_folder(self._matrices)

    def scratch(self, shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
        """Zeros on disk rather than in memory. The space is freed with the last view of them."""
        nbytes = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
        if nbytes == 0:
            return np.zeros(shape, dtype)
        path = disk.partial_path(self._matrices)
        with (
            disk.reporting(f"make working space in {self._matrices}"),
            disk.open_private(path, "x+") as file,
        ):
            path.unlink()
            disk.allocate(file, self._matrices, nbytes)
            return np.frombuffer(mmap.mmap(file.fileno(), nbytes), dtype).reshape(shape)

    def load_state(self, key: str) -> dict[str, Any]:
        """Empty if never saved. A damaged record is logged and counts as empty: no result depends
        on one, so it is no reason to stay down."""
        path = state.path_of(self._states, key)
        try:
            return state.load(path)
        except StorageError as error:
            _log.error("state_unusable", file=path, reason=error)
            return {}

    def save_state(self, key: str, value: dict[str, Any]) -> None:
        path = state.path_of(self._states, key)
        with self._locked(f"write {path}", self._state_lock):
            state.save(path, value)

    @contextlib.contextmanager
    def _locked(self, action: str, lock: "threading.Lock | None" = None) -> Iterator[None]:
        with lock or self._lock, disk.reporting(action):
            if self._lock_file.closed:
                raise StorageError(f"cannot {action}: the master has closed its data folder")
            yield

    def _find(self, name: str) -> Entry | _Damage:
        item = self._index.get(header.file_name(name))
        if item is None:
            raise NotFoundError(
                f"there is no matrix named {name!r}; `sc3 list` or client.matrices() shows "
                "those that are stored"
            )
        return item

    def _scan(self, path: Path) -> None:
        nbytes = 0
        try:
            with disk.reporting(f"read {path}"), disk.open_private(path, "r") as file:
                nbytes = max(path.stat().st_size - header.HEADER_BYTES, 0)
                self._index[path.name] = read_entry(file, path)
        except StorageError as error:
            self._mark_damaged(path, error, nbytes)

    def _admit(self, draft: Entry) -> None:
        """Each name counts as its stored matrix or as its uploads, whichever is larger. So a
        matrix can be replaced in a full store, and no order of commits passes the limit."""
        uploads = collections.Counter[str]()
        for file, nbytes in self._pending.copy().values():
            uploads[file] += nbytes
        sizes = {file: item.nbytes for file, item in self._index.items()}
        sizes |= {file: max(nbytes, sizes.get(file, 0)) for file, nbytes in uploads.items()}
        file = header.file_name(draft.name)
        if file not in sizes and len(sizes) >= MAX_MATRICES:
            raise LimitError(f"the master holds its limit of {MAX_MATRICES:,} matrices; delete one")
        used, growth = sum(sizes.values()), uploads[file] + draft.nbytes - sizes.get(file, 0)
        if self.max_bytes is not None and growth > max(self.max_bytes - used, 0):
            raise LimitError(
                f"{draft.name!r} needs {growth:,} more bytes, and {used:,} of the master's "
                f"{self.max_bytes:,} are taken; delete a matrix or raise --max-stored"
            )

    def _publish(self, entry: Entry, partial: Path) -> None:
        path = self._matrices / header.file_name(entry.name)
        with self._locked(f"write {path}"):
            partial.replace(path)
            self._index[path.name] = entry
            del self._pending[partial]

    def _mark_damaged_if_current(self, path: Path, entry: Entry, error: StorageError) -> None:
        with self._lock:
            # By identity: the same matrix, put again, is an equal entry in a sound file.
            if self._index.get(path.name) is entry:
                self._mark_damaged(path, error, entry.nbytes)

    def _mark_damaged(self, path: Path, error: StorageError, nbytes: int) -> None:
        _log.error("matrix_unusable", file=path, reason=error)
        self._index[path.name] = _Damage(str(error), nbytes)
