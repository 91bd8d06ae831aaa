"""What the join port accepts and refuses, asked by a program that is not our worker."""

import contextlib
import shutil
import ssl
import time

import grpc
import psutil
import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from support.certificates import mint, read_certificate
from support.fleet import until
from support.joining import (
    ask,
    connect,
    connect_tls,
    enrol,
    enrolment,
    exchange,
    invite,
    membership,
    new_key,
    read_token,
    revoke,
)

from sc3._rpc import tokens
from sc3._rpc.security import Role
from sc3.master._joining import port, rate_limit
from sc3.v1 import join_pb2 as pb

WORK, RENEW = pb.JoinRequest(work=True), pb.JoinRequest(renew=True)
ROLES = [role.value for role in Role]


@pytest.fixture(scope="module")
def member(fleet, tmp_path_factory):
    folder = tmp_path_factory.mktemp("member")
    enrol(invite(fleet, "member"), folder)
    return folder


@pytest.fixture(scope="module")
def join_authority(fleet, tmp_path_factory):
    """As a folder for `mint`."""
    folder = tmp_path_factory.mktemp("authority")
    for name in "tls.crt", "tls.key":
        shutil.copy(fleet.data_dir / "joining/authority.pem", folder / name)
    return folder


def wait_closed(connection):
    """Skip what the master sends, and raise TimeoutError unless it then hangs up."""
    with contextlib.suppress(ConnectionError, ssl.SSLError):
        while connection.recv(4096):
            pass


def test_the_name_comes_from_the_invitation(fleet, tmp_path):
    response = enrol(invite(fleet, "given"), tmp_path, name="master.sc3")
    certificate = read_certificate(tmp_path)
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert (response.name, certificate.subject.rfc4514_string()) == ("given", "CN=given")
    assert names.get_values_for_type(x509.DNSName) == ["joined.sc3"]
    assert ask(fleet.join_address, RENEW, tmp_path).name == "given"


def test_of_several_keys_that_race_for_a_token_one_wins(fleet):
    token = invite(fleet, "raced")
    with contextlib.ExitStack() as stack:
        connections = [stack.enter_context(connect_tls(fleet.join_address)) for _ in range(4)]
        requests = [enrolment(token, new_key()).SerializeToString() for _ in connections]
        for connection, data in zip(connections, requests, strict=True):
            connection.sendall(len(data).to_bytes(2) + data)
        answers = [pb.JoinResponse.FromString(c.recv(4096)[2:]) for c in connections]
    assert sum(bool(answer.certificate) for answer in answers) == 1
    assert sum("has been used already" in answer.refusal for answer in answers) == 3


def test_an_expired_replaced_withdrawn_or_foreign_token_is_refused(fleet, tmp_path):
    replaced, withdrawn = invite(fleet, "twice"), invite(fleet, "twice")
    assert "replaced or revoked" in enrol(replaced, tmp_path).refusal
    revoke(fleet, "twice")
    assert "replaced or revoked" in enrol(withdrawn, tmp_path).refusal
    foreign = read_token(invite(fleet, "foreign"))
    foreign.secret = bytes(32)
    assert "replaced or revoked" in enrol(tokens.encode(foreign), tmp_path).refusal
    expired = invite(fleet, "late", ttl_seconds=0.001)
    time.sleep(0.01)
    assert enrol(expired, tmp_path).refusal.startswith("the token has expired;")
    assert list(tmp_path.iterdir()) == []


def test_a_bad_signing_request_does_not_spend_the_token(fleet, tmp_path):
    token = invite(fleet, "clumsy")
    unsigned, garbled = enrolment(token, new_key()), enrolment(token, new_key())
    unsigned.enrol.signing_request = unsigned.enrol.signing_request.replace(b"any", b"own")
    garbled.enrol.signing_request = b"\x30\x03abc"
    for request in unsigned, garbled, enrolment(token, ec.generate_private_key(ec.SECP521R1())):
        assert "signing request" in ask(fleet.join_address, request).refusal
    assert enrol(token, tmp_path).name == "clumsy"


