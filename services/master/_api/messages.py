"""Clients' arrays and formats, to and from the forms that master.proto gives them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core import formats
from sc3._errors import InputError, LimitError
from sc3._rpc import arrays
from sc3.master._api.limits import MAX_NUMBERS
from sc3.master._storage import Entry
from sc3.v1 import common_pb2
from sc3.v1 import master_pb2 as pb


def first_chunk(operand: pb.Operand, name: str) -> common_pb2.ArrayChunk:
    """The operand as a raw array, which is whole if it was given as plain numbers."""
    match operand.WhichOneof("form"):
        case "raw":
            return operand.raw
        case "numbers":
            numbers = operand.numbers
            if numbers.floats and numbers.integers:
                raise InputError(f"{name} has both floats and integers; give only one of them")
            parts = numbers.complex_parts
            given = numbers.floats or numbers.integers or parts
            if parts and (numbers.floats or numbers.integers or len(parts) % 2):
                raise InputError(
                    f"{name} needs two complex_parts for each entry, and no other list"
                )
            if len(given) > MAX_NUMBERS:
                raise LimitError(
                    f"{name} has {len(given):,} plain numbers, past the limit of {MAX_NUMBERS:,}; "
                    "send it as a raw array"
                )
            values = np.array(given, "f8" if numbers.floats or parts else "i8")
            values = values.view(np.complex128) if parts else values
            chunk = arrays.pack(values)
            if numbers.shape:
                if math.prod(numbers.shape[:4]) != len(values):
                    shape = tuple(numbers.shape[:4])
                    raise InputError(f"{name} has {len(values)} numbers, but the shape {shape}")
                chunk.shape[:] = numbers.shape
            return chunk
    raise InputError(f"the request has no {name}")


def read_format(message: pb.NumberFormat) -> tuple[float | None, int | None]:
    return (
        message.rtol + 0.0 if message.HasField("rtol") else None,  # -0 is 0
        message.modulus if message.HasField("modulus") else None,
    )


def matrix_info(entry: Entry) -> pb.MatrixInfo:
    return pb.MatrixInfo(
        name=entry.name,
        version=entry.version,
        element_type=arrays.element_type(entry.dtype),
        shape=entry.shape,
        format=pb.NumberFormat(rtol=entry.rtol, modulus=entry.modulus),
    )


def write_raw(result: formats.Decoded, response: pb.MultiplyResponse) -> None:
    arrays.pack(result.value, response.value.raw)
    if (factors := result.bound_factors) is not None:
        arrays.pack(factors, response.error_bound.factors)


def write_numbers(result: formats.Decoded, response: pb.MultiplyResponse) -> None:
    response.value.numbers.CopyFrom(_numbers(result.value))
    if (factors := result.bound_factors) is not None:
        bound = formats.bound_from_factors(factors, result.value)
        response.error_bound.entries.CopyFrom(_numbers(bound))


def _numbers(array: NDArray[Any]) -> pb.Numbers:
    if array.dtype.kind == "c":
        parts = array.ravel().view(array.real.dtype)
        return pb.Numbers(shape=array.shape, complex_parts=parts.tolist())
    values = array.ravel().tolist()
    if array.dtype.kind == "f":
        return pb.Numbers(shape=array.shape, floats=values)
    return pb.Numbers(shape=array.shape, integers=values)
