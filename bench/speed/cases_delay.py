"""How long a product takes, from the SDK's call to the verified answer."""

import contextlib
from collections.abc import Iterator, Sequence
from functools import partial

import flint
import numpy as np
from measure import Timing, checked, duration, fleet, gaussian, race, vectors
from peers import Multiply, dask_product, ray_product
from relay import relay_product
from sheet import Sheet

import sc3
from sc3._core import formats, kernel

HEALTHY = ["honest", "honest"]
TURNS = 8  # a shared machine has fast and slow spells, and every contestant should meet both


def kernels(sheet: Sheet) -> None:
    a = gaussian(8192, 8192)
    form = formats.plan(a)
    count, height = 128, 64
    rows = range(0, 8192, height)
    blocks = [kernel.Block(form.encode_rows(a, row, row + height)) for row in rows]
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


@contextlib.contextmanager
def _sc3_product(a: np.ndarray, slowness: Sequence[float]) -> Iterator[Multiply]:
    with fleet([f"slow:{factor}" for factor in slowness]) as running:
        yield running.client.put(a).__matmul__


def _beside_peers(slowness: tuple[int, int], *, relay: bool = False) -> dict[int, list[Timing]]:
    """Each has the machine to itself, since an idle cluster still uses CPU, for several turns."""
    a, contestants = gaussian(4096, 4096), [_sc3_product, dask_product, ray_product]
    contestants += [relay_product] * relay
    times: dict[int, list[list[float]]] = {batch: [[] for _ in contestants] for batch in (1, 64)}
    for _ in range(TURNS):
        for index, contestant in enumerate(contestants):
            with contestant(a, slowness) as multiply:
                for batch in (1,) if contestant is relay_product else times:
                    x = vectors(4096, batch)
                    (timing,) = race(checked(partial(multiply, x), a, x), seconds=2, least=2)
                    times[batch][index] += timing.seconds
    return {batch: [Timing(each) for each in samples if each] for batch, samples in times.items()}


def start_up(sheet: Sheet) -> None:
    sheet.note("Starting and stopping `sc3.local(4)`", *race(lambda: sc3.local(4).close()))


def peers(sheet: Sheet) -> None:
    targets = {1: (0.4, 1.5), 64: (0.8, 2)}
    for batch, (ours, dask, ray, *bare) in _beside_peers((1, 1), relay=True).items():
        sheet.versus(f"4096² × {batch}", ours, "Dask", dask, targets[batch][0])
        sheet.versus(f"4096² × {batch}", ours, "Ray", ray, targets[batch][1])
        for relay in bare:
            work = "4096² × 1 through SC3's three gRPC hops alone, in float32 and unchecked"
            sheet.note(work, f"{relay}, which is {relay.median / ray.median:.2f} of Ray")


def straggler(sheet: Sheet) -> None:
    for batch, (ours, dask, ray) in _beside_peers((1, 10)).items():
        name, best = min(("Dask", dask), ("Ray", ray), key=lambda peer: peer[1].median)
        sheet.versus(f"4096² × {batch}, one worker 10× slower (emulated)", ours, name, best, 0.5)


def liars(sheet: Sheet) -> None:
    """Sixteen devices, emulated by `rate:`. Every third, from the second on, corrupts 30%."""
    rates = np.linspace(1, 6, 16) * 80
    honesty = np.where(np.arange(16) % 3 == 1, 0.7, 1)
    specs = [f"rate:{r},corrupt:{1 - h:.1f}" for r, h in zip(rates, honesty, strict=True)]
    a, x = gaussian(4096, 256), gaussian(256)
    limit = len(a) / (rates @ honesty)
    with fleet(specs) as running:
        matrix = running.client.put(a)
        first = matrix.multiply(x).report.delay
        (ours,) = race(checked(lambda: matrix @ x, a, x), seconds=25)
    work = "16 workers, speeds 1–6, five corrupting 30% (emulated)"
    sheet.goal(work, ours, f"the limit: {duration(limit)}", ours.median / limit, 1.15)
    sheet.note("The 16 emulated workers' first product, with speeds unknown", duration(first))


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
    case.__name__: case
    for case in (kernels, local, peers, straggler, liars, laggard, residues, settings, start_up)
}
