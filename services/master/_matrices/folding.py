"""Reduces one product to the paper's setting, where a packet is one row and one number.

With the matrix's secret s and a fresh secret u, a right result Y = P·X has sᵀ·Y·u = tag·x, where
tag = sᵀ·P and x = X·u. A wrong one has the same number with probability at most 2/q.
"""

import os
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.formats import EXACT_LIMIT
from sc3._core.integrity.field import Q, random_residues
from sc3._core.kernel import fold_mod61, matvec_mod61
from sc3._rpc.arrays import CHUNK_BYTES
from sc3.master._matrices.coded import CodedMatrix


class Folding:
    """`operand` is X or, for blocks of columns, its parts.

    Attributes:
        products: tag·x for each block, if the master has worked that out in a verifier's place.
            It does so from the start if that is less work than sending x would be.
    """

    def __init__(self, matrix: CodedMatrix, operand: NDArray[Any]) -> None:
        self._matrix = matrix
        batch = operand.shape[-1]
        self._u = random_residues(batch) if batch > 1 else None  # one column needs no folding
        # Integers with the residues of x: a vector, or one for each block.
        self._x: NDArray[Any] = (
            operand[..., 0]
            if self._u is None
            else matvec_mod61(operand.reshape(-1, batch), self._u).reshape(operand.shape[:-1])
        )
        self.products: NDArray[np.uint64] | None = None
        if not verifier_multiplies(matrix):
            self.multiply_tags()

    @cached_property
    def key(self) -> bytes:
        """What a verifier may cache x under."""
        return os.urandom(16)

    @property
    def x(self) -> NDArray[np.uint64]:
        return self._x if self._u is not None else (self._x % np.int64(Q)).view(np.uint64)

    def multiply_tags(self) -> None:
        tags = self._matrix.tags
        by_columns = self._matrix.by_columns
        self.products = matvec_mod61(self._x, tags) if by_columns else matvec_mod61(tags, self.x)

    def fold(self, results: NDArray[Any]) -> list[int] | None:
        """sᵀ·Y·u for each Y in `results`, or None if they fail the range check.

        No right result reaches the limit. Below it, no error can be a multiple of q.
        """
        return fold_mod61(results, self._matrix.secret, self._u, EXACT_LIMIT)


def verifier_multiplies(matrix: CodedMatrix) -> bool:
    """Whether the matrix's tags should go to the verifiers."""
    return not matrix.by_columns and 8 * matrix.columns <= CHUNK_BYTES
