"""A run of a wide matrix's blocks of columns, each of which has its own part of X."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.kernel import Block, Multiplier


class ColumnRun:
    """It stands in for a Multiplier, for these blocks alone."""

    def __init__(self, x: NDArray[Any], blocks: Sequence[Block]) -> None:
        self.batch = x.shape[1]
        self._parts = dict(zip(blocks, x.reshape(len(blocks), -1, self.batch), strict=True))

    def multiply(self, blocks: Sequence[Block], out: NDArray[np.int64]) -> None:
        for index, block in enumerate(blocks):
            Multiplier(self._parts[block]).multiply([block], out[index : index + 1])
