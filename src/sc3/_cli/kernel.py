"""Time this machine's multiplying kernel, on one thread. It needs no master.

For each type of data, it multiplies one matrix as a worker would, checks the answer, and gives the
best time beside that of NumPy on the same matrix in float32.

examples:
  sc3 kernel
  sc3 kernel --size 256M --vectors 16 --json
"""

import argparse
import math
from dataclasses import asdict

from sc3 import _machine
from sc3._cli import display, options
from sc3._errors import InputError, LimitError

_COLUMNS = 4096
_ROW_BYTES = 4 * _COLUMNS
_MOST_VECTORS = 1024


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--size",
        type=options.size,
        default="64Mi",
        help="the matrix's size in float32 (default: %(default)s)",
    )
    parser.add_argument(
        "--vectors", type=options.count, default=1, metavar="N", help="X's columns (default: 1)"
    )
    parser.add_argument("--json", action="store_true", help="print one line of JSON on stdout")


def run(args: argparse.Namespace) -> None:
    if args.vectors > _MOST_VECTORS:
        raise InputError(f"--vectors is {args.vectors}, and the most is {_MOST_VECTORS}")
    if args.size > _machine.physical_bytes() // 2:
        raise LimitError(f"--size is {args.size:,} bytes, which is over half of the memory")
    _machine.limit_blas(1)

    from sc3._cli.kernel_timing import time_all
    from sc3._core.kernel import NAME

    shape = (math.ceil(args.size / _ROW_BYTES), _COLUMNS)
    timings = time_all(shape, args.vectors)
    if args.json:
        facts = {"kernel": NAME, "shape": shape, "vectors": args.vectors}
        display.show_json(facts | {"timings": [*map(asdict, timings)]})
        return
    rows = [
        [
            timing.data,
            timing.by,
            f"{timing.seconds * 1e3:.3f}",
            f"{timing.matrix_bytes / timing.seconds / 1e9:.1f}",
            f"{timings[-1].seconds / timing.seconds:.2f}×",
        ]
        for timing in timings
    ]
    display.show(
        f"Kernel {NAME}: {display.shape(shape)} times {display.plural(args.vectors, 'vector')}, "
        "on one thread.",
        "",
        display.table(["Data", "By", ">ms", ">GB/s", ">Speed against NumPy"], rows),
        "",
        "Each of the kernel's answers was exact.",
    )
