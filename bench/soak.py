"""Run products from concurrent clients while workers and verifiers are killed, frozen and lying.

Two of the workers have joined, and the master dials the rest.
It fails on a wrong or failed product, an honest worker blamed, an error in a service's log, a
deleted matrix left on a worker, or memory that grows. The seed fixes the products and the faults'
random choices, but not their timing.
"""

import argparse
import contextlib
import itertools
import queue
import shutil
import signal
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from faults.memory import Memory
from faults.mischief import HONEST, JOINED, NEVER_KILLED, VERIFIERS, WORKERS, Mischief
from faults.network import Network
from faults.workload import Outcome, Workload
from support.fleet import Fleet, until
from support.joining import JoinedWorker, invite

import sc3
from sc3._cli.certs import issue

_PRODUCTS_PER_FAULT = 20
_PRODUCTS_PER_SAMPLE = 5
_SILENCE_S = 900


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, default=2000)
    parser.add_argument("--clients", type=int, default=8)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--network",
        action="store_true",
        help="TLS across network namespaces, with 100 Mbit/s, 2%% loss and partitions (as root)",
    )
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the services end too
    folder = Path(tempfile.mkdtemp(prefix="sc3-soak-"))
    print(f"seed {args.seed}; the logs are in {folder} until the run has passed", flush=True)
    with contextlib.ExitStack() as stack:
        network, options = None, {}
        if args.network:
            network = stack.enter_context(Network("100mbit", 0.02))
            issue(folder / "certs")
            options = {"credentials": folder / "certs", "prepare": network.attach}
        fleet = Fleet(folder, WORKERS, VERIFIERS, **options)
        fleet.master.flags.append(f"--join-listen={fleet.master.address.rpartition(':')[0]}:0")
        stack.enter_context(fleet)
        for name, fault in JOINED.items():
            worker = JoinedWorker(folder, name, invite(fleet, name), f"--fault={fault}")
            if network:
                network.attach(name, worker)
            fleet.workers.append(worker.start())
        fleet.wait_connected()
        problems = soak(fleet, network, args)
        if network:
            print("frames: {:,} arrived, of which {:,} were lost".format(*network.frames()))
    print(*problems or ["passed"], sep="\n")
    if not problems:
        shutil.rmtree(folder)
    return bool(problems)


def soak(fleet: Fleet, network: Network | None, args: argparse.Namespace) -> list[str]:
    mischief = Mischief(fleet, network, args.seed)
    services = {"master": fleet.master, **mischief.services}
    memory = Memory(services)
    totals, problems = Counter(products=0, wrong=0, failed=0), []
    try:
        for number, outcome in outcomes(fleet, args):
            totals["products"] += 1
            if isinstance(outcome, Exception):
                totals["failed"] += 1
                problems.append(f"product {number} failed: {outcome!r}")
            else:
                totals["wrong"] += not outcome.right
                totals["packets rejected"] += sum(w.rejected for w in outcome.report.workers)
                if not outcome.right:
                    problems.append(f"product {number} ({outcome.kind}) is wrong")
                if blamed := set(HONEST).intersection(outcome.report.liars):
                    problems.append(f"product {number} blamed the honest {sorted(blamed)}")
            if totals["products"] % _PRODUCTS_PER_SAMPLE == 0:
                memory.sample(totals["products"] / args.products)
            if totals["products"] % _PRODUCTS_PER_FAULT == 0:
                mischief.strike()
            if totals["products"] % 200 == 0:
                print(f"{totals['products']} done", file=sys.stderr, flush=True)
    finally:
        mischief.end()
    totals["quarantines"] = len(fleet.master.events("quarantined"))
    for counts in (totals, mischief.done):
        print(", ".join(f"{what}: {count:,}" for what, count in counts.items()))
    print(memory.table())
    *workers, verifier = NEVER_KILLED
    cache_mb = services[verifier].metric("sc3_verifier_cache_bytes") / 1e6
    print(f"the cache of {verifier} has filled to {cache_mb:.1f} MB")
    problems += memory.growth(dict.fromkeys(["master", *workers], 0) | {verifier: cache_mb})
    for name, service in services.items():
        problems += [f"{name} logged {line}" for line in service.complaints()[:5]]
    return problems + leftovers(fleet)


def outcomes(fleet: Fleet, args: argparse.Namespace) -> Iterator[tuple[int, Outcome | Exception]]:
    workload, numbers = Workload(fleet.client, args.seed), itertools.count()
    finished: queue.Queue[tuple[int, Outcome | Exception]] = queue.Queue(args.clients)

    def serve(client: sc3.Client) -> None:
        with client:
            while (number := next(numbers)) < args.products:
                try:
                    finished.put((number, workload.run(client, number)))
                except Exception as error:
                    finished.put((number, error))

    for _ in range(args.clients):
        threading.Thread(target=serve, args=[fleet.connect()], daemon=True).start()
    for _ in range(args.products):
        yield finished.get(timeout=_SILENCE_S)


def leftovers(fleet: Fleet) -> list[str]:
    """Delete everything, and ask the honest workers themselves what they still hold."""
    for matrix in fleet.client.matrices():
        matrix.delete()
    problems = []
    for name in HONEST:
        worker = fleet.workers[int(name[1:])]
        try:
            until(lambda worker=worker: not worker.metric("sc3_worker_memory_used_bytes"))
        except AssertionError:
            uses = ("cache", "working")
            held = {use: worker.metric("sc3_worker_memory_used_bytes", use=use) for use in uses}
            problems.append(f"{name} holds {held} bytes, though nothing is stored or running")
    return problems


if __name__ == "__main__":
    sys.exit(main())
