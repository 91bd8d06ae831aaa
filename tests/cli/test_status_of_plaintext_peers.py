"""Services that were started without --credentials, under a master that has them."""

import contextlib

from support.fleet import Fleet, until

from sc3._cli.certs import issue
from sc3._cli.main import main


def test_status_says_which_flag_is_missing(tmp_path, capfd):
    def prepare(name, service):
        if name != "master":
            del service.flags[:2]

    issue(tmp_path / "certs")
    fleet = Fleet(tmp_path, ["honest"], credentials=tmp_path / "certs", prepare=prepare)
    advice = "it does not use TLS; start it with --credentials"
    with contextlib.ExitStack() as stack:
        for service in (*fleet.workers, *fleet.verifiers, fleet.master):
            stack.callback(service.kill)
            service.start().wait_ready()
        with fleet.connect() as client:
            until(lambda: advice in client.workers()[0].detail)
        until(
            lambda: any(advice in e["cause"] for e in fleet.master.events("verifier_unreachable"))
        )
        main(["status", "--master", fleet.master.address, f"--credentials={tmp_path}/certs/client"])
    shown = capfd.readouterr().out
    assert advice in shown
    assert "SSL" not in shown
