"""Flags and value types that several commands share."""

import argparse
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sc3._rpc.serving import Endpoint

_SIZE = re.compile(r"(\d+(?:\.\d+)?) *(?:([KMGT])(i?))?B?", re.IGNORECASE | re.ASCII)


def size(text: str) -> int:
    """Bytes from text such as 512M or 2GiB. As in Kubernetes, M is 10^6 and Mi is 2^20."""
    match = _SIZE.fullmatch(text.strip())
    if match:
        power = "KMGT".index(match[2].upper()) + 1 if match[2] else 0
        nbytes = float(match[1]) * (1024 if match[3] else 1000) ** power
        if 1 <= nbytes < math.inf:
            return int(nbytes)
    raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 512M or 2Gi")


def count(text: str) -> int:
    if not text.strip().isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def add_security(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--credentials",
        type=Path,
        metavar="DIR",
        help="use mutual TLS, with this folder's tls.crt, tls.key and ca.crt (see `sc3 certs`)",
    )
    parser.add_argument(
        "--insecure", action="store_true", help="allow plaintext beyond this machine"
    )


def add_endpoint(parser: argparse.ArgumentParser, default: str) -> None:
    add_listening(parser, default, "host:port, :port for every interface, or unix:/path")
    add_security(parser)


def add_listening(parser: argparse.ArgumentParser, default: str, forms: str) -> None:
    parser.add_argument(
        "--listen",
        default=default,
        metavar="ADDR",
        help=f"{forms} (default: %(default)s)",
    )
    parser.add_argument(
        "--metrics-listen", metavar="ADDR", help="serve /metrics, /healthz and /readyz over HTTP"
    )


def add_storage(parser: argparse.ArgumentParser, holds: str) -> None:
    parser.add_argument(
        "--data-dir", type=Path, required=True, metavar="DIR", help=f"where {holds} are kept"
    )
    parser.add_argument(
        "--max-stored",
        type=size,
        metavar="SIZE",
        help="refuse matrices past this total (default: what the disk holds)",
    )


def add_peers(parser: argparse.ArgumentParser, role: str) -> None:
    parser.add_argument(
        f"--{role}",
        action="extend",
        nargs="+",
        default=[],
        metavar="ADDR",
        help=f"where to find {role}s to dial",
    )


def add_join_port(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--join-listen",
        metavar="ADDR",
        help=f"the host:port or :port that joined workers dial (default: {default})",
    )
    parser.add_argument(
        "--join-address",
        metavar="ADDR",
        help="the host:port by which workers reach that port, for tokens (default: a guess)",
    )


def add_memory(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--memory",
        type=size,
        metavar="SIZE",
        help="the most that the process may use (default: its cgroup's limit, or half the machine)",
    )


def endpoint(args: argparse.Namespace) -> "Endpoint":
    from sc3._rpc.security import Security
    from sc3._rpc.serving import Endpoint

    return Endpoint(args.listen, args.metrics_listen, Security(args.credentials, args.insecure))
