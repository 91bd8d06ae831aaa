"""Every public name is kept for ever. This file may gain lines, and must lose none."""

import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import sc3

ERRORS = {
    "Error": (Exception,),
    "DeadlineError": (sc3.Error, TimeoutError),
    "InputError": (sc3.Error, ValueError),
    "LimitError": (sc3.Error,),
    "NotFoundError": (sc3.Error, LookupError),
    "SecurityError": (sc3.Error,),
    "StorageError": (sc3.Error,),
    "UnavailableError": (sc3.Error,),
}
FUNCTIONS = {
    "connect": "(address, *, credentials=None, insecure=False)",
    "local": "(workers=4, *, verifiers=1)",
}
CLIENT = {
    "address": "property",
    "close": "()",
    "delete": "(name)",
    "matrices": "()",
    "matrix": "(name)",
    "multiply": "(array, x, *, rtol=None, modulus=None, policy='salvage', timeout=None)",
    "put": "(array, name=None, *, rtol=None, modulus=None, progress=False, timeout=None)",
    "verifiers": "()",
    "workers": "()",
}
MATRIX = {
    **dict.fromkeys(["T", "dtype", "modulus", "name", "ndim", "rtol", "shape"], "property"),
    "delete": "()",
    "dot": "(x)",
    "download": "()",
    "multiply": "(x, *, policy='salvage', timeout=None)",
}
FOR_SCIPY = dict.fromkeys(["matvec", "rmatmat", "rmatvec"], "(x)")  # SciPy cannot await
FOR_SCIPY["operator"] = "()"
RECORDS = {
    "Result": "value error_bound report",
    "Report": "product_id policy delay stages checks failed_checks workers blocks "
    "matrix_bytes_sent streamed liars",
    "WorkerReport": "name sent accepted rejected quarantined",
    "WorkerStatus": "name address state detail accepted rejected rows_per_second resident_bytes "
    "cache_bytes kernel",
    "VerifierStatus": "name address ready requests",
}

USER_SCRIPT = """
from typing import Any, assert_type

import numpy as np
from numpy.typing import NDArray

import sc3


class Sparse:
    def toarray(self) -> NDArray[np.float64]:
        return np.eye(2)


with sc3.local(["honest"]) as client:
    A = client.put(np.eye(2), progress=lambda done, total: print(done / total))
    assert_type(client.put(Sparse()).T, sc3.Matrix)
    assert_type(A @ np.ones(2), NDArray[Any])
    assert_type([1.0, 2.0] @ A, NDArray[Any])
    left: NDArray[Any] = np.ones(2) @ A
    assert_type(A.shape, tuple[int, int])
    assert_type(A.multiply([1, 2], timeout=1).report.liars, tuple[str, ...])
    A.multiply([1, 2], timeout="1")  # type: ignore[arg-type]
    sc3.locale()  # type: ignore[attr-defined]


async def main() -> None:
    async with sc3.aio.connect("localhost:7700") as client:
        A = await client.put([[1, 2]])
        assert_type(await (A @ [3, 4]), NDArray[Any])
    assert_type(await sc3.aio.local(2), sc3.aio.Client)
"""


def public(value):
    return {name for name in dir(value) if not name.startswith("_")}


def describe(member):
    if isinstance(member, property):
        return "property"
    parameters = inspect.signature(member).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def members(kind):
    return {name: describe(getattr(kind, name)) for name in public(kind)}


def test_the_names():
    assert set(sc3.__all__) == {
        *ERRORS,
        *FUNCTIONS,
        *RECORDS,
        "Client",
        "Matrix",
        "PrecisionWarning",
    }
    assert sc3.PrecisionWarning.__bases__ == (RuntimeWarning,)
    assert public(sc3) == {*sc3.__all__, "aio", "analysis"}
    assert public(sc3.aio) == set(sc3.aio.__all__) == {*FUNCTIONS, "Client", "Matrix"}
    assert {name: getattr(sc3, name).__bases__ for name in ERRORS} == ERRORS


@pytest.mark.parametrize("module", [sc3, sc3.aio], ids=["blocking", "asyncio"])
def test_both_clients_have_these_signatures(module):
    assert {name: describe(getattr(module, name)) for name in FUNCTIONS} == FUNCTIONS
    assert members(module.Client) == CLIENT
    assert members(module.Matrix) == MATRIX | (FOR_SCIPY if module is sc3 else {})
    for name in module.__all__:
        value = getattr(module, name)
        assert (value.__module__, value.__qualname__) == (module.__name__, name)
        assert value.__doc__


def test_the_asyncio_client_has_the_same_argument_types():
    for kind, names in [("Client", CLIENT), ("Matrix", [*MATRIX, "__matmul__", "__rmatmul__"])]:
        for name in names:
            ours, blocking = (getattr(getattr(m, kind), name) for m in (sc3.aio, sc3))
            if not isinstance(blocking, property):
                assert inspect.iscoroutinefunction(ours)
                assert inspect.signature(ours).parameters == inspect.signature(blocking).parameters


@pytest.mark.parametrize("name", RECORDS)
def test_the_records(name):
    kind = getattr(sc3, name)
    assert {f.name for f in dataclasses.fields(kind)} | public(kind) == set(RECORDS[name].split())


def test_instances_add_nothing(client):
    assert public(client) == set(CLIENT)
    assert public(client.put([[1]])) == {*MATRIX, *FOR_SCIPY}


def test_a_users_script_passes_strict_mypy(tmp_path):
    """With no configuration, mypy reads the installed package, and only if it has py.typed."""
    assert Path(sc3.__file__).with_name("py.typed").exists()
    (tmp_path / "script.py").write_text(USER_SCRIPT)
    command = [sys.executable, "-m", "mypy", "--strict", "--config-file=", "script.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
