"""A box's bound: from the user's constant while no sample refutes it, and else from estimates."""

import math
from collections import deque
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcover.bounds.estimates import Estimator, schedule
from dcover.bounds.minorants import norm
from dcover.search.protocol import Array
from dcover.search.sampled.box import LOWER, POINT, RADIUS, RATE, UPPER, Box
from dcover.search.sampled.objective import Objective
from dcover.search.sampled.plan import CONSTANTS, REFUTATION, Plan
from dcover.search.sampled.taylor import Taylor

#: A constant is refuted only by more than this factor, so that an exact one survives rounding.
LENIENCE = 1 + 1e-9


class Bounding:
    """Bounds boxes, and learns from each cut."""

    def __init__(self, plan: Plan, objective: Objective) -> None:
        self.taylor = Taylor(plan.order, objective)
        #: The user's constant, until it is refuted.
        self.given = plan.method.constant
        self.refutation: dict[str, NDArray[Any]] = {}
        #: The stages still to come. The first is the present one.
        self.stages = deque(schedule(objective.size))
        self._objective = objective
        self._estimator = Estimator(plan.order, objective.span)
        self._resolution = self.taylor.resolution()
        self._plan = plan

    def threshold(self) -> float:
        """R - ε: a box with a bound this high is covered."""
        best = self._objective.best_value
        if best == math.inf:
            return best
        tolerance = max(self._plan.tolerance(best), self._resolution * abs(best))
        return math.nextafter(best - tolerance, math.inf)

    def given_constant(self, box: Box) -> float | None:
        if not callable(self.given):
            return self.given
        expand = self._objective.expand
        constant = self.given(expand(box.data[LOWER]), expand(box.data[UPPER]))
        if isinstance(constant, np.ndarray) and constant.size == 1:
            constant = constant.item()
        if not (isinstance(constant, Real) and float(constant) >= 0):
            raise ValueError(f"constant(lower, upper) must return a number >= 0, not {constant!r}")
        return float(constant)

    def set_bound(self, box: Box) -> None:
        """On entry `box.bound` is the parent's, which under a given constant holds here too."""
        radius = box.data[RADIUS]
        if math.isnan(box.value):
            return
        if self._objective.has_whole and not radius.any() or radius.size == 0:
            box.bound = box.value
        elif self.given is None:
            box.bound = self._estimated_bound(box)
        elif box.value < math.inf:
            bound = self.taylor.bound(box, box.value, self.given_constant(box) or 0.0)
            box.bound = bound if bound > box.bound else box.bound

    def _estimated_bound(self, box: Box) -> float:
        data, factor = box.data, self.stages[0].factor
        if box.depth == 0:
            return -math.inf
        if self.taylor.order == 1:
            return box.level - factor * min(norm(data[RATE] * data[RADIUS]), 1e300)
        constant = factor * self._estimator.constant(data[RATE], data[RADIUS])
        bound = self.taylor.bound(box, box.level, constant)
        # With no derivatives here, only the constant's own term is left to go by.
        return bound if bound > -math.inf else box.level - constant * _power(box, self.taylor.order)

    def learn(self, parent: Box, children: list[Box], edge: int, constant: float | None) -> None:
        """Test `constant` against the new samples, and update the children's estimates."""
        needed = 0.0
        for child in children[1:]:
            seen = self.test(parent, child.data[POINT], child.value, constant)
            if self.taylor.order > 1:
                seen = max(seen, self.test(child, parent.data[POINT], parent.value, constant))
            needed = max(needed, seen)
        width = parent.data.item(UPPER, edge) - parent.data.item(LOWER, edge)
        self._estimator.update(children[0].data[RATE], edge, width, needed)
        for child in children[1:]:
            child.data[RATE] = children[0].data[RATE]

    def test(self, box: Box, point: Array, value: float, constant: float | None) -> float:
        """The least constant that a sample allows. If that refutes `constant`, it is given up."""
        needed = self.taylor.needed_constant(box, point, value)
        if constant is not None and self.given is not None and needed > constant * LENIENCE:
            points = [self._objective.expand(place) for place in (box.data[POINT], point)]
            self.refute({REFUTATION: np.array(points), CONSTANTS: np.array([constant, needed])})
        return needed

    def refute(self, refutation: dict[str, NDArray[Any]]) -> None:
        self.given, self.refutation = None, refutation


def _power(box: Box, order: int) -> float:
    return min(norm(box.data[RADIUS]), 1e100) ** order
