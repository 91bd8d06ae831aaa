"""Writes a result in the format that the file's extension names."""

import errno
import gzip
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from sc3._errors import InputError
from sc3._files.loaded import require

_Writer = Callable[[IO[bytes], NDArray[Any]], None]
_CELLS_AT_ONCE = 1 << 16
_MARKET_FIELDS = {"f": "real", "c": "complex", "i": "integer", "u": "unsigned-integer"}


def _widened(array: NDArray[Any]) -> NDArray[Any]:
    """Text has no types, so a float32 is written as the float64 of the same value."""
    wide = {"f": np.float64, "c": np.complex128, "b": np.int64}.get(array.dtype.kind, array.dtype)
    return (array if array.ndim == 2 else array[:, None]).astype(wide, copy=False)


def write_table(file: IO[bytes], array: NDArray[Any], delimiter: str = ",") -> None:
    """A vector is a column. Each number has the fewest digits that read back to the same value."""
    step = max(1, _CELLS_AT_ONCE * len(array) // max(array.size, 1))
    for start in range(0, len(array), step):
        rows = _widened(array[start : start + step]).tolist()
        file.write("".join(delimiter.join(map(repr, row)) + "\n" for row in rows).encode())


def _write_npy(file: IO[bytes], array: NDArray[Any]) -> None:
    # numpy.save cannot write to a pipe, and loses the cause of a failed write.
    array = np.ascontiguousarray(array)
    np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
    file.write(array.reshape(-1).view(np.uint8).data)


def _write_matrix_market(file: IO[bytes], array: NDArray[Any]) -> None:
    matrix = _widened(array)
    field = _MARKET_FIELDS[matrix.dtype.kind]
    rows, columns = matrix.shape
    file.write(f"%%MatrixMarket matrix array {field} general\n{rows} {columns}\n".encode())
    entries = matrix.ravel(order="F")
    write_table(file, np.c_[entries.real, entries.imag] if field == "complex" else entries, " ")


def _write_safetensors(file: IO[bytes], array: NDArray[Any]) -> None:
    try:
        data = _safetensors().save({"result": np.ascontiguousarray(array)})
    except Exception as error:  # its type, and the dtypes that cause it, vary with the version
        raise InputError(f"safetensors cannot hold {array.dtype}. Write .npy instead") from error
    file.write(data)


_safetensors = partial(require, "safetensors.numpy", "a safetensors file")
_WRITERS: dict[str, _Writer] = {
    "": write_table,
    ".csv": write_table,
    ".tsv": partial(write_table, delimiter="\t"),
    ".txt": partial(write_table, delimiter=" "),
    ".npy": _write_npy,
    ".npz": lambda file, array: np.savez(file, result=array),
    ".mtx": _write_matrix_market,
    ".safetensors": _write_safetensors,
}


class Destination:
    """A file to be written later. Making one shows that it can be, and changes nothing."""

    def __init__(self, name: str) -> None:
        self._name = name
        plain = name.lower().removesuffix(".gz")
        self._compressed = plain != name.lower()
        suffix = Path(plain).suffix
        if suffix not in _WRITERS or (self._compressed and suffix == ".npz"):
            raise InputError(
                f"cannot tell what to write to {name}. End its name with one of "
                f"{', '.join(filter(None, _WRITERS))}; all but .npz may be followed by .gz"
            )
        self._writer = _WRITERS[suffix]
        if self._writer is _write_safetensors:
            _safetensors()
        with self._explained():
            path = Path(name)
            if path.is_dir() or name.endswith("/"):
                raise OSError(errno.EISDIR, "it is a folder")
            if path.exists() and not os.access(path, os.W_OK):
                raise OSError(errno.EACCES, "it is read-only")
            # A pipe or a device is written in place, and a link keeps pointing where it did.
            self._in_place = path.exists() and (
                not path.is_file() or path.parent in (Path("/dev"), Path("/dev/fd"))
            )
            self._path = path if self._in_place else Path(os.path.realpath(path))
            if not self._in_place:
                with self._draft():
                    pass

    def write(self, array: NDArray[Any]) -> None:
        """Afterwards the file is whole, or is as it was."""
        with self._explained():
            if self._in_place:
                with self._path.open("ab") as file:
                    self._encode(file, array)
                return
            with self._draft() as file:
                if self._path.exists():
                    shutil.copymode(self._path, file.name)
                self._encode(file, array)
                file.flush()
                os.fsync(file.fileno())
                file.close()  # Windows cannot rename an open file
                Path(file.name).replace(self._path)

    def _encode(self, file: IO[bytes], array: NDArray[Any]) -> None:
        if self._compressed:
            with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as packed:
                self._writer(cast(IO[bytes], packed), array)
        else:
            self._writer(file, array)

    @contextmanager
    def _draft(self) -> Iterator[IO[bytes]]:
        draft = self._path.with_name(f".sc3-{secrets.token_hex(8)}.part")
        try:
            with draft.open("xb") as file:
                yield file
        finally:
            draft.unlink(missing_ok=True)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            cause = "its folder does not exist" if error.errno == errno.ENOENT else error.strerror
            raise InputError(f"cannot write {self._name}: {cause or error}") from error
