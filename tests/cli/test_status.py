import json
import re
import time
from pathlib import Path

import numpy as np

from sc3._cli.certs import issue


def test_it_shows_what_each_worker_did(command, fleet):
    fleet.put(np.ones((2000, 8), int)) @ np.ones(8, int)
    status = json.loads(command("status", "--json")[0])
    honest, liar = status["workers"]
    assert (honest["name"], honest["state"], honest["rejected"]) == ("worker-0", "ready", 0)
    assert liar["rejected"] > 0
    assert status["verifiers"][0]["requests"] > 0

    lines = reversed(command("status")[0].splitlines())  # a worker's row comes before its detail
    rows = {line.split()[0]: line.split() for line in lines if line}
    assert rows["Worker"][1:] == ["State", "Rows/s", "Accepted", "Rejected", "Memory", "Kernel"]
    assert rows["worker-1"][3:5] == [f"{liar['accepted']:,}", f"{liar['rejected']:,}"]
    assert (rows["worker-0"][1], rows["worker-0"][-1]) == ("ready", honest["kernel"])
    assert rows["verifier-0"][1] == "ready"


def test_a_master_with_tls_and_no_fleet(command):
    issue(Path("certs"))
    command.master = "unix:master"
    peers = ["--worker=gone=unix:no-worker", "--verifier=lost=unix:no-verifier"]
    flags = ["--listen=unix:master", "--data-dir=data", "--credentials=certs/master", *peers]
    master = command.start("master", *flags)
    try:
        while not Path("master").exists():
            assert master.poll() is None, master.stderr.read()
            time.sleep(0.05)
        out, err = command("status", "--credentials", "certs/client")
        assert re.findall(r"^(\w+) +unreachable", out, re.MULTILINE) == ["gone", "lost"]
        assert "No worker is ready" in err
        assert "No verifier is ready" in err
        command("status", "--credentials", "certs/worker", code=6)
    finally:
        master.kill()
        master.communicate()


def test_a_master_that_is_not_there(command):
    assert "cannot reach" in command("status", "--master", "unix:absent", code=4)[1]
