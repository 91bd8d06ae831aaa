"""What comes through a joined worker's connection is bounded as it is for a dialled worker."""

import asyncio
import contextlib
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
import uvloop
from support.fleet import until
from support.joining import enrol, invite
from support.mock_worker import greeting, raw_server

from sc3._rpc.tunnel import Stream
from sc3.v1 import join_pb2 as pb


async def carry(join_address, credentials, server_address):
    """Join, and connect the master to this gRPC server until either hangs up."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.load_cert_chain(credentials / "tls.crt", credentials / "tls.key")
    loop = asyncio.get_running_loop()
    _, remote = await loop.create_connection(Stream, *join_address.split(":"), ssl=context)
    remote.send(pb.JoinRequest(work=True))
    await remote.receive(pb.JoinResponse)
    _, local = await loop.create_connection(Stream, *server_address.split(":"))
    remote.relay(local)
    await local.closed.wait()
    await remote.closed.wait()


@pytest.mark.parametrize(
    ("name", "nbytes", "compression", "cause"),
    [
        ("plain", 1 << 19, grpc.Compression.NoCompression, ""),
        ("oversized", 9 << 20, grpc.Compression.NoCompression, "oversized message"),
        ("compressed", 1 << 19, grpc.Compression.Gzip, "'gzip' is disabled"),
    ],
)
def test_a_message_is_bounded(fleet, tmp_path, name, nbytes, compression, cause):
    def work(requests, context):
        context.set_compression(compression)
        yield greeting(kernel="x" * nbytes).SerializeToString()
        list(requests)

    def outcomes():
        events = fleet.master.events("worker_connected") + fleet.master.events("worker_unreachable")
        causes = [event.get("cause", "") for event in events if event["worker"] == name]
        return [cause for cause in causes if "has not dialled" not in cause]

    enrol(invite(fleet, name), tmp_path)
    handlers = {"Work": grpc.stream_stream_rpc_method_handler(work)}
    server, address = raw_server("sc3.v1.WorkerService", handlers)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(uvloop.run, carry(fleet.join_address, tmp_path, address))
        try:
            (seen,) = until(outcomes)
        finally:
            server.stop(None).wait()
    assert cause in seen if cause else not seen


@pytest.mark.parametrize("relayed", [False, True])
def test_bytes_that_nobody_takes_are_left_with_their_sender(relayed):
    data = bytes(range(256)) * (1 << 16)

    def read_all(connection):
        with connection.makefile("rb") as file:
            return file.read()

    async def story(sender, near, far, receiver):
        loop = asyncio.get_running_loop()
        _, source = await loop.connect_accepted_socket(Stream, near)
        _, sink = await loop.connect_accepted_socket(Stream, far)
        if relayed:
            source.relay(sink)
        sending = loop.run_in_executor(None, sender.sendall, data)
        done, _ = await asyncio.wait([sending], timeout=0.5)
        if not relayed:
            source.relay(sink)
        reading = loop.run_in_executor(None, read_all, receiver)
        await sending
        sender.close()
        assert await reading == data
        assert not done

    with contextlib.ExitStack() as stack:
        ends = map(stack.enter_context, (*socket.socketpair(), *socket.socketpair()))
        uvloop.run(story(*ends))