def test_a_revoked_key_never_works_again_but_its_name_can(fleet, tmp_path):
    key, old, new = new_key(), tmp_path / "old", tmp_path / "new"
    first = invite(fleet, "stolen")
    enrol(first, old, key)
    assert "another joined worker's" in enrol(invite(fleet, "alias"), old, key).refusal
    with connect_tls(fleet.join_address, old) as tunnel:
        assert exchange(tunnel, WORK).name == "stolen"
        tunnel.settimeout(9)  # short of the master's own patience with a silent worker
        revoke(fleet, "stolen")
        wait_closed(tunnel)
    assert "replaced or revoked" in enrol(first, old, key).refusal
    second = invite(fleet, "stolen")
    assert "has been revoked" in enrol(second, old, key).refusal
    assert enrol(second, new).name == "stolen"
    for request in WORK, RENEW:
        assert "has been revoked" in ask(fleet.join_address, request, old).refusal


def test_a_certificate_is_renewed_when_due_and_refused_once_expired(
    fleet, join_authority, tmp_path
):
    key = new_key()
    enrol(invite(fleet, "aged"), tmp_path, key)
    fresh = ask(fleet.join_address, RENEW, tmp_path)
    assert (fresh.certificate, round(fresh.renew_after_seconds / 86400)) == (b"", 30)
    mint(tmp_path, join_authority, key=key, days=(-360, 5))
    renewed = x509.load_pem_x509_certificate(ask(fleet.join_address, RENEW, tmp_path).certificate)
    assert (renewed.public_key(), renewed.subject.rfc4514_string()) == (key.public_key(), "CN=aged")
    assert (renewed.not_valid_after_utc - read_certificate(tmp_path).not_valid_after_utc).days > 358
    mint(tmp_path, join_authority, key=key, days=(-366, -1))
    assert "has expired" in ask(fleet.join_address, RENEW, tmp_path).refusal


def test_only_a_members_key_is_let_in(fleet, member, join_authority, tmp_path):
    address = fleet.join_address
    assert ask(address, RENEW, member).name == "member"
    assert "needs a joined worker's certificate" in ask(address, WORK).refusal
    for role in ROLES:
        assert ask(address, WORK, fleet.credentials / role) is None, role
    mint(tmp_path, join_authority, "joined.sc3", common_name="member")
    assert "not that of any joined worker" in ask(address, WORK, tmp_path).refusal
    mint(tmp_path, member, "joined.sc3", common_name="member")
    with (tmp_path / "tls.crt").open("ab") as chain:
        chain.write((member / "tls.crt").read_bytes())
    assert ask(address, WORK, tmp_path) is None


def call(fleet, service, credentials, method):
    own = [(credentials / name).read_bytes() for name in ("tls.key", "tls.crt")]
    tls = grpc.ssl_channel_credentials((fleet.credentials / "ca/tls.crt").read_bytes(), *own)
    options = [
        ("grpc.ssl_target_name_override", f"{service.role}.sc3"),
        ("grpc.enable_http_proxy", 0),
    ]
    with grpc.secure_channel(service.address, tls, options) as channel:
        try:
            channel.unary_unary(method)(b"", 60)
        except grpc.RpcError as error:
            return error.code().name
    return "OK"


def test_nothing_from_the_join_authority_can_call_a_service(
    fleet, member, join_authority, tmp_path
):
    health = "/grpc.health.v1.Health/Check"
    callers = {fleet.master: "client", fleet.workers[0]: "master", fleet.verifiers[0]: "master"}
    for service, caller in callers.items():
        assert call(fleet, service, fleet.credentials / caller, health) == "OK"
        for folder in member, mint(tmp_path, join_authority, f"{caller}.sc3"):
            assert call(fleet, service, folder, health) == "UNAVAILABLE"


