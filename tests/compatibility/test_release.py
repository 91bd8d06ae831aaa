"""The last release's programs and services work with today's, as during a rolling upgrade."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import footprint, oracles
from support.fleet import Fleet

import sc3
from sc3._cli.certs import issue

ROOT = Path(__file__).parents[2]
RELEASE = ROOT / ".tools/release"
OLD = ["env", f"PYTHONPATH={RELEASE / 'site'}"]

# It uses only what the release offers, and compares every answer with NumPy's or Python's.
PROGRAM = """
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import sc3

address, credentials, site = sys.argv[1:]
assert sc3.__file__.startswith(site), sc3.__file__
rng = np.random.default_rng(0)
integers, floats = rng.integers(-999, 999, (1500, 700)), rng.standard_normal((900, 1100))
with sc3.connect(address, credentials=credentials) as client:
    names = {matrix.name for matrix in client.matrices() if matrix.dtype.kind in "iuf"}
    A, F = (
        client.matrix(name) if name in names else client.put(array, name)
        for name, array in (("integers", integers), ("floats", floats))
    )
    for policy in ("salvage", "sc3", "hw-only"):
        for shape in ((700,), (700, 3), (700, 300)):  # the last is streamed
            x = rng.integers(-999, 999, shape)
            result = A.multiply(x, policy=policy, timeout=60)
            assert np.array_equal(result.value, integers.astype(float) @ x)  # exact, and quick
            assert result.report.liars == ()
    x = rng.standard_normal(1100)
    result = F.multiply(x)
    assert (abs(result.value - floats @ x) <= result.error_bound + 1e-12).all()
    assert result.error_bound.max() < 1e-6
    assert np.array_equal(F @ x, result.value)
    with ThreadPoolExecutor(8) as pool:
        rows = list(pool.map(A.T.__matmul__, integers.T[:24]))
    assert np.array_equal(rows, integers.T[:24] @ integers)
    tall = rng.integers(0, 256, (9001, 40), np.uint8)
    T = client.matrix("tall") if "tall" in names else client.put(tall, "tall")
    for batch in (1, 1, 20):
        x, r = rng.integers(-999, 999, (40, batch)), rng.integers(-999, 999, (9001, batch))
        assert np.array_equal(T @ x, tall @ x)
        assert np.array_equal(T.T @ r, tall.T @ r)
    a, x = rng.integers(0, 2**61 - 1, (2, 40, 40))
    expected = a.astype(object) @ x.astype(object) % (2**61 - 1)
    assert client.multiply(a, x, modulus=2**61 - 1).value.tolist() == expected.tolist()
    for worker in client.workers():
        assert (worker.state, worker.rejected) == ("ready", 0), worker
        assert worker.accepted > 0, worker
