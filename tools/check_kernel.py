"""Compiles the kernel with warnings as errors, and runs its tests under the sanitizers.

The warnings are checked for this machine and, if the cross compiler is on the PATH, for arm64. The
sanitizers are GCC's, for addresses and undefined behaviour. They run on a copy of the package.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from kernel_build import FLAGS, KERNEL, ROOT

CROSS_COMPILER = "aarch64-linux-gnu-gcc"
WARNINGS = ["-Wall", "-Wextra", "-Werror"]
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
# Instrumented loops take minutes to compile at -O3.
QUICK = ["-O1", "-g1"]


def run(*command: str | Path, env: dict[str, str] | None = None) -> None:
    if subprocess.run(command, env=env, cwd=ROOT).returncode:
        sys.exit("FAILED: " + " ".join(map(str, command)))


def compile_all(folder: Path, *compiler: str) -> list[Path]:
    folder.mkdir()
    objects = {source: folder / f"{source.stem}.o" for source in sorted(KERNEL.glob("*.c"))}
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda source: run(*compiler, "-c", source, "-o", objects[source]), objects))
    return list(objects.values())


def check_warnings(folder: Path) -> None:
    for compiler in ("gcc", CROSS_COMPILER):
        if shutil.which(compiler):
            compile_all(folder / compiler, compiler, *FLAGS, *WARNINGS)
            print(f"OK: {compiler} has no warnings.", flush=True)
        else:
            print(f"SKIPPED: there is no {compiler} on the PATH.", flush=True)


def check_sanitized(folder: Path) -> None:
    built = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "src", folder / "src", ignore=built)
    library = folder / KERNEL.relative_to(ROOT) / "libkernel.so"
    objects = compile_all(folder / "sanitized", "gcc", *FLAGS, *QUICK, *SANITIZERS)
    run("gcc", "-shared", *SANITIZERS, *objects, "-lm", "-o", library)
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    environment = os.environ | {
        "PYTHONPATH": str(folder / "src"),
        "LD_PRELOAD": runtime,
        # Python does not free everything as it exits, and tracing each allocation is slow.
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0",
    }
    ask = "from sc3._core.kernel import native as n; print(n.NAME, n._library._name, end='')"
    answer = subprocess.check_output([sys.executable, "-c", ask], env=environment, text=True)
    best, loaded = answer.split(" ", 1)
    if not library.samefile(loaded):
        sys.exit(f"FAILED: the tests would load {loaded}, which is not sanitized")
    # The formats' tests are slow, and their loops are the same C in every variant.
    chosen = f"not numpy and ({best} or not test_formats)"
    # A sanitizer ends the process, and its report would be lost if pytest held the descriptor.
    options = ["-q", "--capture=sys", "--numprocesses=2", "-k", chosen]
    run(sys.executable, "-m", "pytest", *options, "tests/kernel", env=environment)
    print("OK: the sanitizers found nothing.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        check_warnings(Path(scratch))
        check_sanitized(Path(scratch))
