"""Checks that the cores give the same bits on arm64, under emulation, as on this x86-64 machine.

Run it as root, with Python 3.11, after

    apt-get install gcc-aarch64-linux-gnu libc6-dev-arm64-cross mmdebstrap qemu-user-static

It installs the package twice, with its kernel compiled for each machine, and gives both the same
saved inputs. The arm64 system is kept in ~/.cache/sc3-checks, so only the first run is slow.
"""

import hashlib
import os
import pickle
import platform
import random
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
CACHE = Path.home() / ".cache/sc3-checks"
PIP_INSTALL = (sys.executable, "-m", "pip", "install", "--quiet")
BLOCKS = 16
# An error bound holds norms, which each machine sums in its own order. All else must be identical.
BOUND_TOLERANCE = 1e-12


def make_cases() -> dict[str, tuple[np.ndarray, np.ndarray, dict[str, Any]]]:
    rng = np.random.default_rng(0)

    def integers(bits: int, *shape: int) -> np.ndarray:
        return rng.integers(-(2**bits), 2**bits, shape)

    cases = {}
    for batch in (1, 5, 40):  # on arm64 the first two reach the C loops, and the last BLAS
        a, x = rng.normal(size=(96, 301)), rng.normal(size=(301, batch))
        units = 10.0 ** rng.integers(-30, 30, 301)
        kinds = {
            "int8": (integers(7, *a.shape).astype("i1"), integers(7, *x.shape), {}),
            "int16": (integers(15, *a.shape).astype("i2"), integers(15, *x.shape), {}),
            "int64": (integers(30, *a.shape), integers(23, *x.shape), {}),
            "float16": (a.astype("f2"), x.astype("f2"), {}),
            "float32": (a.astype("f4"), x.astype("f4"), {}),
            "float64": (a, x, {}),
            "mixed units": (a * units, x / units[:, None], {"rtol": 1e-13}),
            "subnormal": (a * 1e-310, x, {}),
        }
        for modulus in (2, 65537, 2**61 - 1):
            kinds[f"mod {modulus}"] = (
                *(integers(62, *shape) % modulus for shape in (a.shape, x.shape)),
                {"modulus": modulus},
            )
        cases |= {f"{kind}, batch {batch}": case for kind, case in kinds.items()}
    return cases


