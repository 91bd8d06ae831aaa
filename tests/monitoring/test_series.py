"""When the master's series begin and end, and what a round adds to them."""

import pytest

from sc3.master._telemetry import metrics
from sc3.master._telemetry.stats import RoundStats
from sc3.v1 import verifier_pb2 as pb

NAME = 'node "7"\\/pool\nü'


def series(label):
    return {
        " ".join([sample.name, *(v for k, v in sample.labels.items() if k != label)]): sample.value
        for family in metrics.REGISTRY.collect()
        for sample in family.samples
        if sample.labels.get(label) == NAME and not sample.name.endswith("_created")
    }


def round_of_a_liar():
    verdicts = [
        pb.Verdict(verified=[0, 1]),
        pb.Verdict(verified=[2, 3, 4], corrupt=[5], phase=2),
        pb.Verdict(discarded=[6, 7, 8, 9], phase=1),
    ]
    return RoundStats("id", sent={NAME: 20}, verdicts=[(NAME, verdict) for verdict in verdicts])


@pytest.fixture
def in_fleet():
    metrics.add_worker(NAME)
    metrics.add_verifier(NAME)
    yield
    metrics.forget_worker(NAME)
    metrics.forget_verifier(NAME)


@pytest.mark.usefixtures("in_fleet")
def test_a_failed_product_still_counts_against_a_liar():
    before = series("worker")
    assert set(before.values()) == {0}
    metrics.record_round(round_of_a_liar())
    after = series("worker")
    assert after.keys() == before.keys()
    assert {name.removeprefix("sc3_master_worker_"): n for name, n in after.items() if n} == {
        "assigned_packets_total": 20,
        "packets_total verified": 5,
        "packets_total corrupt": 1,
        "packets_total discarded": 4,
        "salvaged_packets_total": 3,
        "attacks_total one": 1,
        "attacks_total two": 1,
    }


@pytest.mark.usefixtures("in_fleet")
def test_a_new_address_does_not_reset_a_worker():
    metrics.QUARANTINES.add(1, NAME)
    metrics.add_worker(NAME)
    assert series("worker")["sc3_master_worker_quarantines_total"] == 1


@pytest.mark.usefixtures("in_fleet")
def test_work_that_outlasts_a_peer_does_not_bring_its_series_back():
    assert series("worker")
    assert series("verifier")
    metrics.forget_worker(NAME)
    metrics.forget_verifier(NAME)
    metrics.record_round(round_of_a_liar())
    metrics.QUARANTINES.add(1, NAME)
    metrics.VERIFIER_REQUESTS.add(1, NAME, "failed")
    assert series("worker") == series("verifier") == {}
