"""Picks the command, and turns its errors into one line and an exit code."""

import argparse
import importlib
import os
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

from sc3 import _errors as errors
from sc3 import _machine
from sc3._cli import environment
from sc3._cli.text import printable
from sc3._rpc import addresses, logs

# Each is a module here with `configure(parser)` and `run(args)`. Only the chosen one is imported,
# so a worker never loads what other commands need.
_COMMANDS = {
    "demo": "watch a local fleet catch a liar",
    "multiply": "compute a verified product of two files",
    "put": "store a matrix on a master",
    "list": "show the stored matrices",
    "delete": "delete stored matrices",
    "status": "show the workers and the verifiers",
    "simulate": "size a fleet, or redraw the paper's evaluation",
    "kernel": "time this machine's multiplying kernel",
    "serve": "run a master and a verifier that workers can join",
    "invite": "make a token with which one worker can join",
    "revoke": "shut a joined worker out for good",
    "certs": "make the certificates for mutual TLS",
    "master": "run the service that stores matrices and schedules products",
    "worker": "run the service that multiplies",
    "verifier": "run the service that checks results",
}

_NOT_ON_WINDOWS = {
    "master": "a master",
    "serve": "a master",
    "worker": "a worker",
    "kernel": "a worker's kernel",
    "verifier": "a verifier",
}
_TOKEN = re.compile(r"sc3join\d+\.[\w-]+")

_EXIT_CODES = {
    errors.InputError: 2,
    errors.NotFoundError: 3,
    errors.UnavailableError: 4,
    errors.DeadlineError: 5,
    errors.SecurityError: 6,
    errors.LimitError: 7,
    errors.StorageError: 8,
}
_INTERRUPTED = 130
_BROKEN_PIPE = 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(_without_tokens(message))


def _without_tokens(message: str) -> str:
    """An error may quote a misplaced argument, and a service's errors end up in a log."""
    return _TOKEN.sub("TOKEN", message)


def main(arguments: Sequence[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    logs.quiet_grpc()  # our own errors say what went wrong
    addresses.use_system_resolver()
    if not arguments or arguments[0] not in _COMMANDS:
        overview = _overview()
        overview.parse_args(arguments[:1])
        overview.print_help(sys.stderr)
        sys.exit(2)
    name = arguments[0]
    try:
        _run(name, arguments[1:])
        sys.stdout.flush()
    except errors.Error as error:
        print(f"sc3 {name}: {_without_tokens(printable(str(error)))}", file=sys.stderr)
        sys.exit(next((code for kind, code in _EXIT_CODES.items() if isinstance(error, kind)), 1))
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except BrokenPipeError:
        # Or the last flush fails too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(_BROKEN_PIPE)


def _run(name: str, arguments: Sequence[str]) -> None:
    if name in _NOT_ON_WINDOWS:
        _machine.require_posix(_NOT_ON_WINDOWS[name])
    command = importlib.import_module(f"sc3._cli.{name}")
    parser = _Parser(
        prog=f"sc3 {name}",
        description=command.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.configure(parser)
    command.run(environment.parse(parser, arguments))


def _overview() -> argparse.ArgumentParser:
    from importlib.metadata import version

    parser = _Parser(
        prog="sc3",
        description="Verified A @ x on devices that may be slow, dead or lying.",
        epilog="Start with `sc3 demo`. Each flag has a variable: --data-dir has SC3_DATA_DIR.",
    )
    parser.add_argument("--version", action="version", version=f"sc3 {version('sc3-edge')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser
