"""Three commands, with the worker behind NAT, in network namespaces that have no way out.

    master 10.9.0.1 ── 10.9.0.2 router 192.168.7.1 ── 192.168.7.2 device

The master has no route to the device's network.
"""

import contextlib
import shutil
import subprocess

import numpy as np
import pytest
from support.joining import Process, sc3_command

MASQUERADE = """
table ip nat {
  chain leaving {
    type nat hook postrouting priority 100
    oifname "wan" masquerade
  }
}
"""


class Host(contextlib.AbstractContextManager):
    def __init__(self):
        # It holds the namespace, and ends when we do.
        self._holder = subprocess.Popen(
            ["unshare", "--net", "sh", "-c", "echo; exec cat"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.pid = self._holder.pid
        self.launcher = ["nsenter", f"--target={self.pid}", "--net"]
        if not self._holder.stdout.readline():
            self._holder.communicate()
            pytest.skip("making a network namespace needs root")
        self.run("ip link set lo up")

    def run(self, script, stdin=""):
        subprocess.run([*self.launcher, "sh", "-ec", script], input=stdin, text=True, check=True)

    def __exit__(self, *_):
        self._holder.communicate()


@pytest.fixture
def hosts():
    if missing := [tool for tool in ("ip", "nft", "unshare", "nsenter") if not shutil.which(tool)]:
        pytest.skip(f"no {', '.join(missing)}: install iproute2, nftables and util-linux")
    with Host() as master, Host() as router, Host() as device:
        try:
            router.run(f"ip link add wan type veth peer name eth0 netns {master.pid}")
            router.run("echo 1 > /proc/sys/net/ipv4/ip_forward; nft -f -", MASQUERADE)
        except subprocess.CalledProcessError:
            pytest.skip("this kernel or container allows no veth pairs or no NAT")
        router.run(f"ip link add lan type veth peer name eth0 netns {device.pid}")
        for host, interface, address in [
            (master, "eth0", "10.9.0.1"),
            (router, "wan", "10.9.0.2"),
            (router, "lan", "192.168.7.1"),
            (device, "eth0", "192.168.7.2"),
        ]:
            host.run(f"ip address add {address}/24 dev {interface}; ip link set {interface} up")
        device.run("ip route add default via 192.168.7.1")
        yield master, router, device


def test_a_worker_behind_nat_joins_and_comes_back_from_a_new_address(hosts, tmp_path, operands):
    master, router, device = hosts
    a, x = operands
    np.save(tmp_path / "a.npy", a)
    np.save(tmp_path / "x.npy", x)

    def client(*arguments):
        flags = ["--master=localhost:7700", f"--credentials={tmp_path}/data/client"]
        done = sc3_command(*arguments, *flags, launcher=master.launcher)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def product():
        client("multiply", tmp_path / "a.npy", tmp_path / "x.npy", "-o", tmp_path / "y.npy")
        return np.load(tmp_path / "y.npy")

    server = Process(
        "serve", tmp_path / "serve.log", "--listen=:7700", f"--data-dir={tmp_path}/data"
    )
    server.launcher = master.launcher
    with server:
        server.wait_for("The master is ready")
        flags = ["--join", client("invite", "pi").strip(), "--credentials", tmp_path / "pi"]
        worker = Process("worker", tmp_path / "pi.log", *flags)
        worker.launcher = device.launcher
        with worker:
            server.wait_for("worker_connected")
            assert np.array_equal(product(), a @ x)
            # The old connection goes silent, with no word to either end.
            device.run("ip address flush dev eth0; ip address add 192.168.7.3/24 dev eth0")
            router.run("ip address flush dev wan; ip address add 10.9.0.3/24 dev wan")
            device.run("ip route add default via 192.168.7.1")
            server.wait_for("worker_connected", 2)
            assert np.array_equal(product(), a @ x)
    seen = [event["peer"].rpartition(":")[0] for event in server.events("worker_dialled_in")]
    assert (seen[0], seen[-1]) == ("10.9.0.2", "10.9.0.3")
