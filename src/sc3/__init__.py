"""Verified `A @ x` on devices that may be slow, dead or lying.

    with sc3.local(workers=["honest", "slow:10", "corrupt:0.3"]) as client:
        A = client.put(array)
        y = A @ x

The public interface is `__all__`, `sc3.aio`, `sc3.analysis` and the stubs in `sc3.v1`.
"""

import importlib as _importlib
import typing as _typing

from sc3._errors import (
    DeadlineError,
    Error,
    InputError,
    LimitError,
    NotFoundError,
    PrecisionWarning,
    SecurityError,
    StorageError,
    UnavailableError,
)

__all__ = [
    "Client",
    "DeadlineError",
    "Error",
    "InputError",
    "LimitError",
    "Matrix",
    "NotFoundError",
    "PrecisionWarning",
    "Report",
    "Result",
    "SecurityError",
    "StorageError",
    "UnavailableError",
    "VerifierStatus",
    "WorkerReport",
    "WorkerStatus",
    "connect",
    "local",
]

if _typing.TYPE_CHECKING:
    from sc3 import aio as aio
    from sc3 import analysis as analysis
    from sc3._client.client import Client, connect, local
    from sc3._client.matrix import Matrix
    from sc3._client.results import Report, Result, VerifierStatus, WorkerReport, WorkerStatus
else:
    # Imported on first use: a service has no need of the SDK, and sets BLAS up before NumPy loads.
    def __getattr__(name):
        if name in ("aio", "analysis"):
            return _importlib.import_module(f"sc3.{name}")
        if name in __all__:
            for module in ("results", "matrix", "client"):
                if value := vars(_importlib.import_module(f"sc3._client.{module}")).get(name):
                    globals()[name] = value
                    return value
        raise AttributeError(f"module 'sc3' has no attribute {name!r}")

    def __dir__():
        return [*__all__, "aio", "analysis"]
