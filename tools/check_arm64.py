"""Checks that the cores give the same bits on arm64, under emulation, as on this x86-64 machine.

Run it as root, with Python 3.11, after

    apt-get install gcc-aarch64-linux-gnu libc6-dev-arm64-cross mmdebstrap qemu-user-static

It installs the package twice, with its kernel compiled for each machine, and gives both the same
saved inputs. It then runs the kernel's tests under emulation. Both are done on a CPU without the
sdot instruction and on one with it. The arm64 system is kept in ~/.cache/sc3-checks.

An argument names another cross compiler, as in "clang --target=aarch64-linux-gnu".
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
KERNEL_OF_CPU = {"cortex-a72": "neon", "neoverse-n1": "sdot"}
# An error bound holds norms, which each machine sums in its own order. All else must be identical.
BOUND_TOLERANCE = 1e-12


def make_cases() -> dict[str, tuple[np.ndarray, np.ndarray, dict[str, Any]]]:
    rng = np.random.default_rng(0)

    def integers(bits: int, *shape: int) -> np.ndarray:
        return rng.integers(-(2**bits), 2**bits, shape)

    cases = {}
    for batch in (1, 5, 40):  # on arm64 the last reaches BLAS, unless the packets are int8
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
        blocks[list(fountain.members(BLOCKS, packet))].sum(0, number_format.repair_dtype)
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

    y = fountain.Decoder(BLOCKS, ids).decode([(ids, results)])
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
    """Debian's Python, and a wheel of each thing that the image installs and of pytest."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = [*project["dependencies"], *project["optional-dependencies"]["kubernetes"]]
    needed += ["pytest", "pytest-timeout"]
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


def install(compiler: str, target: Path, *path: Path) -> dict[str, str]:
    """Returns the environment in which Python finds it."""
    command = [*PIP_INSTALL, "--no-deps", f"--target={target}", ROOT]
    subprocess.run(command, check=True, env=os.environ | {"CC": compiler})
    return {"PYTHONPATH": os.pathsep.join(map(str, [target, *path])), "OPENBLAS_NUM_THREADS": "1"}


def measure(python: list[str | Path], environment: dict[str, str], cases: Path) -> Any:
    command = [*python, __file__, "--measure", cases]
    return pickle.loads(subprocess.check_output(command, env=environment))


def compare(here: dict[Any, np.ndarray], there: dict[Any, np.ndarray]) -> None:
    bounds = [key for key in here if key[1] == "error bound"]
    exact = [key for key in here if key not in bounds]
    differing = [key for key in exact if here[key].tobytes() != there[key].tobytes()]
    drift = {key: np.max(np.abs(there[key] - here[key]) / here[key]) for key in bounds}
    differing += [key for key in bounds if not drift[key] <= BOUND_TOLERANCE]
    if differing:
        sys.exit("FAILED: these differ:\n" + "\n".join(map(": ".join, differing)))
    print(f"OK: {len(exact)} arrays have the same bits.")
    print(f"OK: {len(bounds)} arrays of error bounds agree to {max(drift.values()):.0e}.")


def run_tests(python: list[str | Path], environment: dict[str, str], variant: str) -> None:
    tests = [ROOT / "tests/kernel" / name for name in ("test_kernel.py", "test_extremes.py")]
    options = ["-q", "-p", "no:cacheprovider", "-k", variant]
    if subprocess.run([*python, "-m", "pytest", *options, *tests], env=environment).returncode:
        sys.exit(f"FAILED: the tests of the {variant} kernel")


def main(cross_compiler: str = "aarch64-linux-gnu-gcc") -> None:
    root, packages = arm64_system()
    with tempfile.TemporaryDirectory() as folder:
        cases = Path(folder, "cases")
        cases.write_bytes(pickle.dumps(make_cases()))
        native = install("cc", Path(folder, "host"))
        emulated = install(cross_compiler, Path(folder, "guest"), packages)
        host, host_kernel, here = measure([sys.executable], native, cases)
        if host_kernel == "numpy":
            sys.exit("FAILED: this machine's kernel was not compiled")
        for cpu, expected in KERNEL_OF_CPU.items():
            qemu = ["/usr/bin/qemu-aarch64-static", "-cpu", cpu, "-L", root]
            python = [*qemu, root / "usr/bin/python3"]
            guest, guest_kernel, there = measure(python, emulated, cases)
            if (guest, guest_kernel) != ("aarch64", expected):
                sys.exit(f"FAILED: a {cpu} ran {guest}'s {guest_kernel} kernel, not {expected}")
            print(f"Comparing {host} ({host_kernel} kernel) with a {cpu} ({guest_kernel} kernel).")
            compare(here, there)
            sys.stdout.flush()
            run_tests(python, emulated, expected)


if __name__ == "__main__":
    write_arrays(Path(sys.argv[2])) if sys.argv[1:2] == ["--measure"] else main(*sys.argv[1:])
