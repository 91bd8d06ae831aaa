"""Joined workers and `sc3 serve` as child processes, and a plain client of the join port."""

import base64
import contextlib
import itertools
import os
import socket
import ssl
import subprocess
import sys

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from support.certificates import write_key
from support.fleet import Service, until

from sc3._rpc.security import Role, Security
from sc3.v1 import join_pb2 as pb
from sc3.v1.join_pb2_grpc import MembershipServiceStub

_SOURCES = itertools.cycle([f"127.0.1.{number}" for number in range(1, 250)])


def environment(**variables):
    return {k: v for k, v in os.environ.items() if not k.startswith("SC3_")} | variables


def sc3_command(*arguments, launcher=(), **variables):
    command = [*launcher, sys.executable, "-m", "sc3", *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, env=environment(**variables), timeout=120
    )


class Process(Service):
    """A command with these flags and no others. It ends when its `with` block does."""

    def __init__(self, role, log, *flags, **variables):
        super().__init__(role, log, *flags)
        self.variables = variables

    def arguments(self):
        return self.flags

    def start(self):
        self.log.touch()
        self._seen = len(self.events("listening"))
        command = [sys.executable, "-m", "sc3", self.role, *map(str, self.arguments())]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [*self.launcher, *command],
                stdout=log,
                stderr=log,
                env=environment(**self.variables),
            )
        return self

    def wait_for(self, text, count=1):
        def logged():
            assert self.process.poll() is None, self.log.read_text()
            return self.log.read_text().count(text) >= count

        until(logged)
        return self

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.process.terminate()  # so that it removes its socket's folder
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(30)
        self.kill()
        print(f"--- {self.log.name}\n{self.log.read_text()}")  # pytest shows it after a failure


class JoinedWorker(Process):
    """Its credentials are in `folder / name`."""

    def __init__(self, folder, name, token, *flags):
        self.credentials = folder / name
        own = [f"--credentials={self.credentials}", "--threads=1", *flags]
        super().__init__("worker", folder / f"{name}.log", *own, SC3_JOIN=token)

    def arguments(self):
        return [f"--metrics-listen={self.metrics_address}", *self.flags]


@contextlib.contextmanager
def membership(address, credentials):
    with Security(credentials).channel(address, Role.MASTER) as channel:
        yield MembershipServiceStub(channel)


def invite(fleet, name, **fields):
    credentials = fleet.credentials and fleet.credentials / "client"
    with membership(fleet.master.address, credentials) as stub:
        return stub.Invite(pb.InviteRequest(name=name, **fields), 60).token


def revoke(fleet, name):
    with membership(fleet.master.address, fleet.credentials / "client") as stub:
        stub.Revoke(pb.RevokeRequest(name=name), 60)


def read_token(text):
    """As join.proto describes it."""
    return pb.Token.FromString(base64.urlsafe_b64decode(text.split(".")[1] + "==")[:-4])


def connect(address, source=None):
    """By default from a new loopback address each time, to stay within the limit for one."""
    host, _, port = address.rpartition(":")
    return socket.create_connection((host, int(port)), 60, (source or next(_SOURCES), 0))


def connect_tls(address, credentials=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if credentials:
        context.load_cert_chain(credentials / "tls.crt", credentials / "tls.key")
    return context.wrap_socket(connect(address))


def exchange(connection, request):
    """The response, or None if the master hangs up."""
    data = request if isinstance(request, bytes) else request.SerializeToString()
    with contextlib.suppress(ConnectionError, ssl.SSLError):
        connection.sendall(len(data).to_bytes(2) + data)
        if length := int.from_bytes(connection.recv(2)):
            return pb.JoinResponse.FromString(connection.recv(length))
    return None


def ask(address, request, credentials=None):
    with connect_tls(address, credentials) as connection:
        return exchange(connection, request)


def enrolment(token, key, name="any"):
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    builder = x509.CertificateSigningRequestBuilder(subject)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName(name)]), False)
    request = builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.DER)
    return pb.JoinRequest(
        enrol=pb.Enrolment(secret=read_token(token).secret, signing_request=request)
    )


def new_key():
    return ec.generate_private_key(ec.SECP256R1())


def enrol(token, folder, key=None, name="any"):
    """Enrol with no worker, and leave a key and a certificate in the folder."""
    key = key or new_key()
    response = ask(read_token(token).addresses[0], enrolment(token, key, name))
    if response.certificate:
        folder.mkdir(exist_ok=True)
        write_key(folder, key)
        (folder / "tls.crt").write_bytes(response.certificate)
    return response
