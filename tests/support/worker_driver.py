"""The master's end of worker.proto, for tests that talk to one real worker."""

import contextlib
import itertools
import queue

import grpc
from support.chunks import chunks
from support.fleet import Service
from support.mock_worker import Gatherer

from sc3.v1 import worker_pb2 as pb
from sc3.v1.worker_pb2_grpc import WorkerServiceStub


@contextlib.contextmanager
def workers(folder, *flag_lists):
    """Real workers, which start side by side."""
    services = [Service("worker", folder / f"{i}.log", *f) for i, f in enumerate(flag_lists)]
    try:
        yield [service.wait_ready() for service in [service.start() for service in services]]
    finally:
        for service in services:
            service.kill()


class Driver:
    def __init__(self, service):
        self._channel = grpc.insecure_channel(service.address)
        self.stub = WorkerServiceStub(self._channel)
        self._requests = queue.SimpleQueue()
        self._numbers = itertools.count(1)
        self.replies = self.stub.Work(iter(self._requests.get, None), timeout=120)
        self.greeting = next(self.replies).greeting

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._requests.put(None)
        self._channel.close()

    def send(self, **parts):
        self._requests.put(pb.WorkRequest(**parts))

    def store(self, matrix, blocks):
        self.stub.Store(
            pb.StoreRequest(matrix=matrix, packet=packet, chunk=chunk)
            for packet, block in enumerate(blocks)
            for chunk in chunks(block)
        )

    def open(self, matrix, x, timeout=0, **fields):
        number = next(self._numbers)
        product = pb.Product(number=number, matrix=matrix, timeout_seconds=timeout, **fields)
        self.send(product=product)
        for chunk in chunks(x):
            self.send(operand=chunk)
        return number

    def task(self, product, packets, attached=(), **options):
        """`attached` holds a block for each packet, or none."""
        number = next(self._numbers)
        listed = packets if len(attached) else ()
        task = pb.Task(number=number, product=product, packets=packets, attached=listed, **options)
        self.send(task=task)
        for block in attached:
            for chunk in chunks(block):
                self.send(packet=chunk)
        return number

    def ending(self):
        """The next task to end, and its result or its Refusal."""
        gatherer = Gatherer()
        for reply in self.replies:
            if reply.HasField("refusal"):
                return reply.refusal.task, reply.refusal
            if reply.HasField("result") and (y := gatherer.add(reply.result.chunk)) is not None:
                return reply.result.task, y
        raise AssertionError("the worker closed the stream")

    def multiply(self, blocks, x):
        product = self.open(b"one shot", x)
        self.task(product, range(len(blocks)), blocks)
        _, y = self.ending()
        self.send(finished_products=[product])
        return y
