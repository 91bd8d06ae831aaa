"""Whatever a user passes, as an array of numbers that can be sent, with no value changed unseen."""

import decimal
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.formats.settings import check_modulus
from sc3._errors import InputError

_REFUSED_KINDS = {
    "m": "time spans (timedelta): convert them to numbers",
    "M": "dates (datetime): convert them to numbers",
    "V": "records: select numeric fields and stack them",
    **dict.fromkeys("SUT", "strings: convert them to numbers"),
}
_INTEGERS = (numbers.Integral, np.bool_)
_REALS = (numbers.Real, decimal.Decimal, np.bool_)
_NUMBERS = (numbers.Complex, *_REALS)


def as_array(
    value: object, name: str, *, modulus: int | None = None, exact: bool = False
) -> NDArray[Any]:
    """`value` as an array, which is a view if it already is one of a type that can be sent.

    `name` is what errors call it. Integers too wide for 64 bits are reduced by `modulus`. If
    `exact`, a number that would have to be rounded is refused.
    """
    if modulus is not None:
        check_modulus(modulus)
        modulus = int(modulus)
    if hasattr(value, "iloc") and hasattr(value, "isna"):
        convert = _from_frame if np.ndim(value) == 2 else _from_series  # type: ignore[arg-type]
        array = convert(value, name, modulus)
    else:
        array = _numeric(_read(value, name), name, modulus)
    if exact and array.dtype.kind in "fc":
        _check_unrounded(value, array, name)
    if modulus is None or array.dtype.kind not in "fc":
        return array
    if array.size:
        raise InputError(
            f"a modulus needs integers, but {name} holds floats ({array.dtype.name}): "
            "convert them to an integer type, or leave the modulus out"
        )
    return array.astype(np.int64)  # NumPy takes an empty list for floats


def _check_unrounded(value: Any, array: NDArray[Any], name: str) -> None:
    if hasattr(value, "iloc") and array.ndim == 2:
        given = None if all(map(_fits_a_float, value.dtypes)) else np.asarray(value.astype(object))
    else:
        given = np.asarray(value, object if isinstance(value, list | tuple) else None)
    if given is None or _fits_a_float(given.dtype):
        return
    for index, (item, kept) in enumerate(zip(given.flat, array.flat, strict=True)):
        # Python compares an integer with a float exactly, and NumPy does not.
        number = int(item) if isinstance(item, _INTEGERS) else item
        if number != kept.item() and not np.isnan(kept):
            raise InputError(
                f"{name}{_position(array, index)} holds {item!r}, which {array.dtype.name} cannot "
                f"hold exactly, as rtol=0 needs: convert {name} to {array.dtype.name} first"
            )


def _fits_a_float(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and (dtype.char in "dFD" or dtype.itemsize <= 4)


def _read(value: Any, name: str) -> NDArray[Any]:
    if type(value) is np.ndarray:
        return value
    listed = isinstance(value, list | tuple)
    for part in value if listed else [value]:
        if isinstance(part, np.ndarray) and np.ma.is_masked(part):
            raise InputError(f"{name} has masked entries: fill them first, as with .filled(0)")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        if "inhomogeneous" in str(error):
            raise InputError(f"{name} is ragged: its rows must all have one length") from error
        raise InputError(f"{name} cannot be read as an array: {error}") from error
    if listed and array.dtype.kind == "f" and array.size and not _holds_float(value):
        return np.array(value, dtype=object)  # NumPy rounds a mix of int64 and uint64 to floats
    return array


def _holds_float(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_float, value))
    return not isinstance(value, int) and np.asarray(value).dtype.kind == "f"


def _numeric(array: NDArray[Any], name: str, modulus: int | None) -> NDArray[Any]:
    kind = array.dtype.kind
    if kind == "O":
        return _from_objects(array, name, modulus)
    if kind == "f" and array.itemsize > 8:
        return _to_float64(array, name)
    if kind == "c" and array.itemsize > 16:
        return _to_complex128(array.real, array.imag, name)
    if kind in "biu" or issubclass(array.dtype.type, np.inexact):
        return array
    if np.can_cast(array.dtype, np.float32):  # bfloat16 and the like, from other packages
        return array.astype(np.int8 if np.can_cast(array.dtype, np.int8) else np.float32)
    raise InputError(f"{name} holds {_REFUSED_KINDS.get(kind, f'{array.dtype}, not numbers')}")


