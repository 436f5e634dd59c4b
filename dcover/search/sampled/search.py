"""One worker's search of a black box: the covering and its helpers take turns to evaluate."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from dcover.search.protocol import Array, Budget, Counts, Incumbent, Report, Search, Status
from dcover.search.sampled.box import Box, as_rows
from dcover.search.sampled.cover import Cover
from dcover.search.sampled.improving import Improver
from dcover.search.sampled.objective import Objective, Sampling
from dcover.search.sampled.plan import REFUTATION, Plan

#: A worker that has seen no finite value after this many evaluations ends the run.
UNDEFINED_AFTER = 1000
T = dict(local=0.5)


class Activity:
    """A series of steps, paused before its next evaluation."""

    def __init__(self, steps: Iterator[Sampling[None] | None], share: float) -> None:
        self.share = share
        #: The evaluations it has had, over its share. The activity that is furthest behind is next.
        self.clock = 0.0
        self.point: Array | None = None
        self._steps = steps
        self._step: Sampling[None] | None = None

    def begin(self) -> bool:
        """Start the next step if none is under way. False if there is nothing to do."""
        if self.point is None:
            self._step = next(self._steps)
            if self._step is None:
                return False
            self.point = next(self._step, None)
        return True

    def answer(self, value: float) -> None:
        assert self._step is not None
        try:
            self.point = self._step.send(value)
        except StopIteration:
            self.point = None


class SampledSearch(Search):
    """An iteration of `work` is two evaluations, which is what a plain cut costs."""

    def __init__(self, plan: Plan, worker: int) -> None:
        self._plan = plan
        self._objective = objective = Objective(plan.function)
        self._improver = Improver(plan, objective)
        self._cover = Cover(plan, objective, self._improver.notice)
        self._activities = [
            Activity(self._cover.steps(), 1.0),
            Activity(self._improver.steps(), T["local"]),
        ]
        self._incumbent = Incumbent()
        self._audited = math.inf

    def work(self, iterations: int, incumbent: Incumbent, budget: Budget) -> None:
        objective = self._objective
        self._adopt(incumbent)
        objective.limit = objective.evaluations + budget.evaluations
        end = min(objective.evaluations + 2 * iterations, objective.limit)
        if self._plan.x0 is not None and objective.evaluations == 0 and end > 0:
            self._try_start(self._plan.x0[objective.free], incumbent)
        while objective.evaluations < end and self._cover and not budget.expired():
            self._advance()
            if objective.best_value <= self._plan.target:
                break
        if self._cover.bounding.given is not None and objective.best_value < self._audited:
            self._audited = objective.best_value
            self._cover.audit(objective.best_point, objective.best_value)
        self._cover.heed_refutation()

    def _try_start(self, point: Array, incumbent: Incumbent) -> None:
        if incumbent.value == math.inf:
            point = self._objective.snap(point)
            if (value := self._objective.evaluate(point)) < math.inf and self._improver.enabled:
                self._improver.urgent = point, value, 0.05

    def _advance(self) -> None:
        """Give one evaluation to the activity whose turn it is."""
        objective, activities = self._objective, self._activities
        self._improver.surveying = self._improver.enabled and self._cover.bounding.given is None
        activity = min(activities, key=lambda activity: activity.clock)
        before = objective.evaluations
        if not activity.begin():
            activity.clock += 8
        elif activity.point is not None:
            activity.answer(objective.evaluate(activity.point))
        activity.clock += (objective.evaluations - before) / activity.share

    def _adopt(self, incumbent: Incumbent) -> None:
        objective = self._objective
        if incumbent.value < objective.best_value:
            objective.best_value = incumbent.value
            objective.best_point = incumbent.point[objective.free]
        if REFUTATION in incumbent.details and not self._cover.bounding.refutation:
            self._cover.bounding.refute(incumbent.details)

    def take(self, boxes: Array) -> None:
        for row in boxes:
            self._cover.take(Box.from_row(row, self._plan.rows))

    def give(self, count: int) -> Array:
        return self._rows(list(itertools.islice(iter(self._cover.give, None), count)))

    def snapshot(self) -> Iterator[Array]:
        boxes = iter(self._cover)
        count = 1 + 2**18 // (1 + self._plan.rows * self._objective.size)
        while chunk := list(itertools.islice(boxes, count)):
            yield self._rows(chunk)

    def _rows(self, boxes: list[Box]) -> Array:
        return as_rows(boxes, self._plan.rows * self._objective.size)

    def report(self) -> Report:
        objective, cover = self._objective, self._cover
        best, refutation = objective.best_value, cover.bounding.refutation
        if best < self._incumbent.value or len(refutation) > len(self._incumbent.details):
            self._incumbent = Incumbent(best, objective.expand(objective.best_point), refutation)
        halt = None
        if best == -math.inf:
            halt = Status.UNBOUNDED
        elif best <= self._plan.target:
            halt = Status.COMPLETED
        elif best == math.inf and objective.evaluations >= UNDEFINED_AFTER:
            halt = Status.UNDEFINED
        return Report(
            size=len(cover),
            least=np.array([cover.least_bound()]),
            floor=np.array([cover.floor]),
            incumbent=self._incumbent,
            counts=Counts(cover.iterations, cover.boxes, objective.evaluations, cover.covered),
            halt=halt,
        )
