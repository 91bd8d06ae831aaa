"""One worker's part in one product, and what its ACKs say about its speed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from sc3._core.scheduling.reputation import Reputation
from sc3._core.scheduling.speed import Speed
from sc3._core.scheduling.trust import Delivery


@dataclass(slots=True, eq=False)
class Task:
    worker: "WorkerState"
    packets: list[int]
    sent_at: float
    attached: int = 0
    """How many of the packets had to be uploaded."""
    wants_receipt: bool = True
    probe: bool = False
    """It only measures the worker. Others are asked for its packets as if it had not been sent."""
    due: float = -math.inf
    """When it should be back, if that could be foretold when it was sent."""
    received_at: float | None = None

    @property
    def uploading(self) -> bool:
        return self.attached > 0 and self.received_at is None


@dataclass(slots=True, eq=False)
class WorkerState:
    name: str
    speed: Speed
    reputation: Reputation
    delivery: Delivery
    own: Sequence[int] = ()
    """Resident source packets that placement means it to compute."""
    spare: Sequence[int] = ()
    """Its other resident packets, best first."""
    most_packets: int = 1
    """In one task."""
    most_attached: int = 1
    """Uploaded with one task."""
    tasks: list[Task] = field(default_factory=list)
    """Sent and not answered, oldest first."""
    dismissed: bool = False
    caught: bool = False
    """It has been wrong in this product."""
    late: bool = False
    """Its oldest task is past its deadline."""
    answered_at: float = -math.inf
    received_at: float = -math.inf

    def received(self, now: float, task: Task) -> None:
        """The first ACK."""
        queued_behind = self.received_at if task.attached else -math.inf
        self.speed.received(now - max(task.sent_at, queued_behind), task.attached)
        task.received_at = self.received_at = now

    def computed(self, now: float, task: Task) -> None:
        """The second ACK."""
        speed, started = self.speed, self.started_at(task)
        if task.received_at is None and now <= task.sent_at + speed.round_trip:
            started, speed.round_trip = task.sent_at, 0.0  # disproved: measure it again
        speed.computed(now - started, len(task.packets), now - task.sent_at, task.probe)
        self.tasks.remove(task)
        self.answered_at, self.late = now, False

    def started_at(self, task: Task) -> float:
        """When the worker began its oldest task, shifted by the delay of the way back."""
        arrived = task.sent_at + self.speed.round_trip + task.attached * self.speed.upload
        if task.received_at is not None:
            arrived = task.received_at if task.attached else min(arrived, task.received_at)
        return max(arrived, self.answered_at)

    def forecast(self, beta: float) -> list[float]:
        """When each of its tasks should be back, if a packet takes it `beta` seconds."""
        times: list[float] = []
        due, link_free = -math.inf, self.received_at
        for task in self.tasks:
            start = max(self.started_at(task), due)
            if task.uploading:
                link_free = max(link_free, task.sent_at) + task.attached * self.speed.upload
                start = max(start, link_free)
            due = start + beta * len(task.packets)
            times.append(due)
        return times
