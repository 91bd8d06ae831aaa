"""A slice of bench/scheduler_faults.py."""

import pytest
from support import virtual_fleet
from support.fault_run import run_scenario
from support.virtual_fleet import Broken, Fleet, Worker

from sc3._core.integrity import examine
from sc3._core.policy import Policy


@pytest.mark.parametrize("first", range(0, 250, 50))
def test_random_faults_break_no_invariant(first):
    products = [product for seed in range(first, first + 50) for product in run_scenario(seed)]
    assert any(product.blamed for product in products)
    assert any(product.repairs for product in products)


@pytest.mark.parametrize("seed", [25104, 39048, 47976, 60717, 63370, 89952])
def test_a_frozen_liar_is_outpaced_though_no_margin_for_its_lies_can_be_had(seed):
    assert all(product.delay for product in run_scenario(seed))


def test_the_audit_notices_a_wrong_result(monkeypatch):
    monkeypatch.setattr(virtual_fleet, "examine", lambda _, *args: examine(Policy.C3P, *args))
    with pytest.raises(Broken, match="wrong"):
        Fleet(16, [Worker(1e-3, "corrupt:0.5")]).multiply()


def test_the_audit_notices_a_hang():
    with pytest.raises(Broken, match="hangs"):
        Fleet(16, [Worker(1e-3, "stall")]).multiply()
