"""A scripted worker: a real gRPC server on loopback that shares no code with the real one.

It is honest until a test replaces `answer`, `greeting` or `store`.
"""

import math
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np

from sc3.v1 import common_pb2 as common
from sc3.v1 import worker_pb2 as pb

TYPES = {
    common.ELEMENT_TYPE_INT8: "<i1",
    common.ELEMENT_TYPE_INT16: "<i2",
    common.ELEMENT_TYPE_INT32: "<i4",
    common.ELEMENT_TYPE_INT64: "<i8",
    common.ELEMENT_TYPE_UINT64: "<u8",
    common.ELEMENT_TYPE_FLOAT64: "<f8",
}
_CODES = {np.dtype(dtype): code for code, dtype in TYPES.items()}


def chunk(array, **changes):
    fields = {"element_type": _CODES[array.dtype], "shape": array.shape, "data": array.tobytes()}
    return common.ArrayChunk(**fields | changes)


def result(task, array, **changes):
    return pb.WorkResponse(result=pb.TaskResult(task=task.number, chunk=chunk(array, **changes)))


def more(task, data):
    part = common.ArrayChunk(data=data)
    return pb.WorkResponse(result=pb.TaskResult(task=task.number, chunk=part))


def receipt(task):
    return pb.WorkResponse(receipt=task.number)


def refusal(task, missing=()):
    return pb.WorkResponse(refusal=pb.Refusal(task=task.number, missing=missing))


def greeting(**changes):
    fields = {"cache_bytes": 1 << 30, "working_bytes": 1 << 30, "kernel": "numpy"}
    return pb.WorkResponse(greeting=pb.Greeting(**fields | changes))


class Gatherer:
    """Joins chunks into arrays, one after another."""

    def __init__(self):
        self._first, self._data = None, bytearray()

    def add(self, part):
        first = self._first = self._first or part
        self._data += part.data
        dtype = np.dtype(TYPES[first.element_type])
        if len(self._data) < math.prod(first.shape) * dtype.itemsize:
            return None
        array = np.frombuffer(self._data, dtype).reshape(first.shape)
        self._first, self._data = None, bytearray()
        return array


def raw_server(service, handlers, credentials=None):
    """A started server whose handlers take and give bytes, and its address."""
    server = grpc.server(ThreadPoolExecutor(8), options=[("grpc.so_reuseport", 0)])
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(service, handlers)])
    if credentials:
        port = server.add_secure_port("127.0.0.1:0", credentials)
    else:
        port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    return server, f"127.0.0.1:{port}"


class MockWorker:
    """It holds its greeting back until `awake` is set, so that many can share one master."""

    def __init__(self):
        self.awake, self.stopped = threading.Event(), threading.Event()
        self.cache = {}
        self.heard = []
        """Every request and all metadata, as bytes."""
        self.operand_widths = []
        self.connections = self.tasks = self.stores = 0
        self._server, self.address = raw_server(
            "sc3.v1.WorkerService",
            {
                "Work": grpc.stream_stream_rpc_method_handler(self._work),
                "Store": grpc.stream_unary_rpc_method_handler(self._store),
            },
        )

    def greeting(self):
        return greeting()

    def answer(self, task, y):
        """The replies to a task whose right result is y. Bytes go as they are; None hangs up."""
        data, size = y.tobytes(), 1 << 20  # a longer message would be a breach
        rest = (more(task, data[start : start + size]) for start in range(size, len(data), size))
        return [result(task, y, data=data[:size]), *rest]

    def store(self, requests, context):
        packets = Gatherer()
        for request in requests:
            for holding in request.drop:
                for packet in holding.packets:
                    self.cache.pop((holding.matrix, packet), None)
            if request.HasField("chunk") and (block := packets.add(request.chunk)) is not None:
                self.cache[request.matrix, request.packet] = block

    def stop(self):
        self.stopped.set()
        self.awake.set()
        self._server.stop(None).wait()

    def _listen(self, kind, requests, context):
        self.heard.append(repr(context.invocation_metadata()).encode())
        for data in requests:
            self.heard.append(data)
            yield kind.FromString(data)

    def _store(self, requests, context):
        self.stores += 1
        self.store(self._listen(pb.StoreRequest, requests, context), context)
        return b""

    def _work(self, requests, context):
        while not self.awake.wait(1):
            if not context.is_active():
                return
        if self.stopped.is_set():
            return
        self.connections += 1
        for reply in self._replies(self._listen(pb.WorkRequest, requests, context)):
            if reply is None:
                return
            yield reply if isinstance(reply, bytes) else reply.SerializeToString()

    def _replies(self, requests):
        yield self.greeting()
        matrices, operands, task = {}, {}, None
        for request in requests:
            if task and task.product in request.finished_products:
                yield refusal(task)
                task = None
            if request.HasField("product"):
                opened, arriving = request.product.number, Gatherer()
                matrices[opened] = request.product.matrix
                self.operand_widths.append(request.operand.shape[1])
            if request.HasField("operand"):
                operands[opened] = arriving.add(request.operand)
            if request.HasField("task"):
                task, awaited, arriving = request.task, list(request.task.attached), Gatherer()
            if request.HasField("packet") and (block := arriving.add(request.packet)) is not None:
                self.cache[matrices[task.product], awaited.pop(0)] = block
            if task and not awaited:
                self.tasks += 1
                yield from self._finish(task, matrices[task.product], operands[task.product])
                task = None

    def _finish(self, task, matrix, x):
        blocks = [self.cache.get((matrix, packet)) for packet in task.packets]
        if missing := [p for p, block in zip(task.packets, blocks, strict=True) if block is None]:
            yield refusal(task, missing)
            return
        if task.wants_receipt:
            yield receipt(task)
        yield from self.answer(task, np.array(blocks, np.int64) @ x.astype(np.int64))
