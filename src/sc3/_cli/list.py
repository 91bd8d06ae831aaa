"""Show the matrices that a master stores.

examples:
  sc3 list --master edge:7700 --credentials certs/client
  sc3 list --json | jq -r '.[].name'
"""

import argparse
import math

from rich.filesize import decimal

import sc3
from sc3._cli import client_options, display


def configure(parser: argparse.ArgumentParser) -> None:
    client_options.add_master(parser)


def run(args: argparse.Namespace) -> None:
    with client_options.connect(args) as client:
        matrices = client.matrices()
    if args.json:
        display.show_json([client_options.describe(matrix) for matrix in matrices])
    elif matrices:
        headings = ["Name", ">Shape", "Type", ">Size", "Precision"]
        display.show(display.table(headings, map(_row, matrices)))
    else:
        display.say("No matrix is stored. Add one with `sc3 put FILE`.")


def _row(matrix: sc3.Matrix) -> list[str]:
    if matrix.modulus:
        precision = f"exact mod {matrix.modulus}"
    elif matrix.rtol:
        precision = f"rtol {matrix.rtol:g}"
    elif matrix.rtol == 0 and matrix.dtype.kind in "fc":
        precision = "correctly rounded"
    else:
        precision = "exact"
    size = decimal(math.prod(matrix.shape) * matrix.dtype.itemsize)
    return [matrix.name, display.shape(matrix.shape), matrix.dtype.name, size, precision]
