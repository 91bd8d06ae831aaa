"""The blocking client. It is thread-safe, and uses no event loop, so it works inside one."""

import contextlib
import os
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from sc3._client import calls, results
from sc3._client.link import RECONNECT_S, Link, unary
from sc3._client.local_fleet import LocalFleet
from sc3._client.matrix import Matrix, delete
from sc3._client.progress import Progress, reporter
from sc3._client.public import Handle, exported
from sc3._client.sources import MatrixLike, Source
from sc3._core import formats
from sc3._errors import InputError
from sc3._rpc.security import Security
from sc3.v1 import master_pb2 as pb

_CONNECT_S = 2.0  # for a master that is just starting; a wrong address should fail soon
_MAX_NAME = 4096  # the master has the true limit; this one keeps a request from being oversized


@exported
class Client(Handle):
    """A connection to a master, from `sc3.connect` or `sc3.local`."""

    _link: Link
    _fleet: LocalFleet | None

    @classmethod
    def _of(cls, link: Link, fleet: LocalFleet | None = None) -> Self:
        self = cls.__new__(cls)
        self._link, self._fleet = link, fleet
        if fleet:  # the link, because a matrix can outlive the last reference to its client
            weakref.finalize(link, fleet.stop)
        return self

    @property
    def address(self) -> str:
        """The master's address."""
        return self._link.address

    def put(
        self,
        array: MatrixLike,
        name: str | None = None,
        *,
        rtol: float | None = None,
        modulus: int | None = None,
        progress: bool | Progress = False,
        timeout: float | None = None,
    ) -> Matrix:
        """Store a matrix on the master, and place it on the workers.

        Args:
            array: An array-like, a memory map, a DataFrame or a SciPy sparse matrix.
            name: Replaces any matrix of that name. By default a new name is made up.
            rtol: For floats, the error allowed relative to row norm times column norm. The default
                is 1e-5 for float16 and float32, and 1e-10 for float64. With 0, every entry of
                a product is correctly rounded.
            modulus: For integers, compute modulo this number.
            progress: True for a bar on stderr, or a function of the bytes sent and the total.
            timeout: Seconds.
        """
        name = f"matrix-{os.urandom(6).hex()}" if name is None else _checked_name(name)
        source, number_format = _matrix(array, rtol, modulus)
        request = pb.PutMatrixRequest(name=name, format=number_format)
        with reporter(progress, name) as report:
            info = calls.put(self._link, request, source, report, timeout)
        return Matrix._of(self._link, info)

    def multiply(
        self,
        array: MatrixLike,
        x: MatrixLike,
        *,
        rtol: float | None = None,
        modulus: int | None = None,
        policy: str = "salvage",
        timeout: float | None = None,
    ) -> results.Result:
        """`array @ x` in one shot, with nothing stored. For more than one product, use `put`."""
        source, number_format = _matrix(array, rtol, modulus)
        request = pb.MultiplyRequest(format=number_format, policy=calls.policy_code(policy))
        message = pb.MultiplyManyRequest(request=request)
        inputs = {"a": source, "x": Source.of(x, "x", number_format, stack=True)}
        shape, dtype = source.array.shape, source.array.dtype
        return calls.multiply(self._link, message, shape, dtype, inputs, timeout).result()

    def matrix(self, name: str) -> Matrix:
        """The stored matrix of this name."""
        request = pb.GetMatrixRequest(name=_checked_name(name))
        reply = self._link.call(lambda stub, left: unary(stub.GetMatrix, request, left))
        return Matrix._of(self._link, reply.matrix)

    def matrices(self) -> list[Matrix]:
        """The stored matrices, by name."""
        request = pb.ListMatricesRequest(include_complex=True)
        reply = self._link.call(lambda stub, left: unary(stub.ListMatrices, request, left))
        return [Matrix._of(self._link, info) for info in reply.matrices]

    def delete(self, name: str) -> None:
        """Delete whatever is stored under this name, even if its file is damaged."""
        delete(self._link, pb.MatrixReference(name=_checked_name(name)))

    def workers(self) -> list[results.WorkerStatus]:
        """The workers as the master sees them now."""
        return [results.read_worker(worker) for worker in self._get_fleet().workers]

    def verifiers(self) -> list[results.VerifierStatus]:
        """The verifiers as the master sees them now."""
        return [results.read_verifier(verifier) for verifier in self._get_fleet().verifiers]

    def close(self) -> None:
        """Cancel the calls under way. A local fleet stops, and its matrices go with it."""
        try:
            self._link.close()
        finally:
            if self._fleet:
                self._fleet.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{self._kind()} of {self.address}>"

    def _get_fleet(self, patience: float = RECONNECT_S) -> pb.GetFleetResponse:
        request = pb.GetFleetRequest()
        return self._link.call(
            lambda stub, left: unary(stub.GetFleet, request, left), patience=patience
        )


@exported
def connect(
    address: str, *, credentials: str | os.PathLike[str] | None = None, insecure: bool = False
) -> Client:
    """Connect to a master.

    Args:
        address: host:port, or unix:/path.
        credentials: A folder with the client's tls.crt, tls.key and ca.crt.
        insecure: Allow plaintext to another machine.
    """
    if not isinstance(credentials, str | os.PathLike | None):
        raise InputError(f"credentials must be a folder's path, not {type(credentials).__name__}")
    if insecure not in (True, False):  # "false", read from a setting, would switch it on
        raise InputError(f"insecure must be True or False, not {insecure!r}")
    folder = None if credentials is None else Path(credentials).expanduser()
    client = Client._of(Link(address, Security(folder, insecure)))
    try:
        client._get_fleet(_CONNECT_S)
    except BaseException:
        client.close()
        raise
    return client


@exported
def local(workers: int | Sequence[str] = 4, *, verifiers: int = 1) -> Client:
    """Start the real services as child processes, and connect to them.

    Args:
        workers: A number of honest workers, or each worker's faults, as in
            ["honest", "slow:10", "corrupt:0.3"]. They are named worker-0, worker-1 and so on.
        verifiers: How many verifiers to start.
    """
    fleet = LocalFleet(workers, verifiers)
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(fleet.stop)
        fleet.start()
        link = Link(fleet.address, Security(), fleet.check_master)
        client = on_failure.enter_context(Client._of(link, fleet))
        fleet.wait_until(lambda: fleet.is_whole(client._get_fleet()))
        on_failure.pop_all()
    return client


def _matrix(
    array: MatrixLike, rtol: float | None, modulus: int | None
) -> tuple[Source, pb.NumberFormat]:
    formats.check_settings(int, rtol, modulus)  # first, since reading the array may use them
    number_format = pb.NumberFormat(
        rtol=None if rtol is None else abs(float(rtol)),
        modulus=None if modulus is None else int(modulus),
    )
    source = Source.of(array, "the matrix", number_format)
    formats.check_settings(source.array.dtype, rtol, modulus)
    return source, number_format


def _checked_name(name: str) -> str:
    if not isinstance(name, str):
        raise InputError(f"a matrix's name must be text, not {type(name).__name__}")
    if len(name) > _MAX_NAME:
        raise InputError(f"a matrix's name of {len(name):,} characters is too long; shorten it")
    if name != name.encode(errors="replace").decode():
        raise InputError(f"the name {name!r} is not valid Unicode")
    return name
