"""How long a product takes, from the SDK's call to the verified answer."""

import contextlib
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import flint
import numpy as np
from measure import TURNS, checked, fleet, gaussian, race, vectors
from sheet import Sheet

import sc3
from sc3._core import formats, kernel
from sc3.worker._slabs import Slabs

HEALTHY = ["honest", "honest"]


def kernels(sheet: Sheet) -> None:
    a = gaussian(8192, 8192)
    form = formats.plan(a)
    count, height = 128, 64
    rows = range(0, 8192, height)
    slabs = Slabs()  # huge pages, as a worker's packets and NumPy's large arrays both have
    blocks = [kernel.Block(slabs.copy(form.encode_rows(a, row, row + height))) for row in rows]
    for batch, dtype, target in ((1, np.float32, 1.3), (64, np.float64, 1.25)):
        x = gaussian(8192, batch)
        multiplier = kernel.Multiplier(form.encode_operand(x).integers)
        out = np.empty((count, height, batch), np.int64)
        local = partial(np.matmul, a.astype(dtype), vectors(8192, batch, dtype))
        ours, numpy = race(partial(multiplier.multiply, blocks, out), local)
        sheet.versus(f"Kernel, 8192² × {batch}", ours, f"NumPy {dtype.__name__}", numpy, target)


def local(sheet: Sheet) -> None:
    a, x = gaussian(4096, 4096), gaussian(4096)
    with fleet(HEALTHY) as running:
        matrix = running.client.put(a)
        numpy = partial(np.matmul, a.astype(np.float64), x.astype(np.float64))
        ours, theirs = race(checked(lambda: matrix @ x, a, x), numpy)
        sheet.versus("4096² × 1", ours, "local float64", theirs, 3)
        sent = matrix.multiply(x).report.matrix_bytes_sent
        sheet.note("Matrix bytes sent by a repeated product", sent)


def start_up(sheet: Sheet) -> None:
    sheet.note("Starting and stopping `sc3.local(4)`", *race(lambda: sc3.local(4).close()))


def callers(sheet: Sheet) -> None:
    """Threads that share one client, each with a vector of its own."""
    a, rates = gaussian(4096, 4096), {1: [], 16: []}
    with fleet(HEALTHY) as running, ThreadPoolExecutor(16) as pool:
        matrix = running.client.put(a)
        calls = [checked(partial(matrix.__matmul__, x), a, x) for x in a[:16]]
        for _ in range(TURNS + 1):
            for count, samples in rates.items():
                start = time.perf_counter()
                done = sum(pool.map(partial(_repeat, until=start + 1), calls[:count]))
                samples.append(done / (time.perf_counter() - start))
    one, many = (np.median(samples[1:]) for samples in rates.values())
    work = "16 callers, one vector each, on one 4096² matrix"
    sheet.gain(work, f"{many:,.0f} a second", f"one caller: {one:,.0f} a second", many / one, 3)


def _repeat(call: Callable[[], object], until: float) -> int:
    count = 0
    while time.perf_counter() < until:
        call()
        count += 1
    return count


def laggard(sheet: Sheet) -> None:
    a = gaussian(4096, 4096)
    for kind, healthy, slow, batches in (
        ("slow:20", HEALTHY, "slow:20", (1, 64)),
        ("rate:", ["rate:10000"] * 4, "rate:500", (1,)),
    ):
        with fleet(healthy) as without, fleet([*healthy, slow]) as beside:
            matrices = [running.client.put(a) for running in (beside, without)]
            for batch in batches:
                x = vectors(4096, batch)
                calls = (checked(partial(matrix.__matmul__, x), a, x) for matrix in matrices)
                ours, base = race(*calls, seconds=8, least=20)
                work = f"4096² × {batch}, {len(healthy)} workers and one 20× slower (`{kind}`)"
                sheet.versus(work, ours, "without it", base, 1.03)


def residues(sheet: Sheet) -> None:
    modulus, rng = 2**31 - 1, np.random.default_rng(0)
    a, x = rng.integers(0, modulus, (2, 1024, 1024))
    flint.ctx.threads = len(HEALTHY)  # the same cores as ours
    left, right = (flint.nmod_mat(array.tolist(), modulus) for array in (a, x))
    with fleet(HEALTHY) as running:
        multiply = partial(running.client.multiply, a, x, modulus=modulus)
        if multiply().value.ravel().tolist() != [int(entry) for entry in (left * right).entries()]:
            raise SystemExit("SC3 and python-flint disagree")
        ours, theirs = race(multiply, lambda: left * right)
    sheet.versus("1024³ mod 2³¹ − 1, one shot", ours, "python-flint", theirs, 1)


def settings(sheet: Sheet) -> None:
    a = gaussian(4096, 4096)
    wide = a.astype(np.float64) * np.pi
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(fleet(HEALTHY, tls=tls)).client for tls in (False, True)]
        matrices = [client.put(a) for client in clients]
        double = clients[0].put(wide)
        for batch in (1, 64):
            x, x64 = vectors(4096, batch), vectors(4096, batch, np.float64)
            plain, secure, ours, numpy = race(
                *(partial(matrix.__matmul__, x) for matrix in matrices),
                checked(partial(double.__matmul__, x64), wide, x64),
                partial(np.matmul, wide, x64),
                seconds=3,
            )
            sheet.note(f"4096² × {batch} over TLS", f"{secure}; plaintext {plain}")
            sheet.note(f"4096² × {batch} in float64, `rtol` 1e-10", f"{ours}; local NumPy {numpy}")

        def put() -> None:
            a[0, 0] += 1  # or the workers would hold it already
            clients[0].put(a, "put")

        sheet.note("`put` of 4096², until both workers hold it", *race(put))


CASES = {
    case.__name__: case for case in (kernels, local, callers, laggard, residues, settings, start_up)
}