def stages(a: np.ndarray, x: np.ndarray, options: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """One product through every core, with a third of its source packets lost."""
    from sc3._core import formats, fountain, integrity, kernel
    from sc3._core.integrity.field import matmul_mod
    from sc3._core.policy import SERVED

    number_format = formats.plan(a, **options)
    limbs, operand = number_format.encode_rows(a, 0, len(a)), number_format.encode_operand(x)
    yield "limbs of A", limbs
    yield "limbs of X", operand.integers

    blocks = limbs.reshape(BLOCKS, -1, a.shape[1])
    ids = [packet for packet in range(2 * BLOCKS) if packet % 3]
    packets = [blocks[packet] for packet in ids if packet < BLOCKS] + [
        blocks[list(fountain.members(BLOCKS, packet))].sum(0, number_format.packet_dtype)
        for packet in ids
        if packet >= BLOCKS
    ]
    results = np.empty((len(ids), blocks.shape[1], operand.integers.shape[1]), np.int64)
    kernel.Multiplier(operand.integers).multiply([kernel.Block(p) for p in packets], results)
    yield "packets", np.array(packets)
    yield "results", results

    rng = random.Random(0)
    s, u = (
        np.array([rng.randrange(integrity.Q) for _ in range(n)], "u8") for n in results[0].shape
    )
    tags = np.vstack([matmul_mod(s[None], packet) for packet in packets])
    expected = kernel.matvec_mod61(tags, matmul_mod(operand.integers, u[:, None])[:, 0])
    yield "tags", tags
    yield "expected", expected
    wrong = results.copy()
    wrong[3, 0, 0] ^= 1
    claimed = kernel.matvec_mod61(np.array([kernel.matvec_mod61(y, u) for y in wrong]), s)
    for policy in SERVED:
        hash = integrity.DEFAULT_HASH
        verdict = integrity.examine(policy, claimed.tolist(), expected.tolist(), hash, rng)
        yield f"verdict of {policy}", np.array([*verdict.verified, -1, *verdict.corrupt])

    y = fountain.Decoder(BLOCKS, ids).decode(dict(zip(ids, results, strict=True)))
    decoded = number_format.decode(operand, y.reshape(len(limbs), -1))
    yield "product", decoded.value
    if decoded.bound_factors is not None:
        yield "error bound", formats.bound_from_factors(decoded.bound_factors, decoded.value)


def write_arrays(cases: Path) -> None:
    """What runs on each machine."""
    import sc3.worker._main  # noqa: F401 (gRPC's and uvloop's wheels must load too)
    from sc3._core import kernel

    arrays = {
        (name, stage): array
        for name, case in pickle.loads(cases.read_bytes()).items()
        for stage, array in stages(*case)
    }
    pickle.dump((platform.machine(), kernel.NAME, arrays), sys.stdout.buffer)


def arm64_system() -> tuple[Path, Path]:
    """Debian's Python, and a wheel of each thing that the image installs."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = [*project["dependencies"], *project["optional-dependencies"]["kubernetes"]]
    key = hashlib.sha256(repr(needed).encode()).hexdigest()[:8]
    root, packages = CACHE / "arm64-root", CACHE / f"arm64-packages-{key}"
    CACHE.mkdir(parents=True, exist_ok=True)
    if not root.exists():
        options = ["--variant=extract", "--arch=arm64", "--include=python3,libstdc++6"]
        subprocess.run(["mmdebstrap", *options, "bookworm", root], check=True)
    if not packages.exists():
        options = [f"--platform=manylinux{tag}_aarch64" for tag in ("2014", "_2_28", "_2_34")]
        options += ["--only-binary=:all:", f"--target={packages}"]
        subprocess.run([*PIP_INSTALL, *options, *needed], check=True)
    return root, packages


def measure(python: list[str | Path], compiler: str, cases: Path, *path: Path) -> Any:
    target = cases.with_name(compiler)
    install = [*PIP_INSTALL, "--no-deps", f"--target={target}", ROOT]
    subprocess.run(install, check=True, env=os.environ | {"CC": compiler})
    environment = {"PYTHONPATH": os.pathsep.join(map(str, [target, *path]))}
    return pickle.loads(subprocess.check_output([*python, __file__, cases], env=environment))


def main() -> None:
    root, packages = arm64_system()
    emulated = ["/usr/bin/qemu-aarch64-static", "-L", root, root / "usr/bin/python3"]
    with tempfile.TemporaryDirectory() as folder:
        cases = Path(folder, "cases")
        cases.write_bytes(pickle.dumps(make_cases()))
        host, host_kernel, here = measure([sys.executable], "cc", cases)
        guest, guest_kernel, there = measure(emulated, "aarch64-linux-gnu-gcc", cases, packages)

    if guest != "aarch64" or "numpy" in (host_kernel, guest_kernel):
        sys.exit("FAILED: both machines must run their compiled kernels, and one must be arm64")
    bounds = [key for key in here if key[1] == "error bound"]
    exact = [key for key in here if key not in bounds]
    differing = [key for key in exact if here[key].tobytes() != there[key].tobytes()]
    drift = {key: np.max(np.abs(there[key] - here[key]) / here[key]) for key in bounds}
    differing += [key for key in bounds if not drift[key] <= BOUND_TOLERANCE]
    if differing:
        sys.exit("FAILED: these differ:\n" + "\n".join(map(": ".join, differing)))
    print(f"Compared {host} ({host_kernel} kernel) with {guest} ({guest_kernel} kernel).")
    print(f"OK: {len(exact)} arrays have the same bits.")
    print(f"OK: {len(bounds)} arrays of error bounds agree to {max(drift.values()):.0e}.")


if __name__ == "__main__":
    write_arrays(Path(sys.argv[1])) if sys.argv[1:] else main()
