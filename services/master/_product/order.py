"""What a caller has asked for."""

from dataclasses import dataclass

from sc3.master._matrices.coded import CodedMatrix
from sc3.master._telemetry.stats import ProductStats


@dataclass(slots=True)
class Order:
    matrix: CodedMatrix
    client: str
    stats: ProductStats
    deadline: float
    """On the monotonic clock; infinity for none."""
