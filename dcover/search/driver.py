"""Run a job in this process: the master and its one worker are the same loop."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dcover.search.protocol import Budget, Counts, Incumbent, Job, Status


@dataclass(frozen=True)
class Progress:
    """A run at one moment."""

    seconds: float
    incumbent: Incumbent
    #: The job's bound over every box: pooled, in transit or discarded.
    lower_bound: float
    counts: Counts
    #: Pool size by worker name.
    pools: dict[str, int]
    transfers: int = 0


@dataclass(frozen=True)
class Outcome:
    """How a run ended. COMPLETED means that no box is left, or that a search said so."""

    status: Status
    progress: Progress


@dataclass(frozen=True)
class Controls:
    """What limits and watches a run, whatever the job and wherever it runs."""

    time_limit: float = math.inf
    evaluation_limit: float = math.inf
    #: The paper's Q, or None to adapt it.
    unit: int | None = None
    checkpoint: Path | None = None
    #: Called after every work unit. One that raises StopIteration ends the run.
    observers: list[Callable[[Progress], None]] = field(default_factory=list)


def run_in_process(job: Job, controls: Controls) -> Outcome:
    """Work until the pool is empty or a control stops the run. Only a time limit uses the clock."""
    job.prepare()
    started = time.monotonic()
    boxes, incumbent = job.start()
    search = job.open(0)
    search.read(boxes)
    report = search.report()

    def expired() -> bool:
        return time.monotonic() - started >= controls.time_limit

    status = None
    while status is None:
        budget = Budget(controls.evaluation_limit - report.counts.evaluations, expired)
        search.work(controls.unit or job.unit, incumbent, budget)
        report = search.report()
        incumbent = job.merge(incumbent, report.incumbent)
        progress = Progress(
            time.monotonic() - started,
            incumbent,
            job.lower_bound(np.minimum(report.least, report.floor)),
            report.counts,
            {"0": report.size},
        )
        if report.halt is not None:
            status = report.halt
        elif report.size == 0:
            status = Status.COMPLETED
        elif report.counts.evaluations >= controls.evaluation_limit:
            status = Status.EVALUATION_LIMIT
        elif expired():
            status = Status.TIME_LIMIT
        try:
            for observer in controls.observers:
                observer(progress)
        except StopIteration:
            status = Status.CALLBACK
    search.finish()
    return Outcome(status, progress)
