"""The exact integer products on the hot path: compiled where that pays, with NumPy behind them."""

from sc3._core.kernel.blocks import DTYPES, Block, shapes
from sc3._core.kernel.modular import fold_mod61, matvec_mod61
from sc3._core.kernel.native import NAME
from sc3._core.kernel.product import Multiplier, layout_bytes

__all__ = [
    "DTYPES",
    "NAME",
    "Block",
    "Multiplier",
    "fold_mod61",
    "layout_bytes",
    "matvec_mod61",
    "shapes",
]
