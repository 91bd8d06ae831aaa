"""Arrays on the wire: raw little-endian bytes, in chunks."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sc3._errors import InputError, LimitError
from sc3.v1 import common_pb2 as pb

Message = TypeVar("Message")

CHUNK_BYTES = 1 << 20
"""Well under gRPC's default limit of 4 MiB, and small enough to stay in the CPU's cache."""

_MAX_DIMENSIONS = 3
_MAX_EXTENT = 1 << 40

DTYPES: dict[pb.ElementType.ValueType, np.dtype[Any]] = {
    pb.ELEMENT_TYPE_BOOL: np.dtype("?"),
    pb.ELEMENT_TYPE_INT8: np.dtype("<i1"),
    pb.ELEMENT_TYPE_INT16: np.dtype("<i2"),
    pb.ELEMENT_TYPE_INT32: np.dtype("<i4"),
    pb.ELEMENT_TYPE_INT64: np.dtype("<i8"),
    pb.ELEMENT_TYPE_UINT8: np.dtype("<u1"),
    pb.ELEMENT_TYPE_UINT16: np.dtype("<u2"),
    pb.ELEMENT_TYPE_UINT32: np.dtype("<u4"),
    pb.ELEMENT_TYPE_UINT64: np.dtype("<u8"),
    pb.ELEMENT_TYPE_FLOAT16: np.dtype("<f2"),
    pb.ELEMENT_TYPE_FLOAT32: np.dtype("<f4"),
    pb.ELEMENT_TYPE_FLOAT64: np.dtype("<f8"),
    pb.ELEMENT_TYPE_COMPLEX64: np.dtype("<c8"),
    pb.ELEMENT_TYPE_COMPLEX128: np.dtype("<c16"),
}
_ELEMENT_TYPES = {(dtype.kind, dtype.itemsize): code for code, dtype in DTYPES.items()}
_LITTLE_ENDIAN = frozenset(DTYPES.values())


def element_type(dtype: np.dtype[Any]) -> pb.ElementType.ValueType:
    return _ELEMENT_TYPES[dtype.kind, dtype.itemsize]


def views(array: NDArray[Any], size: int = CHUNK_BYTES) -> Iterator[bytes | memoryview]:
    """The array's bytes, `size` at a time at most. If they do not lie in memory as they do on the
    wire, they are copied, but only one piece at once."""
    if not array.size:
        return
    if array.flags.c_contiguous and array.dtype in _LITTLE_ENDIAN:
        whole = array.data.cast("B")
        for start in range(0, len(whole), size):
            yield whole[start : start + size]
    elif array.nbytes <= size:
        yield array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
    else:
        step = size // (array.nbytes // len(array))
        for start in range(0, len(array), step or 1):
            yield from views(array[start : start + step] if step else array[start], size)


def pieces(array: NDArray[Any], size: int = CHUNK_BYTES) -> Iterator[bytes]:
    """`views` as the bytes that a protobuf field needs."""
    return map(bytes, views(array, size))


def fill(first: pb.ArrayChunk, array: NDArray[Any], size: int = CHUNK_BYTES) -> Iterator[bytes]:
    """Make `first` the array's first chunk, and return the bytes that must follow it.

    Chunks are filled where they lie, since putting one into a message copies it twice.
    """
    first.element_type, first.shape[:] = element_type(array.dtype), array.shape
    if array.nbytes <= size and array.dtype in _LITTLE_ENDIAN:
        first.data = array.tobytes()
        return iter(())
    rest = pieces(array, size)
    first.data = next(rest, b"")
    return rest


def messages(
    array: NDArray[Any], new: Callable[[], Message], chunk: Callable[[Message], pb.ArrayChunk]
) -> Iterator[Message]:
    """A `new` message for each of the array's chunks, in the field that `chunk` gives."""
    message = new()
    rest = fill(chunk(message), array)
    yield message
    for data in rest:
        message = new()
        chunk(message).data = data
        yield message


def pack(array: NDArray[Any], chunk: pb.ArrayChunk | None = None) -> pb.ArrayChunk:
    """The whole array as one chunk: the given one, or a new one."""
    chunk = pb.ArrayChunk() if chunk is None else chunk
    fill(chunk, array, max(array.nbytes, 1))
    return chunk


@dataclass(slots=True)
class Header:
    """What a first chunk announces. Reading it allocates nothing."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    nbytes: int = field(init=False)

    def __post_init__(self) -> None:
        self.nbytes = math.prod(self.shape) * self.dtype.itemsize

    @classmethod
    def of(cls, chunk: pb.ArrayChunk) -> "Header":
        dtype, extents = DTYPES.get(chunk.element_type), chunk.shape
        if dtype is None:
            raise InputError(f"an array has the unknown element type {chunk.element_type}")
        if len(extents) > _MAX_DIMENSIONS:
            raise InputError(f"an array has {len(extents)} dimensions")
        shape = tuple(extents[:])
        # NumPy cannot describe even an empty array whose other extents are too large.
        if math.prod(filter(None, shape)) > _MAX_EXTENT:
            raise LimitError(f"an array's shape {shape} is past the limit of 2**40 entries")
        return cls(dtype, shape)

    def array(self, data: bytes) -> NDArray[Any]:
        """A view of these bytes, which must be the whole array."""
        if (missing := self.nbytes - len(data)) > 0:
            raise InputError(f"an array of shape {self.shape} lacks {missing} bytes")
        check_data(self.dtype, data, self.nbytes)
        return np.ndarray(self.shape, self.dtype, data)


def check_data(dtype: np.dtype[Any], data: bytes, room: int) -> None:
    """Refuse bytes that cannot be the next part of an array which still lacks `room` bytes."""
    if len(data) > room:
        raise InputError("an array has more data than its shape holds")
    if dtype.kind == "b" and data.translate(None, b"\0\1"):
        raise InputError("a bool array holds a byte other than 0 and 1")


class Assembler:
    """Rebuilds one array from its chunks, which may be hostile.

    The caller checks `header` against its own limits before the first `add`. It may give the
    `storage` to fill, as that many bytes.
    """

    def __init__(self, header: Header, storage: NDArray[np.uint8] | None = None) -> None:
        self.header = header
        self.missing = header.nbytes
        self._buffer: bytes | memoryview = b"" if storage is None else storage.data

    def add(self, data: bytes) -> bool:
        """Take the next bytes, and say whether the array is now whole."""
        check_data(self.header.dtype, data, self.missing)
        if len(data) == self.header.nbytes:
            self._buffer = data
        elif data:
            if not isinstance(self._buffer, memoryview):
                self._buffer = np.empty(self.header.nbytes, np.uint8).data
            start = self.header.nbytes - self.missing
            self._buffer[start : start + len(data)] = data
        self.missing -= len(data)
        return not self.missing

    def array(self) -> NDArray[Any]:
        """The array, which is read-only if it came in one chunk."""
        if self.missing:
            raise InputError(f"an array of shape {self.header.shape} lacks {self.missing} bytes")
        return np.ndarray(self.header.shape, self.header.dtype, self._buffer)
