"""The least that SC3's shape can cost: its three gRPC hops, with no coding, checks or scheduling.

A caller sends x to a relay, which passes it to two workers, sends a few bytes
of their answers to an echo, and replies. Every stream stays open, messages are raw bytes, and the
workers multiply as Ray's do.
"""

import asyncio
import contextlib
import multiprocessing
import queue
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection

import grpc
import numpy as np
import uvloop
from peers import Multiply

from sc3._rpc.link_options import LINK_OPTIONS

_OPTIONS = list(LINK_OPTIONS.items())
_METHOD = "/bench.Relay/Call"


async def _serve(handler: grpc.RpcMethodHandler, parent: Connection) -> None:
    server = grpc.aio.server(options=_OPTIONS)
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler("bench.Relay", {"Call": handler})]
    )
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    parent.send(f"127.0.0.1:{port}")
    await server.wait_for_termination()


def _answerer(parent: Connection, shard: np.ndarray | None) -> None:
    shard = None if shard is None else shard.copy()

    async def call(_: object, context: grpc.aio.ServicerContext) -> None:
        while (data := await context.read()) is not grpc.aio.EOF:
            if shard is not None:
                data = (shard @ np.frombuffer(data, shard.dtype)).tobytes()
            await context.write(data)

    uvloop.run(_serve(grpc.stream_stream_rpc_method_handler(call), parent))


def _relay(parent: Connection, addresses: Sequence[str]) -> None:
    async def run() -> None:
        channels = [grpc.aio.insecure_channel(address, _OPTIONS) for address in addresses]
        echo, *workers = (channel.stream_stream(_METHOD)() for channel in channels)

        async def ask(stream: grpc.aio.StreamStreamCall, data: bytes) -> bytes:
            await stream.write(data)
            return await stream.read()

        async def call(_: object, context: grpc.aio.ServicerContext) -> None:
            while (x := await context.read()) is not grpc.aio.EOF:
                y = b"".join(await asyncio.gather(*(ask(worker, x) for worker in workers)))
                await ask(echo, y[:512])
                await context.write(y)

        await _serve(grpc.stream_stream_rpc_method_handler(call), parent)

    uvloop.run(run())


@contextlib.contextmanager
def relay_product(a: np.ndarray, slowness: Sequence[float]) -> Iterator[tuple[Multiply, int]]:
    """For one vector and healthy workers. It comes with the relay's process id."""
    spawn = multiprocessing.get_context("spawn")
    with contextlib.ExitStack() as stack:
        pids = []

        def start(target: Callable[..., None], argument: object) -> str:
            ours, theirs = spawn.Pipe()
            process = spawn.Process(target=target, args=(theirs, argument))
            process.start()
            pids.append(process.pid)
            theirs.close()
            stack.callback(process.join)
            stack.callback(process.kill)
            return ours.recv()

        shards = (None, *np.array_split(a, len(slowness)))
        address = start(_relay, [start(_answerer, shard) for shard in shards])
        channel = stack.enter_context(grpc.insecure_channel(address, _OPTIONS))
        requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        replies = channel.stream_stream(_METHOD)(iter(requests.get, None))
        stack.callback(requests.put, None)

        def multiply(x: np.ndarray) -> np.ndarray:
            requests.put(x.tobytes())
            return np.frombuffer(next(replies), a.dtype)

        yield multiply, pids[-1]
