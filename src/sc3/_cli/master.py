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

from sc3 import _machine
from sc3._cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_endpoint(parser, "127.0.0.1:7700")
    options.add_peers(parser, "worker")
    options.add_peers(parser, "verifier")
    options.add_join_port(parser, "no worker can join")
    options.add_storage(parser, "matrices")
    options.add_memory(parser)


def run(args: argparse.Namespace) -> None:
    _machine.limit_blas(1)  # its products are small, and concurrent requests use the other cores
    _machine.tune_allocator(largest=32 << 20, spare=128 << 20)

    from sc3._rpc import logs, serving
    from sc3.master import _main
    from sc3.master._joining import settings

    logs.configure("master")
    endpoint, memory = options.endpoint(args), args.memory or _machine.memory_bytes()
    joining = settings.parse(args.join_listen, args.join_address)
    serving.run(
        _main.run(
            endpoint, args.worker, args.verifier, args.data_dir, args.max_stored, memory, joining
        )
    )
