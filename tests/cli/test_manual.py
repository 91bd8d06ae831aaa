"""The manual and the commands' help name the same flags."""

import re
from pathlib import Path

import pytest

from sc3._cli.main import _COMMANDS, main

MANUAL = (Path(__file__).parents[2] / "docs/cli.md").read_text(encoding="utf-8")
SECTIONS = dict(part.split("\n", 1) for part in MANUAL.split("\n## ")[1:])
CLIENT, SERVICE = "Reaching a master", "Services"
DESCRIBED_IN = {
    "multiply": ["multiply", CLIENT],
    **dict.fromkeys(["put", "list", "delete"], ("Stored matrices", CLIENT)),
    "status": ["status", CLIENT],
    **dict.fromkeys(["master", "worker", "verifier", "serve"], (SERVICE,)),
    **dict.fromkeys(["invite", "revoke"], ("invite and revoke", CLIENT)),
}
FLAG = r"--[a-z][a-z-]*"


@pytest.fixture
def help_of(capsys):
    def help_of(name):
        with pytest.raises(SystemExit):
            main([name, "--help"])
        return capsys.readouterr().out

    return help_of


def flags(help_text):
    usage = help_text.split("\n\n")[0]
    return set(re.findall(FLAG, usage)) | ({"--output"} if "[-o " in usage else set())


@pytest.mark.parametrize("name", _COMMANDS)
def test_every_flag_is_in_its_commands_section(help_of, name):
    text = "".join(SECTIONS[title] for title in DESCRIBED_IN.get(name, [name]))
    assert flags(help_of(name)) <= set(re.findall(FLAG, text))


def test_the_manual_has_no_other_flag(help_of):
    known = {"--help", "--version"}.union(*(flags(help_of(name)) for name in _COMMANDS))
    assert set(re.findall(FLAG, MANUAL)) <= known


@pytest.mark.parametrize("name", ["multiply", "put", "list", "delete", "status"])
def test_a_client_command_shows_an_example(help_of, name):
    assert f"\n  sc3 {name} " in help_of(name)
