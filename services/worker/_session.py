"""One master's standing connection: products and tasks come in, ACKs and results go out."""

import asyncio
import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from numpy.typing import NDArray

from sc3._core.kernel import DTYPES, Block, Multiplier, layout_bytes, shapes
from sc3._errors import InputError
from sc3._rpc import arrays, logs
from sc3._rpc.frames import frames
from sc3._rpc.worker_terms import ENTRY_BYTES
from sc3.v1 import common_pb2
from sc3.v1 import worker_pb2 as pb
from sc3.worker import _metrics as metrics
from sc3.worker._cache import PacketCache
from sc3.worker._column_run import ColumnRun
from sc3.worker._engine import Engine, Job, JobQueue
from sc3.worker._memory import Room

_MOST_PRODUCTS = 1024
_COPIED_BYTES = 1 << 16  # up to here, protobuf's copies cost less than avoiding them

_log = logs.get(__name__)


@dataclass(eq=False)
class _Product:
    number: int
    matrix: bytes
    product_id: str
    column_blocks: int
    x: NDArray[Any] | None = None
    """Set once it is whole."""
    reserved: int = 0
    queue: JobQueue | None = None
    """Set by its first task."""
    timer: asyncio.TimerHandle | None = None
    running: int = 0
    """Tasks that the engine has."""
    turned_down: list[int] = field(default_factory=list)
    """Tasks that found no room. A refusal closes the product, so theirs wait for those running."""


@dataclass(eq=False)
class _Task:
    message: pb.Task
    product: _Product
    packets: list[int]
    blocks: dict[int, Block]
    awaited: list[int] = field(default_factory=list)
    """Attached packets that are still to come, the next one last."""
    reserved: int = 0


def read_header(chunk: common_pb2.ArrayChunk, what: str) -> arrays.Header:
    header = arrays.Header.of(chunk)
    if len(header.shape) != 2 or not header.nbytes or header.dtype not in DTYPES:
        raise InputError(f"{what} cannot be {header.dtype} of shape {header.shape}")
    return header


