"""The calls that carry arrays."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import grpc
import numpy as np
from numpy.typing import NDArray

from sc3._client import precision, stacks
from sc3._client.link import Link, Stub, cancelling, unary
from sc3._client.results import Result, read_report
from sc3._client.sources import Source
from sc3._core import formats
from sc3._errors import InputError
from sc3._rpc import arrays
from sc3._rpc.checks import POLICY_CODES
from sc3.v1 import common_pb2
from sc3.v1 import master_pb2 as pb

Message = TypeVar("Message")

_UNARY_BYTES = 3 << 20  # for the inputs together, and for the result
_TOO_OLD = {  # how the first release refuses what it lacks
    "rtol must be a number from": "rtol=0",
    "an array has the unknown element type": "complex numbers",
}
_POLICIES = {policy.value: code for policy, code in POLICY_CODES.items()}


@dataclass(frozen=True, slots=True)
class Answer:
    """A product as it arrived. `A @ x` takes the value, and does no work on the rest."""

    batch: NDArray[Any]
    factors: NDArray[np.float64] | None
    response: pb.MultiplyResponse
    x_shape: tuple[int, ...]

    @property
    def value(self) -> NDArray[Any]:
        return self._shaped(self.batch)

    def result(self) -> Result:
        if self.factors is None:
            bound = np.zeros(self.batch.shape)
        else:
            bound = formats.bound_from_factors(self.factors, self.batch)
        report = read_report(self.response.report)
        return Result(value=self.value, error_bound=self._shaped(bound), report=report)

    def _shaped(self, batch: NDArray[Any]) -> NDArray[Any]:
        return batch if len(self.x_shape) <= 2 else stacks.as_stack(batch, self.x_shape)


def policy_code(policy: str) -> common_pb2.Policy.ValueType:
    if not isinstance(policy, str) or policy not in _POLICIES:
        note = "; c3p runs no checks, so only `sc3 simulate` has it" if policy == "c3p" else ""
        raise InputError(f"the policy must be one of {', '.join(_POLICIES)}, not {policy!r}{note}")
    return _POLICIES[policy]


def multiply(
    link: Link,
    message: pb.MultiplyManyRequest,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    inputs: dict[str, Source],
    timeout: float | None,
) -> Answer:
    """Fill those fields of `message.request` that `inputs` names, `a` before `x`, and send it.
    `shape` and `dtype` are the matrix's."""
    request, x = message.request, inputs["x"].array
    if x.ndim > 2:
        inputs = inputs | {"x": Source(stacks.as_batch(x, shape))}
    batch = (*inputs["x"].array.shape, 1)[1]
    entry_bytes = 16 if dtype.kind == "c" or x.dtype.kind == "c" else 8
    sent = sum(source.header.nbytes for source in inputs.values())
    nbytes = max(sent, shape[0] * batch * entry_bytes)

    def fill(size: int) -> Iterator[bytes]:
        following = [source.fill(getattr(request, f).raw, size) for f, source in inputs.items()]
        return itertools.chain(*following)

    def in_one(stub: Stub, left: float | None) -> Answer:
        fill(_UNARY_BYTES)
        # Only a call of its own can have a deadline.
        response = stub.standing.multiply(message) if left is None else None
        return _answer(response or unary(stub.Multiply, request, left), iter(()), x.shape)

    def in_parts(stub: Stub, left: float | None) -> Answer:
        rest = (pb.StreamMultiplyRequest(data=data) for data in fill(arrays.CHUNK_BYTES))
        feed = _Feed(itertools.chain([pb.StreamMultiplyRequest(request=request)], rest))
        with feed.raising_its_error(), cancelling(stub.StreamMultiply(iter(feed), left)) as replies:
            return _answer(next(replies).response, (reply.data for reply in replies), x.shape)

    try:
        answer = link.call(in_one if nbytes <= _UNARY_BYTES else in_parts, timeout, nbytes=nbytes)
    except InputError as error:
        _blame_old_master(error)
        raise
    if answer.response.lost_digits:
        precision.warn()
    return answer


def put(
    link: Link,
    request: pb.PutMatrixRequest,
    source: Source,
    progress: Callable[[int, int], object],
    timeout: float | None,
) -> pb.MatrixInfo:
    def requests() -> Iterator[pb.PutMatrixRequest]:
        rest = source.fill(request.chunk, arrays.CHUNK_BYTES)
        done, total = len(request.chunk.data), source.header.nbytes
        progress(done, total)  # before each piece goes, so that if it raises nothing is stored
        yield request
        for data in rest:
            done += len(data)
            progress(done, total)
            following = pb.PutMatrixRequest()
            following.chunk.data = data
            yield following

    def attempt(stub: Stub, left: float | None) -> pb.MatrixInfo:
        feed = _Feed(requests())
        with feed.raising_its_error(), cancelling(stub.PutMatrix.future(iter(feed), left)) as call:
            return call.result().matrix

    try:
        return link.call(attempt, timeout, nbytes=source.header.nbytes)
    except InputError as error:
        _blame_old_master(error)
        raise


def download(link: Link, matrix: pb.MatrixReference) -> NDArray[Any]:
    def attempt(stub: Stub, left: float | None) -> NDArray[Any]:
        request = pb.DownloadMatrixRequest(matrix=matrix)
        with cancelling(stub.DownloadMatrix(request, left)) as replies:
            array = _array(next(replies).chunk, (reply.chunk.data for reply in replies))
            next(replies, None)  # raises unless the call ends well, which vouches for the checksum
            return _writable(array)

    return link.call(attempt, nbytes=math.inf)


def _blame_old_master(error: InputError) -> None:
    for start, feature in _TOO_OLD.items():
        if str(error).startswith(start):
            raise InputError(f"the master is too old for {feature}; upgrade it") from error


def _answer(
    response: pb.MultiplyResponse, rest: Iterator[bytes], x_shape: tuple[int, ...]
) -> Answer:
    value, factors = _array(response.value.raw, rest), None
    if response.HasField("error_bound"):
        factors = _array(response.error_bound.factors, rest)
    next(rest, None)
    return Answer(_writable(value), factors, response, x_shape)


def _array(first: common_pb2.ArrayChunk, rest: Iterator[bytes]) -> NDArray[Any]:
    assembler = arrays.Assembler(arrays.Header.of(first))
    whole = assembler.add(first.data)
    while not whole and (data := next(rest, None)):
        whole = assembler.add(data)
    return assembler.array()


def _writable(array: NDArray[Any]) -> NDArray[Any]:
    return array if array.flags.writeable else array.copy()


class _Feed(Generic[Message]):
    """Requests that gRPC pulls from a thread of its own, which would swallow their errors."""

    def __init__(self, requests: Iterable[Message]) -> None:
        self._requests = requests
        self._error: BaseException | None = None

    def __iter__(self) -> Iterator[Message]:
        try:
            yield from self._requests
        except GeneratorExit:
            raise
        except BaseException as error:
            self._error = error  # the stream ends short, so the master refuses it

    @contextlib.contextmanager
    def raising_its_error(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError:
            if self._error is None:
                raise
        if self._error is not None:
            raise self._error
