"""The wheel's tag is one that installers accept, as the `packaging` library lists them."""

import runpy
from pathlib import Path

import pytest
from packaging import tags

wheel_tag = runpy.run_path(str(Path(__file__).parents[1] / "wheel_tag.py"))


@pytest.mark.parametrize(
    ("python", "machine", "system", "expected"),
    [
        ("macosx-14.6-arm64", "arm64", (14, 6), "macosx_14_0_arm64"),
        ("macosx-15-arm64", "arm64", (15, 1), "macosx_15_0_arm64"),
        ("macosx-12.7.1-x86_64", "x86_64", (12, 7), "macosx_12_0_x86_64"),
        ("macosx-10.9-universal2", "arm64", (14, 6), "macosx_11_0_arm64"),
        ("macosx-10.13-universal2", "x86_64", (13, 2), "macosx_10_13_x86_64"),
    ],
)
def test_macos(python, machine, system, expected):
    assert wheel_tag["tag"](python, machine, 64) == expected
    assert expected in tags.mac_platforms(system, machine)


def test_a_32_bit_system_on_a_64_bit_kernel():
    assert wheel_tag["tag"]("linux-aarch64", "aarch64", 32) == "linux_armv8l"
    assert wheel_tag["tag"]("linux-aarch64", "aarch64", 64) == "linux_aarch64"


def test_this_machine():
    assert wheel_tag["native_tag"]() in tags.platform_tags()
