"""How a worker in the virtual fleet can waste the master's time, knowing all that it knows."""

from dataclasses import dataclass, fields, replace

ENDINGS = (
    "answer",
    "refuse",
    "say nothing",
    "reconnect",
    "lie",
    "lie but once",
    "lie by half",
    "lie once",
)


@dataclass(frozen=True)
class Tactic:
    ending: str = "answer"
    """How it ends a task that it means to spoil."""
    ends_at: float = 0.99
    """When, as a share of the time that is left until the task's deadline."""
    acknowledges_at: float = 0.0
    """The same for its receipt."""
    good: int = 0
    """It behaves for this many products,"""
    bad: int = 1
    """and then spoils this many, by turns."""
    spoils_probes: bool = False
    spoils_first_tasks: bool = True
    """Otherwise it behaves until its second task of a product."""
    speed: float = 1.0
    """Its real speed, over an honest worker's."""
    distance: float = 0.0
    """Its link's delay each way, as a share of an honest product's delay."""
    claims: str = "the truth"
    """Or that it holds "everything", or has room for "nothing"."""

    def spoils(self, product, first_task, probe):
        return (
            product % (self.good + self.bad) >= self.good
            and (self.spoils_probes or not probe)
            and (self.spoils_first_tasks or not first_task)
        )

    def wrong(self, count):
        """How many of a spoilt task's packets."""
        wrong = {"lie": count, "lie but once": count - 1, "lie by half": count // 2, "lie once": 1}
        return wrong.get(self.ending, 0)

    def mutated(self, rng):
        changed = rng.sample([field.name for field in fields(self)], rng.randint(1, 2))
        other = random_tactic(rng)
        return replace(self, **{name: getattr(other, name) for name in changed})


def random_tactic(rng):
    return Tactic(
        ending=rng.choice([*ENDINGS, "answer", "answer"]),
        ends_at=rng.choice([0, 0.99, rng.random(), rng.random() ** 3, 1 + 2 * rng.random()]),
        acknowledges_at=rng.choice([0, 0, 0.99, rng.random()]),
        good=rng.choice([0, 0, 1, 1, 2, 3, 5, 8]),
        bad=rng.choice([1, 1, 2, 3, 8, 20]),
        spoils_probes=rng.random() < 0.3,
        spoils_first_tasks=rng.random() < 0.8,
        speed=rng.choice([1, 100, 0.05 * 400 ** rng.random()]),
        distance=rng.choice([0, 0, 0, rng.random() ** 2, 3 * rng.random()]),
        claims=rng.choice(["the truth"] * 4 + ["everything", "nothing"]),
    )
