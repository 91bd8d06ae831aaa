"""Run a worker, which caches packets and multiplies them for a master.

It either joins a master with a token from `sc3 invite`, or listens for a master that dials it.

examples:
  sc3 worker --join TOKEN --credentials sc3-worker
  sc3 worker --listen :7701 --memory 2Gi --credentials certs/worker
"""

import argparse
from functools import partial

from sc3 import _machine
from sc3._cli import options
from sc3._errors import InputError

_LISTEN = "127.0.0.1:7701"


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_endpoint(parser, _LISTEN)
    parser.add_argument(
        "--join",
        metavar="TOKEN",
        help="dial the master and open no port; enrols first if the --credentials folder is empty",
    )
    parser.add_argument(
        "--join-address", metavar="ADDR", help="dial this host:port, and not those in the token"
    )
    options.add_memory(parser)
    parser.add_argument(
        "--threads",
        type=options.count,
        metavar="N",
        help="cores to multiply on (default: all that its CPU quota allows)",
    )
    parser.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="SPEC",
        help="misbehave, for drills: slow:FACTOR, rate:ROWS_PER_SECOND, corrupt:P, cancel:P, "
        "flip:P or stall; repeat the flag or join them with commas",
    )


def run(args: argparse.Namespace) -> None:
    _machine.limit_blas(1)  # the worker has threads of its own, which serve both kernels
    _machine.tune_allocator(largest=4 << 20, spare=8 << 20)  # to stay within --memory

    from sc3._core.faults import Faults
    from sc3._rpc import logs, serving
    from sc3.worker import _main

    faults = Faults.parse(args.fault)
    logs.configure("worker")
    memory, threads = args.memory or _machine.memory_bytes(), args.threads or _machine.cpu_count()
    serve = partial(_main.run, memory_bytes=memory, threads=threads, faults=faults)
    if args.join is None:
        serving.run(serve(options.endpoint(args)))
    if args.credentials is None:
        raise InputError("--join needs --credentials DIR, a folder for this worker's own key")
    if args.listen != _LISTEN:
        raise InputError("a worker that joins opens no port; leave out --listen or --join")

    from sc3.worker._joining import Joiner

    joiner = Joiner(args.join, args.credentials, args.join_address)
    serving.run(joiner.run(serve, args.metrics_listen))
