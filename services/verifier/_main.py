"""Runs the verifier."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

from sc3._rpc import logs
from sc3._rpc.security import Role
from sc3._rpc.serving import Endpoint, serve
from sc3.v1.verifier_pb2_grpc import add_VerifierServiceServicer_to_server
from sc3.verifier import _memory as memory
from sc3.verifier._service import Verifier

# Checks hold the GIL, so more threads would add no speed. Capacity comes from more replicas.
_THREADS = 2

_log = logs.get(__name__)


async def run(endpoint: Endpoint, memory_bytes: int) -> None:
    _log.info("starting", memory_bytes=memory_bytes)
    if memory_bytes < memory.LEAST_BYTES:
        _log.warning(
            "memory_too_small", memory_bytes=memory_bytes, may_use_bytes=memory.LEAST_BYTES
        )
    threads = ThreadPoolExecutor(_THREADS, thread_name_prefix="check")
    try:
        verifier = Verifier(threads, memory_bytes)
        register = partial(add_VerifierServiceServicer_to_server, verifier)
        options = {"grpc.http2.lookahead_bytes": memory.WINDOW_BYTES}
        await serve(
            Role.VERIFIER, endpoint, register, drain=verifier.standing.drain, options=options
        )
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
