"""Binds the C files, if a compiler built them when the package was installed."""

import ctypes
from collections.abc import Callable
from ctypes import c_double, c_int64, c_size_t, c_void_p
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Loop = Callable[..., int]

_TYPES = {"p": c_void_p, "n": c_size_t, "i": c_int64, "d": c_double}
_SCALED = "pnnnnnpp"

try:
    _library: ctypes.CDLL | None = ctypes.CDLL(str(Path(__file__).with_name("libkernel.so")))
except OSError:
    _library = None


def _variants() -> tuple[str, ...]:
    if _library is None:
        return ()
    _library.sc3_variants.restype = ctypes.c_char_p
    return tuple(_library.sc3_variants().decode().split())


VARIANTS = _variants()
"""Those that this CPU runs, with the best last. One that lacks a loop takes an earlier one's."""

NAME = VARIANTS[-1] if VARIANTS else "numpy"


class Loops:
    """One variant's functions. Each is None if it has no such loop, and NumPy then stands in."""

    def __init__(self, variant: str) -> None:
        self.variant = variant
        self._usable = VARIANTS[: VARIANTS.index(variant) + 1] if variant in VARIANTS else ()
        self.lay_out_planes = self._bind("lay_out_planes", "pnnnnnpp")
        self.multiply_planes = self._bind("multiply_planes", "pnnnnpnnpnp")
        self.multiply_smlal = self._bind("multiply_smlal", "pnnnnpnp")
        self.multiply = self._bind("multiply", "pnnnnpnpp")
        self.lay_out_words = self._bind("lay_out_words", "pnnnnnp")
        self.multiply_words = self._bind("multiply_words", "pnnnnpnpnn")
        self.matvec_mod61 = self._bind("matvec_mod61", "pnnnpnp")
        self.fold_mod61 = self._bind("fold_mod61", "pnnnnppip")
        self.peaks = self._bind("peaks", _SCALED + "p")
        self.squares = self._bind("squares", _SCALED + "p")
        self.cut = self._bind("cut", _SCALED + "ddpnp")
        self.cut_vector = self._bind("cut_vector", "pnnnppndnnpp")
        self.unscale = self._bind("unscale", "pnnnnddppnp")
        self.extremes = self._bind("extremes", "pnip")
        self.split = self._bind("split", "pnninnnp")
        self.join = self._bind("join", "pnnnnnnip")

    def _bind(self, name: str, arguments: str) -> Loop | None:
        for variant in reversed(self._usable):
            function = getattr(_library, f"sc3_{name}_{variant}", None)
            if function is not None:
                function.argtypes = [_TYPES[letter] for letter in arguments]
                loop: Loop = function
                return loop
        return None


loops = Loops(NAME)


def address(array: NDArray[Any]) -> int:
    """That of an array's first entry. `array.ctypes.data` takes ten times as long.

    In NumPy's C interface, which does not change, it is the first field after the object's header.
    """
    return _pointer_at(id(array) + object.__basicsize__).value or 0


_pointer_at = c_void_p.from_address
if address(_probe := np.empty(2)[1:]) != _probe.ctypes.data:
    raise ImportError("this Python lays NumPy's arrays out in a way that SC3 does not know")
