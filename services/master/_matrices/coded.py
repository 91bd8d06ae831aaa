"""A matrix in the form that workers and verifiers use: blocks of limbs, packets and secret tags."""

import hashlib
import math
import os
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sc3._core import formats, fountain
from sc3._core.integrity.field import Q, matmul_mod, random_residues
from sc3._core.kernel import fold_mod61, matvec_mod61
from sc3._core.scheduling import block_count
from sc3._errors import LimitError
from sc3._rpc.worker_terms import ENTRY_BYTES

Allocate = Callable[[Sequence[int], DTypeLike], NDArray[Any]]

VERSION_BYTES = 16
"""A digest starts with this much of its matrix's version."""

# No right result reaches this. Below it, no error can be a multiple of q, which checks cannot see.
_RESULT_LIMIT = 2**53
_TILE_ENTRIES = 1 << 18
_MOST_TAG_BYTES = 2 << 30  # what a verifier takes


class CodedMatrix:
    """Building one reads the whole matrix twice, so do it in a thread.

    Attributes:
        blocks: K. It is 0 for a matrix with no entries, whose products need no worker.
        height: h, the limb rows in a block.
        digest: With an id, it names what a packet holds, in this master and in any later one.
        longer_side: The entries in one column of X or of its integer result, whichever has more.
        working_bytes: The room that a worker needs for one packet and one vector.
        kept: Whether workers should cache its packets.
    """

    def __init__(
        self,
        array: NDArray[Any],
        allocate: Allocate,
        *,
        rtol: float | None,
        modulus: int | None,
        fleet_size: int,
        version: str | None = None,
        transposed: bool = False,
    ) -> None:
        array = array.T if transposed else array
        self.format = form = formats.plan(array, rtol=rtol, modulus=modulus)
        self.limb_rows, self.columns = form.rows * form.limbs, form.columns
        self.blocks, self.height = (
            block_count(self.limb_rows, self.columns, form.packet_dtype.itemsize, fleet_size)
            if array.size
            else (0, 1)
        )
        self.packet_bytes = self.height * self.columns * form.packet_dtype.itemsize
        self.longer_side = max(self.limb_rows, self.columns, 1)
        self.working_bytes = self.packet_bytes + ENTRY_BYTES * (self.columns + self.height)
        if (tag_bytes := self.blocks * self.columns * 8) > _MOST_TAG_BYTES:
            raise LimitError(
                f"a matrix of shape {array.shape} needs {tag_bytes:,} bytes of tags, past the "
                f"verifiers' limit of {_MOST_TAG_BYTES:,}; split it into parts with fewer columns"
            )
        self.kept = version is not None
        layout = (transposed, formats.VERSION, fountain.VERSION, self.blocks, self.height)
        identity = os.urandom(32) if version is None else bytes.fromhex(version)
        digest = hashlib.sha256(identity + struct.pack("<5Q", *layout)).digest()
        self.digest = identity[:VERSION_BYTES] + digest[:16]

        self._sources = self._encode(array, allocate)
        self._secret = random_residues(self.height)
        self.tags = self._tag(allocate)
        self.tags_key = os.urandom(16)

    def _encode(self, array: NDArray[Any], allocate: Allocate) -> NDArray[Any]:
        form, shape = self.format, (self.blocks, self.height, self.columns)
        limbs = allocate((self.blocks * self.height, self.columns), form.limb_dtype)
        if self.blocks:
            step = math.ceil(_TILE_ENTRIES / self.columns)
            for start in range(0, form.rows, step):
                stop = min(start + step, form.rows)
                limbs[start * form.limbs : stop * form.limbs] = form.encode_rows(array, start, stop)
            limbs[self.limb_rows :] = 0
        return limbs.reshape(shape)

    def _tag(self, allocate: Allocate) -> NDArray[np.uint64]:
        """sᵀ·block for each block. Small blocks share a call, and wide ones are cut."""
        tags = allocate((self.blocks, self.columns), np.uint64)
        group = max(1, _TILE_ENTRIES // max(self.height * self.columns, 1))
        for first in range(0, self.blocks, group):
            for left in range(0, self.columns, _TILE_ENTRIES):
                blocks, columns = slice(first, first + group), slice(left, left + _TILE_ENTRIES)
                part = self._sources[blocks, :, columns]
                side_by_side = part.swapaxes(0, 1).reshape(self.height, -1)
                folded = matmul_mod(self._secret[None, :], side_by_side)
                tags[blocks, columns] = folded.reshape(len(part), -1)
        return tags

    def packet_cost(self, packet: int) -> int:
        """How many entries `packet` has to add up."""
        terms = 0 if packet < self.blocks else fountain.degree(self.blocks)
        return terms * self.height * self.columns

    def packet(self, packet: int) -> NDArray[Any]:
        first, *others = fountain.members(self.blocks, packet)
        total: NDArray[Any] = self._sources[first]
        if others:
            total = total.astype(self.format.packet_dtype)
            for block in others:
                total += self._sources[block]
        return total


class Folding:
    """Reduces one product to the paper's setting, where a packet is one row and one number.

    With the matrix's secret s and a fresh secret u, a right result Y = P·X has sᵀ·Y·u = tag·x,
    where tag = sᵀ·P and x = X·u. A wrong one has the same number with probability at most 2/q.
    """

    def __init__(self, matrix: CodedMatrix, operand: NDArray[Any]) -> None:
        self._s = matrix._secret
        batch = operand.shape[1]
        self._u = random_residues(batch) if batch > 1 else None  # one column needs no folding
        self.x: NDArray[np.uint64] = (
            (operand[:, 0] % np.int64(Q)).view(np.uint64)
            if self._u is None
            else matvec_mod61(operand, self._u)
        )
        self.key = os.urandom(16)

    def fold(self, results: NDArray[Any]) -> list[int] | None:
        """sᵀ·Y·u for each Y in `results`, or None if they fail the range check."""
        return fold_mod61(results, self._s, self._u, _RESULT_LIMIT)
