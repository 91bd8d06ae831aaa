"""Keeps what each worker caches up to date, as matrices, speeds and members change.

Matrices in use keep the room that they have, so two that do not both fit never evict each other by
turns. One that has been idle for a while gives way to any that needs its room.
"""

import asyncio
import contextlib
import time
import weakref
from collections.abc import Hashable
from dataclasses import dataclass

from sc3.master._fleet.verifiers import Verifiers
from sc3.master._fleet.workers import Fleet
from sc3.master._matrices.coded import VERSION_BYTES, CodedMatrix
from sc3.master._placement import plan
from sc3.master._placement.throttle import UploadThrottle
from sc3.master._placement.uploader import Uploader

_IDLE_S = 10.0
_INTERVAL_S = 0.25
_PLANNING_SHARE = 0.01  # the share of the master's time that planning may take
_STUCK_S = 3.0
_POLL_S = 0.25


@dataclass(slots=True)
class _Use:
    at: float
    shape: Hashable = None
    """Of its last product."""


class Placer:
    def __init__(self, fleet: Fleet, verifiers: Verifiers) -> None:
        self._fleet = fleet
        self._verifiers = verifiers
        self._versions: set[bytes] = set()
        self._uses: dict[CodedMatrix, _Use] = {}
        # Removed, but a product or an upload may still be leaving their packets on a worker.
        self._removed: weakref.WeakSet[CodedMatrix] = weakref.WeakSet()
        self._uploaders: dict[str, Uploader] = {}  # by worker, for its latest connection
        self._latest: tuple[Hashable, int] = (None, 1)  # the shape and K of the last product
        self._stale = asyncio.Event()
        self._progress = asyncio.Event()
        self._room_changed = False
        self._throttle = UploadThrottle(time.monotonic)
        fleet.listeners.add(lambda _: self.refresh(everything=True))

    def refresh(self, *, everything: bool = False) -> None:
        """Plan again soon: for the matrices in use, or for the idle ones too."""
        self._room_changed |= everything
        self._stale.set()

    def keep_only(self, versions: set[bytes]) -> None:
        """Workers must drop the packets of any matrix whose digest starts with none of these."""
        self._versions = versions
        self.refresh()

    def product_began(self) -> None:
        self._throttle.product_began()

    def product_ended(self, matrix: CodedMatrix, shape: Hashable) -> None:
        """`shape` is that of its work."""
        self._throttle.product_ended()
        self._latest = shape, matrix.blocks
        if matrix in self._uses:
            self._uses[matrix] = _Use(time.monotonic(), shape)
            self._stale.set()
        elif matrix in self._removed:
            self._stale.set()

    def remove(self, matrix: CodedMatrix) -> None:
        matrix.kept = False
        self._uses.pop(matrix, None)
        self._removed.add(matrix)
        self._verifiers.evict(matrix)
        self.refresh(everything=True)

    async def add(self, matrix: CodedMatrix, deadline: float) -> None:
        """Place a matrix, and wait for that while waiting is reasonable. The rest follows later."""
        if not matrix.blocks or not matrix.kept:
            return
        started = time.monotonic()
        self._uses.setdefault(matrix, _Use(started)).at = started
        self._verifiers.preload(matrix)
        if not self._add_to_plan(matrix):
            self._share_out(matrix, self._reservations(idle_too=False))
            self._update_uploaders()
        self._throttle.awaited += 1
        try:
            await self._await_uploads(matrix, started, deadline)
        finally:
            self._throttle.awaited -= 1

    def _add_to_plan(self, matrix: CodedMatrix) -> bool:
        """If there is plenty of room. Planning afresh takes longer the more matrices there are."""
        uploaders = []
        for name, worker in self._fleet.workers.items():
            if connection := worker.usable:
                uploader = self._uploaders.get(name)
                known = uploader and uploader.connection is connection
                if not (uploader and known and plan.fits_any_share(connection.holdings, matrix)):
                    return False
                uploaders.append(uploader)
        self._share_out(matrix, plan.Reservations(()))
        for uploader in uploaders:
            if missing := plan.extend(uploader.connection.holdings, matrix):
                uploader.put_first(matrix, missing)
        return True

    async def _await_uploads(self, matrix: CodedMatrix, started: float, deadline: float) -> None:
        give_up = started + (deadline - started) / 2
        everyone = [uploader for uploader in self._uploaders.values() if matrix in uploader.wanted]
        while (now := time.monotonic()) < give_up:
            busy = [u for u in everyone if matrix in u.wanted and not u.failing]
            if all(now - uploader.progressed_at > _STUCK_S for uploader in busy):
                return
            if any(matrix not in u.wanted and not u.failing for u in everyone):
                # Once one is done, the others get a few times as long: none can hold us for ever.
                give_up = min(give_up, now + 1 + 3 * (now - started))
            self._progress.clear()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._progress.wait(), min(_POLL_S, give_up - now))

    async def run(self) -> None:
        try:
            while True:
                await self._stale.wait()
                self._stale.clear()
                spent = await self._plan()
                await asyncio.sleep(max(_INTERVAL_S, spent / _PLANNING_SHARE))
        finally:
            for uploader in self._uploaders.values():
                uploader.stop()

    async def _plan(self) -> float:
        """Say how much CPU time it took. Products go on between one matrix and the next."""
        everything, self._room_changed = self._room_changed, False
        of_all, of_active = self._reservations(idle_too=True), self._reservations(idle_too=False)
        spent = 0.0
        for matrix in self._by_recency():
            if matrix in self._uses and (everything or self._active(matrix)):
                started = time.thread_time()
                self._share_out(matrix, of_active if self._active(matrix) else of_all)
                spent += time.thread_time() - started
                await asyncio.sleep(0)
        started = time.thread_time()
        self._update_uploaders()
        return spent + time.thread_time() - started

    def _is_stored(self, digest: bytes) -> bool:
        return digest[:VERSION_BYTES] in self._versions

    def _active(self, matrix: CodedMatrix) -> bool:
        return time.monotonic() - self._uses[matrix].at < _IDLE_S

    def _by_recency(self) -> list[CodedMatrix]:
        """One for each digest: the same data may be stored under two names."""
        distinct: dict[bytes, CodedMatrix] = {}
        for matrix in sorted(self._uses, key=lambda matrix: -self._uses[matrix].at):
            distinct.setdefault(matrix.digest, matrix)
        return list(distinct.values())

    def _reservations(self, *, idle_too: bool) -> plan.Reservations:
        return plan.Reservations({m.digest for m in self._uses if idle_too or self._active(m)})

    def _share_out(self, matrix: CodedMatrix, reservations: plan.Reservations) -> None:
        shape = self._uses[matrix].shape
        # The speeds at other work are a better guess than none.
        work = self._latest if shape is None else (shape, matrix.blocks)
        plan.share_out(
            matrix, self._fleet.workers.values(), work, reservations, self._fleet.task_cost
        )

    def _update_uploaders(self) -> None:
        workers = self._fleet.workers
        for name, uploader in list(self._uploaders.items()):
            if name not in workers:
                self._uploaders.pop(name).stop()
            elif workers[name].connection is not uploader.connection:
                uploader.stop()
        matrices = self._by_recency()
        alive = {matrix.digest for matrix in (*matrices, *self._removed)}
        for name, worker in workers.items():
            if (connection := worker.connection) is None:
                continue
            earlier = self._uploaders.get(name)
            if earlier is None or earlier.connection is not connection:
                self._uploaders[name] = Uploader(connection, self._throttle, self._uploaded)
                if earlier:
                    self._uploaders[name].take_over_from(earlier)
            holdings = connection.holdings.matrices
            empty = [d for d, held in holdings.items() if not (held.packets or held.damaged)]
            for digest in set(empty) - alive:
                del holdings[digest]
            uploads, drops = plan.fit(connection.holdings, matrices, self._is_stored)
            # One in quarantine gets nothing new, but it too must give up what has been deleted.
            self._uploaders[name].follow(uploads if worker.usable else {}, drops)

    def _uploaded(self, outdated: bool) -> None:
        self._progress.set()
        if outdated:
            self._stale.set()
