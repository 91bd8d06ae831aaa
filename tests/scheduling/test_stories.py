"""Short exchanges with the scheduler, event by event."""

import math

import pytest

from sc3._core import scheduling as s
from sc3._core.policy import Policy


def join(name, beta=None, own=(), spare=(), **speed):
    return s.Joined(name, s.Speed(beta, **speed), s.Reputation(), own, spare)


def only(kind, commands):
    (command,) = (command for command in commands if isinstance(command, kind))
    return command


def two_halves(policy=Policy.SALVAGE):
    """Ann and Bob hold all 8 packets, own half each, and need 1 ms for a half."""
    scheduler = s.Scheduler(8, policy, settings=s.RunSettings())
    low, high = [0, 1, 2, 3], [4, 5, 6, 7]
    workers = join("ann", 0.00025, low, high), join("bob", 0.00025, high, low)
    ann, bob = scheduler.handle(0.0, *workers)
    assert (ann.packets, bob.packets) == (low, high)
    return scheduler, ann, bob


def test_the_next_packet_goes_after_beta_or_on_the_result_whichever_is_first():
    scheduler = s.Scheduler(100, Policy.SC3)
    (first,) = scheduler.handle(0.0, join("ann"))
    assert scheduler.next_wake == math.inf  # there is no E[β] yet
    (second,) = scheduler.handle(2.0, s.Computed(first.task))
    assert scheduler.next_wake == 4.0
    (third,) = scheduler.handle(3.0, s.Computed(second.task))
    assert 4.0 < scheduler.next_wake < 5.0
    (fourth,) = scheduler.handle(scheduler.next_wake, s.Woke())
    assert [send.packets for send in (first, second, third, fourth)] == [[0], [1], [2], [3]]


def test_a_worker_that_acknowledges_and_never_answers_is_backed_off():
    scheduler = s.Scheduler(100, Policy.SC3)
    sent_at, now, event = [], 0.0, join("ann", 1.0)
    while now < math.inf:
        for send in scheduler.handle(now, event):
            sent_at.append(now)
            assert scheduler.handle(now, s.Received(send.task)) == []
        now, event = scheduler.next_wake, s.Woke()
    assert sent_at == [0.0, 1.0, 3.0]


def test_a_period_ends_when_the_quota_is_in_and_the_next_makes_good_the_loss():
    scheduler = s.Scheduler(2, Policy.SC3, quota=3)
    commands = scheduler.handle(0.0, join("ann"))
    for now in (1.0, 2.0, 3.0):
        commands = scheduler.handle(now, s.Computed(only(s.Send, commands).task))
    assert only(s.Check, commands).sets == {"ann": [0, 1, 2]}
    scheduler.handle(3.0, s.Checked([s.Finding("ann", [0, 2], corrupt=[1])]))
    assert scheduler.tally.need == 1
    commands = scheduler.handle(4.0, s.Computed(only(s.Send, commands).task))
    assert only(s.Check, commands).sets == {"ann": [3]}
    assert scheduler.handle(4.0, s.Checked([s.Finding("ann", [3])])) == [s.Finish()]


def test_sending_pauses_while_a_check_hangs_and_resumes_after_it():
    scheduler = s.Scheduler(4, Policy.SALVAGE, quota=4)
    commands, answers = scheduler.handle(0.0, join("ann")), 0
    while sends := [command for command in commands if isinstance(command, s.Send)]:
        answers += 1
        assert answers < 100
        commands = scheduler.handle(answers, *(s.Computed(send.task) for send in sends))
    commands = scheduler.handle(200.0, s.Checked([s.Finding("ann", [0], corrupt=[1, 2, 3])]))
    assert only(s.Send, commands).worker == "ann"


def test_a_healthy_product_is_one_task_each_and_one_check():
    scheduler, ann, bob = two_halves()
    assert scheduler.handle(0.001, s.Computed(ann.task)) == []
    check = s.Check({"ann": ann.packets, "bob": bob.packets})
    assert scheduler.handle(0.001, s.Computed(bob.task)) == [check]
    findings = [s.Finding(*entry) for entry in check.sets.items()]
    assert scheduler.handle(0.002, s.Checked(findings)) == [s.Finish()]
    assert scheduler.tally.decoder.deficiency == 0


def test_a_straggler_is_overtaken_at_its_deadline():
    scheduler, ann, bob = two_halves()
    scheduler.handle(0.001, s.Computed(ann.task))
    assert scheduler.next_wake < 0.01
    (rescue,) = scheduler.handle(scheduler.next_wake, s.Woke())
    assert (rescue.worker, sorted(rescue.packets)) == ("ann", bob.packets)


