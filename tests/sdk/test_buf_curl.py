"""The commands of docs/protocol.md work as written, with a client that has none of our code."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.fleet import Fleet

from sc3._cli.certs import issue

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/protocol.md").read_text(encoding="utf-8")
PLAIN, TLS = re.findall(r"```sh\n(buf curl.*?)```", PAGE, re.DOTALL)
(REPLY,) = re.findall(r"```json\n(.*?)```", PAGE, re.DOTALL)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    with Fleet(tmp_path_factory.mktemp("plain"), ["honest"]) as fleet:
        yield fleet


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    issue(folder / "certs")
    with Fleet(folder, ["honest"], credentials=folder / "certs") as fleet:
        yield fleet


def curl(fleet, command):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    buf = shutil.which("buf", path=path)
    assert buf, "buf is missing: install requirements-dev.txt"
    words = [
        word.replace("localhost:7700", fleet.master.address).replace(
            "certs/", f"{fleet.credentials}/"
        )
        for word in shlex.split(command.replace("\\\n", ""))
    ]
    env = os.environ | {"BUF_CACHE_DIR": str(fleet.data_dir.with_name("buf"))}
    return subprocess.run([buf, *words[1:]], cwd=ROOT, env=env, capture_output=True, text=True)


def reply(fleet, command):
    done = curl(fleet, command)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("schema", ["", "--schema protos"], ids=["reflection", "protos"])
def test_integers_in_plaintext(plain, schema):
    answer = reply(plain, f"{PLAIN} {schema}")
    assert answer.pop("report")["checks"]
    assert answer == json.loads(REPLY)


@pytest.mark.parametrize("schema", ["", "--schema protos"], ids=["reflection", "protos"])
def test_floats_over_tls(secured, schema):
    answer = reply(secured, TLS.replace("--schema protos", schema))
    (value,) = answer["value"]["numbers"]["floats"]
    (bound,) = answer["errorBound"]["entries"]["floats"]
    assert abs(value - 4) <= bound < 1e-9


def test_tls_needs_the_server_name(secured):
    done = curl(secured, TLS.replace("--servername master.sc3", ""))
    assert done.returncode
    assert "certificate" in done.stderr


def test_complex_numbers_and_a_loss_in_plain_numbers(plain):
    def ask(a, x, **more):
        request = json.dumps({"a": {"numbers": a}, "x": {"numbers": x}, **more})
        return re.sub(r"'\{.*\}'", lambda _: shlex.quote(request), PLAIN, flags=re.DOTALL)

    a = {"shape": [1, 2], "complexParts": [1, 2, 0, 1]}
    answer = reply(plain, ask(a, {"complexParts": [3, -1, 2, 0]}))
    assert answer["value"]["numbers"] == {"shape": ["1"], "complexParts": [5, 7]}
    assert 0 < answer["errorBound"]["entries"]["floats"][0] < 1e-9
    for bad in ({"complexParts": [3, -1, 2]}, {"complexParts": [3, -1], "floats": [1, 2]}):
        assert "two complex_parts for each entry" in curl(plain, ask(a, bad)).stderr

    a, x = {"shape": [1, 2], "floats": [1, 0]}, {"floats": [3.14, 1e30]}
    assert reply(plain, ask(a, x))["lostDigits"] is True
    answer = reply(plain, ask(a, x, format={"rtol": 0}))
    assert (answer["value"]["numbers"]["floats"], "lostDigits" in answer) == ([3.14], False)


def test_a_stored_matrix_and_an_error(plain):
    command = re.sub(r'"a": .*', '"stored": {"name": "weights"},', PLAIN)
    assert json.loads(curl(plain, command).stderr)["code"] == "not_found"
    plain.client.put([[1, -1]], "weights")
    assert reply(plain, command)["value"]["numbers"]["integers"] == ["-1"]
