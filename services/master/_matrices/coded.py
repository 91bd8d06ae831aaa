"""A matrix in the form that workers and verifiers use: blocks of limbs, packets and secret tags."""

import hashlib
import math
import os
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core import formats, fountain
from sc3._core.formats.tiles import tiles
from sc3._core.integrity.field import matmul_mod, random_residues
from sc3._core.scheduling import block_count
from sc3._rpc.worker_terms import ENTRY_BYTES
from sc3.master._memory import Allocate

VERSION_BYTES = 16
"""A digest starts with this much of its matrix's version."""

_TILE_ENTRIES = 1 << 18
_TILE_LIMBS = 1 << 20
_TILE_ROWS = 64  # at the least, or a transpose would be read a few bytes of each page at a time
_RESULT_BYTES = 40  # for an entry: as it came, with a margin of packets, and decoded
_OPERAND_BYTES = 24  # as it is sent, and folded
_OBJECT_BYTES = 16_000  # Python's objects for a matrix, and placement's records of it


def encoding_bytes(rows: int, columns: int) -> int:
    """The most memory that building a CodedMatrix takes, beside what comes from `allocate`."""
    return 115 * rows + 48 * columns if rows and columns else 80 * rows + 16 * columns


def _with_parts_in_rows(array: NDArray[Any], allocate: Allocate) -> NDArray[Any]:
    """A complex transpose is copied here, since `formats.plan` would copy it into memory."""
    if array.dtype.kind != "c" or array.flags.c_contiguous:
        return array
    copy = allocate(array.shape, array.dtype)
    for where in tiles(array):
        copy[where] = array[where]
    return copy


