"""Reads a product's matrix and X from its request, within the limits."""

import time
from collections.abc import AsyncIterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core import formats
from sc3._errors import InputError
from sc3._rpc import arrays
from sc3.master import _threads as threads
from sc3.master._api import limits, messages
from sc3.master._api.calls import promptly
from sc3.master._matrices.catalog import Catalog
from sc3.master._matrices.coded import CodedMatrix
from sc3.master._telemetry.stats import ProductStats
from sc3.v1 import common_pb2
from sc3.v1 import master_pb2 as pb


async def read(
    catalog: Catalog,
    request: pb.MultiplyRequest,
    rest: AsyncIterator[bytes] | None,
    stats: ProductStats,
    deadline: float,
) -> tuple[CodedMatrix, NDArray[Any]]:
    """`rest` is what follows a streamed request. The delay starts once it has all come."""
    x_chunk = messages.first_chunk(request.x, "x")
    x_header = arrays.Header.of(x_chunk)
    transpose = request.transpose
    order = -1 if transpose else 1
    if request.HasField("stored"):
        if request.format.ListFields():
            raise InputError("a stored matrix has its own rtol or modulus; give them to put")
        stored = request.stored
        entry = catalog.entry(stored.name, stored.version)
        limits.check_product(entry.shape[::order], entry.dtype, x_header, unary=rest is None)
        if entry.modulus:
            formats.check_settings(x_header.dtype, None, entry.modulus)
        x = await _receive(catalog, x_chunk, x_header, rest)
        if rest is not None:
            await _expect_end(rest)
            stats.started = time.monotonic()
            # Once more, since without a version the name may have moved on while x was arriving.
            entry = catalog.entry(stored.name, stored.version)
            limits.check_product(entry.shape[::order], entry.dtype, x_header, unary=False)
        return await catalog.coded(entry, transpose, deadline), x
    a_chunk = messages.first_chunk(request.a, "matrix")
    a_header = arrays.Header.of(a_chunk)
    limits.check_matrix(a_header, limits.MAX_OPERAND_BYTES)
    limits.check_product(a_header.shape[::order], a_header.dtype, x_header, unary=rest is None)
    rtol, modulus = messages.read_format(request.format)
    formats.check_settings(a_header.dtype, rtol, modulus)
    catalog.check_room(a_header.shape[::order], a_header.dtype)
    formats.check_settings(x_header.dtype, None, modulus)
    a = await _receive(catalog, a_chunk, a_header, rest)
    x = await _receive(catalog, x_chunk, x_header, rest)
    if rest is not None:
        await _expect_end(rest)
    stats.started = time.monotonic()
    return await catalog.one_shot(a.T if transpose else a, rtol, modulus), x


async def data(requests: AsyncIterator[pb.StreamMultiplyRequest]) -> AsyncIterator[bytes]:
    """The bytes that follow StreamMultiply's first message."""
    while message := await promptly(anext(requests, None)):
        if not message.HasField("data"):
            raise InputError("after its first message, StreamMultiply takes only data")
        if piece := message.data:
            yield piece


async def _receive(
    catalog: Catalog,
    chunk: common_pb2.ArrayChunk,
    header: arrays.Header,
    rest: AsyncIterator[bytes] | None,
) -> NDArray[Any]:
    if rest is None:
        return header.array(chunk.data)
    nbytes, allocate = header.nbytes, catalog.memory.temporary.allocate
    storage = await threads.prepare(nbytes >> 10, allocate, (nbytes,), np.uint8)
    assembler = arrays.Assembler(header, storage)
    whole = assembler.add(chunk.data)
    while not whole and (piece := await anext(rest, None)):
        whole = assembler.add(piece)
    return assembler.array()


async def _expect_end(rest: AsyncIterator[bytes]) -> None:
    """Bytes left over mean a wrong type or shape, and so a product of the wrong numbers."""
    if await anext(rest, None) is not None:
        raise InputError("x has more data than its shape holds")
