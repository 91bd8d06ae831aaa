"""Seeded faults for a running fleet. One honest worker and one verifier are always left alone."""

import random
import time
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from faults.network import Network

HONEST = ("w0", "w1", "w2", "w6")
LIES = ("corrupt:0.3", "cancel:0.3", "flip:0.1", "corrupt:1", "stall")
WORKERS = [*["honest"] * 3, *LIES[:3]]
JOINED = {"w6": "honest", "w7": LIES[0]}
"""These dial the master, and are numbered on from the others."""
VERIFIERS = 3
NEVER_KILLED = ("w0", "w6", "v0")
"""A restart would hide a leak."""

_LONG_S = 17.0  # past the keepalive, so that the connection is given up


class Mischief:
    def __init__(self, fleet: Any, network: Network | None, seed: int) -> None:
        self._fleet = fleet
        self._network = network
        self._rng = random.Random(seed)
        self.services = {f"w{i}": worker for i, worker in enumerate(fleet.workers)}
        self.services |= {f"v{i}": verifier for i, verifier in enumerate(fleet.verifiers)}
        self._verifiers = [name for name in self.services if name[0] == "v"]
        self._pool = ThreadPoolExecutor(len(self.services))
        self._hurt: dict[str, Future[None]] = {}
        self._deck: list[tuple[str, str]] = []
        self.done = Counter[str]()

    def strike(self) -> None:
        """Start the next fault that has a victim to spare. Each kind comes once in every few."""
        for name, fault in list(self._hurt.items()):
            if fault.done():
                self._hurt.pop(name).result()
        if not self._deck:
            self._deck = [(kind, role) for kind in ("kill", "freeze", "stop") for role in "wv"]
            self._deck += [("kill", "w"), ("freeze", "w")] + [("cut", "wv")] * bool(self._network)
            self._rng.shuffle(self._deck)
        for kind, roles in self._deck:
            choices = [self._victims(kind, role) for role in roles]
            if all(choices):
                self._deck.remove((kind, roles))
                self._start(kind, [self._rng.choice(names) for names in choices])
                return

    def end(self) -> None:
        """Wait for every victim to be back."""
        self._pool.shutdown()
        for fault in self._hurt.values():
            fault.result()

    def _victims(self, kind: str, role: str) -> list[str]:
        needed = HONEST if role == "w" else self._verifiers
        sound = {name for name in needed if name not in self._hurt}
        return [
            name
            for name in self.services
            if name[0] == role and name not in self._hurt and sound - {name}
            if kind in ("freeze", "cut") or name not in NEVER_KILLED
        ]

    def _start(self, kind: str, names: list[str]) -> None:
        label = "partition" if kind == "cut" else f"{kind} {self.services[names[0]].role}"
        # The first of each kind that leaves the connection open lasts until it is given up.
        long = kind in ("freeze", "cut") and (not self.done[label] or self._rng.random() < 0.1)
        seconds = _LONG_S if long else self._rng.uniform(0.1, 2.0)
        self.done[label] += 1
        for name in names:
            lie = self._rng.choice(LIES)
            self._hurt[name] = self._pool.submit(self._hurt_one, kind, name, seconds, lie)

    def _hurt_one(self, kind: str, name: str, seconds: float, lie: str) -> None:
        service = self.services[name]
        if service.process.poll() is not None:
            raise RuntimeError(f"{name} ended by itself: {service.log.read_text()[-2000:]}")
        if kind == "freeze":
            service.freeze()
            time.sleep(seconds)
            service.thaw()
        elif kind == "cut" and self._network:
            self._network.cut(name)
            time.sleep(seconds)
            self._network.heal(name)
        else:
            if kind == "stop":
                service.process.terminate()
                if service.process.wait(60):
                    raise RuntimeError(f"{name} did not stop cleanly on SIGTERM")
            service.kill()
            time.sleep(seconds)
            if name[0] == "w" and name not in HONEST:
                service.flags[-1] = f"--fault={lie}"
            service.restart()
        self._fleet.wait_connected(name)
