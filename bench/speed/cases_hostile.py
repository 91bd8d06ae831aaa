"""What one added worker costs an honest fleet, with the tactics that the search finds worst.

`bench/scheduler_search.py` finds them in virtual time. Here they meet the real services. The honest
devices are emulated, and the added worker is a mock that cannot see the master's deadlines.
"""

import itertools
import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial

from measure import Timing, checked, fleet, gaussian, race
from sheet import Sheet
from support.fleet import Fleet
from support.mock_worker import MockWorker, greeting, refusal, result

_ROWS, _HONEST = 1024, 2
_JOBS = (0.003, 1), (0.03, 1), (0.003, 4)  # seconds, and products at once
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
    for seconds, at_once in _JOBS:
        honest = [f"rate:{_ROWS / _HONEST / seconds}"] * _HONEST
        with fleet(honest) as without, ThreadPoolExecutor(at_once) as pool:
            usual, ratios = _products(without, at_once), []
            for tactic in _TACTICS.values():
                mock, turns = MockWorker(), itertools.count()
                mock.greeting = partial(greeting, working_bytes=0)
                mock.answer = partial(_play, tactic, seconds, turns)
                mock.awake.set()
                with fleet(honest, others={"added": mock.address}) as beside:
                    beside.wait_connected("added")
                    ours, base = Timing([]), Timing([])
                    race(
                        partial(_run_together, pool, _products(beside, at_once), ours.seconds),
                        partial(_run_together, pool, usual, base.seconds),
                        seconds=1 + 60 * seconds * at_once,
                        least=8,
                    )
                mock.stop()
                ratios.append((ours.median / base.median, ours, base))
        job = f"A job of {1e3 * seconds:g} ms" + f", {at_once} at once" * (at_once > 1)
        for name, (ratio, _, _) in zip(_TACTICS, ratios, strict=True):
            sheet.row(("Job", "The added worker", "Ratio of medians"), job, name, f"{ratio:.2f}")
        _, ours, base = max(ratios, key=lambda found: found[0])
        sheet.versus(f"{job}, with the worst added worker", ours, "without it", base, _PROMISE)


def _products(running: Fleet, count: int) -> list[Callable[[], object]]:
    """Each has a matrix of its own, or the master would send them to the workers as one."""
    arrays, x = [gaussian(_ROWS, 64) + number for number in range(count)], gaussian(64)
    return [checked(partial(running.client.put(a).__matmul__, x), a, x) for a in arrays]


def _run_together(pool: Executor, products: list[Callable[[], object]], delays: list) -> None:
    def timed(product: Callable[[], object]) -> float:
        start = time.perf_counter()
        product()
        return time.perf_counter() - start

    delays += pool.map(timed, products)


def _play(tactic: Callable[..., list], share_s: float, turns: itertools.count, task, y) -> list:
    return tactic(task, y, share_s, next(turns))


CASES = {"hostile": hostile}