def _from_objects(array: NDArray[Any], name: str, modulus: int | None) -> NDArray[Any]:
    types: set[type] = set(map(type, array.flat))
    refused = {kind for kind in types if kind is np.timedelta64 or not issubclass(kind, _NUMBERS)}
    if refused:
        index = next(index for index, item in enumerate(array.flat) if type(item) in refused)
        item = array.flat[index]
        cause = f"a value of type {type(item).__name__}, not a number"
        if item is None:
            cause = "a missing value (None)"
        elif isinstance(item, list | tuple | np.ndarray):
            cause = "a sequence, as ragged rows do"
        raise InputError(f"{name}{_position(array, index)} holds {cause}")
    if not all(issubclass(kind, _REALS) for kind in types):
        real, imag = (
            np.array([getattr(item, part) for item in array.flat], object).reshape(array.shape)
            for part in ("real", "imag")
        )
        return _to_complex128(real, imag, name)
    if not all(issubclass(kind, _INTEGERS) for kind in types):
        return _to_float64(array, name)
    values = [int(item) if modulus is None else int(item) % modulus for item in array.flat]
    least, most = min(values, default=0), max(values, default=0)
    for dtype in (np.int64, np.uint64):
        if np.iinfo(dtype).min <= least and most <= np.iinfo(dtype).max:
            return np.array(values, dtype).reshape(array.shape)
    index = values.index(least if least < -(2**63) else most)
    raise InputError(
        f"{name}{_position(array, index)} holds an integer that would overflow: neither int64 nor "
        "uint64 holds all the values. Give a modulus, or convert them to floats"
    )


def _to_float64(array: NDArray[Any], name: str) -> NDArray[np.float64]:
    """Round wider numbers. Error bounds allow for that while the error is relative."""
    with np.errstate(all="ignore"):
        if array.dtype.kind == "O":
            rounded = np.array([_float(item) for item in array.flat]).reshape(array.shape)
        else:
            rounded = array.astype(np.float64)
        extreme = np.isinf(rounded) | (np.abs(rounded) < np.finfo(np.float64).smallest_normal)
        suspects = np.flatnonzero(extreme)
        lost = suspects[array.flat[suspects] != rounded.flat[suspects]]
    if len(lost):
        raise InputError(
            f"{name}{_position(array, int(lost[0]))} holds a value outside float64's range: "
            "rescale the data"
        )
    return rounded


def _to_complex128(real: NDArray[Any], imag: NDArray[Any], name: str) -> NDArray[np.complex128]:
    out = np.empty(real.shape, np.complex128)
    out.real, out.imag = _to_float64(real, name), _to_float64(imag, name)
    return out


def _float(item: Any) -> float:
    try:
        return float(item)
    except OverflowError:
        return np.inf
    except ValueError:  # a signalling NaN
        return np.nan


def _position(array: NDArray[Any], flat_index: int) -> str:
    index = np.unravel_index(flat_index, array.shape)
    return f" at [{', '.join(map(str, index))}]" if index else ""


def _from_series(series: Any, name: str, modulus: int | None) -> NDArray[Any]:
    missing = np.flatnonzero(np.asarray(series.isna()))
    if len(missing):
        raise InputError(
            f"{name} has a missing value (NaN) at row {missing[0]}: fill it or drop the row"
        )
    return _numeric(np.asarray(series.to_numpy()), name, modulus)


def _from_frame(frame: Any, name: str, modulus: int | None) -> NDArray[Any]:
    """Column by column, since pandas would make floats or objects of mixed integer types."""
    columns = [
        _from_series(series, f"column {label!r} of {name}", modulus)
        for label, series in frame.items()
    ]
    if not columns:
        return np.empty(frame.shape)
    dtypes = {column.dtype for column in columns}
    if np.result_type(*dtypes).kind == "f" and all(dtype.kind != "f" for dtype in dtypes):
        return _from_objects(np.stack(columns, dtype=object).T, name, modulus)
    return np.stack(columns).T