def test_a_fast_newcomer_does_not_wait_for_a_slow_worker_that_was_alone():
    scheduler = s.Scheduler(2, Policy.SALVAGE, settings=s.RunSettings())
    (slow,) = scheduler.handle(0.0, join("bob", 60.0, [0, 1]))
    (fast,) = scheduler.handle(1.0, join("ann", 0.001, [1], [0]))
    scheduler.handle(1.001, s.Computed(fast.task))
    assert scheduler.next_wake < 1.02
    (rescue,) = scheduler.handle(scheduler.next_wake, s.Woke())
    assert (rescue.worker, rescue.packets) == ("ann", slow.packets)


def test_a_very_slow_worker_is_outpaced_even_if_it_never_acknowledges_its_upload():
    scheduler = s.Scheduler(1, Policy.SALVAGE, settings=s.RunSettings())
    (slow,) = scheduler.handle(0.0, join("bob", 500.0, upload=0.001))
    (rescue,) = scheduler.handle(0.001, join("ann", 0.001, upload=0.001))
    assert (rescue.worker, rescue.packets) == ("ann", slow.packets)


def test_the_work_of_a_worker_that_leaves_is_passed_on_and_its_late_answer_ignored():
    scheduler, ann, bob = two_halves()
    scheduler.handle(0.001, s.Computed(ann.task))
    (rescue,) = scheduler.handle(0.001, s.Left("bob"))
    assert (rescue.worker, sorted(rescue.packets)) == ("ann", bob.packets)
    assert scheduler.handle(0.001, s.Computed(bob.task), s.Received(999), s.Left("eve")) == []
    assert scheduler.tally.waiting == {"ann": ann.packets}


def test_the_last_worker_is_used_however_slow_another_product_has_found_it():
    scheduler = s.Scheduler(1, Policy.SALVAGE, settings=s.RunSettings())
    bob = join("bob", 0.002, tasks=10, _packets=10)
    assert only(s.Send, scheduler.handle(0.0, join("ann", 0.001), bob)).worker == "ann"
    bob.speed.beta = 10.0
    assert only(s.Send, scheduler.handle(0.001, s.Left("ann"))).worker == "bob"


def test_a_liar_is_dropped_with_its_set_and_cannot_come_back():
    scheduler, ann, bob = two_halves(Policy.SC3)
    scheduler.handle(0.001, s.Computed(ann.task), s.Computed(bob.task))
    findings = [s.Finding("ann", ann.packets), s.Finding("bob", [], discarded=bob.packets)]
    dismissal, rescue = scheduler.handle(0.002, s.Checked(findings))
    assert dismissal == s.Dismiss("bob", quarantine=False)
    assert (rescue.worker, sorted(rescue.packets)) == ("ann", bob.packets)
    assert scheduler.handle(0.002, join("bob", 0.00025, bob.packets)) == []


def test_salvage_keeps_the_liar_and_redoes_only_the_wrong_packet():
    scheduler, ann, bob = two_halves()
    scheduler.handle(0.001, s.Computed(ann.task), s.Computed(bob.task))
    findings = [s.Finding("ann", ann.packets), s.Finding("bob", [4, 5, 7], corrupt=[6])]
    (redo,) = scheduler.handle(0.002, s.Checked(findings))
    assert redo.packets == [6]


def test_quarantine_is_for_the_nearly_always_wrong_and_grows():
    reputation = s.Reputation()
    assert not any(reputation.record(3, 7) for _ in range(100))
    assert reputation.honesty == pytest.approx(0.3, abs=0.01)
    assert not reputation.record(0, 0, discarded=500)
    assert reputation.record(0, 32)
    reputation.quarantine(0.0)
    first = reputation.quarantined_until
    assert reputation.record(0, 8)  # on probation, less is enough
    reputation.quarantine(0.0)
    assert reputation.quarantined_until == 2 * first > 0
    reputation.record(256, 0)
    assert reputation.strikes == 0


@pytest.mark.parametrize(("round_trip", "wanted"), [(0.004, False), (0.4, True)])
def test_only_a_distant_worker_is_asked_for_a_receipt_with_every_task(round_trip, wanted):
    scheduler = s.Scheduler(1, Policy.SALVAGE, settings=s.RunSettings())
    (send,) = scheduler.handle(0.0, join("ann", 0.001, [0], round_trip=round_trip, tasks=20))
    assert send.wants_receipt == wanted
