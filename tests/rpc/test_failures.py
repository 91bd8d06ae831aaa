"""Each text of gRPC's that we rely on, from a real failure."""

import contextlib
import shutil
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from support.certificates import mint
from support.echo import Echo, call
from support.fleet import free_address

import sc3
from sc3._rpc import failures
from sc3._rpc.failures import Failure
from sc3._rpc.link_options import MAX_MESSAGE_BYTES
from sc3._rpc.security import Role, Security


@contextlib.contextmanager
def showing(folder):
    """A server with this certificate, however unfit it is, or with none."""
    handler = grpc.unary_unary_rpc_method_handler(lambda *_: bytes(MAX_MESSAGE_BYTES + 1))
    with ThreadPoolExecutor(1) as pool:
        handlers = [grpc.method_handlers_generic_handler("test.Echo", {"Unary": handler})]
        server = grpc.server(pool, handlers)
        if folder:
            pair = (folder / "tls.key").read_bytes(), (folder / "tls.crt").read_bytes()
            port = server.add_secure_port("127.0.0.1:0", grpc.ssl_server_credentials([pair]))
        else:
            port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        try:
            yield f"127.0.0.1:{port}"
        finally:
            server.stop(None).wait()


def details(address, credentials=None):
    channel = Security(credentials).channel(address, Role.MASTER)
    with channel, pytest.raises(grpc.RpcError) as caught:
        call(channel)
    return caught.value.details()


def test_each_fault_in_a_peers_certificate_is_named(certs, foreign, tmp_path):
    folders = {
        Failure.NO_TLS: None,
        Failure.UNTRUSTED: foreign / "master",
        Failure.WRONG_ROLE: certs / "worker",
        Failure.NOT_YET_VALID: mint(tmp_path / "early", certs / "ca", "master.sc3", days=(1, 2)),
        Failure.EXPIRED: mint(tmp_path / "late", certs / "ca", "master.sc3", days=(-2, -1)),
    }
    for expected, folder in folders.items():
        with showing(folder) as address:
            text = details(address, certs / "client")
            with pytest.raises(sc3.SecurityError, match=expected.value):
                sc3.connect(address, credentials=certs / "client")
        assert failures.never_connected(text)
        assert failures.describe("UNAVAILABLE", text) == expected.value


def test_a_service_that_hangs_up_or_is_not_there(certs, foreign, tmp_path):
    stranger = shutil.copytree(foreign / "client", tmp_path / "stranger")
    with (stranger / "ca.crt").open(
        "ab"
    ) as authorities:  # it trusts a master that does not know it
        authorities.write((certs / "client/ca.crt").read_bytes())
    with Echo(Role.MASTER, certs / "master") as master:
        assert failures.classify(details(master.address)) is Failure.CLOSED
        assert failures.classify(details(master.address, stranger)) is Failure.CLOSED
        assert failures.classify(details(master.metrics_address)) is Failure.NOT_GRPC
    assert failures.classify(details(free_address(), certs / "client")) is Failure.REFUSED


def test_words_in_an_address_are_not_taken_for_the_cause(certs, tmp_path_factory):
    address = f"unix:{tmp_path_factory.mktemp('s')}/CERTIFICATE_VERIFY_FAILED"
    with pytest.raises(sc3.UnavailableError, match="No such file"):
        sc3.connect(address, credentials=certs / "client")


def test_an_oversized_reply_has_the_words_that_the_master_looks_for():
    with showing(None) as address:
        text = details(address)
    assert "larger than max" in text
    assert not failures.never_connected(text)


def test_a_peers_own_words_are_cut_short_and_printable():
    assert failures.describe("INTERNAL", "\x1b\n" + "a" * 999) == "INTERNAL: " + "a" * 298
