"""X as it travels to the workers."""

from typing import Any

from numpy.typing import NDArray

from sc3._rpc.frames import Frame, frames
from sc3.v1.worker_pb2 import WorkRequest


class OperandFrames:
    """`x` is X or, for blocks of columns, a stack of its parts."""

    def __init__(self, x: NDArray[Any]) -> None:
        self._x = x
        self._whole = _frames(x) if x.ndim == 2 else []

    def of(self, packets: list[int]) -> list[Frame]:
        """As much of X as a task of these packets needs."""
        return self._whole or _frames(self._x[packets].reshape(-1, self._x.shape[-1]))


def _frames(x: NDArray[Any]) -> list[Frame]:
    return list(frames(x, WorkRequest.OPERAND_FIELD_NUMBER))
