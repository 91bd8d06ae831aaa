"""What one added worker costs an honest fleet, with the tactics that the search finds worst.

`bench/scheduler_search.py` finds them in virtual time. Here they meet the real services. The honest
devices are emulated, and the added worker is a mock that cannot see the master's deadlines.
"""

import itertools
import time
from collections.abc import Callable
from functools import partial

from measure import checked, fleet, gaussian, race
from sheet import Sheet
from support.mock_worker import MockWorker, greeting, refusal, result

_ROWS, _HONEST = 1024, 2
_PROMISE = 1.15


def _answers_late(task, y, share_s: float, turn: int) -> list:
    """As late as it can be without being taken for slow: its test tasks are answered at once."""
    time.sleep(1.1 * share_s * (len(task.packets) > 2))
    return [result(task, y)]


def _refuses_late(task, y, share_s: float, turn: int) -> list:
    time.sleep(share_s * (len(task.packets) > 2))
    return [refusal(task) if len(task.packets) > 2 else result(task, y)]


def _is_right_once(task, y, share_s: float, turn: int) -> list:
    time.sleep(share_s * (len(task.packets) > 2))
    y[1:] += 1
    return [result(task, y)]


def _is_silent_by_turns(task, y, share_s: float, turn: int) -> list:
    time.sleep(3 * share_s * (turn % 2))
    return [result(task, y)]


def _reconnects(task, y, share_s: float, turn: int) -> list:
    time.sleep(share_s)
    return [None]


_TACTICS: dict[str, Callable[..., list]] = {
    "answers late, but is quick when tested": _answers_late,
    "refuses late": _refuses_late,
    "is late, and right once in each task": _is_right_once,
    "is very late with every other task": _is_silent_by_turns,
    "reconnects in each task": _reconnects,
}


def hostile(sheet: Sheet) -> None:
    a, x = gaussian(_ROWS, 64), gaussian(64)
    for seconds in (0.003, 0.03):
        honest = [f"rate:{_ROWS / _HONEST / seconds}"] * _HONEST
        with fleet(honest) as without:
            usual = checked(partial(without.client.put(a).__matmul__, x), a, x)
            for name, tactic in _TACTICS.items():
                mock, turns = MockWorker(), itertools.count()
                mock.greeting = partial(greeting, working_bytes=0)
                mock.answer = partial(_play, tactic, seconds, turns)
                mock.awake.set()
                with fleet(honest, others={"added": mock.address}) as beside:
                    beside.wait_connected("added")
                    call = checked(partial(beside.client.put(a).__matmul__, x), a, x)
                    ours, base = race(call, usual, seconds=1 + 40 * seconds, least=4)
                mock.stop()
                work = f"A job of {1e3 * seconds:g} ms, with an added worker that {name}"
                sheet.versus(work, ours, "without it", base, _PROMISE)


def _play(tactic: Callable[..., list], share_s: float, turns: itertools.count, task, y) -> list:
    return tactic(task, y, share_s, next(turns))


CASES = {"hostile": hostile}
