"""One worker's record of right and wrong packets, and the quarantine that it earns."""

from dataclasses import dataclass, field

from sc3._core.scheduling.trust import Trust

_WRONG_RUN = 32  # a worker that is right one time in five has such a run once in 6,000 packets
_WRONG_RUN_ON_PROBATION = 8
_PROBATION_PACKETS = 256
_FIRST_QUARANTINE_S = 10.0
_LONGEST_QUARANTINE_S = 3600.0
_MEMORY_PACKETS = 256.0


@dataclass(slots=True)
class Reputation:
    strikes: int = 0
    """Quarantines since it last served out a probation. Each doubles the next."""
    quarantined_until: float = 0.0
    trust: Trust = field(default_factory=Trust)
    _wrong_run: int = 0
    _right_since_strike: int = 0
    _right: float = 4.0  # a newcomer is taken to be honest, but not firmly
    _wrong: float = 0.0

    @property
    def honesty(self) -> float:
        """The chance that its next packet is accepted, from its last few hundred. Never 0."""
        return max(self._right / (self._right + self._wrong), 0.01)

    def record(self, right: int, wrong: int, discarded: int = 0) -> bool:
        """Note one verdict, and say whether the worker is now nearly always wrong."""
        keep = _MEMORY_PACKETS / (_MEMORY_PACKETS + right + wrong + discarded)
        self._right = self._right * keep + right
        self._wrong = self._wrong * keep + wrong + discarded
        # A discarded set is all lost, but it is proof of one wrong packet only.
        self._wrong_run = 0 if right else self._wrong_run + wrong + bool(discarded)
        self._right_since_strike += right
        if self._right_since_strike >= _PROBATION_PACKETS:
            self.strikes = 0
        return self._wrong_run >= (_WRONG_RUN_ON_PROBATION if self.strikes else _WRONG_RUN)

    def quarantine(self, now: float) -> None:
        seconds = _FIRST_QUARANTINE_S * 2 ** min(self.strikes, 16)
        self.quarantined_until = now + min(seconds, _LONGEST_QUARANTINE_S)
        self.strikes += 1
        self._wrong_run = self._right_since_strike = 0
        self._right, self._wrong = 2.0, 2.0
