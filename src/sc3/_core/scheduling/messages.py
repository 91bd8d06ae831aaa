"""What goes into the scheduler (events) and what comes out (commands)."""

from collections.abc import Sequence
from dataclasses import dataclass

from sc3._core.scheduling.reputation import Reputation
from sc3._core.scheduling.speed import Speed


@dataclass(slots=True)
class Joined:
    """A worker can take tasks. Its speed and reputation may outlive the product."""

    worker: str
    speed: Speed
    reputation: Reputation
    own: Sequence[int] = ()
    """Resident source packets that placement means it to compute."""
    spare: Sequence[int] = ()
    """Its other resident packets, best first."""
    most_packets: int = 4096
    """In one task."""
    most_attached: int = 4096
    """Uploaded with one task."""


@dataclass(slots=True)
class Left:
    """A worker's tasks are lost. What it returned still gets checked, and it may join again."""

    worker: str


@dataclass(slots=True)
class Received:
    """The first ACK: a task has reached its worker."""

    task: int


@dataclass(slots=True)
class Computed:
    """The second ACK: a task's results have reached the master."""

    task: int


@dataclass(slots=True)
class Finding:
    """The verdict on one worker's set, by packet id."""

    worker: str
    verified: Sequence[int]
    corrupt: Sequence[int] = ()
    discarded: Sequence[int] = ()


@dataclass(slots=True)
class Checked:
    """The answer to the last Check, with a finding for each of its sets."""

    findings: Sequence[Finding]


@dataclass(slots=True)
class Woke:
    """Time has passed: see `Scheduler.next_wake`."""


@dataclass(slots=True)
class Send:
    task: int
    worker: str
    packets: list[int]
    wants_receipt: bool


@dataclass(slots=True)
class Check:
    """Check each worker's set Z_n. Only one Check is open at a time."""

    sets: dict[str, list[int]]


@dataclass(slots=True)
class Dismiss:
    """Cancel this worker's tasks: it has no further part in the product."""

    worker: str
    quarantine: bool
    """It is nearly always wrong, or mostly wrong and a cause of delay. All should do without it."""


@dataclass(slots=True)
class Finish:
    """The verified packets suffice. Cancel what is still running."""


Event = Joined | Left | Received | Computed | Checked | Woke
Command = Send | Check | Dismiss | Finish