class Session:
    """Whatever cannot be done, for want of a packet or of room, closes its product with a refusal.
    The master then opens it again if it likes."""

    def __init__(self, cache: PacketCache, working: Room, engine: Engine) -> None:
        self._cache = cache
        self._working = working
        self._engine = engine
        self._loop = asyncio.get_running_loop()
        self.products: dict[int, _Product] = {}
        self.outbox: asyncio.Queue[tuple[Iterable[bytes], int]] = asyncio.Queue()
        """Serialised replies, each with the working room to give back once it is sent."""
        self._closed = False
        # The arrays that are arriving. Chunks for something already refused find None.
        self._opening: _Product | None = None
        self._operand: arrays.Assembler | None = None
        self._arriving: _Task | None = None
        self._packet: arrays.Assembler | None = None

    def say(self, response: pb.WorkResponse) -> None:
        self.outbox.put_nowait(((response.SerializeToString(),), 0))

    def handle(self, request: pb.WorkRequest) -> None:
        for number in request.finished_products:
            self._finish(number)
        if request.HasField("product"):
            self._open(request.product)
        if request.HasField("operand") and self._opening:
            self._add_operand(self._opening, request.operand)
        if request.HasField("task"):
            self._add_task(request.task)
        if request.HasField("packet") and self._arriving:
            self._add_packet(self._arriving, request.packet)

    def close(self) -> None:
        for number in list(self.products):
            self._finish(number)
        self._closed = True
        while not self.outbox.empty():
            self._working.give_back(self.outbox.get_nowait()[1])

    def _open(self, message: pb.Product) -> None:
        if self._opening or message.number in self.products:
            raise InputError("a product was opened twice, or before the last one's X was whole")
        if len(self.products) >= _MOST_PRODUCTS:
            return
        product_id = message.product_id[:100]
        product = _Product(message.number, message.matrix, product_id, message.column_blocks)
        self._opening = self.products[product.number] = product
        if message.timeout_seconds > 0:
            seconds = min(message.timeout_seconds, 1e6)
            product.timer = self._loop.call_later(seconds, self._finish, product.number)
        _log.debug("product_opened", product_id=product.product_id)

    def _finish(self, number: int) -> None:
        product = self.products.pop(number, None)
        if product is None:
            return
        self._working.give_back(product.reserved)
        if product.timer:
            product.timer.cancel()
        if product.queue and product.running:
            self._engine.cancel(product.queue)
        if product is self._opening:
            self._opening = self._operand = None
        if self._arriving and self._arriving.product is product:
            task, self._arriving, self._packet = self._arriving, None, None
            self._working.give_back(task.reserved)
            self._refuse(task.message.number)
        for turned_down in product.turned_down:
            self._refuse(turned_down)

    def _reserve(self, holder: _Product | _Task, nbytes: int) -> bool:
        if self._working.take(nbytes):
            holder.reserved += nbytes
            return True
        product = holder if isinstance(holder, _Product) else holder.product
        _log.info("no_room", product_id=product.product_id, wanted_bytes=nbytes)
        if isinstance(holder, _Task) and product.running:
            # To cancel them now could undo the work of every attempt, for ever.
            self._working.give_back(holder.reserved)
            product.turned_down.append(holder.message.number)
            self._arriving = self._packet = None
        else:
            self._finish(product.number)
        return False

    def _add_operand(self, product: _Product, chunk: common_pb2.ArrayChunk) -> None:
        if self._operand is None:
            header = read_header(chunk, "X")
            if not self._reserve(product, header.nbytes + layout_bytes(*header.shape)):
                return
            self._operand = arrays.Assembler(header)
        if self._operand.add(chunk.data):
            product.x = self._operand.array()
            self._opening = self._operand = None

    def _add_task(self, message: pb.Task) -> None:
        packets, attached = message.packets[:], message.attached[:]
        if (
            self._arriving
            or self._opening
            or not packets
            or (attached and set(attached) - set(packets))
        ):
            raise InputError("a task is empty or out of turn, or attaches packets it does not list")
        product = self.products.get(message.product)
        if product is None:
            self._refuse(message.number)
            return
        if product.turned_down:
            product.turned_down.append(message.number)
            return
        cached = list(set(packets).difference(attached)) if attached else packets
        blocks = self._cache.get(product.matrix, cached)
        metrics.LOOKUPS.add(len(blocks), "hit")
        if len(blocks) < len(packets):
            metrics.LOOKUPS.add(len(packets) - len(blocks), "miss")
            if missing := set(cached).difference(blocks):
                self._refuse(message.number, missing)
                self._finish(product.number)
                return
        self._arriving = _Task(message, product, packets, blocks, attached[::-1])
        self._start_if_whole(self._arriving)

    def _add_packet(self, task: _Task, chunk: common_pb2.ArrayChunk) -> None:
        if self._packet is None:
            header = read_header(chunk, "a packet")
            if not self._reserve(task, header.nbytes):
                return
            self._packet = arrays.Assembler(header)
        if self._packet.add(chunk.data):
            packet, block = task.awaited.pop(), Block(self._packet.array())
            task.blocks[packet], self._packet = block, None
            if task.message.keep:
                self._cache.put(task.product.matrix, packet, block)
            self._start_if_whole(task)

    def _start_if_whole(self, task: _Task) -> None:
        if task.awaited or (x := task.product.x) is None:
            return
        blocks = list(map(task.blocks.__getitem__, task.packets))
        queue = _queue_for(task.product, x, blocks)
        if not self._reserve(task, len(blocks) * blocks[0].shape[0] * x.shape[1] * ENTRY_BYTES):
            return
        self._arriving = None
        task.product.running += 1
        if task.message.wants_receipt:
            self.say(pb.WorkResponse(receipt=task.message.number))
        # An idle engine's last result may still be on its way here, and must not be overtaken.
        alone = len(self.products) == task.product.running == 1 and self.outbox.empty()
        if alone and (result := self._engine.run_if_brief(queue, blocks)) is not None:
            self._answer(task, result)
        else:
            self._engine.submit(queue, Job(blocks, partial(self._done, task)))

    def _done(self, task: _Task, result: NDArray[Any] | None) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed, since the worker is exiting
            self._loop.call_soon_threadsafe(self._answer, task, result)

    def _answer(self, task: _Task, result: NDArray[Any] | None) -> None:
        task.blocks.clear()
        task.product.running -= 1
        if result is None or self._closed:
            self._working.give_back(task.reserved)
            self._refuse(task.message.number)
            self._finish(task.product.number)
        else:
            metrics.TASKS.add(1, "computed")
            metrics.PACKETS.add(len(result))
            self.outbox.put_nowait((_result(task.message.number, result), task.reserved))
            if task.product.turned_down and not task.product.running:
                self._finish(task.product.number)

    def _refuse(self, task: int, missing: Iterable[int] = ()) -> None:
        metrics.TASKS.add(1, "refused")
        self.say(pb.WorkResponse(refusal=pb.Refusal(task=task, missing=missing)))


def _queue_for(product: _Product, x: NDArray[Any], blocks: list[Block]) -> JobQueue:
    """The product's queue, once the blocks are known to fit its X."""
    (rows, columns), parts = blocks[0].shape, len(blocks) if product.column_blocks else 1
    if shapes(blocks) != {(rows, columns)} or parts * columns != len(x):
        raise InputError(f"a task's packets do not fit an X of shape {x.shape}")
    if product.column_blocks:
        if product.queue or len(set(blocks)) < parts:
            raise InputError("a product on blocks of columns has one task, of distinct packets")
        share = 1 / product.column_blocks
        product.queue = JobQueue(ColumnRun(x, blocks), product.product_id, share)
    elif product.queue is None:
        product.queue = JobQueue(Multiplier(x), product.product_id)
    return product.queue


def _result(task: int, result: NDArray[Any]) -> Iterator[bytes]:
    response = pb.WorkResponse()
    response.result.task = task
    if result.nbytes <= _COPIED_BYTES:
        arrays.pack(result, response.result.chunk)
        yield response.SerializeToString()
        return
    path = pb.WorkResponse.RESULT_FIELD_NUMBER, pb.TaskResult.CHUNK_FIELD_NUMBER
    for frame in frames(result, *path):
        yield b"".join((response.SerializeToString(), *frame))
