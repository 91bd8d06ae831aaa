"""Looking up host names. Each test runs in a network namespace that has only loopback."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

LOOPBACK_UP = """
import fcntl, socket, struct
with socket.socket() as handle:
    fcntl.ioctl(handle, 0x8914, struct.pack("16sH22x", b"lo", 1))  # SIOCSIFFLAGS, IFF_UP
"""

# Like multicast DNS, it gives the C library a name that neither DNS nor /etc/hosts has.
NAME_SERVICE = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netdb.h>
#include <string.h>

int getaddrinfo(const char *name, const char *port, const struct addrinfo *hints,
                struct addrinfo **found) {
    __typeof__(getaddrinfo) *real = dlsym(RTLD_NEXT, "getaddrinfo");
    return real(name && !strcmp(name, "pi1.local") ? "127.0.0.1" : name, port, hints, found);
}
"""


def run_cut_off(program, *arguments, **variables):
    unshare = ["unshare", "--net", *["--map-root-user"] * (os.geteuid() != 0)]
    if sys.platform != "linux" or subprocess.run([*unshare, "true"]).returncode:
        pytest.skip("this user cannot make a network namespace")
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("GRPC_", "SC3_"))}
    done = subprocess.run(
        [*unshare, sys.executable, "-c", LOOPBACK_UP + program, *arguments],
        env=inherited | {"PYTHONPATH": str(Path(__file__).parents[1])} | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


MISTYPED = """
import sys
import sc3
from sc3._client import link

dial, dials = link.Link._dial, []
link.Link._dial = lambda self: dials.append(dial(self))
for address in ("certificate.invalid:7700", "10.0.0.1:7700"):
    try:
        sc3.connect(address, credentials=sys.argv[1])
    except sc3.UnavailableError as error:
        print(error)
    print("tried again:", len(dials) > 1)
    dials.clear()
"""


@pytest.mark.parametrize("resolver", ["native", "ares"])
def test_a_failed_look_up_is_tried_again_and_does_not_blame_the_certificates(certs, resolver):
    name, again, route, _ = run_cut_off(
        MISTYPED, certs / "client", GRPC_DNS_RESOLVER=resolver
    ).splitlines()
    assert "certificate.invalid:7700: its host name does not resolve" in name
    assert again == "tried again: True"
    assert "no route" in route


LOCAL_NAMES = """
import sys
from pathlib import Path
from support.fleet import Fleet

def prepare(name, service):
    service.address = service.address.replace("127.0.0.1", "pi1.local")

with Fleet(sys.argv[1], ["honest"], credentials=Path(sys.argv[2]), prepare=prepare) as fleet:
    print(fleet.client.workers()[0].address, fleet.client.multiply([[2, 3]], [4, 5]).value)
"""


def test_the_sdk_and_the_services_use_the_systems_name_service(certs, tmp_path):
    library, compiler = tmp_path / "names.so", shlex.split(os.environ.get("CC") or "cc")
    flags = ["-shared", "-fPIC", "-xc", "-", "-ldl", "-o", library]
    subprocess.run([*compiler, *flags], input=NAME_SERVICE, text=True, check=True)
    address, value = run_cut_off(LOCAL_NAMES, tmp_path, certs, LD_PRELOAD=str(library)).split()
    assert (address.partition(":")[0], value) == ("pi1.local", "[23]")
