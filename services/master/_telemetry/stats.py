"""What one product did. Its report, its log line and the metrics all come from here."""

import os
import time
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from sc3._core.policy import Policy
from sc3._rpc.checks import POLICY_CODES
from sc3.v1 import master_pb2 as pb
from sc3.v1.verifier_pb2 import Verdict

STAGES = ("dispatch", "compute", "verify", "decode")


@dataclass(slots=True)
class RoundStats:
    """One integer product on the fleet. Products that were batched share it."""

    product_id: str
    """In the workers' and the verifiers' logs: that of its first product."""
    blocks: int = 0
    """K, once it has succeeded."""
    compute_s: float = 0.0
    verify_s: float = 0.0
    decode_s: float = 0.0
    sent: defaultdict[str, int] = field(default_factory=lambda: defaultdict(int))
    """Packets, by worker."""
    verdicts: list[tuple[str, Verdict]] = field(default_factory=list)
    """Each with its worker. One with wrong packets and phase 0 is the range check's."""
    resident_packets: int = 0
    attached_packets: int = 0
    matrix_bytes: int = 0
    operand_bytes: int = 0
    result_bytes: int = 0
    streamed: bool = False


class ProductStats:
    def __init__(self, policy: Policy) -> None:
        self.product_id = os.urandom(8).hex()
        self.policy = policy
        self.started = time.monotonic()
        self.delay = self.decode_s = 0.0
        self.rounds: list[RoundStats] = []

    def stages(self) -> dict[str, float]:
        """The delay, split. Dispatch is whatever is not counted elsewhere, queues included."""
        compute = sum(part.compute_s for part in self.rounds)
        verify = sum(part.verify_s for part in self.rounds)
        decode = sum(part.decode_s for part in self.rounds) + self.decode_s
        dispatch = max(0.0, self.delay - compute - verify - decode)
        return dict(zip(STAGES, (dispatch, compute, verify, decode), strict=True))

    def packets(self) -> tuple[Counter[str], Counter[str], Counter[str]]:
        """Those that were sent, accepted and rejected, by worker."""
        sent, accepted, rejected = Counter[str](), Counter[str](), Counter[str]()
        for part in self.rounds:
            sent.update(part.sent)
            for worker, verdict in part.verdicts:
                accepted[worker] += len(verdict.verified)
                rejected[worker] += len(verdict.corrupt) + len(verdict.discarded)
        return sent, accepted, rejected

    def report(self, quarantined: Mapping[str, bool]) -> pb.Report:
        """`quarantined` has every worker that is in the fleet now."""
        seconds = self.stages()
        report = pb.Report(
            product_id=self.product_id,
            policy=POLICY_CODES[self.policy],
            delay_seconds=self.delay,
            dispatch_seconds=seconds["dispatch"],
            compute_seconds=seconds["compute"],
            verify_seconds=seconds["verify"],
            decode_seconds=seconds["decode"],
            blocks=sum(part.blocks for part in self.rounds),
            matrix_bytes_sent=sum(part.matrix_bytes for part in self.rounds),
            streamed=any(part.streamed for part in self.rounds),
        )
        checks = [c for part in self.rounds for _, verdict in part.verdicts for c in verdict.checks]
        for kind in dict.fromkeys(count.kind for count in checks):
            passed = sum(count.passed for count in checks if count.kind == kind)
            failed = sum(count.failed for count in checks if count.kind == kind)
            report.checks.add(kind=kind, passed=passed, failed=failed)
        sent, accepted, rejected = self.packets()
        for name in dict.fromkeys([*quarantined, *sent]):
            report.workers.add(
                name=name,
                sent=sent[name],
                accepted=accepted[name],
                rejected=rejected[name],
                quarantined=quarantined.get(name),
            )
        return report
