"""Search for the behaviour with which one added worker delays an honest fleet most.

It runs the real scheduler in virtual time, and fails if any median delay rises by over 15%.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.delay_search import JOBS, search, usual_delay

PROMISE = 1.15


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tries", type=int, default=100, help="tactics for each job")
    args = parser.parse_args()
    highest = 0.0
    searches = ProcessPoolExecutor().map(partial(search, tries=args.tries, seed=args.seed), JOBS)
    for job, tried in zip(JOBS, searches, strict=True):
        usual = usual_delay(job)
        worst = max(tried, key=tried.__getitem__)
        longest = max(single for _, single in tried.values())
        highest = max(highest, tried[worst][0])
        print(
            f"{job}: usually {1e3 * usual:.3g} ms; median × {tried[worst][0]:.3f}; "
            f"longest product {1e3 * longest * usual:.3g} ms\n    {worst}",
            flush=True,
        )
    print(f"The median delay rose at most {highest:.3f} times.")
    return 1 if highest > PROMISE else 0


if __name__ == "__main__":
    sys.exit(main())
