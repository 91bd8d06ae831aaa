"""Writing one matrix file, which appears whole or not at all."""

import contextlib
import dataclasses
import io
import threading
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Self

from sc3._errors import InputError, StorageError
from sc3._rpc import durable
from sc3.master._storage import disk, header
from sc3.master._storage.header import HEADER_BYTES, Entry
from sc3.master._storage.stored import Stored


class Upload:
    """`write` until full, then `seal`, then `commit`.

    A failed step aborts it. So does leaving its `with` block, or dropping it, before the commit.
    """

    def __init__(
        self,
        draft: Entry,
        path: Path,
        publish: Callable[[Entry, Path], None],
        release: Callable[[], object],
    ) -> None:
        self._draft = draft
        self._path = path
        self._publish = publish
        self._digest = header.start_digest(draft)
        self._written = 0
        self._stored: Stored | None = None
        # A cancelled call may abort from one thread while another is still writing.
        self._lock = threading.RLock()
        self._cleanups = contextlib.ExitStack()
        self._cleanups.callback(release)
        self._end = weakref.finalize(self, self._cleanups.close)
        with self._step():
            self._file: io.FileIO = disk.open_private(path, "x+")
            self._cleanups.callback(_discard, self._file, path)
            disk.allocate(self._file, path.parent, HEADER_BYTES + draft.nbytes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.abort()

    def write(self, data: bytes) -> None:
        """Append entries, in row-major order and little-endian."""
        with self._step():
            if self._written + len(data) > self._draft.nbytes:
                raise InputError(f"a matrix has more data than its shape {self._draft.shape} holds")
            disk.write_at(self._file, data, HEADER_BYTES + self._written)
            self._digest.update(data)
            self._written += len(data)

    def seal(self) -> Stored:
        """The whole matrix, which nobody else can see yet."""
        with self._step():
            if missing := self._draft.nbytes - self._written:
                raise InputError(f"a matrix of shape {self._draft.shape} lacks {missing} bytes")
            if self._stored is None:
                entry = dataclasses.replace(self._draft, version=self._digest.hexdigest())
                disk.write_at(self._file, header.encode(entry), 0)
                final = self._path.with_name(header.file_name(entry.name))
                self._stored = Stored(entry, self._file, final)
            return self._stored

    def commit(self) -> None:
        """Replace any matrix of this name. Once this returns, a crash cannot lose the new one."""
        with self._step():
            entry = self.seal().entry
            durable.sync(self._file)
            self._publish(entry, self._path)
            durable.sync_folder(self._path.parent)
            self._finish()

    def abort(self) -> None:
        with self._lock:
            self._finish()

    def _finish(self) -> None:
        self._stored = None  # or holding on to this upload would keep the file's disk space
        self._end()

    @contextlib.contextmanager
    def _step(self) -> Iterator[None]:
        with self._lock, disk.reporting(f"store {self._draft.name!r} in {self._path.parent}"):
            if not self._end.alive:
                raise StorageError(f"the upload of {self._draft.name!r} has ended")
            try:
                yield
            except BaseException:
                self._finish()
                raise


def _discard(file: io.FileIO, path: Path) -> None:
    # After a commit the name is gone already. What cannot be removed now goes at the next start.
    with contextlib.suppress(OSError), file:
        path.unlink()
