"""Flags that the client commands share, and what is done with them."""

import argparse
import math

import sc3
from sc3._cli import display, options
from sc3._core.formats.settings import check_modulus
from sc3._files import hints, reading
from sc3._files.loaded import Loaded

DEFAULT_MASTER = "localhost:7700"


def add_master(parser: argparse.ArgumentParser, default: str = DEFAULT_MASTER) -> None:
    parser.add_argument(
        "--master", metavar="ADDR", help=f"host:port or unix:/path (default: {default})"
    )
    options.add_security(parser)
    parser.add_argument("--json", action="store_true", help="print JSON on stdout")


def address(args: argparse.Namespace) -> str:
    return DEFAULT_MASTER if args.master is None else str(args.master)


def connect(args: argparse.Namespace) -> sc3.Client:
    return sc3.connect(address(args), credentials=args.credentials, insecure=args.insecure)


def add_numbers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rtol",
        type=float,
        help="the error allowed in a float result, relative to row norm times column norm; "
        "with 0, every entry is correctly rounded "
        "(default: 1e-10 for float64 and for text, 1e-5 for narrower floats)",
    )
    parser.add_argument(
        "--modulus", type=int, metavar="N", help="compute exactly modulo N, from 2 to 2**63 - 1"
    )


def add_timeout(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument(
        "--timeout", type=_seconds, metavar="SECONDS", help=f"give up on {what} after this long"
    )


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number of seconds")
    return seconds


def add_hints(parser: argparse.ArgumentParser, flag: str, text: str = "") -> None:
    text = text or f"settle what a table leaves unclear, with any of: {hints.USAGE}"
    parser.add_argument(flag, action="append", default=[], metavar="HINTS", help=text)


def load(
    spec: str, given: hints.Hints, modulus: int | None, *, expect_commas: bool = False
) -> Loaded:
    """Read a file, and say what was skipped."""
    if modulus is not None:
        check_modulus(modulus)
    with display.working(f"Reading {reading.label(spec)}"):
        loaded = reading.read(spec, given, modulus=modulus, expect_commas=expect_commas)
    display.say(*(f"{loaded.name}: {note}" for note in loaded.notes))
    if modulus is not None and loaded.array.dtype.kind == "f":
        raise sc3.InputError(
            f"{loaded.name}: it holds floats, and a product with a modulus needs integers"
        )
    return loaded


def describe(matrix: sc3.Matrix) -> dict[str, object]:
    """A stored matrix, as --json shows it."""
    return {
        "name": matrix.name,
        "shape": matrix.shape,
        "dtype": matrix.dtype.name,
        "rtol": matrix.rtol,
        "modulus": matrix.modulus,
    }
