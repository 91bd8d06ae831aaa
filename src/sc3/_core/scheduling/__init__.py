"""Section IV of the paper: who computes which packet and when, and which results get checked.

`Scheduler.handle` takes events and the time, and returns commands. The master and the simulator
both drive it. In the order for reading:

    messages     the events and the commands
    scheduler    Algorithm 1: ACKs, periods, verdicts and dismissals, with the count in `tally`
    worker       one worker in one product; its `speed` and `reputation` outlive the product
    c3p          the paper's dispatcher, which keeps every worker busy, one packet a task
    runs         the services' dispatcher, which sends runs of packets, and no more than are needed
    shares       for `runs`: which worker should compute which of the packets that are left
    deadlines    for `runs`: when a task is late
    deliveries   for `runs`: what each worker delivered in this product, and when
    trust        for `runs`: the rule for which workers later products count on
    comparison   for `trust`: whether products are really quicker without a worker
    placement    what each worker keeps between products
    repairs      when a cached packet that gives wrong results is uploaded again
"""

from sc3._core.scheduling.messages import (
    Check,
    Checked,
    Command,
    Computed,
    Dismiss,
    Event,
    Finding,
    Finish,
    Joined,
    Left,
    Received,
    Send,
    Woke,
)
from sc3._core.scheduling.placement import TINY_BYTES, Candidate, Share, block_count, place, speeds
from sc3._core.scheduling.repairs import WHOLE_CACHE, RepairBudget
from sc3._core.scheduling.reputation import Reputation
from sc3._core.scheduling.runs import RunSettings
from sc3._core.scheduling.scheduler import Scheduler
from sc3._core.scheduling.speed import TASK_COST_S, Speed

__all__ = [
    "TASK_COST_S",
    "TINY_BYTES",
    "WHOLE_CACHE",
    "Candidate",
    "Check",
    "Checked",
    "Command",
    "Computed",
    "Dismiss",
    "Event",
    "Finding",
    "Finish",
    "Joined",
    "Left",
    "Received",
    "RepairBudget",
    "Reputation",
    "RunSettings",
    "Scheduler",
    "Send",
    "Share",
    "Speed",
    "Woke",
    "block_count",
    "place",
    "speeds",
]
