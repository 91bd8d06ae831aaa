"""An array's chunks in protobuf's wire form, without copying the array.

Protobuf copies a field's bytes four times on their way out. It also reads two messages that lie end
to end as one, so a frame can be joined to the rest of its message with a single copy.
"""

from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from sc3._rpc import arrays
from sc3.v1 import common_pb2 as pb

Frame = tuple[bytes, bytes | memoryview]
"""What comes before a chunk's data, and the data."""


def frames(array: NDArray[Any], *path: int) -> Iterator[Frame]:
    """For each chunk of an array with entries, a message that has it and no more. `path` holds
    the numbers of the fields that lead to the chunk."""
    first = pb.ArrayChunk(element_type=arrays.element_type(array.dtype), shape=array.shape)
    head = first.SerializeToString()
    for data in arrays.views(array):
        head += _field_header(pb.ArrayChunk.DATA_FIELD_NUMBER, len(data))
        for field in reversed(path):
            head = _field_header(field, len(head) + len(data)) + head
        yield head, data
        head = b""


def _field_header(field: int, length: int) -> bytes:
    """The key and the length of a length-delimited field, as two varints."""
    out = bytearray()
    for number in (field << 3 | 2, length):
        while number > 127:
            out.append(number & 127 | 128)
            number >>= 7
        out.append(number)
    return bytes(out)
