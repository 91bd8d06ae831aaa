"""The CPU time of the master and the verifier. The paper's model has none."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Costs:
    """Seconds. The master does one thing at a time, and so does the verifier."""

    product: float = 0.0
    """The master's, for reading a request, encoding X and replying."""
    send: float = 0.0
    """The master's, for each task."""
    receive: float = 0.0
    """The master's, for each ACK."""
    request: float = 0.0
    """For each request to the verifier, at both ends."""
    set: float = 0.0
    """For each worker's set in a request, at both ends."""
    check: float = 0.0
    """The verifier's, for each check that it runs."""
    solve: float = 0.0
    """The master's, times the cube of the number of blocks that it has to solve for."""


SERVICES = Costs(
    product=2e-3, send=3.5e-4, receive=2.5e-4, request=1.8e-3, set=1e-4, check=1.5e-5, solve=5e-10
)
"""From the services' CPU time on the machine that docs/simulator.md describes."""
