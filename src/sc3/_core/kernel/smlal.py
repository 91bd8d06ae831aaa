"""X laid out for smlal.c, which multiplies a narrow batch on arm64 in 64-bit integers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.kernel.blocks import Block, stack
from sc3._core.kernel.native import Loop, address

MOST_VECTORS = 8


class Smlal:
    def __init__(self, x: NDArray[Any], loop: Loop) -> None:
        self._x, self._loop = np.ascontiguousarray(x.T, np.int32), loop

    def multiply(self, blocks: Sequence[Block], out: NDArray[np.int64]) -> None:
        self._loop(*stack(blocks), address(self._x), len(self._x), address(out))
