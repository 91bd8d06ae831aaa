"""A private network of one namespace a service, with slow, lossy links that can be cut.

The namespaces have no names and no route out, and the kernel removes them with their last process.
It needs root, `ip`, `tc`, `nft`, `unshare` and `nsenter`.
"""

import ctypes
import json
import os
import shutil
import subprocess
from collections.abc import Sequence
from typing import Any, Self

_CLONE_NEWNET = 0x40000000
_SUBNET = "10.77.0"
_PORT, _METRICS_PORT = 7700, 9700
_RULES = """
table inet link {{
  chain cut {{ }}
  chain arriving {{
    type filter hook input priority 0
    iifname "lo" accept
    jump cut
    counter
    numgen random mod 10000 < {loss} counter drop
  }}
  chain leaving {{
    type filter hook output priority 0
    jump cut
  }}
}}
"""


class Network:
    """Entering it moves the calling thread, for good, into the namespace that holds the switch.

    With `loss=None` the links only limit the rate and cannot be cut, and they cost far less CPU.
    """

    def __init__(self, rate: str, loss: float | None) -> None:
        self._rate = rate
        self._rules = "" if loss is None else _RULES.format(loss=round(loss * 10_000))
        # With offloading, one drop would take many frames, and most frames would be spared.
        self._offloading = "" if loss is None else "gso_max_segs 1"
        self._hosts: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        tools = ("ip", "tc", "nft", "unshare", "nsenter")
        if missing := [tool for tool in tools if not shutil.which(tool)]:
            raise SystemExit(f"no {', '.join(missing)}: install iproute2, nftables and util-linux")
        if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET):
            cause = os.strerror(ctypes.get_errno())
            raise SystemExit(f"cannot make a network namespace ({cause}); run as root")
        _run([], "ip link set lo up")
        _run([], "ip link add switch type bridge")
        _run([], f"ip address add {_SUBNET}.1/24 dev switch")
        _run([], "ip link set switch up")
        self._filter([])
        return self

    def __exit__(self, *_: object) -> None:
        for holder in self._hosts.values():
            holder.communicate()

    def attach(self, name: str, service: Any) -> None:
        """Give a service that has not started yet a host of its own."""
        # It keeps the namespace across the service's restarts, and ends when we do.
        holder = self._hosts[name] = subprocess.Popen(
            ["unshare", "--net", "sh", "-c", "echo; exec cat"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        if not holder.stdout or not holder.stdout.readline():
            raise SystemExit(f"cannot make a network namespace for {name}")
        inside, address = self._inside(name), f"{_SUBNET}.{len(self._hosts) + 1}"
        _run([], f"ip link add {name}-port type veth peer name eth0 netns {holder.pid}")
        _run([], f"ip link set dev {name}-port master switch")
        _run(inside, "ip link set lo up")
        _run(inside, f"ip address add {address}/24 dev eth0")
        for where, device in (([], f"{name}-port"), (inside, "eth0")):
            _run(where, f"ip link set dev {device} {self._offloading} up")
            _run(
                where,
                f"tc qdisc add dev {device} root tbf rate {self._rate} burst 32k latency 50ms",
            )
        self._filter(inside)
        service.launcher, service.address = inside, f"{address}:{_PORT}"
        service.metrics_address = f"{address}:{_METRICS_PORT}"

    def cut(self, name: str) -> None:
        """Lose everything to and from this host, with no word to either end."""
        _run(self._inside(name), "nft add rule inet link cut drop")

    def heal(self, name: str) -> None:
        _run(self._inside(name), "nft flush chain inet link cut")

    def frames(self) -> tuple[int, int]:
        """How many reached a host that was not cut off, and how many of those were lost."""
        arrived = lost = 0
        for where in ([], *map(self._inside, self._hosts)):
            listing = json.loads(_run(where, "nft -j list chain inet link arriving"))["nftables"]
            steps = (step for item in listing if "rule" in item for step in item["rule"]["expr"])
            seen, dropped = (step["counter"]["packets"] for step in steps if "counter" in step)
            arrived, lost = arrived + seen, lost + dropped
        return arrived, lost

    def _filter(self, where: Sequence[str]) -> None:
        if self._rules:
            _run(where, "nft -f -", self._rules)

    def _inside(self, name: str) -> list[str]:
        return ["nsenter", f"--target={self._hosts[name].pid}", "--net"]


def _run(where: Sequence[str], command: str, stdin: str = "") -> str:
    return subprocess.run(
        [*where, *command.split()], input=stdin, stdout=subprocess.PIPE, text=True, check=True
    ).stdout
