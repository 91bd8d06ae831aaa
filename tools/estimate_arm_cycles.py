"""Prints llvm-mca's estimates for the kernel's inner loops on two ARM cores, as a Markdown table.

It needs `apt-get install gcc-aarch64-linux-gnu libc6-dev-arm64-cross llvm-19`. The loops are
compiled as an install compiles them. llvm-mca assumes that all data is in the first-level cache.
"""

import re
import subprocess
from pathlib import Path

from kernel_build import FLAGS, KERNEL

COMPILER, MCA = "aarch64-linux-gnu-gcc", "llvm-mca-19"
# LLVM 19's own model of the A76 is wrong. The Neoverse N1 is derived from that core.
CPUS = {"Cortex-A72": "cortex-a72", "Cortex-A76": "neoverse-n1"}
ITERATIONS = 1000
MULTIPLY_ADDS = {"sdot": 16, "smull": 8, "smull2": 8, "smlal": 2, "smlal2": 2, "fmla": 4}

# What a BLAS might do for one vector: four rows at once, with two sums for each.
FLOAT32 = """
#include <arm_neon.h>
#include "common.h"
void float32(const float *const *rows, const float *x, long columns, float *out) {
    float32x4_t sums[4][2] = {0};
    for (long j = 0; j < columns; j += 8)
        UNROLL for (int r = 0; r < 4; r++)
            UNROLL for (int h = 0; h < 2; h++)
                sums[r][h] = vfmaq_f32(sums[r][h], vld1q_f32(rows[r] + j + 4 * h),
                                       vld1q_f32(x + j + 4 * h));
    UNROLL for (int r = 0; r < 4; r++) out[r] = vaddvq_f32(sums[r][0] + sums[r][1]);
}
"""

LOOPS = {
    "float32": "float32 for comparison, `fmla`, one vector",
    "tile_sdot_1": "int8, `sdot`, one plane",
    "tile_sdot_4": "int8, `sdot`, four planes",
    "tile_neon_1": "int8, `smull` and `sadalp`, one plane",
    "tile_neon_2": "int8, `smull` and `sadalp`, two planes",
    "tile_int16_1": "int16, `smlal`, one vector",
    "tile_int16_2": "int16, `smlal`, two vectors",
    "tile_int32_1": "int32, `smlal`, one vector",
    "tile_int32_2": "int32, `smlal`, two vectors",
}


def output(command: list[str | Path], text: str) -> str:
    return subprocess.check_output(command, input=text, text=True)


def assembly(source: str) -> str:
    return output([COMPILER, *FLAGS, "-I", KERNEL, "-S", "-xc", "-", "-o", "-"], source)


def multiply_adds(loop: list[str]) -> int:
    return sum(MULTIPLY_ADDS.get(line.split()[0], 0) for line in loop)


def inner_loop(text: str, function: str) -> list[str]:
    """Of the runs from a label to a branch back to it, the one that multiplies most."""
    body = text.split(f"\n{function}:\n")[1].split(".cfi_endproc")[0]
    loops = []
    for label, code in re.findall(r"^(\.L\d+):\n(.*?)(?=^\.L\d+:|\Z)", body, re.M | re.S):
        if branch := re.search(rf"\s{re.escape(label)}$", code, re.M):
            lines = code[: branch.end()].splitlines()
            loops.append([line for line in lines if re.match(r"\s+[a-z]", line)])
    return max(loops, key=multiply_adds)


def cycles(loop: list[str], cpu: str) -> float:
    command = [MCA, "-mtriple=aarch64", f"-mcpu={cpu}", f"-iterations={ITERATIONS}"]
    report = output(command, "\n".join(loop))
    return int(report.split("Total Cycles:")[1].split()[0]) / ITERATIONS


def main() -> None:
    sources = [FLOAT32, *((KERNEL / name).read_text() for name in ("planes.c", "smlal.c"))]
    text = "".join(map(assembly, sources))
    headings = [f"{core}: cycles (multiply-adds a cycle)" for core in CPUS]
    print("| Loop | Multiply-adds in one pass |", " | ".join(headings), "|\n|---|---|---|---|")
    for function, description in LOOPS.items():
        loop = inner_loop(text, function)
        work, cells = multiply_adds(loop), []
        for cpu in CPUS.values():
            if "sdot" in function and cpu == "cortex-a72":
                cells.append("It has no `sdot`")
            else:
                taken = cycles(loop, cpu)
                cells.append(f"{taken:.1f} ({work / taken:.1f})")
        print(f"| {description} | {work} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
