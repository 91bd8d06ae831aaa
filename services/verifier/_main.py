"""Runs the verifier."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

from sc3._rpc.security import Role
from sc3._rpc.serving import Endpoint, serve
from sc3.v1.verifier_pb2_grpc import add_VerifierServiceServicer_to_server
from sc3.verifier._service import Verifier

# Checks hold the GIL, so more threads would add no speed. Capacity comes from more replicas.
_THREADS = 2


async def run(endpoint: Endpoint) -> None:
    threads = ThreadPoolExecutor(_THREADS, thread_name_prefix="check")
    try:
        verifier = Verifier(threads)
        register = partial(add_VerifierServiceServicer_to_server, verifier)
        await serve(Role.VERIFIER, endpoint, register, drain=verifier.standing.drain)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