class CodedMatrix:
    """Building one reads the whole matrix several times, so do it in a thread.

    Attributes:
        by_columns: Whether its blocks are runs of columns, and not of rows. Each then meets its
            own part of X, the results are added up, and there are no repair packets.
        blocks: K. It is 0 for a matrix with no entries, whose products need no worker.
        height: h, the limb rows in a block.
        width: The columns in a block.
        packet_bytes: The size of a source packet.
        repair_size: How many times as large a repair packet is, or None if there are none.
        digest: With an id, it names what a packet holds, in this master and in any later one.
        longer_side: The entries in one column of X or of the workers' results, whichever has more.
        working_bytes: The room that a worker needs for one packet and one vector.
        vector_bytes: The room that the master needs for one column of integers.
        kept: Whether workers should cache its packets.
        array: The user's entries, if a product may have to be compared with them.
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
        given = array.T if transposed else array
        array = _with_parts_in_rows(given, allocate)
        self.format = form = formats.plan(array, rtol=rtol, modulus=modulus)
        self.array = given if form.may_lose_digits else None
        self.limb_rows, self.columns = form.rows * form.limbs, form.columns
        self.by_columns = array.size > 0 and formats.is_wide(form.rows, form.columns)
        self.blocks, self.height, self.width = self._block_shape(fleet_size)
        itemsize = form.limb_dtype.itemsize
        self.packet_bytes = self.height * self.width * itemsize
        self.repair_size = None if self.by_columns else form.repair_dtype.itemsize // itemsize
        results = self.blocks * self.height if self.by_columns else self.limb_rows
        self.longer_side = max(results, self.columns, 1)
        self.working_bytes = self.packet_bytes + ENTRY_BYTES * (self.width + self.height)
        self.vector_bytes = _RESULT_BYTES * results + _OPERAND_BYTES * self.columns
        self.kept = version is not None
        layout = (transposed, formats.VERSION, fountain.VERSION, self.height, self.width)
        identity = os.urandom(32) if version is None else bytes.fromhex(version)
        digest = hashlib.sha256(identity + struct.pack("<5Q", *layout)).digest()
        self.digest = identity[:VERSION_BYTES] + digest[:16]

        self._sources = self._encode(array, allocate)
        self.secret = random_residues(self.height)
        self.tags = self._tag(allocate)
        self.tags_key = os.urandom(16)

    @property
    def own_bytes(self) -> int:
        """The memory that it holds, beside the arrays that came from `allocate`."""
        return _OBJECT_BYTES + self.format.nbytes + self.secret.nbytes

    @property
    def allocated_bytes(self) -> int:
        return self._sources.nbytes + self.tags.nbytes

    def _block_shape(self, fleet_size: int) -> tuple[int, int, int]:
        form, rows, columns = self.format, self.limb_rows, self.columns
        if not rows * columns:
            return 0, 1, columns
        if not self.by_columns:
            return *block_count(rows, columns, form.repair_dtype.itemsize, fleet_size), columns
        # Each block returns a whole column, so a large fleet gets fewer blocks for each worker.
        fleet_size = min(fleet_size, columns // (16 * rows))
        blocks, width = block_count(columns, rows, form.limb_dtype.itemsize, fleet_size)
        return blocks, rows, width

    def _encode(self, array: NDArray[Any], allocate: Allocate) -> NDArray[Any]:
        form = self.format
        sources = allocate((self.blocks, self.height, self.width), form.limb_dtype)
        if self.by_columns:
            for block, left in zip(sources, range(0, self.columns, self.width), strict=True):
                width = min(self.width, self.columns - left)
                self._fill(block[:, :width], array, left)
                block[:, width:] = 0
        elif self.blocks:
            limbs = sources.reshape(-1, self.width)
            self._fill(limbs[: self.limb_rows], array, 0)
            limbs[self.limb_rows :] = 0
        return sources

    def _fill(self, limbs: NDArray[Any], array: NDArray[Any], first_column: int) -> None:
        """Set `limbs` to those of all the rows, and of as many columns as it has."""
        form, columns = self.format, limbs.shape[1]
        entries = min(_TILE_ENTRIES, _TILE_LIMBS // form.limbs)
        height = min(max(math.ceil(entries / columns), _TILE_ROWS), form.rows)
        width = math.ceil(entries / height)
        for top in range(0, form.rows, height):
            band = limbs[top * form.limbs : (top + height) * form.limbs]
            for left in range(0, columns, width):
                among = slice(first_column + left, first_column + min(left + width, columns))
                band[:, left : left + width] = form.encode_rows(array, top, top + height, among)

    def _tag(self, allocate: Allocate) -> NDArray[np.uint64]:
        """sᵀ·block for each block. Small blocks share a call, and wide ones are cut."""
        tags = allocate((self.blocks, self.width), np.uint64)
        group = max(1, _TILE_ENTRIES // max(self.height * self.width, 1))
        for first in range(0, self.blocks, group):
            for left in range(0, self.width, _TILE_ENTRIES):
                blocks, columns = slice(first, first + group), slice(left, left + _TILE_ENTRIES)
                part = self._sources[blocks, :, columns]
                side_by_side = part.swapaxes(0, 1).reshape(self.height, -1)
                folded = matmul_mod(self.secret[None, :], side_by_side)
                tags[blocks, columns] = folded.reshape(len(part), -1)
        return tags

    def packet_cost(self, packet: int) -> int:
        """How many entries `packet` has to add up."""
        terms = 0 if packet < self.blocks else fountain.degree(self.blocks)
        return terms * self.height * self.width

    def packet(self, packet: int) -> NDArray[Any]:
        if packet < self.blocks:
            return np.asarray(self._sources[packet])
        first, *others = fountain.members(self.blocks, packet)
        total: NDArray[Any] = self._sources[first].astype(self.format.repair_dtype)
        for block in others:
            total += self._sources[block]
        return total

    def parts_of(self, x: NDArray[Any]) -> NDArray[Any]:
        """X as a part for each block of columns, with zeros below the last."""
        if padding := self.blocks * self.width - len(x):
            x = np.concatenate([x, np.zeros((padding, x.shape[1]), x.dtype)])
        return x.reshape(self.blocks, self.width, -1)

    def join(self, results: NDArray[Any]) -> NDArray[Any]:
        """The product of the limb rows, from each block's."""
        if self.by_columns:
            return np.asarray(results.sum(axis=0))
        return results.reshape(-1, results.shape[2])[: self.limb_rows]
