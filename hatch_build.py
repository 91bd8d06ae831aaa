"""Compiles the kernel while the package is built. Without a compiler, NumPy stands in for it."""

import os
import runpy
import shlex
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

KERNEL = "sc3/_core/kernel"
# The last two let loops with rint be vectorised. None lets the compiler reorder a float sum.
FLAGS = ["-O3", "-shared", "-fPIC", "-fopenmp-simd", "-ffp-contract=fast"]
FLAGS += ["-fno-math-errno", "-fno-trapping-math"]


class KernelHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        folder = Path(self.root, "src", KERNEL)
        self._scratch = tempfile.TemporaryDirectory()
        library = (folder if version == "editable" else Path(self._scratch.name)) / "libkernel.so"
        compiler = shlex.split(os.environ.get("CC") or "cc")
        command = [*compiler, *FLAGS, *sorted(folder.glob("*.c")), "-lm", "-o", library]
        try:
            if subprocess.run(command).returncode:  # an old compiler may not know arm64's sdot
                subprocess.run([*command, "-DSC3_NO_SDOT"], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"No compiled kernel, so workers will be slower: {error}")
            return
        if version != "editable":
            platform = runpy.run_path(str(Path(self.root, "wheel_tag.py")))["native_tag"]()
            build_data["force_include"][str(library)] = f"{KERNEL}/{library.name}"
            build_data["pure_python"] = False
            build_data["tag"] = f"py3-none-{platform}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
