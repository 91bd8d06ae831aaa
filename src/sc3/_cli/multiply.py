"""Compute A @ X on a fleet, and verify it.

A file is .npy, .npz, safetensors, GGUF, MATLAB, Matrix Market, Parquet, .xlsx, or a table such as
CSV, and may be compressed. Write FILE:NAME for one array or sheet of several, and - for standard
input. The result goes to stdout as CSV, and the report to stderr.

examples:
  sc3 multiply a.csv x.csv                    on a fleet started here for the purpose
  sc3 multiply data.npz:A data.npz:x -o y.npy --master edge:7700 --credentials certs/client
  sc3 multiply --stored weights x.npy         with a matrix from `sc3 put`
  sc3 multiply a.csv x.csv --modulus 65537 --read-a header=yes,index=no
"""

import argparse
from contextlib import ExitStack
from dataclasses import asdict

import sc3
from sc3 import _machine
from sc3._cli import client_options, display
from sc3._core.formats import resolve
from sc3._core.policy import SERVED
from sc3._files import operands, writing
from sc3._files.hints import Hints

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
    result = _with_stored(args) if args.stored else _with_file(args)
    if destination:
        with display.working(f"Writing {args.output}"):
            destination.write(result.value)
    if args.json:
        display.show_json(_as_json(result, args.output if destination else None))
    elif not destination:
        with display.stdout() as file:
            writing.write_table(file, result.value)
    display.say(*_summary(result))


def _with_file(args: argparse.Namespace) -> sc3.Result:
    if args.a == args.x == "-":
        raise sc3.InputError("only one of A_FILE and X_FILE can be standard input")
    a_hints, x_hints = Hints.parse("--read-a", args.read_a), Hints.parse("--read-x", args.read_x)
    a_file = client_options.load(args.a, a_hints, args.modulus)
    x_file = client_options.load(args.x, x_hints, args.modulus, expect_commas=a_file.decimal_commas)
    a = operands.as_matrix(a_file, display.say, x_file)
    x = operands.as_operand(x_file, a_file.name, a.shape, display.say)
    resolve(a.dtype, args.rtol, args.modulus)
    with ExitStack() as stack:
        if args.master is None:
            with display.working("Starting a local fleet"):
                workers = min(_machine.cpu_count(), _MOST_LOCAL_WORKERS)
                client = stack.enter_context(sc3.local(workers))
        else:
            client = stack.enter_context(client_options.connect(args))
        with display.working("Multiplying"):
            return client.multiply(
                a, x, rtol=args.rtol, modulus=args.modulus, policy=args.policy, timeout=args.timeout
            )


def _with_stored(args: argparse.Namespace) -> sc3.Result:
    if args.rtol is not None or args.modulus is not None or args.read_a:
        raise sc3.InputError(
            "a stored matrix keeps the settings that `sc3 put` gave it: "
            "leave out --rtol, --modulus and --read-a"
        )
    hints = Hints.parse("--read-x", args.read_x)
    with client_options.connect(args) as client:
        matrix = client.matrix(args.a)
        x_file = client_options.load(args.x, hints, matrix.modulus)
        x = operands.as_operand(x_file, repr(args.a), matrix.shape, display.say)
        with display.working("Multiplying"):
            return matrix.multiply(x, policy=args.policy, timeout=args.timeout)


def _as_json(result: sc3.Result, output: str | None) -> dict[str, object]:
    return {
        "shape": result.value.shape,
        "dtype": result.value.dtype.name,
        **({"output": output} if output else {"value": result.value.tolist()}),
        "max_error_bound": result.error_bound.max(initial=0),
        "report": asdict(result.report),
    }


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
