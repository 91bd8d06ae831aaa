"""Narrow types, tall and wide shapes, and many matrices."""

import contextlib
import itertools
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

import numkong
import numpy as np
import smollm2
from cases_peers import HEALTHY, in_turns, sc3_product
from measure import TURNS, Timing, checked, fleet, gaussian, megabytes, race
from peers import ray_product, ray_products
from sheet import Sheet
from support.drills import cached_bytes
from support.fleet import Service
from support.footprint import peak_bytes, status_bytes, written_bytes

from sc3._core import kernel
from sc3.worker._slabs import Slabs

TWO = ["honest", "honest"]


def _bytes(*shape: int) -> np.ndarray:
    return np.random.default_rng(shape).integers(-128, 128, shape, np.int8)


def packet_bytes(sheet: Sheet) -> None:
    """A lone worker holds each source packet once. Its cache also counts 512 bytes for each."""
    words = np.random.default_rng(0).integers(0, 1 << 16, (4096, 4096))
    kinds = [(words.astype(dtype), None, np.dtype(dtype).itemsize) for dtype in "bBhH"]
    for a, rtol, target in (*kinds, (gaussian(4096, 4096), 1e-3, 2)):
        with fleet(["honest"]) as running:
            blocks = running.client.put(a, rtol=rtol).multiply(a[0]).report.blocks
            each = (cached_bytes(running.workers[0]) - 512 * blocks) / a.size
        work = f"Bytes for each entry of a source packet, {a.dtype}"
        sheet.goal(work + " at `rtol` 1e-3" * bool(rtol), f"{each:g}", "one byte", each, target)


def byte_kernel(sheet: Sheet) -> None:
    a, x, slabs = _bytes(8192, 16_384), _bytes(16_384), Slabs()
    blocks = [kernel.Block(slabs.copy(block)) for block in np.split(a, 128)]
    out = np.empty((128, 64, 1), np.int64)
    rows, vector = numkong.dots_pack(a), numkong.dots_pack(x[None])
    ways = (
        partial(numkong.dot, a, x),
        partial(numkong.cdist, a, x[None], "dot"),
        partial(numkong.dots_packed, a, vector),
        partial(numkong.dots_packed, x[None], rows),
    )
    ours, *theirs = race(lambda: kernel.Multiplier(x[:, None]).multiply(blocks, out), *ways)
    if any(not np.array_equal(np.ravel(way()), out.ravel()) for way in ways):
        raise SystemExit("SC3 and NumKong disagree")
    best = min(theirs, key=lambda timing: timing.median)
    sheet.versus("Kernel, int8, 8192 × 16384 × 1", ours, "NumKong's fastest dot", best, 1.25)


def types(sheet: Sheet) -> None:
    a, wide = _bytes(8192, 8192), gaussian(4096, 4096, dtype=np.float64)

    def on_float32(a: np.ndarray, slowness: tuple) -> contextlib.AbstractContextManager:
        return ray_product(a.astype(np.float32), slowness)

    xs = {"int8": _bytes(8192), "float32": gaussian(8192)}
    for name, (ours, ray) in in_turns(a, xs, HEALTHY, sc3_product, on_float32).items():
        sheet.versus(f"int8, 8192² × 1 in {name}", ours, "Ray on float32 shards", ray, 0.6)
    xs = {1: gaussian(4096, dtype=np.float64)}
    ours, ray = in_turns(wide, xs, HEALTHY, sc3_product, ray_product)[1]
    sheet.versus("float64, 4096² × 1", ours, "Ray on float64 shards", ray, 1.3)


def tall(sheet: Sheet) -> None:
    a, x, r = gaussian(200_000, 256), gaussian(256), gaussian(200_000)
    ours, ray = in_turns(a, {1: x}, HEALTHY, sc3_product, ray_product)[1]
    sheet.versus("200,000 × 256, `A @ x`", ours, "Ray", ray, 1.25)
    with fleet(TWO) as running:
        matrix = running.client.put(a)
        transpose = matrix.T
        back, forth = race(checked(lambda: transpose @ r, a.T, r), lambda: matrix @ x)
        each = max(map(cached_bytes, running.workers)) / a.size
    sheet.versus("200,000 × 256, `A.T @ r`", back, "`A @ x`", forth, 1.5)
    work = "A worker's bytes for each entry, with `A` and `A.T` in use"
    sheet.goal(work, f"{each:.3g}", "one byte", each, 8.5)


