"""What a product costs the services, in CPU and memory."""

import os
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import grpc
import numpy as np
from measure import (
    CPU_HEADER,
    checked,
    cpu_seconds,
    cpu_split,
    duration,
    fleet,
    gaussian,
    megabytes,
    race,
    vectors,
)
from sheet import Sheet
from support.fleet import Fleet, Service
from support.footprint import peak_own_bytes, status_bytes

from sc3._core.integrity.field import matmul_mod, random_residues
from sc3._rpc import arrays
from sc3.v1 import verifier_pb2, verifier_pb2_grpc

HEALTHY = ["honest", "honest"]


def cpu(sheet: Sheet) -> None:
    with fleet(HEALTHY) as running:
        for size, batch in ((512, 1), (4096, 1), (4096, 64)):
            a, x = gaussian(size, size), vectors(size, batch)
            multiply = checked(partial(running.client.put(a).__matmul__, x), a, x)
            cpu_split(running, multiply, 1)  # to warm up
            sheet.row(CPU_HEADER, f"{size}² × {batch}", *cpu_split(running, multiply, 5))


def master_cpu(sheet: Sheet) -> None:
    a, x, count = gaussian(8192, 8192), vectors(8192, 256), 20
    with fleet(HEALTHY) as running:
        matrix = running.client.put(a)
        multiply = checked(lambda: matrix @ x, a, x)
        ours, numpy = race(multiply, lambda: a @ x, seconds=3, least=3)
        before = cpu_seconds(running.master.process.pid)
        for _ in range(count):
            multiply()
        used = (cpu_seconds(running.master.process.pid) - before) / count
    against = f"local float32: {duration(numpy.median)}"
    sheet.goal("Master's CPU, 8192² × 256", duration(used), against, used / numpy.median, 0.25)
    sheet.note("8192² × 256", f"{ours}; local float32 {numpy}")


def _time_and_memory(rows: int, batch: int) -> tuple[float, int]:
    def services(running: Fleet) -> list[Service]:
        return [running.master, *running.workers, *running.verifiers]

    a, x = gaussian(rows, 4096), vectors(4096, batch)
    with fleet(HEALTHY) as running:
        idle = sum(status_bytes(service, "VmHWM") for service in services(running))
        matrix = running.client.put(a)
        (timing,) = race(checked(lambda: matrix @ x, a, x))
        return timing.median, sum(status_bytes(s, "VmHWM") for s in services(running)) - idle


def scaling(sheet: Sheet) -> None:
    """Memory is the peak of all services above their idle size, mapped files included."""
    for work, small, large in (
        ("Ten times the rows (40960 × 4096 × 1)", (4096, 1), (40960, 1)),
        ("Ten times the batch (4096² × 640)", (4096, 64), (4096, 640)),
    ):
        base, grown = _time_and_memory(*small), _time_and_memory(*large)
        for what, show, one, ten in zip(
            ("time", "memory"), (duration, megabytes), base, grown, strict=True
        ):
            sheet.goal(f"{work}: {what}", show(ten), f"a tenth: {show(one)}", ten / one, 11)


def worker_memory(sheet: Sheet) -> None:
    rng = np.random.default_rng(0)
    for a in (gaussian(8192, 8192), rng.integers(0, 256, (8192, 8192), np.uint8)):
        # With four workers, each holds repair packets, which are the widest.
        with fleet(["honest"] * 4) as running:
            matrix = running.client.put(a)
            for batch in (1, 64, 1, 64):
                matrix @ a[:batch].T
            resident = running.client.workers()[0].resident_bytes
            used = status_bytes(running.workers[0], "VmHWM")
        allowed = 100e6 + resident
        against = f"100 MB + its packets: {megabytes(allowed)}"
        sheet.goal(f"Worker's peak memory, {a.dtype}", megabytes(used), against, used / allowed, 1)


def master_memory(sheet: Sheet) -> None:
    size, step = 23170, 2317
    with tempfile.TemporaryDirectory() as folder, fleet(HEALTHY) as running:
        a = np.lib.format.open_memmap(Path(folder, "a.npy"), "w+", np.float32, (size, size))
        for start in range(0, size, step):
            a[start : start + step] = np.random.default_rng(start).random((step, size), np.float32)
        with peak_own_bytes(running.master) as peak:
            start = time.perf_counter()
            matrix = running.client.put(a)
            seconds = time.perf_counter() - start
            for batch in (1, 64, 1, 64):
                x = vectors(size, batch)
                checked(partial(matrix.__matmul__, x), a, x)
    work = "Master's own peak memory, 2 GiB matrix"
    sheet.goal(work, megabytes(peak[0]), "400 MB", peak[0] / 400e6, 1)
    sheet.note("`put` of 2 GiB", duration(seconds))


def _check_requests() -> Iterator[verifier_pb2.CheckRequest]:
    """What the master asks for one 4096² product: a new x, and two sets of 64 right packets."""
    tags = random_residues(128 * 4096).reshape(128, 4096)
    for index in range(65):
        x = random_residues(4096)
        request = verifier_pb2.CheckRequest()
        request.tags.key, request.x.key = b"tags", os.urandom(16)
        request.x.array.CopyFrom(arrays.pack(x))
        if not index:
            request.tags.array.CopyFrom(arrays.pack(tags))
        values = matmul_mod(tags, x[:, None])[:, 0].tolist()
        for start in (0, 64):
            request.sets.add(packets=range(start, start + 64), values=values[start : start + 64])
        yield request


def verifiers(sheet: Sheet) -> None:
    first, *requests = _check_requests()
    for count in (1, 2):
        with fleet(["honest"], count) as running:
            channels = [grpc.insecure_channel(verifier.address) for verifier in running.verifiers]
            stubs = [verifier_pb2_grpc.VerifierServiceStub(channel) for channel in channels]
            for stub in stubs:
                stub.Check(first)
            start, sent = time.perf_counter(), 0
            while time.perf_counter() < start + 5:
                calls = []
                for request in requests:
                    request.x.key = os.urandom(16)
                    calls.append(stubs[len(calls) % count].Check.future(request))
                sent += sum(len(call.result().verdicts[0].verified) == 64 for call in calls)
            rate = sent / (time.perf_counter() - start)
        sheet.note(
            f"Checks a second, {count} verifier{'s' * (count > 1)}",
            f"{2 * rate:,.0f} HW checks of 64 packets, for {rate:,.0f} products of 4096²",
        )


CASES = {
    case.__name__: case
    for case in (cpu, master_cpu, scaling, worker_memory, master_memory, verifiers)
}
