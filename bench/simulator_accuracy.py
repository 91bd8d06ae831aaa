"""The simulator's predictions against real services on this machine.

    python bench/simulator_accuracy.py

Sixteen worker processes emulate devices with `rate:` faults, their speeds spread from 1 to 6. The
simulator gets the same faults and nothing else. Each delay is from the SDK's
call to its answer. It fails if a prediction is off by more than 15%.
"""

import sys
import time
from statistics import median

import numpy as np
from fleets import predict

import sc3
from sc3._core.policy import Policy

ROWS, COLUMNS = 16_384, 256
WARM_UP, PRODUCTS = 4, 10
RATES = [f"rate:{rate:.0f}" for rate in np.linspace(300, 1800, 16)]
LIARS = [spec + ",corrupt:0.3" * (n % 3 == 1) for n, spec in enumerate(RATES)]
CASES = {
    "all honest": (RATES, [Policy.SALVAGE]),
    "five corrupt 30%": (LIARS, [Policy.SALVAGE, Policy.SC3]),
    "two of the fastest stall": ([*RATES[:-2], "stall", "stall"], [Policy.SALVAGE]),
}


def measure(specs: list[str], policy: Policy) -> list[float]:
    rng = np.random.default_rng(0)
    a = rng.integers(-100, 100, (ROWS, COLUMNS), np.int8)  # one limb, so a row is a row
    delays = []
    with sc3.local(workers=specs) as client:
        matrix = client.put(a)
        for _ in range(WARM_UP + PRODUCTS):
            x = rng.integers(-100, 100, COLUMNS)
            start = time.perf_counter()
            y = matrix.multiply(x, policy=policy.value, timeout=60).value
            delays.append(time.perf_counter() - start)
            if not np.array_equal(y, a @ x):
                sys.exit("A product was wrong")
    return delays[WARM_UP:]


def main() -> None:
    print("| Fleet | Policy | Predicted, s | Measured, s (range) | Error |")
    worst = 0.0
    for name, (specs, policies) in CASES.items():
        for policy in policies:
            predicted, delays = predict(specs, ROWS, policy), measure(specs, policy)
            measured = median(delays)
            seen = f"{measured:.3f} ({min(delays):.2f}–{max(delays):.2f})"
            error = predicted / measured - 1
            print(f"| {name} | {policy} | {predicted:.3f} | {seen} | {error:+.1%} |", flush=True)
            worst = max(worst, abs(error))
    if worst > 0.15:
        sys.exit("A prediction was off by more than 15%")


if __name__ == "__main__":
    main()