"""


@pytest.fixture(scope="module", autouse=True)
def installed():
    assert (RELEASE / "commit").exists(), "run tools/install_release.sh, as `make test` does"


def fleet_with(folder, old):
    """Two workers and a verifier, of which those named in `old` run the release, over TLS."""

    def prepare(name, service):
        service.launcher = OLD if name in old else []

    issue(folder / "certs")
    return Fleet(folder, ["honest"] * 2, credentials=folder / "certs", prepare=prepare)


def run_program(fleet, *, old):
    site = RELEASE / "site" if old else ROOT / "src"
    arguments = [fleet.master.address, fleet.credentials / "client", site]
    subprocess.run([*OLD * old, sys.executable, "-c", PROGRAM, *arguments], check=True)
    for service in (fleet.master, *fleet.workers, *fleet.verifiers):
        assert service.complaints() == []
    assert fleet.master.events("quarantined") == []


@pytest.mark.parametrize(
    "old",
    [{"w0", "w1", "v0"}, {"w0"}, {"master"}],
    ids=["new master, old peers", "new master, mixed workers", "old master, new peers"],
)
def test_old_and_new_clients_get_right_answers_and_nobody_is_blamed(tmp_path, old):
    with fleet_with(tmp_path, old) as fleet:
        run_program(fleet, old=True)
        run_program(fleet, old=False)


def test_a_master_is_upgraded_and_rolled_back_over_the_same_data_and_caches(tmp_path):
    with fleet_with(tmp_path, {"master", "w0", "v0"}) as fleet:
        run_program(fleet, old=True)
        for launcher in ([], OLD):
            fleet.master.launcher = launcher
            fleet.master.restart()
            fleet.wait_connected()
            names = [matrix.name for matrix in fleet.client.matrices()]
            assert names == ["floats", "integers", "tall"]
            run_program(fleet, old=False)


def test_exact_and_complex_products_need_only_a_new_master(tmp_path):
    rng = np.random.default_rng(0)
    real = rng.standard_normal((40, 30)) * np.exp(rng.uniform(-40, 0, (40, 30)))
    whole = rng.integers(-99, 99, (40, 30)) + 1j * rng.integers(-99, 99, (40, 30))
    cases = {"exact": (real, 0), "complex": (whole, None), "both": (real * whole, 0)}

    def check(client):
        for name, (a, rtol) in cases.items():
            A = client.matrix(name)
            assert (A.dtype, A.rtol) == (a.dtype, 1e-10 if rtol is None else 0)
            oracles.assert_same_bits(A.download(), a)
            for remote, local, x in [(A, a, whole[0]), (A.T, a.T, whole[:, 0].real)]:
                oracles.assert_same_bits(remote @ x, oracles.correctly_rounded(local, x))

    def restart(launcher):
        fleet.master.launcher = launcher
        fleet.master.restart()
        fleet.wait_connected()

    with fleet_with(tmp_path, {"w0", "w1", "v0"}) as fleet:
        client = fleet.client
        for name, (a, rtol) in cases.items():
            client.put(a, name, rtol=rtol)
        check(client)
        assert [matrix.name for matrix in client.matrices()] == sorted(cases)
        run_program(fleet, old=True)  # which lists the matrices and reads their types

        restart(OLD)
        for name, (a, rtol) in cases.items():
            with pytest.raises(sc3.StorageError, match="needs a newer release"):
                client.matrix(name)
            with pytest.raises(sc3.InputError, match="master is too old"):
                client.put(a, rtol=rtol)
            for batch in (1, 20_000):  # the second is streamed
                with pytest.raises(sc3.InputError, match="master is too old"):
                    client.multiply(a, np.ones((30, batch)), rtol=rtol)
        with pytest.raises(sc3.InputError, match="too old for complex numbers"):
            client.matrix("floats") @ np.ones(1100, complex)

        restart([])
        check(client)


def test_the_protos_break_nothing():
    buf = Path(sys.executable).with_name("buf")
    subprocess.run([buf, "breaking", "--against", RELEASE / "source"], cwd=ROOT, check=True)


def test_an_old_master_takes_turns_on_a_small_verifier_and_passes_on_its_refusal(tmp_path):
    def prepare(name, service):
        service.launcher = OLD if name == "master" else []
        service.flags += ["--memory=200M"] * (name == "v0")

    with Fleet(tmp_path, ["honest"], prepare=prepare) as fleet, ThreadPoolExecutor(3) as pool:
        x = np.ones(140_000, np.int8)  # each matrix has 36 MB of tags, and only one fits
        matrices = [fleet.client.put(np.full((32, len(x)), n, np.int8)) for n in (1, 2, 3)]
        products = list(pool.map(lambda matrix: matrix @ x, matrices))
        assert np.array_equal(products, [[n * len(x)] * 32 for n in (1, 2, 3)])
        wide = np.ones((32, 250_000), np.int8)
        with pytest.raises(sc3.UnavailableError, match=r"--memory \d+M"):
            fleet.client.multiply(wide, wide[0])
        assert footprint.peak_bytes(fleet.verifiers[0]) <= 200e6
