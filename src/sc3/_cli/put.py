"""Store a matrix on a master, so that products with it send only X.

It takes the same files as `sc3 multiply`, and prints the matrix's name. A matrix that has the name
already is replaced.

examples:
  sc3 put weights.npy                         stored as "weights"
  sc3 put model.safetensors:fc1.weight --name fc1 --rtol 1e-4
  sc3 put - --name codes --modulus 65537 < codes.csv
"""

import argparse
from pathlib import Path

from sc3._cli import client_options, display
from sc3._cli.text import printable
from sc3._core.formats import check_settings
from sc3._errors import InputError
from sc3._files import operands, reading
from sc3._files.hints import Hints


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="FILE, FILE:NAME or - for standard input")
    parser.add_argument(
        "--name", help="its name (default: the array's, or the file's less its extension)"
    )
    client_options.add_numbers(parser)
    client_options.add_timeout(parser, "the upload")
    client_options.add_hints(parser, "--read")
    client_options.add_master(parser)


def run(args: argparse.Namespace) -> None:
    name = _default_name(args.file) if args.name is None else args.name
    loaded = client_options.load(args.file, Hints.parse("--read", args.read), args.modulus)
    array = operands.as_matrix(loaded, display.say)
    check_settings(array.dtype, args.rtol, args.modulus)
    with (
        client_options.connect(args) as client,
        display.working(f"Storing {name}", in_bytes=True) as advance,
    ):
        matrix = client.put(
            array,
            name,
            rtol=args.rtol,
            modulus=args.modulus,
            progress=advance,
            timeout=args.timeout,
        )
    if args.json:
        display.show_json(client_options.describe(matrix))
    else:
        with display.stdout() as file:
            file.write(f"{printable(matrix.name)}\n".encode())
    display.say(f"Stored {matrix.name!r}: {display.shape(matrix.shape)} {matrix.dtype.name}.")


def _default_name(spec: str) -> str:
    name, key = reading.split_key(spec)
    path = Path(name)
    if key:
        return key
    if name == "-" or path.is_fifo():
        raise InputError("a matrix from a pipe needs --name")
    return (path.with_suffix("") if path.suffix in (".gz", ".bz2", ".xz") else path).stem
