"""A stack of operands, which has three or more dimensions, goes to the master as one batch."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._errors import InputError


def as_batch(stack: NDArray[Any], matrix_shape: tuple[int, ...]) -> NDArray[Any]:
    """The matrices in the last two dimensions, side by side."""
    *leading, rows, columns = stack.shape
    if rows != matrix_shape[-1]:
        raise InputError(
            f"shape mismatch: the matrix has shape {matrix_shape} and x has shape {stack.shape}, "
            f"but each matrix in x needs one row for each of its {matrix_shape[-1]} columns"
        )
    return np.moveaxis(stack, -2, 0).reshape(rows, math.prod(leading) * columns)


def as_stack(batch: NDArray[Any], stack_shape: tuple[int, ...]) -> NDArray[Any]:
    """The product of `as_batch(stack)`, in the shape that `np.matmul` gives."""
    *leading, _, columns = stack_shape
    return np.ascontiguousarray(np.moveaxis(batch.reshape(len(batch), *leading, columns), 0, -2))
