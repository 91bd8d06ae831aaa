"""One worker's speed, as seen on the master's clock (Section IV-A). Its own claims play no part."""

from dataclasses import dataclass, field

from sc3._core.scheduling.comparison import Comparison

GRAIN_S = 0.002
"""Time that is not worth an extra message to save. Smaller differences are mostly noise."""

PATIENCE_S = 0.05
"""How long to wait for a worker of unknown speed, or to avoid an upload."""

TASK_COST_S = 4e-4
"""The master's own time for sending a task, unless it has measured more."""

_FEW_WORKERS = 8
_MEMORY = 0.8  # the share of the past that each new task leaves in an estimate
_OUTLIER = 4.0  # one hiccup counts as at most this many times the estimate
_SETTLED_TASKS, _SETTLED_PACKETS = 4, 3.0
_TINY_S = 1e-9


def backlog(workers: int, task_cost: float) -> float:
    """How far equal workers' times may differ, since the master serves them one after another."""
    return 2 * task_cost * max(0, workers - _FEW_WORKERS)


@dataclass(slots=True)
class Speed:
    beta: float | None = None
    """E[β]: seconds to compute one packet."""
    round_trip: float = 0.0
    """Seconds from sending a task to its receipt, with no packets attached; 0 if unknown."""
    upload: float = 0.0
    """Seconds to send one packet that is not resident."""
    misses: int = 0
    """Products that have ended while it was late, since it last answered."""
    passed_over: int = 0
    """Products that it has joined since it was last sent a task."""
    probes: int = 0
    """Probes since a product last began by counting on it."""
    tasks: int = 0
    """Tasks that it has been sent."""
    comparison: Comparison = field(default_factory=Comparison)
    _packets: float = 0.0
    """The weight behind `beta`."""
    _uploaded: float = 0.0
    """The weight behind `upload`, which starts as a guess."""

    @property
    def settled(self) -> bool:
        """Whether `beta` rests on more than a guess, the first tasks or a few packets."""
        return (
            not self.misses and self.tasks >= _SETTLED_TASKS and self._packets >= _SETTLED_PACKETS
        )

    def received(self, seconds: float, attached: int) -> None:
        """Learn from a receipt ACK."""
        if attached:
            sample = max(0.0, seconds - self.round_trip) / attached
            self._uploaded = self._uploaded * _MEMORY + attached
            self.upload += (sample - self.upload) * attached / self._uploaded
        elif self.round_trip and seconds > self.round_trip:
            # Slow to rise: a late ACK is mostly a busy CPU, and would make the worker look fast.
            self.round_trip += 0.1 * (min(seconds, _OUTLIER * self.round_trip) - self.round_trip)
        else:
            self.round_trip = seconds

    def computed(
        self, seconds: float, packets: int, since_sent: float, probe: bool = False
    ) -> None:
        """Learn from a result ACK, for a task that seems to have taken `seconds` of work."""
        sample = max(seconds / packets, _TINY_S)
        # Nothing makes a run of packets come back in half the time but a worker that is faster.
        # One packet may be luck, but probes are too rare to wait for an average of them.
        at_most = (since_sent - self.round_trip) / packets
        disproved = self.beta and (packets > 1 or probe) and 2 * at_most < self.beta
        # Late in the last product and slow now is no hiccup.
        slowed = self.beta and self.misses and sample > _OUTLIER * self.beta
        if self.beta is None or not self._packets or disproved or slowed:
            self.beta, self._packets = sample, 0.0
        else:
            sample = min(sample, _OUTLIER * max(self.beta, self.round_trip / packets))
            self.beta += (sample - self.beta) * packets / (self._packets * _MEMORY + packets)
        self._packets = self._packets * _MEMORY + packets
        self.misses = 0

    def back_off(self, seconds: float, packets: int) -> None:
        """Learn from a task that was cancelled, unanswered, after this long.

        One miss may be a hiccup, and leaves the estimate, and so the placement, as it is.
        """
        self.misses += 1
        floor = max(seconds / packets, _TINY_S)
        if self.beta is None or (self.misses > 1 and floor > self.beta):
            self.beta = 2 * floor
            self._packets = 0.0  # a guess, which the next result replaces
