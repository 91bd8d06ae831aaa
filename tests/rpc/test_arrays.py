"""The array decoder, on honest chunks and on mutated ones."""

import collections
import math
import random

import numpy as np
import pytest
from google.protobuf.message import DecodeError

from sc3._errors import Error, InputError
from sc3._rpc import arrays, frames
from sc3.v1 import common_pb2 as pb
from sc3.v1.worker_pb2 import WorkRequest

# In the order of ElementType in common.proto, from 1.
TYPES = ["?", "<i1", "<i2", "<i4", "<i8", "<u1", "<u2", "<u4", "<u8", "<f2", "<f4", "<f8"]
TYPES += ["<c8", "<c16"]


def unpack(chunk):
    return arrays.Header.of(chunk).array(chunk.data)


def random_array(rng):
    dtype = np.dtype(rng.choice(TYPES))
    shape = [rng.choice([0, 1, 2, 3, 7]) for _ in range(rng.randrange(4))]
    data = rng.randbytes(math.prod(shape) * dtype.itemsize)
    if dtype.kind == "b":
        data = bytes(byte & 1 for byte in data)
    return np.frombuffer(data, dtype).reshape(shape)


def assemble(first, rest):
    assembler = arrays.Assembler(arrays.Header.of(first))
    if assembler.header.nbytes > 1 << 20:
        raise InputError("past the caller's limit")
    for data in first.data, *rest:
        assembler.add(data)
    return assembler.array()


def meaning(first, rest):
    """What the proto's comments say that these chunks are; None if they are no array."""
    if not 1 <= first.element_type <= len(TYPES):
        return None
    dtype, data = np.dtype(TYPES[first.element_type - 1]), b"".join([first.data, *rest])
    if math.prod(first.shape) * dtype.itemsize != len(data):
        return None
    if dtype.kind == "b" and max(data, default=0) > 1:
        return None
    return dtype, tuple(first.shape), data


def described(array):
    return array.dtype, array.shape, array.tobytes()


@pytest.mark.parametrize(
    "layout",
    [
        lambda a: a,
        lambda a: a.copy("F"),
        lambda a: a.byteswap().view(a.dtype.newbyteorder()),
        lambda a: np.stack([a, a], axis=-1)[..., 0],
    ],
    ids=["plain", "Fortran", "big-endian", "strided"],
)
def test_any_layout_arrives_with_the_same_bits(layout):
    rng = random.Random(1)
    for _ in range(500):
        array, size = random_array(rng), rng.choice([16, 17, 24, 100, 1 << 20])
        rest = arrays.fill(first := pb.ArrayChunk(), layout(array), size)
        rest = list(rest)
        assert all(0 < len(data) <= size for data in rest)
        assert described(assemble(first, rest)) == described(array) == meaning(first, rest)
        assert described(unpack(arrays.pack(layout(array)))) == described(array)


def mutate(rng, first, rest):
    match rng.randrange(6):
        case 0:
            first.element_type = rng.randrange(-2, 16)
        case 1:
            extents = [0, 1, 2, 3, 2**31, 2**32, 2**40, 2**63, 2**64 - 1]
            first.shape[:] = rng.choices(extents, k=rng.choice([0, 1, 2, 3, 4, 70]))
        case 2:
            first.data = rng.randbytes(max(len(first.data) + rng.randint(-2, 2), 0))
        case 3:
            rest.insert(rng.randint(0, len(rest)), rng.randbytes(rng.randrange(3)))
        case 4:
            del rest[rng.randint(0, len(rest)) :]
        case 5:
            wire = bytearray(first.SerializeToString() or b"\0")
            wire[rng.randrange(len(wire))] = rng.randrange(256)
            try:
                first = pb.ArrayChunk.FromString(bytes(wire))
            except DecodeError:
                return first  # gRPC ends such a call before our code sees it
    return first


@pytest.mark.parametrize("chunked", [True, False])
def test_mutated_chunks_give_what_they_say_or_an_sc3_error(chunked):
    rng, outcomes = random.Random(2), collections.Counter()
    for _ in range(10_000):
        rest = arrays.fill(first := pb.ArrayChunk(), random_array(rng), 16 if chunked else 1 << 20)
        rest = list(rest)
        for _ in range(rng.randint(1, 3)):
            first = mutate(rng, first, rest)
        rest = rest if chunked else []
        try:
            array = assemble(first, rest) if chunked else unpack(first)
        except Error:
            outcomes["refused"] += 1
        else:
            outcomes["accepted"] += 1
            assert described(array) == meaning(first, rest)
    assert min(outcomes["refused"], outcomes["accepted"]) > 1000


@pytest.mark.parametrize("size", [1, 59, 60, 64, 8190, 8192, 2**19, 2**19 + 1, 2**20 + 5])
@pytest.mark.parametrize("dtype", ["<i2", ">i2"])
@pytest.mark.parametrize("step", [1, 2])
def test_protobuf_reads_a_frame_as_part_of_its_message(size, dtype, step):
    array = np.arange(size * step).astype(dtype)[None, ::step]
    rest = WorkRequest(finished_products=[7]).SerializeToString()
    parts = frames.frames(array, WorkRequest.PACKET_FIELD_NUMBER)
    first, *others = (WorkRequest.FromString(b"".join((rest, *part))) for part in parts)
    assert first.finished_products == [7]
    assert arrays.Header.of(first.packet) == arrays.Header(np.dtype("<i2"), array.shape)
    assert not any(message.packet.shape or message.packet.element_type for message in others)
    data = [message.packet.data for message in (first, *others)]
    assert b"".join(data) == array.astype("<i2").tobytes()
    assert max(map(len, data)) <= arrays.CHUNK_BYTES
