"""Number formats: users' integers, residues and floats over one exact integer product.

A value too wide for that product is cut into limbs. A's limbs stack as more rows and X's as more
columns, and every limb row p and limb column v satisfy ‖p‖₂·‖v‖₂ < 2**47 and |pⱼ| < 2**25. A sum
of 64 limb rows therefore fits int32, and its product with v is exact in float64. The rows of a
matrix that `is_wide` are never summed, so if it holds floats they may use 6 bits more.

Start at `format.py`. `integers.py` and `floats.py` cut the limbs, `accuracy.py` says how many a
float needs, and `recombine.py` joins their products. `exact.py` does all three for rtol=0,
`complexes.py` makes a complex product real, and `loss.py` looks for lost digits.
docs/precision.md states what is promised.
"""

from sc3._core.formats.bounds import bound_from_factors
from sc3._core.formats.complexes import real_shape
from sc3._core.formats.format import VERSION, Decoded, Format, Operand, plan
from sc3._core.formats.inputs import as_array
from sc3._core.formats.settings import EXACT_LIMIT, check_settings, is_wide

__all__ = [
    "EXACT_LIMIT",
    "VERSION",
    "Decoded",
    "Format",
    "Operand",
    "as_array",
    "bound_from_factors",
    "check_settings",
    "is_wide",
    "plan",
    "real_shape",
]
