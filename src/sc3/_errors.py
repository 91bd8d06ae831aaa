"""SC3's errors and its warning. A message names the cause and, where there is one, the cure."""


class Error(Exception):
    """The base of every SC3 error."""


class InputError(Error, ValueError):
    """An argument, array or file cannot be used as given, or its result does not fit its type."""


class NotFoundError(Error, LookupError):
    """The matrix does not exist, or was replaced after this handle to it was made."""


class LimitError(Error):
    """The request is past one of the master's limits."""


class UnavailableError(Error):
    """The master, every verifier or every usable worker is out of reach."""


class DeadlineError(Error, TimeoutError):
    """The timeout passed before there was a verified result."""


class SecurityError(Error):
    """Credentials are missing, unusable or of the wrong role."""


class StorageError(Error):
    """The master could not write a matrix, or found a stored file damaged."""


class PrecisionWarning(RuntimeWarning):
    """A float product is within its bound, but has lost digits that NumPy would have kept."""


for _error in (Error, *Error.__subclasses__(), PrecisionWarning):
    _error.__module__ = "sc3"  # tracebacks then show the name that callers catch
