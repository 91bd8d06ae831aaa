"""What a master keeps from one product to the next."""

from collections import defaultdict

from sc3._core import scheduling as s


class MasterState:
    def __init__(self, blocks: int) -> None:
        self._blocks = blocks
        self._records: dict[str, tuple[s.Speed, s.Reputation]] = defaultdict(
            lambda: (s.Speed(), s.Reputation())
        )
        self._shares: dict[str, s.Share] = defaultdict(s.Share)

    def joined(self, worker: str) -> s.Joined:
        share = self._shares[worker]
        return s.Joined(worker, *self._records[worker], share.own, share.spare)

    def place(self, workers: list[str]) -> None:
        """Make packets resident as the master would, on workers that have room for any number."""
        speeds = s.speeds(self._blocks, {name: self._records[name] for name in workers})
        candidates = {}
        for name, speed in speeds.items():
            share = self._shares[name]
            held = frozenset(share.own + share.spare)
            candidates[name] = s.Candidate(speed, 2 * self._blocks, held, share.own)
        self._shares.update(s.place(self._blocks, candidates, self._blocks))
