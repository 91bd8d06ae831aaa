"""SC3 beside Dask, Ray, python-flint, NumKong and local NumPy.

    pip install -r bench/speed/requirements.txt
    hf download HuggingFaceTB/SmolLM2-135M config.json tokenizer.json model.safetensors
    python bench/speed [CASE...] [--out DIR]

It prints tables, and with --out also writes speed.md and its plots. It needs Linux and an idle
machine. It runs in a network namespace of its own, because Ray tries an outside address.
"""

import argparse
import os
import socket
import subprocess
import sys
from pathlib import Path

import psutil

from sc3 import _machine


def isolate() -> None:
    if [name for _, name in socket.if_nameindex()] != [
        "lo"
    ] and "SC3_BENCH_ISOLATED" not in os.environ:
        os.environ["SC3_BENCH_ISOLATED"] = "1"
        unshare = ["unshare", "--net", *([] if os.geteuid() == 0 else ["--map-root-user"])]
        os.execvp("unshare", [*unshare, sys.executable, *sys.argv])
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


def main() -> None:
    isolate()
    os.environ.update(RAY_USAGE_STATS_ENABLED="0", HF_HUB_OFFLINE="1")
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):  # they would hold the peers to old loops
        os.environ.pop(name, None)
    _machine.limit_blas(1)  # for this process, and for the peers' workers, which inherit it
    root = Path(__file__).resolve().parents[2]
    sys.path += [str(root / folder) for folder in ("tests", "bench", "examples")]
    import cases_cost
    import cases_delay
    import cases_fleets
    import cases_hostile
    import cases_jobs
    import cases_links
    import cases_peers
    import cases_sweep
    import cases_workloads
    from sheet import Sheet

    cases = {}
    modules = cases_peers, cases_delay, cases_workloads, cases_fleets, cases_cost, cases_jobs
    for module in (*modules, cases_links, cases_hostile, cases_sweep):
        cases |= module.CASES
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(cases))
    parser.add_argument("--out", type=Path, metavar="DIR")
    args = parser.parse_args()
    if unknown := set(args.cases) - cases.keys():
        parser.error(f"unknown cases: {', '.join(sorted(unknown))}")
    sheet = Sheet()
    for name in (name for name in cases if name in (args.cases or cases)):
        print(f"running {name}", file=sys.stderr)
        before = psutil.cpu_times()
        cases[name](sheet)
        after = psutil.cpu_times()
        stolen = (after.steal - before.steal) / (sum(after) - sum(before))
        sheet.row(("Case", "CPU time lost to other virtual machines"), name, f"{stolen:.0%}")
        if args.out:  # after each case, so that a late failure loses nothing
            args.out.mkdir(parents=True, exist_ok=True)
            (args.out / "speed.md").write_text(sheet.markdown())
            sheet.plot(args.out / "speed.png")
            sheet.sweeps.plot(args.out / "sweep.png")
            sheet.scaling.plot(args.out / "jobs.png")
            sheet.payoff.plot(args.out / "payoff.png")
    print(sheet.markdown())


if __name__ == "__main__":
    main()
