"""Marks a worker's damaged packets, so that they are dropped and uploaded again."""

import time

from sc3._core.scheduling import WHOLE_CACHE, Finding
from sc3.master._fleet.workers import Worker
from sc3.master._matrices.coded import CodedMatrix
from sc3.master._telemetry import metrics


def repair(worker: Worker, matrix: CodedMatrix, finding: Finding) -> None:
    """After a verdict on some of its results."""
    if worker.connection:
        holding, budget = worker.connection.holdings.of(matrix), worker.record.repairs
        if damaged := budget.due(time.monotonic(), holding.packets, holding.suspects, finding):
            holding.mark_damaged(damaged)
            metrics.REPAIRS.add(len(damaged), worker.name)


def repair_all(worker: Worker) -> None:
    """For when it is not known which packets are wrong, as before a quarantine."""
    record, connection = worker.record, worker.connection
    if connection and not record.quarantined and record.repairs.take(time.monotonic(), WHOLE_CACHE):
        for holding in connection.holdings.matrices.values():
            metrics.REPAIRS.add(len(holding.packets), worker.name)
            holding.mark_damaged(list(holding.packets))
