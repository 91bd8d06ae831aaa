"""What a worker may say. Every byte of it is hostile until checked.

A worker may say only what it was asked: one receipt and one ending for each task, and a result of
exactly the expected shape. So what it can make the master read or hold is bounded by what we sent.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

from google.protobuf.message import DecodeError
from numpy.typing import NDArray

from sc3._core.scheduling import Send
from sc3._errors import Error
from sc3._rpc import arrays
from sc3._rpc.frames import Frame
from sc3.master._fleet.holdings import Holdings
from sc3.master._matrices.coded import CodedMatrix
from sc3.master._telemetry.stats import RoundStats
from sc3.v1 import worker_pb2 as pb

if TYPE_CHECKING:
    from sc3.master._fleet.connection import Connection

_SLACK_BYTES = 4096  # in a message, beside its data: its own fields, and those of later releases
_BYTES_PER_ID = 10
_BYTES_PER_CHUNK = 1 << 14  # at the least, on average; honest chunks are 64 times that


class Breach(Exception):
    """The worker broke the protocol."""


class Product(Protocol):
    """A connection's view of a running product."""

    matrix: CodedMatrix
    batch: int
    stats: RoundStats
    deadline: float

    def x_frames(self, packets: list[int]) -> list[Frame]: ...
    def received(self, task: int) -> None: ...
    def computed(
        self, worker: str, task: int, packets: list[int], result: NDArray[Any]
    ) -> None: ...
    def refused(self, worker: str) -> None: ...


@dataclass(eq=False, slots=True)
class ProductHandle:
    """A product on one connection."""

    connection: "Connection"
    product: Product | None
    """None once closed, so that a silent worker cannot keep a product's arrays alive."""
    number: int
    digest: bytes
    opened: bool = False
    tasks: set[int] = field(default_factory=set)
    """Written, and not yet ended by the worker."""
    parts: list["ProductHandle"] = field(default_factory=list)
    """For blocks of columns, each task has its own X, and so is a product to the worker."""

    def send(self, send: Send) -> None:
        self.connection.send(self, send)

    def close(self) -> None:
        self.connection.close(self)


@dataclass(eq=False, slots=True)
class Task:
    handle: ProductHandle
    name: int
    """The scheduler's number for it."""
    packets: list[int]
    shape: tuple[int, int, int]
    receipt_due: bool


@dataclass(slots=True)
class _Arrival:
    number: int
    assembler: arrays.Assembler
    chunks_left: int


def parse(data: bytes) -> pb.WorkResponse:
    # The size comes first, since a parsed message can take thirty times as much memory.
    if len(data) > arrays.CHUNK_BYTES + _SLACK_BYTES:
        raise Breach("it sent an oversized message")
    try:
        return pb.WorkResponse.FromString(data)
    except DecodeError:
        raise Breach("it sent a message that does not parse") from None


class Replies:
    """The tasks that a worker has yet to end, against which each of its messages is matched."""

    def __init__(self, worker: str, holdings: Holdings) -> None:
        self._worker = worker
        self._holdings = holdings
        self._tasks: dict[int, Task] = {}
        self._arrival: _Arrival | None = None
        self.abandoned = 0
        """Tasks of closed handles."""
        self.draining = False

    def expect(self, number: int, task: Task) -> None:
        self._tasks[number] = task
        task.handle.tasks.add(number)

    def abandon(self, handle: ProductHandle) -> None:
        self.abandoned += len(handle.tasks)
        for number in handle.tasks:
            self._tasks[number].packets = []

    def take(self, data: bytes) -> None:
        """Pass one message on to its product, or raise Breach."""
        response = parse(data)
        match response.WhichOneof("kind"):
            case "result":
                self._result(response.result, len(data))
            case "receipt":
                _check_size(len(data), 0)
                self._receipt(response.receipt)
            case "refusal" if not self._arrival:
                self._refusal(response.refusal, len(data))
            case "draining" if not self.draining:
                self.draining = True
            case _:
                raise Breach("it sent a message out of turn")

    def _receipt(self, number: int) -> None:
        task = self._tasks.get(number)
        if task is None or not task.receipt_due:
            raise Breach("it sent a receipt that nobody asked for")
        task.receipt_due = False
        if task.handle.product:
            task.handle.product.received(task.name)

    def _refusal(self, refusal: pb.Refusal, size: int) -> None:
        task = self._end(refusal.task)
        _check_size(size, task.shape[0] * _BYTES_PER_ID)
        self._holdings.forget(task.handle.digest, refusal.missing[: task.shape[0]])
        if task.handle.product:
            task.handle.product.refused(self._worker)

    def _result(self, result: pb.TaskResult, size: int) -> None:
        data = result.chunk.data
        _check_size(size, len(data))
        try:
            arrival = self._arrival = self._arrival or self._begin_result(result)
            arrival.chunks_left -= 1
            if result.task != arrival.number or arrival.chunks_left < 0:
                raise Breach("it mixed two results, or cut one into too many parts")
            whole = arrival.assembler.add(data)
        except Error as error:
            raise Breach(f"it sent a malformed result: {error}") from None
        if whole:
            self._arrival = None
            task = self._end(result.task)
            if product := task.handle.product:
                product.stats.result_bytes += arrival.assembler.header.nbytes
                product.computed(self._worker, task.name, task.packets, arrival.assembler.array())
                if product.matrix.by_columns:
                    task.handle.close()

    def _begin_result(self, result: pb.TaskResult) -> _Arrival:
        header, task = arrays.Header.of(result.chunk), self._task(result.task)
        if header.shape != task.shape or header.dtype.kind != "i":
            raise Breach(f"it sent {header.dtype} {header.shape} for integers {task.shape}")
        chunks = 8 + header.nbytes // _BYTES_PER_CHUNK
        return _Arrival(result.task, arrays.Assembler(header), chunks)

    def _task(self, number: int) -> Task:
        if number not in self._tasks:
            raise Breach("it answered a task that it was not given, or answered one twice")
        return self._tasks[number]

    def _end(self, number: int) -> Task:
        task = self._task(number)
        del self._tasks[number]
        task.handle.tasks.remove(number)
        self.abandoned -= task.handle.product is None
        return task


def _check_size(size: int, useful: int) -> None:
    if size > useful + _SLACK_BYTES:
        raise Breach("it sent a padded message")
