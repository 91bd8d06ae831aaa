"""A handle to a matrix on the master."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sc3._client import calls
from sc3._client.link import Link, unary
from sc3._client.public import Handle, exported
from sc3._client.results import Result
from sc3._client.sources import MatrixLike, Source
from sc3._errors import Error, InputError, NotFoundError
from sc3._rpc import arrays
from sc3.v1 import master_pb2 as pb
from sc3.v1.master_pb2_grpc import MasterServiceStub

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class Description(Handle):
    """What the blocking and the asyncio handles share."""

    _info: pb.MatrixInfo
    _transposed: bool

    @classmethod
    def _describing(cls, info: pb.MatrixInfo, transposed: bool) -> Self:
        self = cls.__new__(cls)
        self._info, self._transposed = info, transposed
        return self

    @property
    def name(self) -> str:
        return self._info.name

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self._info.shape
        return (columns, rows) if self._transposed else (rows, columns)

    @property
    def ndim(self) -> int:
        return 2

    @property
    def dtype(self) -> np.dtype[Any]:
        return arrays.DTYPES[self._info.element_type]

    @property
    def rtol(self) -> float | None:
        """The error allowed in a float result, relative to row norm times column norm. With 0,
        every entry is correctly rounded."""
        return self._info.format.rtol if self._info.format.HasField("rtol") else None

    @property
    def modulus(self) -> int | None:
        return self._info.format.modulus or None

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        name = f"{self.name!r}.T" if self._transposed else repr(self.name)
        settings = {"rtol": self.rtol, "modulus": self.modulus}
        rule = "".join(f" {key}={value}" for key, value in settings.items() if value is not None)
        return f"<{self._kind()} {name} shape={self.shape} dtype={self.dtype}{rule}>"

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise InputError(
            f"the matrix {self.name!r} is on the master; fetch it with download(), or multiply it "
            "by a local array with @ (one on its left must be a NumPy array or a list)"
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        """`np.matmul`, which is also how NumPy spells `r @ A`. No array equals a stored matrix."""
        if ufunc in (np.equal, np.not_equal) and method == "__call__":
            return ufunc is np.not_equal
        if ufunc is not np.matmul or method != "__call__":
            return NotImplemented
        return self._numpy_product("__matmul__", *operands, **options)

    def __array_function__(
        self, function: Callable[..., Any], _: object, operands: Any, options: Any
    ) -> Any:
        """`np.dot`. Any other function, such as `np.shape`, does what it would without this."""
        if function is np.dot:
            return self._numpy_product("dot", *operands, **options)
        return np.empty(0).__array_function__(function, (np.ndarray,), operands, options)

    def _numpy_product(self, method: str, a: Any, b: Any, out: Any = None, **options: Any) -> Any:
        if out is not None or options:
            raise InputError(
                f"a product with the matrix {self.name!r} takes no {next(iter(options), 'out')}=; "
                "use the array that it returns"
            )
        return getattr(a, method)(b) if a is self else b.__rmatmul__(a)


@exported
class Matrix(Description):
    """A stored matrix, from `Client.put` or `Client.matrix`.

    It stands for the entries that the name had then. If the name is given to other entries, its
    calls raise NotFoundError, so that a computation cannot mix the two.
    """

    _link: Link
    _reference: pb.MatrixReference

    @classmethod
    def _of(cls, link: Link, info: pb.MatrixInfo, transposed: bool = False) -> Self:
        self = cls._describing(info, transposed)
        self._link = link
        self._reference = pb.MatrixReference(name=info.name, version=info.version)
        return self

    @property
    def T(self) -> "Matrix":
        """The transpose. The workers get it when it is first used."""
        return Matrix._of(self._link, self._info, not self._transposed)

    def multiply(
        self, x: MatrixLike, *, policy: str = "salvage", timeout: float | None = None
    ) -> Result:
        """`self @ x`, with its error bound and its report.

        Args:
            x: A vector, a matrix whose columns are vectors, or a stack of such matrices.
            policy: What to do about a wrong result: salvage, sc3 or hw-only.
            timeout: Seconds. Without one, it waits for as long as the fleet makes progress.
        """
        source, message = self._operand(x), pb.MultiplyManyRequest()
        message.request.policy = calls.policy_code(policy)
        return self._product(message, source, timeout).result()

    def __matmul__(self, x: MatrixLike) -> NDArray[Any]:
        return self._value(self._operand(x))

    def __rmatmul__(self, r: ArrayLike) -> NDArray[Any]:
        source = self._operand(r, "the left operand")
        if source.array.shape[-1] != self.shape[0]:
            raise InputError(
                f"shape mismatch: the left operand has shape {source.array.shape} and the matrix "
                f"has shape {self.shape}, but it needs one column for each of the matrix's rows"
            )
        value = self.T._value(source.transposed())
        return value.mT if value.ndim > 1 else value

    def dot(self, x: MatrixLike) -> NDArray[Any]:
        """`np.dot(self, x)`. It is `self @ x`, except that a stack's result has the rows first."""
        value = self @ x
        return np.moveaxis(value, -2, 0) if value.ndim > 2 else value

    def operator(self) -> "LinearOperator":
        """A SciPy `LinearOperator`, which sends a batch of vectors as one product, both ways."""
        try:
            from scipy.sparse.linalg import LinearOperator
        except ImportError:
            raise Error("operator() needs SciPy: pip install scipy") from None
        # SciPy's solvers work in the operator's dtype, and have no loops for integers or float16.
        dtype = np.promote_types(self.dtype, np.float32) if self.dtype.kind in "fc" else np.float64
        forward, adjoint = self.matvec, self.rmatvec
        return LinearOperator(
            self.shape, forward, rmatvec=adjoint, matmat=forward, rmatmat=adjoint, dtype=dtype
        )

    def matvec(self, x: MatrixLike) -> NDArray[Any]:
        """`self @ x`, by the name that SciPy's `aslinearoperator` looks for."""
        return self @ x

    def rmatvec(self, x: MatrixLike) -> NDArray[Any]:
        """The conjugate transpose times `x`, by the name that `aslinearoperator` looks for."""
        if self.dtype.kind != "c":
            return self.T @ x
        return self.T._value(self._operand(x).conjugated()).conj()

    def rmatmat(self, x: MatrixLike) -> NDArray[Any]:
        """The same as `rmatvec`. With it, SciPy sends a batch as one product."""
        return self.rmatvec(x)

    def download(self) -> NDArray[Any]:
        """The entries, bit for bit as they were stored."""
        array = calls.download(self._link, self._reference)
        return array.T if self._transposed else array

    def delete(self) -> None:
        """Remove the matrix, and its transpose, from the master and the workers."""
        delete(self._link, self._reference)

    def _operand(self, x: MatrixLike, name: str = "x") -> Source:
        return Source.of(x, name, self._info.format, stack=True)

    def _value(self, x: Source) -> NDArray[Any]:
        message = pb.MultiplyManyRequest()
        message.request.value_only = True
        return self._product(message, x, None).value

    def _product(
        self, message: pb.MultiplyManyRequest, x: Source, timeout: float | None
    ) -> calls.Answer:
        message.request.stored.CopyFrom(self._reference)
        message.request.transpose = self._transposed
        return calls.multiply(self._link, message, self.shape, self.dtype, {"x": x}, timeout)


def delete(link: Link, reference: pb.MatrixReference) -> None:
    attempts = 0

    def attempt(stub: MasterServiceStub, left: float | None) -> None:
        nonlocal attempts
        attempts += 1
        unary(stub.DeleteMatrix, pb.DeleteMatrixRequest(matrix=reference), left)

    try:
        link.call(attempt)
    except NotFoundError:
        if attempts == 1:  # otherwise an earlier attempt did it, and only its reply was lost
            raise
