"""Real tables, through real processes of which one is slow and two lie."""

import numpy as np
import pytest
from sklearn import datasets
from support import oracles
from support.fleet import until

import sc3

pytestmark = pytest.mark.filterwarnings("error::sc3.PrecisionWarning")

POLICIES = ["salvage", "sc3", "hw-only"]
LIARS = {"worker-2", "worker-3"}
FLEET = ["rate:20000", "rate:2000", "corrupt:0.4", "cancel:0.4"]


@pytest.fixture(scope="module")
def client():
    with sc3.local(FLEET) as client:
        yield client


def multiply(client, array, x, policy):
    result = client.put(array).multiply(x, policy=policy)
    report = result.report
    assert report.policy == policy
    assert sum(worker.accepted for worker in report.workers) >= report.blocks
    assert sum(report.stages.values()) == pytest.approx(report.delay)
    assert ("lw" in report.checks) == (policy == "sc3")
    return result


@pytest.mark.parametrize("policy", POLICIES)
def test_digits_are_exact_and_breast_cancer_meets_rtol_and_its_bound(policy):
    """On a new fleet, since liars that have been caught a few times are left out."""
    digits = datasets.load_digits().data.astype(np.int64)
    with sc3.local(FLEET) as client:
        result = multiply(client, digits, digits[:10].T, policy)
        assert result.value.dtype == np.int64
        assert np.array_equal(result.value, digits @ digits[:10].T)
        assert not result.error_bound.any()

        for dtype, rtol in ("float64", 1e-10), ("float32", 1e-5):
            table = datasets.load_breast_cancer().data.astype(dtype)
            x = (np.random.default_rng(0).standard_normal(30) / table.std(axis=0)).astype(dtype)
            result = multiply(client, table, x, policy)
            oracles.assert_accurate(result.value, result.error_bound, table, x, rtol)
            expected = table.astype(np.float64) @ x
            assert np.linalg.norm(result.value - expected) <= rtol * np.linalg.norm(expected)

        def both_are_caught():  # on a busy machine, one may have missed those products
            multiply(client, digits, digits[0], policy)
            return {worker.name for worker in client.workers() if worker.rejected} == LIARS

        until(both_are_caught)


def test_the_bits_do_not_depend_on_the_policy_or_the_route(client):
    table = datasets.load_breast_cancer().data
    matrix, x = client.put(table), table[:5].T
    values = [matrix.multiply(x, policy=policy).value for policy in POLICIES]
    values += [client.multiply(table, x).value, x.T @ matrix.T]
    values[-1] = values[-1].T
    assert len({value.tobytes() for value in values}) == 1


@pytest.mark.parametrize("modulus", [2, 65537, 2**31 - 1, 2**61 - 1])
def test_residues_equal_those_of_python_integers(client, modulus):
    rng = np.random.default_rng(modulus)
    a, x = rng.integers(0, modulus, (301, 70)), rng.integers(0, modulus, (70, 3))
    a[0], x[:, 0] = modulus - 1, modulus - 1
    matrix = client.put(a, modulus=modulus)
    oracles.assert_exact(matrix @ x, a, x, modulus)
    oracles.assert_exact(a[:, 0] @ matrix, a[:, 0], a, modulus)
    oracles.assert_exact(client.multiply(a, x, modulus=modulus).value, a, x, modulus)