def many(sheet: Sheet) -> None:
    def log_to_memory(_: str, service: Service) -> None:  # so that any write is one of data
        service.log = Path("/dev/shm", f"sc3-{service.address}.log")
        logs.callback(service.log.unlink, missing_ok=True)

    arrays, x = gaussian(1000, 512, 512), gaussian(512)
    with contextlib.ExitStack() as logs, fleet(TWO, prepare=log_to_memory) as running:
        start = time.perf_counter()
        calls = [partial(running.client.put(a).__matmul__, x) for a in arrays]
        sheet.note("`put` of 1,000 matrices of 512²", f"{time.perf_counter() - start:.3g} s")
        turns = itertools.cycle(
            [checked(call, a, x) for call, a in zip(calls, arrays, strict=True)]
        )
        before = written_bytes(running.master)
        each, one = race(lambda: next(turns)(), calls[0], seconds=15)
        written = written_bytes(running.master) - before
    sheet.versus("1,000 matrices of 512², used in turn", each, "one matrix", one, 1.3)
    sheet.note("Bytes that the master wrote to disk meanwhile", f"{written:,}")


def language_model(sheet: Sheet) -> None:
    model = smollm2.Model()
    prompt, tokens = model.tokenizer.encode("The capital of France is").ids, 24

    @contextlib.contextmanager
    def on_sc3(matrices: dict) -> object:
        with fleet(TWO) as running:
            yield {name: running.client.put(a).__matmul__ for name, a in matrices.items()}

    def on_numpy(matrices: dict) -> contextlib.AbstractContextManager:
        return contextlib.nullcontext({name: a.__matmul__ for name, a in matrices.items()})

    # Ray is tried with every matrix in two shards, and with the small ones whole on one actor.
    contestants = on_sc3, on_numpy, ray_products, partial(ray_products, whole_bytes=4 << 20)
    seconds, texts = defaultdict(list), set()
    for _, contestant in itertools.product(range(TURNS - 1), contestants):
        with contestant(model.matrices) as times:
            text, stamps = [], []
            for token in itertools.islice(smollm2.generate(model, times, prompt), tokens):
                text.append(token)
                stamps.append(time.perf_counter())
            seconds[contestant] += np.diff(stamps[3:]).tolist()
            texts.add(model.tokenizer.decode(text))
    if len(texts) > 1:
        raise SystemExit(f"the contestants' tokens differ: {texts}")
    ours, numpy, *rays = (Timing(seconds[each]) for each in contestants)
    ray = min(rays, key=lambda timing: timing.median)
    sheet.versus("SmolLM2-135M, a token of 121 products", ours, "Ray's faster set-up", ray, 1.5)
    sheet.note("The same token in local NumPy", numpy)
    sheet.note("The same token on Ray, with every matrix in two shards", rays[0])


def verifier_memory(sheet: Sheet) -> None:
    x = _bytes(2_000_000)
    with fleet(TWO) as running:
        for seed in range(4):
            a = np.random.default_rng(seed).integers(-128, 128, (64, len(x)), np.int8)
            if (running.client.put(a) @ x)[0] != a[0].astype(np.int64) @ x:
                raise SystemExit("SC3's answer is wrong")
        peak = peak_bytes(running.verifiers[0])
        master = status_bytes(running.master, "RssAnon")
    work = "Verifier's peak memory, four int8 matrices of 64 × 2,000,000"
    sheet.goal(work, megabytes(peak), "300 MB", peak / 300e6, 1)
    sheet.note("The master's own memory after them", megabytes(master))


CASES = {
    case.__name__: case
    for case in (packet_bytes, byte_kernel, types, tall, many, language_model, verifier_memory)
}
