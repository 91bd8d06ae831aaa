"""The worker's own metrics. They are its claims: only the master's view is trusted."""

from prometheus_client import Gauge

from sc3._rpc.counters import Counters
from sc3.worker._memory import Room

BUSY = Counters("sc3_worker_busy_seconds", "Time spent multiplying.")
PACKETS = Counters("sc3_worker_computed_packets", "Packets multiplied.")
TASKS = Counters("sc3_worker_tasks", "Tasks that ended.", outcome=["computed", "refused"])
LOOKUPS = Counters(
    "sc3_worker_cache_lookups", "Packets that tasks asked for.", outcome=["hit", "miss"]
)

_USED = Gauge("sc3_worker_memory_used_bytes", "Memory that holds data.", ["use"])
_CAPACITY = Gauge("sc3_worker_memory_capacity_bytes", "Memory that may hold data.", ["use"])


def watch(use: str, room: Room) -> None:
    _USED.labels(use).set_function(lambda: room.used)
    _CAPACITY.labels(use).set(room.capacity)
