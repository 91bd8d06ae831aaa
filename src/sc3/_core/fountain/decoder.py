"""Exact decoding in float64.

Subtracting the source blocks that arrived leaves G·z = b, where z is the missing blocks and G is a
small 0/1 matrix. Any W with ‖I − W·G‖∞ < 1 proves that G has full column rank, because W·G is then
invertible. We compute W in floating point and bound that norm with rounding included, so "full
rank" is never claimed wrongly. The same W solves the system: z is rounded to integers and refined
until the residual, which float64 holds exactly, is zero. With full rank, that proves z.
"""

from collections.abc import Callable, Collection, Sequence
from functools import reduce
from itertools import chain, filterfalse
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.fountain.code import MAX_DEGREE, members
from sc3._errors import Error

_SOURCE_LIMIT = 2.0**47  # on a source block's result; a sum of 64 then stays exact
_CONTRACTION = 2.0**-10  # each refinement gains at least this factor
_MAX_REFINEMENTS = 12
_TILE_ENTRIES = 1 << 17
_DENSE_BLOCKS = 1024
_EXACT_RANK_UNKNOWNS = 64

Run = tuple[list[int], NDArray[Any]]
"""Packet ids, and a block of integers for each."""


class Decoder:
    """Solves for the K source results, given the results of these packets.

    Attributes:
        deficiency: 0 if they determine every block; otherwise how many more packets are needed,
            at the least.
    """

    def __init__(self, blocks: int, packets: Collection[int]) -> None:
        self._blocks = blocks
        self._packets = set(packets)
        self._missing = list(filterfalse(self._packets.__contains__, range(blocks)))
        self._repairs = sorted(filter(blocks.__le__, self._packets))
        self.unknowns = len(self._missing)
        self.deficiency = self._invert() if self._missing else 0

    def _invert(self) -> int:
        unknowns, equations = self.unknowns, len(self._repairs)
        if equations < unknowns:
            return unknowns - equations
        self._members = np.full((equations, min(self._blocks, MAX_DEGREE)), self._blocks)
        for row, packet in zip(self._members, self._repairs, strict=True):
            summed = members(self._blocks, packet)
            row[: len(summed)] = summed
        column = np.full(self._blocks + 1, unknowns)
        column[self._missing] = np.arange(unknowns)
        g = _indicator(column[self._members], unknowns)
        uncovered = unknowns - int(np.count_nonzero(g.any(axis=0)))
        if uncovered and unknowns > _EXACT_RANK_UNKNOWNS:  # the usual way for a large K to fail
            return uncovered
        gram = g.T @ g
        try:
            w = np.linalg.solve(gram, g.T)
        except np.linalg.LinAlgError:
            w = None
        if w is not None and _distance_from_identity(w, g) < _CONTRACTION:
            self._g, self._w = g, w
            return 0
        return max(1, unknowns - int(np.linalg.matrix_rank(gram, hermitian=True)))

    def decode(self, runs: Sequence[Run]) -> NDArray[Any]:
        """The source results, stacked, as int64 or, if any had to be solved for, as float64.

        The runs hold verified results, for just the packets that the decoder was made with.
        """
        if self.deficiency:
            raise Error(f"decoding needs at least {self.deficiency} more packets")
        runs = sorted(runs, key=itemgetter(0))
        order = list(chain.from_iterable(map(itemgetter(0), runs)))
        if not self.unknowns and order == list(range(self._blocks)):  # as in a healthy product
            return np.concatenate(
                [results for _, results in runs], dtype=np.int64, casting="unsafe"
            )
        if set(order) != self._packets:
            raise Error("the results are not those of the packets that were verified")
        blocks, shape = self._blocks, runs[0][1].shape[1:]
        # The sources, a block of zeros, and then the repair packets.
        rows = {packet: row for row, packet in enumerate(self._repairs, blocks + 1)}
        table = np.empty(
            (blocks + 1 + len(rows), *shape), np.float64 if self.unknowns else np.int64
        )
        for packets, results in runs:
            table[list(map(rows.get, packets, packets))] = results
        if self.unknowns:
            table[[*self._missing, blocks]] = 0
            flat = table.reshape(len(table), -1)
            step = max(1, _TILE_ENTRIES // len(rows))
            known = self._sum_of_members()
            for start in range(0, flat.shape[1], step):
                tile = flat[:, start : start + step]
                tile[self._missing] = self._solve(tile[blocks + 1 :] - known(tile))
        return table[:blocks]

    def _sum_of_members(self) -> Callable[[NDArray[Any]], NDArray[Any]]:
        """For each repair packet, from a table of results. BLAS is faster unless K is large."""
        if self._blocks > _DENSE_BLOCKS:
            return lambda table: reduce(np.add, (table[column] for column in self._members.T))
        coefficients = _indicator(self._members, self._blocks)
        return lambda table: coefficients @ table[: self._blocks]

    def _solve(self, b: NDArray[np.float64]) -> NDArray[np.float64]:
        z = np.zeros((len(self._missing), b.shape[1]))
        residual = b
        for _ in range(_MAX_REFINEMENTS):
            z += np.rint(self._w @ residual)
            np.clip(z, -_SOURCE_LIMIT, _SOURCE_LIMIT, out=z)  # keeps G·z exact
            residual = b - self._g @ z
            if not residual.any():
                return z
        raise Error("the packets contradict each other, so no result is returned")


def deficiency(blocks: int, packets: Collection[int]) -> int:
    """0 if these packets decode; otherwise how many more are needed, at the least."""
    return Decoder(blocks, packets).deficiency


def _indicator(columns: NDArray[Any], width: int) -> NDArray[np.float64]:
    """Ones at each row's `columns`. The column `width` stands for none."""
    matrix = np.zeros((len(columns), width + 1))
    matrix[np.arange(len(columns))[:, None], columns] = 1
    return np.ascontiguousarray(matrix[:, :width])


def _distance_from_identity(w: NDArray[Any], g: NDArray[np.float64]) -> float:
    """An upper bound on ‖I − W·G‖∞, or NaN."""
    with np.errstate(all="ignore"):
        computed = np.abs(np.eye(len(w)) - w @ g).sum(axis=1)
        rounding = (len(g) + 2) * 2.0**-52 * (np.abs(w) @ g.sum(axis=1))
        return float((computed + rounding).max())
