import json
import os
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from sc3._errors import InputError
from sc3._rpc import logs

TEXT = 'a\n{"event": "forged"}\r\u2028\x1b[2J %s {0} "é" \udc80'
PROGRAM = f"""
import logging, pathlib, warnings, numpy
from sc3._rpc import logs

logs.configure("worker")
log = logs.get("test")
log.debug("detail")
log.info("100%", name={TEXT!a}, event="mine", level=1, rate=float("nan"), path=pathlib.Path("a"),
         count=numpy.int64(3), nested={{(1, 2): [None, True, 0.5]}})
logging.getLogger("urllib3").debug("a token")
logging.getLogger("asyncio").warning("slow %s", "callback")
try:
    1 / 0
except ZeroDivisionError:
    log.exception("failed", product_id="p1")
"""


def lines_at(level):
    environment = os.environ | {"SC3_LOG_LEVEL": level}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True, check=True
    )
    assert done.stdout == ""
    return [json.loads(line, parse_constant=pytest.fail) for line in done.stderr.splitlines()]


def test_each_event_is_one_line_of_strict_json():
    start = datetime.now(UTC).replace(microsecond=0)
    ours, library, failure = lines_at("")
    assert start <= datetime.fromisoformat(ours.pop("time")) <= datetime.now(UTC)
    assert ours == {
        "level": "info",
        "service": "worker",
        "event": "100%",
        "name": TEXT,
        "event_": "mine",
        "level_": 1,
        "rate": "nan",
        "path": "a",
        "count": 3,
        "nested": {"(1, 2)": [None, True, 0.5]},
    }
    assert (library["logger"], library["message"]) == ("asyncio", "slow callback")
    assert (failure["level"], failure["product_id"]) == ("error", "p1")
    assert "ZeroDivisionError" in failure["traceback"]


@pytest.mark.parametrize(
    ("level", "events"), [("DEBUG", ["detail", "100%", "library", "failed"]), ("error", ["failed"])]
)
def test_the_level_comes_from_the_environment(level, events):
    assert [line["event"] for line in lines_at(level)] == events


def test_an_unknown_level_is_refused(monkeypatch):
    monkeypatch.setenv("SC3_LOG_LEVEL", "loud")
    with pytest.raises(InputError, match="SC3_LOG_LEVEL is 'loud'; use one of debug"):
        logs.configure("worker")


def test_a_reply_to_a_caller_that_has_gone_is_not_logged_but_grpcs_other_errors_are():
    code = """
import logging
from grpc._cython.cygrpc import ExecuteBatchError
from sc3._rpc import logs

logs.configure("verifier")
for error in (ExecuteBatchError("gone"), ValueError("broken")):
    logging.getLogger("grpc._cython.cygrpc").error(str(error), exc_info=error)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert [json.loads(line)["message"] for line in done.stderr.splitlines()] == ["broken"]
