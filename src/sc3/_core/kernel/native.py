"""Binds the C files, if a compiler built them when the package was installed."""

import ctypes
from collections.abc import Callable
from ctypes import c_double, c_int64, c_size_t, c_void_p
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Loop = Callable[..., int]

VARIANTS = ("portable", "avx2", "avx512")
"""A CPU that runs one of them runs those before it too."""

_TYPES = {"p": c_void_p, "n": c_size_t, "i": c_int64, "d": c_double}
_SCALED = "pnnnnnpp"

try:
    _library: ctypes.CDLL | None = ctypes.CDLL(str(Path(__file__).with_name("libkernel.so")))
except OSError:
    _library = None

NAME = "numpy" if _library is None else VARIANTS[_library.sc3_best_variant()]


class Loops:
    """One variant's functions. Each is None if it has no such loop, and NumPy then stands in."""

    def __init__(self, variant: str) -> None:
        self.variant = variant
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
        function = getattr(_library, f"sc3_{name}_{self.variant}", None)
        if function is not None:
            function.argtypes = [_TYPES[letter] for letter in arguments]
        return function


loops = Loops(NAME)


def address(array: NDArray[Any]) -> int:
    """That of an array's first entry. `array.ctypes.data` takes ten times as long.

    In NumPy's C interface, which does not change, it is the first field after the object's header.
    """
    return _pointer_at(id(array) + object.__basicsize__).value or 0


_pointer_at = c_void_p.from_address
if address(_probe := np.empty(2)[1:]) != _probe.ctypes.data:
    raise ImportError("this Python lays NumPy's arrays out in a way that SC3 does not know")
