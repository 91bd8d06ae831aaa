"""Tells the user of a product that has lost digits."""

import contextvars
import inspect
import warnings

from sc3._errors import PrecisionWarning

deferred: contextvars.ContextVar[list[bool] | None] = contextvars.ContextVar(
    "deferred", default=None
)
"""Set for a call in one of asyncio's threads, so that the task which awaits it can warn."""

# With no numbers in it, so that Python shows it once for each line of a loop.
_MESSAGE = (
    "the product has lost digits that NumPy would have kept, in entries whose terms are tiny "
    "beside the largest numbers in their row of the matrix and column of x; give rtol=0 to put or "
    "multiply, and every entry is correctly rounded"
)
_OPERATORS = "scipy.sparse.linalg._interface"


def warn() -> None:
    """Blame the user's line, unless one of SciPy's solvers asked for the product. They need it
    accurate only in norm, and their vectors are full of rounding noise that is right to lose."""
    if (later := deferred.get()) is not None:
        later.append(True)
        return
    modules, frame = [], inspect.currentframe()
    while frame:
        modules.append(str(frame.f_globals.get("__name__")))
        frame = frame.f_back
    if any(name.startswith("scipy.sparse.linalg.") and name != _OPERATORS for name in modules):
        return
    ours = [name.startswith(("sc3.", _OPERATORS)) for name in modules]
    warnings.warn(_MESSAGE, PrecisionWarning, stacklevel=[*ours, False].index(False) + 1)
