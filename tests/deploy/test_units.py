"""The systemd units and the Compose file, as text. No test runs them under systemd or Docker."""

import argparse
import importlib
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
import yaml
from support.helm import ROOT

UNITS = sorted((ROOT / "deploy/systemd").glob("*.service"))
COMPOSE = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())

each_unit = pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)


def analyze(path, text, *arguments):
    if not shutil.which("systemd-analyze"):
        pytest.skip("there is no systemd-analyze: install systemd")
    path.write_text(text.replace("/opt/sc3/bin/sc3", sys.executable))  # it must exist
    done = subprocess.run(["systemd-analyze", *arguments, path], capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def parse(command, *arguments):
    parser = argparse.ArgumentParser(allow_abbrev=False)
    importlib.import_module(f"sc3._cli.{command}").configure(parser)
    return parser.parse_args(arguments)


@each_unit
def test_systemd_finds_no_fault_in_a_unit(unit, tmp_path):
    def faults(text):
        code, output = analyze(tmp_path / unit.name, text, "verify")
        return code, [line for line in output.splitlines() if unit.name in line]

    assert faults(unit.read_text()) == (0, [])
    assert faults(unit.read_text().replace("ProtectHome", "ProtectHoem"))[1]


@each_unit
def test_systemd_rates_a_unit_as_well_confined(unit, tmp_path):
    _, output = analyze(tmp_path / unit.name, unit.read_text(), "security", "--offline=true")
    if "unrecognized option" in output:
        pytest.skip("rating a unit that is not installed needs systemd 250")
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", output)[1]) < 2  # of 10


@each_unit
def test_a_unit_runs_a_real_command_in_its_state_folder(unit):
    settings = dict(re.findall(r"^(\w+)=(.*)$", unit.read_text(), re.MULTILINE))
    args = parse(*settings["ExecStart"].split()[1:])
    folder = args.data_dir if "data_dir" in args else args.credentials
    assert str(folder) == f"/var/lib/{settings['StateDirectory']}"


@pytest.mark.parametrize("name", ["serve", "worker"])
def test_compose_runs_a_real_command_on_a_volume(name):
    service = COMPOSE["services"][name]
    args = parse(*service["command"])
    ((volume, mount),) = [entry.split(":") for entry in service["volumes"]]
    assert (args.data_dir if name == "serve" else args.credentials).is_relative_to(mount)
    assert volume in COMPOSE["volumes"]
    assert all(variable.removeprefix("SC3_").lower() in args for variable in service["environment"])
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert service["image"].endswith(f":{version}")
