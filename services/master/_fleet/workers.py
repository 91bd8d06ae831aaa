"""The workers: who is known, connected and in quarantine."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from functools import partial

import grpc

from sc3._core.scheduling import TASK_COST_S
from sc3._errors import Error
from sc3._rpc import logs
from sc3.master._fleet.connection import Breach, Connection, Hangup
from sc3.master._fleet.discovery import Discovery
from sc3.master._fleet.records import Record, Records
from sc3.master._telemetry import metrics
from sc3.v1 import master_pb2 as pb

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.02, 2.0
_COST_WEIGHT, _COST_OUTLIER = 0.3, 10.0
_STEADY_S = 5.0  # a connection that lasted this long resets the back-off
_LINGER_S = 20.0  # for a worker that discovery has dropped to finish its products

Dial = Callable[[str], AbstractAsyncContextManager[grpc.aio.Channel]]
"""Opens a channel to the worker that discovery has given this address."""

_log = logs.get(__name__)


@dataclass(eq=False)
class Worker:
    name: str
    address: str
    record: Record
    connection: Connection | None = None
    trouble: str | None = None
    """Why it is not connected. None until the first attempt has ended."""
    task: asyncio.Task[None] | None = None

    @property
    def usable(self) -> Connection | None:
        """Its connection, if it may be given new products."""
        connection = self.connection
        if connection is None or connection.draining or self.record.quarantined:
            return None
        return connection

    @property
    def state(self) -> pb.WorkerState.ValueType:
        if self.record.quarantined:
            return pb.WORKER_STATE_QUARANTINED
        if not self.usable:
            return pb.WORKER_STATE_UNREACHABLE
        return (
            pb.WORKER_STATE_PROBATION if self.record.reputation.strikes else pb.WORKER_STATE_READY
        )

    def describe(self) -> pb.WorkerInfo:
        record, connection = self.record, self.connection
        if record.quarantined:
            detail = f"{record.last_quarantine.reason}; {record.seconds_left:.0f} s left"
        elif connection is None:
            detail = self.trouble or "connecting"
        elif connection.draining:
            detail = "it is shutting down"
        elif products := math.ceil(record.reputation.trust.sitting_out):
            detail = f"it has delayed products, so the next {products} may go without it"
        else:
            detail = ""
        return pb.WorkerInfo(
            name=self.name,
            address=self.address,
            state=self.state,
            detail=detail,
            accepted=record.accepted,
            rejected=record.rejected,
            rows_per_second=record.rows_per_second,
            resident_bytes=min(connection.holdings.nbytes, 1 << 63) if connection else 0,
            cache_bytes=connection.holdings.capacity if connection else 0,
            kernel=connection.kernel if connection else "",
        )


class Fleet:
    def __init__(self, discovery: Discovery, dial: Dial, records: Records) -> None:
        self._discovery = discovery
        self._dial = dial
        self._running = True
        self.records = records
        self.workers: dict[str, Worker] = {}
        self.listeners: set[Callable[[Worker], None]] = set()
        """Told when a worker connects, disconnects, or enters or leaves quarantine."""
        self.rounds = 0
        """That are running."""
        self.task_cost = TASK_COST_S
        """The master's own seconds for sending a task, lately. It grows when it is overloaded."""

    @property
    def settled(self) -> bool:
        """Whether every worker has been found and tried once."""
        tried = (worker.trouble is not None for worker in self.workers.values())
        return self._discovery.answered and all(tried)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as self._tasks:
            try:
                await self._discovery.run(self._discovered)
            finally:
                self._running = False

    def quarantine(self, worker: Worker, reason: str, product_id: str | None = None) -> None:
        record = worker.record
        if record.quarantined or not self._running:
            return
        record.quarantine(reason)
        self.records.changed()
        metrics.QUARANTINES.add(1, worker.name)
        seconds = round(record.seconds_left)
        _log.warning(
            "quarantined", worker=worker.name, reason=reason, seconds=seconds, product_id=product_id
        )
        self._tasks.create_task(self._discovery.report_quarantine(worker.name, reason))
        self._tasks.create_task(self._announce_probation(worker))
        asyncio.get_running_loop().call_soon(self._announce, worker)  # a product may be mid-step

    def tasks_sent(self, count: int, seconds: float) -> None:
        sample = min(seconds / count, _COST_OUTLIER * self.task_cost)
        self.task_cost = max(TASK_COST_S, self.task_cost + _COST_WEIGHT * (sample - self.task_cost))

    def summary(self) -> str:
        """For error messages."""
        if not self.workers:
            return "the master has found no workers"
        states = Counter(metrics.STATE_NAMES[worker.state] for worker in self.workers.values())
        return "workers: " + ", ".join(f"{count} {state}" for state, count in states.items())

    def _discovered(self, peers: dict[str, str]) -> None:
        for name, worker in list(self.workers.items()):
            if peers.get(name) != worker.address:
                del self.workers[name]
                self._retire(worker)
                if name not in peers:
                    _log.info("worker_removed", worker=name)
        for name, address in peers.items():
            if name not in self.workers:
                worker = self.workers[name] = Worker(name, address, self.records.of(name))
                metrics.add_worker(name)
                worker.task = self._tasks.create_task(self._keep_connected(worker))
                worker.task.add_done_callback(partial(self._forget, name))

    def _retire(self, worker: Worker) -> None:
        if worker.task and worker.connection:
            worker.connection.draining = True
            asyncio.get_running_loop().call_later(_LINGER_S, worker.task.cancel)
            self._announce(worker)
        elif worker.task:
            worker.task.cancel()

    def _forget(self, name: str, _: object) -> None:
        """Only once its connection has ended: until then it can still earn a quarantine."""
        if name not in self.workers:
            self.records.release(name)
            metrics.forget_worker(name)

    async def _keep_connected(self, worker: Worker) -> None:
        delay = _FIRST_RETRY_S
        while self.workers.get(worker.name) is worker:
            if worker.record.quarantined:
                worker.trouble = worker.record.last_quarantine.reason
                await _quarantine_ends(worker.record)
            started = time.monotonic()
            trouble = await self._connect(worker)
            if trouble != worker.trouble:
                _log.warning("worker_unreachable", worker=worker.name, cause=trouble)
            worker.trouble = trouble
            if time.monotonic() - started > _STEADY_S:
                delay = _FIRST_RETRY_S
            await asyncio.sleep(delay)
            delay = min(1.3 * delay, _LONGEST_RETRY_S)

    async def _connect(self, worker: Worker) -> str:
        """Serve one connection to its end, and say why it ended."""
        try:
            async with self._dial(worker.address) as channel:
                connection = Connection(worker.name, channel)
                await connection.greet()
                worker.connection, worker.trouble = connection, ""
                worker.record.forget_speeds()  # they may stem from whatever cut it off
                _log.info("worker_connected", worker=worker.name, address=worker.address)
                try:
                    self._announce(worker)
                    await connection.serve()
                finally:
                    worker.connection = None
                    self._announce(worker)
        except Breach as breach:
            self.quarantine(worker, str(breach))
            return str(breach)
        except (Hangup, Error) as error:
            return str(error)
        except Exception:
            _log.exception("connection_failed", worker=worker.name)
        return "the master's log has the cause"

    async def _announce_probation(self, worker: Worker) -> None:
        await _quarantine_ends(worker.record)
        self._announce(worker)

    def _announce(self, worker: Worker) -> None:
        for listener in list(self.listeners):
            listener(worker)


async def _quarantine_ends(record: Record) -> None:
    while record.quarantined:  # noqa: ASYNC110 - a timer may fire a little early
        await asyncio.sleep(record.seconds_left + 0.002)
