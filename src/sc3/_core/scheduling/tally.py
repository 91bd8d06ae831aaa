"""Algorithm 1's bookkeeping: periods, verified packets and the rule for stopping."""

from collections.abc import Iterable

from sc3._core.fountain import Decoder


class Tally:
    """Counts packets towards R + ε (`quota`) or, without one, towards full rank."""

    def __init__(self, blocks: int, quota: int | None) -> None:
        self.blocks = blocks
        self.quota = quota
        self.need = blocks if quota is None else quota
        """The paper's R + ε − V: the fewest further packets that could finish the job."""
        self.verified: set[int] = set()
        self.decoder: Decoder | None = None
        """Set once K packets are verified. If `need` is not 0 then, they are short of full rank."""
        self.waiting: dict[str, list[int]] = {}
        """The sets Z_n of this period: each worker's results that no check has taken up."""
        self.waiting_since = 0.0
        self.checking: dict[str, list[int]] = {}
        """The sets of the last period, until their verdict comes."""
        self._news: set[int] = set()  # waiting packets that are not verified

    @property
    def period_full(self) -> bool:
        """Whether the waiting results could finish the job, if all were right."""
        return len(self._news) >= self.need

    def add(self, worker: str, packets: list[int], now: float) -> None:
        if not self.waiting:
            self.waiting_since = now
        self.waiting.setdefault(worker, []).extend(packets)
        self._news |= set(packets) - self.verified

    def drop(self, worker: str) -> list[int]:
        """Forget a worker's results that no check has taken up, and return them."""
        if packets := self.waiting.pop(worker, []):
            self._news = set().union(*self.waiting.values()) - self.verified
        return packets

    def close_period(self) -> dict[str, list[int]]:
        self.checking, self.waiting, self._news = self.waiting, {}, set()
        return self.checking

    def accept(self, packets: Iterable[int]) -> None:
        """Close the open check, if any, with these packets verified."""
        new = set(packets) - self.verified
        self.checking = {}
        self.verified |= new
        self._news -= new
        self.need = max(0, self.need - len(new))
        if not self.need and self.quota is None:
            self.decoder = Decoder(self.blocks, self.verified)
            self.need = self.decoder.deficiency
