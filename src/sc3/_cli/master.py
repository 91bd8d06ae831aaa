"""Run the master, which stores matrices, schedules products and decodes them.

A worker or a verifier is one of:
  HOST:PORT               named after its address
  NAME=HOST:PORT          with a name of your choice
  dns:NAME:PORT           every address behind a DNS name
  k8s:NAMESPACE/SERVICE   a Kubernetes Service's endpoints; workers are named after their nodes

example:
  sc3 master --listen :7700 --data-dir /var/lib/sc3 --credentials certs/master \\
      --worker pi1:7701 pi2:7701 --verifier localhost:7702
"""

import argparse
from pathlib import Path

from sc3 import _machine
from sc3._cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_endpoint(parser, 7700)
    for role in ("worker", "verifier"):
        parser.add_argument(
            f"--{role}",
            action="extend",
            nargs="+",
            default=[],
            metavar="ADDR",
            help=f"where to find {role}s",
        )
    parser.add_argument(
        "--data-dir", type=Path, required=True, metavar="DIR", help="where matrices are kept"
    )
    parser.add_argument(
        "--max-stored",
        type=options.size,
        metavar="SIZE",
        help="refuse matrices past this total (default: what the disk holds)",
    )
    options.add_memory(parser)


def run(args: argparse.Namespace) -> None:
    _machine.limit_blas(1)  # its products are small, and concurrent requests use the other cores
    _machine.tune_allocator(largest=32 << 20, spare=128 << 20)

    from sc3._rpc import logs, serving
    from sc3.master import _main

    logs.configure("master")
    endpoint, memory = options.endpoint(args), args.memory or _machine.memory_bytes()
    serving.run(
        _main.run(endpoint, args.worker, args.verifier, args.data_dir, args.max_stored, memory)
    )
