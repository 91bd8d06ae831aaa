"""The platform tag of a wheel whose kernel was compiled on this machine."""

import platform
import struct
import sysconfig

# A 64-bit Linux kernel can run a 32-bit system, as on many Raspberry Pis.
_AS_32_BITS = {"linux-aarch64": "linux-armv8l", "linux-x86_64": "linux-i686"}


def native_tag() -> str:
    return tag(sysconfig.get_platform(), platform.machine(), 8 * struct.calcsize("P"))


def tag(python_platform: str, machine: str, bits: int) -> str:
    """Python's name for its platform is not always one that installers accept."""
    if python_platform.startswith("macosx-"):
        major, minor, *_ = [*map(int, python_platform.split("-")[1].split(".")), 0]
        if machine == "arm64":  # Python may be built for both, and for older systems
            major = max(major, 11)
        # From macOS 11 on, installers know only the minor version 0.
        return f"macosx_{major}_{0 if major >= 11 else minor}_{machine}"
    if bits == 32:
        python_platform = _AS_32_BITS.get(python_platform, python_platform)
    return python_platform.replace("-", "_").replace(".", "_")
