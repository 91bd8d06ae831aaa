"""Compute A @ X on a fleet, and verify it.

A file is .npy, .npz, safetensors, GGUF, MATLAB, Matrix Market, Parquet, .xlsx, or a table such as
CSV, and may be compressed. Write FILE:NAME for one array or sheet of several, and - for standard
input. The result goes to stdout as CSV, and the report to stderr.

examples:
  sc3 multiply a.csv x.csv                    on a fleet started here for the purpose
  sc3 multiply data.npz:A data.npz:x -o y.npy --master edge:7700 --credentials certs/client
  sc3 multiply --stored weights x.npy         with a matrix from `sc3 put`
  sc3 multiply a.csv x.csv --rtol 0           with every entry correctly rounded
  sc3 multiply a.csv x.csv --modulus 65537 --read-a header=yes,index=no
"""

import argparse
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sc3
from sc3 import _machine
from sc3._cli import client_options, display
from sc3._core.formats import check_settings
from sc3._core.policy import SERVED
from sc3._files import operands, writing
from sc3._files.hints import Hints
from sc3._files.loaded import Loaded

_MOST_LOCAL_WORKERS = 4


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("a", metavar="A_FILE", help="the matrix")
    parser.add_argument("x", metavar="X_FILE", help="a matrix, or a vector as a row or a column")
    parser.add_argument(
        "-o",
        "--output",
        default="-",
        metavar="FILE",
        help="write the result here, as .npy, .csv, .tsv, .txt, .npz, .mtx or .safetensors",
    )
    parser.add_argument(
        "--stored", action="store_true", help="A_FILE is the name of a matrix on the master"
    )
    client_options.add_numbers(parser)
    parser.add_argument(
        "--policy",
        choices=[policy.value for policy in SERVED],
        default=SERVED[0].value,
        help="what is done about a wrong result (default: %(default)s)",
    )
    client_options.add_timeout(parser, "the product")
    client_options.add_hints(parser, "--read-a")
    client_options.add_hints(parser, "--read-x", "the same for X_FILE")
    client_options.add_master(
        parser, f"start a local fleet; with --stored, {client_options.DEFAULT_MASTER}"
    )


def run(args: argparse.Namespace) -> None:
    # Opened afresh, /dev/stdout would not share its offset with the shell's redirection.
    destination = None if args.output in ("-", "/dev/stdout") else writing.Destination(args.output)
    result, lost_digits = _with_stored(args) if args.stored else _with_file(args)
    if destination:
        with display.working(f"Writing {args.output}"):
            destination.write(result.value)
    if args.json:
        display.show_json(_as_json(result, args.output if destination else None, lost_digits))
    elif not destination:
        with display.stdout() as file:
            writing.write_table(file, result.value)
    display.say(*_summary(result))
    if lost_digits:
        remedy = "Store the matrix again with --rtol 0" if args.stored else "Give --rtol 0"
        display.say(
            "PrecisionWarning: some small entries have lost digits that NumPy would have kept. "
            f"{remedy} to have every entry correctly rounded."
        )


def _with_file(args: argparse.Namespace) -> tuple[sc3.Result, bool]:
    if args.a == args.x == "-":
        raise sc3.InputError("only one of A_FILE and X_FILE can be standard input")
    a_hints, x_hints = Hints.parse("--read-a", args.read_a), Hints.parse("--read-x", args.read_x)
    a_file = client_options.load(args.a, a_hints, args.modulus)
    x_file = client_options.load(args.x, x_hints, args.modulus, expect_commas=a_file.decimal_commas)
    a = operands.as_matrix(a_file, display.say, x_file)
    x = _operand(x_file, a_file.name, a.shape)
    check_settings(a.dtype, args.rtol, args.modulus)
    with ExitStack() as stack:
        if args.master is None:
            with display.working("Starting a local fleet"):
                workers = min(_machine.cpu_count(), _MOST_LOCAL_WORKERS)
                client = stack.enter_context(sc3.local(workers))
        else:
            client = stack.enter_context(client_options.connect(args))
        return _multiply(partial(client.multiply, a, x, rtol=args.rtol, modulus=args.modulus), args)


def _with_stored(args: argparse.Namespace) -> tuple[sc3.Result, bool]:
    if args.rtol is not None or args.modulus is not None or args.read_a:
        raise sc3.InputError(
            "a stored matrix keeps the settings that `sc3 put` gave it: "
            "leave out --rtol, --modulus and --read-a"
        )
    hints = Hints.parse("--read-x", args.read_x)
    with client_options.connect(args) as client:
        matrix = client.matrix(args.a)
        x_file = client_options.load(args.x, hints, matrix.modulus)
        x = _operand(x_file, repr(args.a), matrix.shape)
        return _multiply(partial(matrix.multiply, x), args)


def _multiply(call: Callable[..., sc3.Result], args: argparse.Namespace) -> tuple[sc3.Result, bool]:
    """The result, and whether it has lost digits."""
    with display.working("Multiplying"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sc3.PrecisionWarning)
        result = call(policy=args.policy, timeout=args.timeout)
    return result, any(warning.category is sc3.PrecisionWarning for warning in caught)


def _operand(x: Loaded, a_name: str, a_shape: tuple[int, ...]) -> NDArray[Any]:
    if x.array.ndim > 2:  # the SDK takes a stack, but a table could not hold its result
        raise sc3.InputError(
            f"{x.name}: X must be a vector or a matrix, but this array has shape {x.array.shape}"
        )
    return operands.as_operand(x, a_name, a_shape, display.say)


def _as_json(result: sc3.Result, output: str | None, lost_digits: bool) -> dict[str, object]:
    return {
        "shape": result.value.shape,
        "dtype": result.value.dtype.name,
        **({"output": output} if output else {"value": _as_lists(result.value)}),
        "max_error_bound": result.error_bound.max(initial=0),
        "lost_digits": lost_digits,
        "report": asdict(result.report),
    }


def _as_lists(value: NDArray[Any]) -> object:
    """JSON has no complex numbers, so each is a pair."""
    return (np.stack([value.real, value.imag], -1) if value.dtype.kind == "c" else value).tolist()


def _summary(result: sc3.Result) -> list[str]:
    value, report = result.value, result.report
    size = display.shape(value.shape) if value.ndim == 2 else display.plural(len(value), "value")
    error = result.error_bound.max(initial=0)
    workers = sum(worker.accepted > 0 for worker in report.workers)
    accuracy = f"error bound {error:.1e}" if error else "exact"
    checks = sum(report.checks.values())
    lines = [
        f"Verified {size} ({value.dtype.name}, {accuracy}) in {report.delay * 1000:,.0f} ms, "
        f"from {display.plural(workers, 'worker')} with {display.plural(checks, 'check')}."
    ]
    lines += [
        f"Rejected {display.plural(worker.rejected, 'packet')} from {worker.name}"
        f"{', which is in quarantine' * worker.quarantined}."
        for worker in report.workers
        if worker.rejected
    ]
    return lines
