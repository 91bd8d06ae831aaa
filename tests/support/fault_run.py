"""One seed drives one scenario: a random fleet, its mishaps and a few products."""

import random

from support.tactics import random_tactic
from support.virtual_fleet import Costs, Fleet, Worker, require

from sc3._core.policy import SERVED
from sc3._core.scheduling import RunSettings

_FAULTS = [
    "stall",
    "garbage",
    "corrupt:0.05",
    "corrupt:0.3",
    "corrupt:0.9",
    "cancel:0.4",
    "flip:0.2",
]
_MISHAPS = ["restart", "cut off", "freeze", "slow down", "die", "hang", "turn", "rot", "join"]


def run_scenario(seed):
    """Return the finished products. A failure names the seed."""
    try:
        return _scenario(seed)
    except Exception as error:
        error.add_note(f"replay with: python bench/scheduler_faults.py --first {seed} --count 1")
        raise


def _scenario(seed):
    rng = random.Random(seed)

    def between(low, high):
        return low * (high / low) ** rng.random()

    blocks = rng.choice([rng.randint(1, 9), rng.randint(1, 40), round(between(10, 300))])
    beta = between(1e-6, 0.3)
    costs = Costs(
        delay=between(1e-5, 0.03),
        message=rng.choice([0, 1e-4]),
        check=between(1e-4, 0.3),
        check_failure=rng.choice([0, 0, 0.5]),
        jitter=rng.choice([0, 0.15, 0.6]),
        hiccups=rng.choice([0, 0.1]),
        upload=between(1e-6, 0.01),
        upload_guess=between(1e-6, 0.01),
        shared_link=rng.random() < 0.5,
    )
    settings = rng.choice([None, RunSettings(), RunSettings(), RunSettings(tiny=True)])
    workers = [
        Worker(
            beta * rng.choice([1, between(0.3, 30)]),
            rng.choice(["honest", rng.choice(_FAULTS)]),
            room=rng.choice([10**6, 10**6, rng.randint(0, blocks)]),
            task_limits=rng.choice([(), (), (7, 2)]),
            up=rng.random() < 0.9,
            distance=rng.choice([0, 0, 0, between(1e-4, 0.2)]),
            tactic=rng.choice([None, None, None, random_tactic(rng)]),
        )
        for _ in range(round(between(1, 12)))
    ]
    fleet = Fleet(blocks, workers, seed=seed, settings=settings, costs=costs)
    # This one may be frozen or away for a while, but it is correct and always comes back.
    survivor = rng.choice(list(fleet.workers))
    worker = fleet.workers[survivor]
    worker.fault, worker.tactic, worker.up = "honest", None, True

    resident, products = rng.random() < 0.7, []
    typical = blocks * beta / len(workers) + 4 * costs.delay + costs.check
    for _ in range(rng.choice([1, 2, 3, 4, 8] if blocks < 40 else [1, 2, 3])):
        if resident and (not products or rng.random() < 0.7):
            fleet.place()
        for _ in range(rng.choice([0, 0, 1, 2, 6])):
            name, when = rng.choice(list(fleet.workers)), fleet.now + typical * rng.random()
            _mishap(fleet, rng, name, when, typical * between(0.05, 5), name == survivor)
        policies = rng.choices(SERVED, k=rng.choice([1, 1, 1, 2, 3]))
        products += fleet.run(policies, limit=_time_limit(fleet, typical) * len(policies))
    require(all(product.delay is not None for product in products), "a product did not finish")
    return products


def _mishap(fleet, rng, name, when, seconds, survives):
    worker = fleet.workers[name]
    match rng.choice(_MISHAPS):
        case "restart" | "cut off" as kind:
            fleet.at(when, fleet.kill, name)
            fleet.at(when + seconds, fleet.revive, name, kind == "restart")
        case "freeze":
            fleet.at(when, fleet.freeze, name, seconds)
        case "slow down":
            fleet.at(when, setattr, worker, "beta", worker.beta * rng.choice([0.1, 10]))
        case "die" if not survives:
            fleet.at(when, fleet.kill, name)
        case "hang" if not survives:
            fleet.at(when, fleet.freeze, name, 1e9)
        case "turn" if not survives:
            fleet.at(when, setattr, worker, "fault", rng.choice(_FAULTS))
        case "rot" if worker.held and not survives:
            fleet.at(when, worker.damaged.add, rng.choice(sorted(worker.held)))
        case "join":
            fleet.at(when, fleet.revive, name)


def _time_limit(fleet, typical):
    """Ample for the slowest worker to do everything alone, a round trip and a check at a time."""
    costs, slowest = fleet.costs, 10 * max(worker.beta for worker in fleet.workers.values())
    upload = len(fleet.workers) * max(costs.upload, costs.upload_guess)
    delay = costs.delay + max(worker.distance for worker in fleet.workers.values())
    packet = slowest + upload + 2 * delay + costs.check + 0.005
    return 1 + 50 * typical + 5 * (fleet.blocks + 20) * packet
