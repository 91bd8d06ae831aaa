"""An emulated Raspberry Pi 4, for NumPy, for Ray's actors and for SC3's workers.

A product with one vector is bound by memory, so a device takes as long as a Pi needs to read the
matrix. SC3's own `rate:` fault counts rows, and so cannot serve both A and A.T in one worker.

    python device.py FILE python -m sc3 worker ...

runs a worker as the device that FILE describes. The file may change while the worker runs.
"""

import json
import runpy
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

BYTES_PER_S = 2.8e9  # docs/performance.md gives the source


@dataclass(frozen=True)
class Device:
    bytes_per_s: float = BYTES_PER_S
    flips_per_byte: float = 0
    """The bits that it flips in its results, for each byte of a matrix that it reads."""

    def save(self, path: Path) -> None:
        draft = path.with_suffix(".new")
        draft.write_text(json.dumps(asdict(self)))
        draft.replace(path)


@dataclass(frozen=True)
class OnDevice:
    """An array whose products run at a device's speed, and that nobody checks."""

    array: np.ndarray
    device: Device
    rng: np.random.Generator

    @property
    def T(self) -> "OnDevice":
        return OnDevice(self.array.T, self.device, self.rng)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        done = time.perf_counter() + self.array.nbytes / self.device.bytes_per_s
        y = _byte_product(self.array, x) if self.array.dtype == np.int8 else self.array @ x
        for _ in range(self.rng.poisson(self.array.nbytes * self.device.flips_per_byte)):
            y.view(np.uint32)[self.rng.integers(len(y))] ^= 1 << int(self.rng.integers(32))
        time.sleep(max(0, done - time.perf_counter()))
        return y


def _byte_product(a: np.ndarray, x: np.ndarray) -> np.ndarray:
    """NumPy's own int8 product wraps round, and is far slower than memory."""
    import numkong

    return np.asarray(numkong.dot(a, x)).astype(np.int32)


def _run_worker(description: Path, arguments: list[str]) -> None:
    from sc3._core.faults import Faults
    from sc3.worker._engine import Engine

    take_turn, rng = Engine._take_turn, np.random.default_rng(0)

    def take_turn_as_device(engine: Engine, queue: Any, job: Any) -> Any:
        device = Device(**json.loads(description.read_text()))
        packet_bytes = sum(block.array.nbytes for block in job.blocks) / len(job.blocks)
        queue.row_share = packet_bytes / len(job.blocks[0].array)  # so that `rate` counts bytes
        engine._faults = Faults(rate=device.bytes_per_s, flip=device.flips_per_byte * packet_bytes)
        engine._rng = rng
        return take_turn(engine, queue, job)

    Engine._take_turn = take_turn_as_device
    sys.argv[1:] = arguments
    runpy.run_module("sc3", run_name="__main__")


if __name__ == "__main__":
    _run_worker(Path(sys.argv[1]), sys.argv[sys.argv.index("worker") :])
