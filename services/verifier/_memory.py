"""How a verifier's --memory is spent."""

from sc3._errors import LimitError

PROCESS_BYTES = 130_000_000
"""Python, NumPy, gRPC, and the messages that have arrived but are not yet read."""
CHECK_BYTES = 20_000_000
"""Uploads leave this much free, so that small checks go on while a large array arrives."""
LEAST_BYTES = PROCESS_BYTES + CHECK_BYTES + 20_000_000
"""A smaller --memory counts as this."""

WINDOW_BYTES = 1 << 18
"""What gRPC accepts on a call that is not being read, such as an upload that waits its turn."""


def capacity(memory: int) -> int:
    """The bytes for arrays and running checks together."""
    return max(memory, LEAST_BYTES) - PROCESS_BYTES


def never_fits(what: str, nbytes: int, memory: int) -> LimitError:
    """The error for something that needs a `capacity` of `nbytes`."""
    needed_mb = -(-(PROCESS_BYTES + nbytes) // 10**6)
    return LimitError(
        f"{what} needs a verifier with --memory {needed_mb}M, and this one has "
        f"{memory // 10**6}M; on Kubernetes, raise verifier.resources.limits.memory"
    )
