"""Nothing here connects or binds."""

import asyncio
import socket

import grpc
import pytest

from sc3._errors import InputError, SecurityError
from sc3._rpc import addresses, binding, serving
from sc3._rpc.addresses import Tcp, Unix
from sc3._rpc.security import Role, Security

NEAR = ["localhost:1", "LocalHost:0", "127.0.0.1:1", "127.9.9.9:1", "[::1]:1", "unix:/run/sc3"]
FAR = [
    ":7700",
    "0.0.0.0:7700",
    "[::]:7700",
    "192.0.2.1:7700",
    "[2001:db8::1]:7700",
    "[::ffff:192.0.2.1]:7700",
    "localhost.invalid:7700",
    "127.0.0.1.invalid:7700",
]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("node-1.edge_a.invalid.:7700", Tcp("node-1.edge_a.invalid.", 7700)),
        ("[2001:db8::1]:65535", Tcp("2001:db8::1", 65535)),
        ("[fe80::1%eth0]:1", Tcp("fe80::1%eth0", 1)),
        (":7700", Tcp("", 7700)),
        ("localhost:0", Tcp("localhost", 0)),
        ("unix:/run/a b", Unix("/run/a b")),
        ("unix:here", Unix("here")),
    ],
)
def test_an_address_reads_and_prints_back(text, expected):
    assert addresses.parse(text) == expected
    assert str(expected) == text


@pytest.mark.parametrize(
    "text",
    [
        *("", "localhost", "7700", "localhost:", ":", "a:b", "a:-1", "a:65536", "a:１", "a:1\n"),
        *("::1:7700", "[::1]", "[]:1", "[nope]:1", "a b:1", "a..b:1", f"{'a' * 64}:1", "a@b:1"),
        *("http://a:1", "dns:///a:1", "ipv4:127.0.0.1:1", "127.0.0.1:1,192.0.2.1:1"),
        *("unix:", "unix:/a\0b", "unix:/\ud800", f"unix:/{'a' * 200}", "unix-abstract:a"),
        *(None, 7700, ("localhost", 7700)),
    ],
    ids=ascii,
)
def test_a_malformed_address_is_an_input_error(text):
    with pytest.raises(InputError):
        Security(insecure=True).check_address(text)


def test_a_peer_needs_a_port_and_defaults_to_this_machine():
    assert addresses.parse_peer(":7700") == Tcp("localhost", 7700)
    assert addresses.parse_peer("unix:///run/sc3") == Unix("/run/sc3")
    with pytest.raises(InputError, match="port 0"):
        addresses.parse_peer("localhost:0")


@pytest.mark.parametrize("address", NEAR + FAR)
def test_plaintext_stays_on_this_machine_unless_allowed(address, tmp_path):
    Security(insecure=True).check_address(address)
    Security(tmp_path).check_address(address)
    if address in FAR:
        with pytest.raises(SecurityError, match=r"--credentials.*--insecure"):
            Security().check_address(address)
    else:
        Security().check_address(address)


def test_channels_and_servers_apply_that_rule_before_any_socket(monkeypatch):
    for owner, name in (
        (grpc, "insecure_channel"),
        (grpc.aio, "insecure_channel"),
        (grpc.aio, "server"),
    ):
        monkeypatch.setattr(owner, name, lambda *_, **__: pytest.fail("the guard let it through"))
    far, security = "192.0.2.1:7700", Security()
    for dial in security.channel, security.aio_channel:
        with pytest.raises(SecurityError):
            dial(far, Role.MASTER)
    with pytest.raises(SecurityError):
        asyncio.run(serving.serve(Role.WORKER, serving.Endpoint(far, None, security), print))


@pytest.mark.parametrize(("has_ipv6", "host"), [(True, "::"), (False, "0.0.0.0")])
def test_every_interface_means_those_that_the_kernel_has(monkeypatch, has_ipv6, host):
    monkeypatch.setattr(socket, "has_dualstack_ipv6", lambda: has_ipv6)
    for text in ":7700", "[::]:7700":
        assert binding._expand_wildcard(addresses.parse(text)) == Tcp(host, 7700)
