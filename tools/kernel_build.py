"""Where the kernel's C is, and the flags with which an install compiles it."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
KERNEL = ROOT / "src/sc3/_core/kernel"

# The hook is read as text, since importing it needs hatchling, which only a build has.
_LINES = re.findall(r"^FLAGS .*", (ROOT / "hatch_build.py").read_text(), re.M)
FLAGS = re.findall(r'"(.+?)"', "".join(_LINES))
assert "-O3" in FLAGS
