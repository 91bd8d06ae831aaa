"""When to stop waiting for a product, and what to tell its caller."""

import math
import time
from collections.abc import Container

from sc3._errors import DeadlineError, Error, UnavailableError
from sc3.master import _clock as clock
from sc3.master._fleet.verifiers import Verifiers
from sc3.master._fleet.workers import Fleet
from sc3.master._telemetry.stats import ProductStats

# These two stand in for a deadline when the caller gives none.
_ABSENCE_S = 15.0
_SILENCE_S = 120.0
_CHECK_S = 0.5


class ProgressTimeout:
    def __init__(
        self, fleet: Fleet, verifiers: Verifiers, stats: ProductStats, deadline: float
    ) -> None:
        self._fleet = fleet
        self._verifiers = verifiers
        self._stats = stats
        self._unbounded = deadline == math.inf
        self._equipped_at = self._progressed_at = clock.now()
        self._verified = 0
        self.next_check = time.monotonic() + _CHECK_S

    def check(self, verified: int, staffed: bool, dismissed: Container[str]) -> None:
        """Raise if waiting is pointless or, with no deadline, has gone on too long.

        Only a rise in the count of `verified` packets is progress.
        """
        now, self.next_check = clock.now(), time.monotonic() + _CHECK_S
        if verified > self._verified:
            self._verified, self._progressed_at = verified, now
        workers = self._fleet.workers.values()
        if (
            not staffed
            and workers
            and all(w.name in dismissed or w.record.quarantined for w in workers)
        ):
            raise UnavailableError(
                "no correct worker is left: every one returned wrong results or is in "
                f"quarantine ({self._fleet.summary()}); see `sc3 status`"
            )
        if not self._unbounded:
            return
        if staffed and self._verifiers.any_ready:
            self._equipped_at = now
        if now - self._equipped_at > _ABSENCE_S or now - self._progressed_at > _SILENCE_S:
            raise explain_delay(self._fleet, self._verifiers, self._stats)


def explain_delay(fleet: Fleet, verifiers: Verifiers, stats: ProductStats) -> Error:
    """Why a product has no result yet, as the error to end it with."""
    if not verifiers.any_ready:
        return UnavailableError(
            f"no verifier is reachable, so no result can be checked ({verifiers.summary()})"
        )
    if not any(worker.usable for worker in fleet.workers.values()):
        return UnavailableError(f"no worker is usable ({fleet.summary()}); see `sc3 status`")
    if not stats.rounds:
        return DeadlineError(
            f"timed out after {time.monotonic() - stats.started:.3g} s, before any task was sent: "
            "the master was preparing the matrix, or other products had its places or its "
            "--memory; raise the timeout"
        )
    sent, accepted, rejected = stats.packets()
    return DeadlineError(
        f"timed out after {time.monotonic() - stats.started:.3g} s, with "
        f"{accepted.total()} packets verified and "
        f"{rejected.total()} rejected of {sent.total()} sent "
        f"({fleet.summary()}); raise the timeout, or see `sc3 status`"
    )
