"""A liar stays out across restarts, and a repaired worker comes back."""

import asyncio
import time

import pytest
from support.drills import cached_bytes, checked, integers
from support.fleet import Fleet, until

from sc3.master._fleet.records import Records
from sc3.master._storage import Store


def test_quarantine_outlasts_restarts_and_probation_ends_it(tmp_path):
    with Fleet(tmp_path, ["honest", "corrupt:1"]) as fleet:
        array, liar = integers(256, 16), fleet.workers[1]
        matrix = fleet.client.put(array)
        while_honest = time.monotonic()

        def becomes(state):
            checked(matrix, array)
            return fleet.states()["w1"] == state

        while not becomes("quarantined"):
            assert time.monotonic() - while_honest < 60
        until(lambda: any(fleet.data_dir.glob("state/*.state")))
        matrix.delete()
        until(lambda: not cached_bytes(liar))

        fleet.master.kill()
        liar.flags = []
        liar.restart()
        fleet.master.restart()
        matrix = fleet.client.put(array)
        report, status = checked(matrix, array), fleet.client.workers()[1]
        if time.monotonic() - while_honest < 10:  # unless the machine is very slow
            assert (status.state, report.workers[1].sent) == ("quarantined", 0)
            assert "results were wrong" in status.detail
        until(lambda: fleet.states()["w1"] == "probation")
        until(lambda: becomes("ready"))
        assert fleet.client.workers()[1].accepted >= 256


def save(records):
    records.close()
    asyncio.run(records.run())


@pytest.mark.parametrize(
    ("shift", "least", "most"), [(-1e9, 9, 10), (4, 1, 6), (1e6, 0, 0)], ids=["back", "on", "past"]
)
def test_a_quarantine_is_never_lengthened_by_the_clock(tmp_path, monkeypatch, shift, least, most):
    with Store(tmp_path) as store:
        records = Records(store)
        records.of("liar").quarantine("it lied")
        save(records)
        now = time.time() + shift
        monkeypatch.setattr(time, "time", lambda: now)
        assert 5 < records.of("liar").seconds_left <= 10
        reloaded = Records(store).of("liar")
        assert least <= reloaded.seconds_left <= most + 1e-3
        assert (reloaded.reputation.strikes, reloaded.last_quarantine.reason) == (1, "it lied")


def test_leaving_clears_no_record_however_many_come_and_go(tmp_path):
    with Store(tmp_path) as store:
        records = Records(store)
        records.of("liar").quarantine("it lied")
        records.of("early").accepted = 5
        records.of("suspect").rejected = 5
        for name in ["liar", "suspect", "early", *map(str, range(2100))]:
            records.of(name)
            records.release(name)
        assert records.of("early").accepted == 0
        assert records.of("suspect").rejected == 5
        save(records)
        assert Records(store).of("liar").reputation.strikes == 1


def test_a_record_that_makes_no_sense_is_passed_over(tmp_path):
    with Store(tmp_path) as store:
        store.save_state("quarantine", {"a": {"strikes": 1}, "b": None})
        assert not Records(store).of("a").has_strikes
