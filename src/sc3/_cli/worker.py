"""Run a worker, which caches packets and multiplies them for a master.

example:
  sc3 worker --listen :7701 --memory 2Gi --credentials certs/worker
"""

import argparse

from sc3 import _machine
from sc3._cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_endpoint(parser, 7701)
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
    serving.run(_main.run(options.endpoint(args), memory, threads, faults))
