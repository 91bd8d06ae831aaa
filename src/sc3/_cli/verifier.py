"""Run a verifier, which checks workers' results for a master.

It sees the master's secrets, so run it on a trusted machine. It keeps only a cache:
start as many as the load needs.

example:
  sc3 verifier --listen :7702 --memory 1Gi --credentials certs/verifier
"""

import argparse

from sc3 import _machine
from sc3._cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_endpoint(parser, "127.0.0.1:7702")
    options.add_memory(parser)


def run(args: argparse.Namespace) -> None:
    _machine.limit_blas(1)  # its products are small, and idle BLAS threads spin
    _machine.tune_allocator(largest=4 << 20, spare=8 << 20)  # to stay within --memory

    from sc3._rpc import logs, serving
    from sc3.verifier import _main

    logs.configure("verifier")
    serving.run(_main.run(options.endpoint(args), args.memory or _machine.memory_bytes()))