@pytest.mark.parametrize("method", ["Invite", "Revoke"])
def test_only_a_client_may_invite_or_revoke(fleet, member, method):
    folders = {role: fleet.credentials / role for role in ROLES} | {"joined": member}
    path = f"/sc3.v1.MembershipService/{method}"
    assert {role: call(fleet, fleet.master, folder, path) for role, folder in folders.items()} == {
        **dict.fromkeys(["master", "worker", "verifier"], "PERMISSION_DENIED"),
        "client": "INVALID_ARGUMENT",  # for the empty name
        "joined": "UNAVAILABLE",
    }


@pytest.mark.parametrize("seconds", [-1, float("nan"), float("inf")])
def test_a_token_cannot_last_for_ever(fleet, seconds):
    with (
        membership(fleet.master.address, fleet.credentials / "client") as stub,
        pytest.raises(grpc.RpcError, match="up to 30 days"),
    ):
        stub.Invite(pb.InviteRequest(name="a", ttl_seconds=seconds), 60)


def test_a_request_is_bounded_in_size_and_must_parse(fleet):
    def of_size(size):
        return pb.JoinRequest(enrol=pb.Enrolment(secret=bytes(size - 6))).SerializeToString()

    assert len(of_size(4096)) == 4096
    assert ask(fleet.join_address, of_size(4096)).refusal
    assert ask(fleet.join_address, of_size(4097)) is None
    assert ask(fleet.join_address, b"\xff\xff") is None
    assert "kind of request" in ask(fleet.join_address, b"").refusal


def test_a_member_has_one_connection_and_it_is_the_newest(fleet, member):
    with connect_tls(fleet.join_address, member) as old:
        exchange(old, WORK)
        old.settimeout(9)
        with connect_tls(fleet.join_address, member) as new:
            exchange(new, WORK)
            wait_closed(old)
            assert new.recv(14) == b"PRI * HTTP/2.0"  # the master is gRPC's client


def limited(fleet):
    return fleet.master.metric("sc3_master_join_connections_total", outcome="limited")


def is_answered(fleet, member):
    with contextlib.suppress(ConnectionError, ssl.SSLError):  # the limit for all may need a moment
        return ask(fleet.join_address, RENEW, member)
    return None


def test_idle_connections_are_limited_and_keep_no_member_out(fleet, member):
    def sockets():
        port_number = int(fleet.join_address.rpartition(":")[2])
        found = psutil.Process(fleet.master.process.pid).net_connections()
        return sum(s.laddr.port == port_number and s.status != "LISTEN" for s in found)

    with contextlib.ExitStack() as stack:
        for _ in range(port.MOST_EXCHANGES + 20):
            stack.enter_context(connect(fleet.join_address))
        until(lambda: limited(fleet) >= 20)
        assert until(lambda: is_answered(fleet, member)).name == "member"
        assert sockets() <= port.MOST_EXCHANGES + 1
    until(lambda: not sockets())


def test_the_port_applies_the_rate_limit(fleet, member):
    before = limited(fleet)
    for _ in range(120):  # fewer than may be open at once
        connect(fleet.join_address, "127.0.2.1").close()
    until(lambda: limited(fleet) > before)
    assert until(lambda: is_answered(fleet, member)).name == "member"


def test_the_rate_is_limited_for_each_source_and_for_all():
    limit = rate_limit.RateLimit()

    def allowed(hosts, now):
        return sum(limit.allows(host, now) for host in hosts)

    assert allowed(["10.0.0.1", "::ffff:10.0.0.1"] * 500, now=100) == 64
    assert allowed([f"fd00::{n:x}" for n in range(500)], now=100) == 64
    assert allowed(["10.0.0.1"] * 500, now=102) == 16
    assert allowed([f"10.1.{n // 250}.{n % 250}" for n in range(9000)], now=200) == 256
    assert allowed([f"10.2.0.{n}" for n in range(250)], now=201) == 64
