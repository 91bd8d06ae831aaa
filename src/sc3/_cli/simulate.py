"""Simulate products on a fleet, with the services' own scheduler and checks.

Prints the mean delay under each policy, beside some baselines. The default is the paper's set-up,
in which each worker's mean time for a row is drawn from 1 to 6 seconds. To size a real fleet,
describe it in a file and use the master's way of scheduling:

    sc3 simulate --fleet fleet.toml --mode service --rows 50000

    [[workers]]
    count = 8
    mean = [0.001, 0.002]   # seconds for a row
    link = 0.0005           # seconds each way
    fault = "corrupt:0.1"
"""

import argparse
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import rich.progress
from rich.console import Console

from sc3._cli.options import count
from sc3._core.faults import Faults
from sc3._errors import Error, InputError
from sc3._simulator import report
from sc3._simulator.evaluation import evaluate
from sc3._simulator.fleet import Fleet, paper_fleet, read_fleet
from sc3._simulator.job import Job, Mode
from sc3._simulator.product import Progress
from sc3._simulator.study import check_trials, simulate

_WORKERS, _FAULT, _ROWS = 150, "corrupt:0.3", 1000
_FLEET_FLAGS = ("workers", "malicious", "fault")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--workers", type=count, metavar="N", help=f"how many in all (default: {_WORKERS})")
    add("--malicious", type=int, metavar="M", help="how many have the fault (default: a third)")
    add(
        "--fault",
        action="append",
        metavar="SPEC",
        help="slow:FACTOR, rate:ROWS_PER_SECOND, corrupt:P, cancel:P, flip:P or stall, combined "
        f"with commas (default: {_FAULT})",
    )
    add("--fleet", type=Path, metavar="FILE", help="read the workers from TOML instead")
    add("--rows", type=count, metavar="R", help=f"of the matrix (default: {_ROWS})")
    add(
        "--mode",
        choices=[mode.value for mode in Mode],
        help="paper: a row at a time, until R + 5%% are verified (default); full-rank: the same, "
        "until they decode; service: resident blocks of rows, as `sc3 master` sends them",
    )
    add("--trials", type=count, default=20, metavar="T", help="to average (default: %(default)s)")
    add("--seed", type=int, default=0, help="the same seed gives the same output (default: 0)")
    output = parser.add_mutually_exclusive_group().add_argument
    output("--json", action="store_true", help="print JSON in place of a table")
    output("--csv", action="store_true", help="print CSV in place of a table")
    output(
        "--figures",
        type=Path,
        metavar="DIR",
        help="run the paper's evaluation, which takes minutes, and draw it in this folder",
    )


def run(args: argparse.Namespace) -> None:
    check_trials(args.trials, args.seed)
    if args.figures:
        _refuse(args, "figures", (*_FLEET_FLAGS, "fleet", "rows", "mode"))
        _draw_figures(args.figures, args.trials, args.seed)
        return
    fleet, job = _fleet(args), Job(args.rows or _ROWS, Mode(args.mode or Mode.PAPER))
    with _progress_bar() as progress:
        study = simulate(fleet, job, args.trials, args.seed, progress=progress)
    setup = {
        "workers": len(fleet),
        "liars": sum(worker.fault.lies for worker in fleet),
        "rows": job.rows,
        "mode": job.mode.value,
        "trials": args.trials,
        "seed": args.seed,
    }
    if args.json:
        print(json.dumps(report.as_json(study) | setup, indent=2))
    elif args.csv:
        report.write_study(study, sys.stdout)
    else:
        print(", ".join(f"{key} {value}" for key, value in setup.items()), end="\n\n")
        Console().print(report.as_table(study), report.legend(study))


def _refuse(args: argparse.Namespace, flag: str, others: tuple[str, ...]) -> None:
    for other in others:
        if getattr(args, other) is not None:
            raise InputError(f"--{flag} sets what --{other} would; leave one of them out")


def _fleet(args: argparse.Namespace) -> Fleet:
    if args.fleet:
        _refuse(args, "fleet", _FLEET_FLAGS)
        return read_fleet(args.fleet)
    workers = args.workers or _WORKERS
    malicious = workers // 3 if args.malicious is None else args.malicious
    return paper_fleet(workers, malicious, Faults.parse(args.fault or [_FAULT]))


def _draw_figures(folder: Path, trials: int, seed: int) -> None:
    try:
        from sc3._simulator.plots import draw
    except ImportError as error:
        raise Error(f"--figures needs the extra sc3-edge[plot], for matplotlib: {error}") from None
    rows: list[tuple[str | float, ...]] = []
    written = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _progress_bar() as progress:
            for experiment, curves in evaluate(trials, seed, progress):
                written.append(folder / f"{experiment.name}.png")
                draw(experiment, curves, trials, written[-1])
                for key, estimates in curves.items():
                    points = zip(experiment.settings, estimates, strict=True)
                    rows += ((experiment.name, *key, x, *estimate) for x, estimate in points)
        written.append(folder / "evaluation.csv")
        with written[-1].open("w", encoding="utf-8", newline="") as file:
            report.write_csv(("figure", "attack", "series", "x", "mean", "margin"), rows, file)
    except OSError as error:
        raise InputError(f"cannot write the figures to {folder}: {error.strerror}") from None
    print(*written, sep="\n")


@contextmanager
def _progress_bar() -> Iterator[Progress | None]:
    if not sys.stderr.isatty():
        yield None
        return
    with rich.progress.Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Simulating", total=1.0)
        yield lambda share: bar.update(task, completed=share)
