"""What the master remembers of each worker, by name, across connections and restarts."""

import asyncio
import contextlib
import time
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from sc3._core.scheduling import RepairBudget, Reputation, Speed
from sc3._errors import Error
from sc3._rpc import logs
from sc3.master._storage import Store

_STATE = "quarantine"
_MOST_SPEEDS = 2048
_MOST_DEPARTED = 2000
_RETRY_S = 5.0

_log = logs.get(__name__)


@dataclass(frozen=True, slots=True)
class Quarantine:
    """A quarantine by the wall clock, which is the only one that outlasts a restart."""

    reason: str = ""
    since: float = 0.0
    until: float = 0.0

    @property
    def seconds_left(self) -> float:
        """Never more than its length: a board without a battery may wake up in 1970."""
        return self.until - max(time.time(), self.since)


@dataclass(eq=False)
class Record:
    reputation: Reputation = field(default_factory=Reputation)
    """Its times are monotonic."""
    last_quarantine: Quarantine = Quarantine()
    repairs: RepairBudget = field(default_factory=RepairBudget)
    accepted: int = 0
    rejected: int = 0
    packet_seconds: float = 0.0
    """E[β] after its last product."""
    rows_per_second: float = 0.0
    _speeds: OrderedDict[Hashable, Speed] = field(default_factory=OrderedDict)

    @property
    def quarantined(self) -> bool:
        return time.monotonic() < self.reputation.quarantined_until

    @property
    def seconds_left(self) -> float:
        return max(0.0, self.reputation.quarantined_until - time.monotonic())

    @property
    def has_strikes(self) -> bool:
        return bool(self.reputation.strikes) or self.quarantined

    @property
    def dependable_rate(self) -> float:
        """The right rows a second that products can count on from it."""
        if not self.accepted or self.reputation.trust.persistent:
            return 0.0
        return self.rows_per_second * self.reputation.honesty

    @property
    def keep_priority(self) -> tuple[bool, bool]:
        """When there are too many records, the lowest go first."""
        return self.has_strikes, bool(self.rejected)

    def quarantine(self, reason: str) -> None:
        self.reputation.quarantine(time.monotonic())
        now = time.time()
        self.last_quarantine = Quarantine(reason, now, now + self.seconds_left)

    def speed(self, work: Hashable, upload: float = 0.0) -> Speed:
        """Its speed at one shape of work: a small board is not slower at all shapes alike.

        `upload` is a first guess at the seconds for sending it one packet.
        """
        if work not in self._speeds:
            self._speeds[work] = Speed(upload=upload)
            if len(self._speeds) > _MOST_SPEEDS:
                self._speeds.popitem(last=False)
        self._speeds.move_to_end(work)
        return self._speeds[work]

    def known_speed(self, work: Hashable) -> Speed:
        return self._speeds.get(work) or Speed()

    def forget_speeds(self) -> None:
        self._speeds.clear()


class Records:
    """A worker that leaves keeps its record, so that leaving does not clear it."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._saved = store.load_state(_STATE)
        self._present: dict[str, Record] = {}
        self._departed = _read(self._saved)  # oldest first
        self._changed = asyncio.Event()
        self._closing = False

    def of(self, name: str) -> Record:
        if name not in self._present:
            self._present[name] = self._departed.pop(name, Record())
        return self._present[name]

    def release(self, name: str) -> None:
        """The worker has left the fleet."""
        departed = self._departed
        if record := self._present.pop(name, None):
            record.forget_speeds()
            departed[name] = record
        while len(departed) > _MOST_DEPARTED:
            del departed[min(departed, key=lambda name: departed[name].keep_priority)]

    def changed(self) -> None:
        self._changed.set()

    def close(self) -> None:
        """Make `run` save once more and return."""
        self._closing = True
        self._changed.set()

    async def run(self) -> None:
        """The only writer, so that an older state never lands on top of a newer one."""
        saved = True
        while True:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), None if saved else _RETRY_S)
            self._changed.clear()
            last = self._closing
            saved = await self._save()
            if last:
                return

    async def _save(self) -> bool:
        state = {
            name: {
                "strikes": record.reputation.strikes,
                "reason": record.last_quarantine.reason,
                "since": record.last_quarantine.since,
                "until": record.last_quarantine.until,
            }
            for name, record in (self._departed | self._present).items()
            if record.has_strikes
        }
        if state != self._saved:
            try:
                await asyncio.to_thread(self._store.save_state, _STATE, state)
            except Error as error:
                _log.error("quarantine_not_saved", cause=str(error))
                return False
            self._saved = state
        return True


def _read(state: dict[str, Any]) -> dict[str, Record]:
    records = {}
    for name, entry in state.items():
        try:
            last_quarantine = Quarantine(
                str(entry["reason"]), float(entry["since"]), float(entry["until"])
            )
            strikes = int(entry["strikes"])
        except (KeyError, TypeError, ValueError):
            _log.error("record_unusable", worker=name)  # no result depends on it
            continue
        until = time.monotonic() + last_quarantine.seconds_left
        records[name] = Record(
            Reputation(strikes=strikes, quarantined_until=until), last_quarantine
        )
    return records
