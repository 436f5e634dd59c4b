"""A black box as the search sees it: counted, restricted to its free variables, and remembered."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from dcover.search.protocol import Array

Returned = TypeVar("Returned")
#: Every use of the function is a generator that yields a point and is sent its value. A work unit
#: can so end between any two evaluations, and the next one carries on from there.
Sampling = Generator[Array, float, Returned]


@dataclass(frozen=True, kw_only=True)
class BlackBox:
    """A function on a box. Each callable gets a new array of all the variables."""

    lower: Array
    upper: Array
    #: Give this, or `value_and_gradient`.
    value: Callable[[Array], float] | None = None
    value_and_gradient: Callable[[Array], tuple[float, Array]] | None = None
    gradient: Callable[[Array], Array] | None = None
    hessian: Callable[[Array], Array] | None = None
    #: True for the variables that take whole values only. Their bounds are whole too.
    integrality: NDArray[np.bool_] | None = None
    #: Replaces the built-in local search: `relax(x, most_evaluations)` returns a point within
    #: the bounds, its value, and the evaluations used.
    relax: Callable[[Array, float], tuple[Array, float, int]] | None = None


class Objective:
    """Evaluates a `BlackBox` for one worker. A value that is NaN is returned as inf."""

    def __init__(self, box: BlackBox) -> None:
        self.box = box
        self.free = np.flatnonzero(box.lower < box.upper)
        self.size = self.free.size
        self.lower, self.upper = box.lower[self.free], box.upper[self.free]
        self.span = self.upper - self.lower
        whole = np.zeros(box.lower.size, bool) if box.integrality is None else box.integrality
        self.whole = whole[self.free]
        self.has_whole = bool(self.whole.any())
        self.has_gradient = box.gradient is not None or box.value_and_gradient is not None
        self.evaluations = 0
        #: The count at which the present work unit must stop.
        self.limit = math.inf
        self.best_value = math.inf
        self.best_point = np.empty(0)
        self._all_free = self.size == box.lower.size
        self._last_gradient = np.empty(0)

    def expand(self, point: Array) -> Array:
        """A new array of all the variables, the fixed ones included."""
        if self._all_free:
            return point.copy()
        full = self.box.lower.copy()
        full[self.free] = point
        return full

    def snap(self, point: Array) -> Array:
        """The nearest point at which the function may be evaluated."""
        point = np.fmin(np.fmax(point, self.lower), self.upper)
        return np.where(self.whole, np.rint(point), point) if self.has_whole else point

    def evaluate(self, point: Array) -> float:
        if self.box.value_and_gradient is not None:
            value, self._last_gradient = self.box.value_and_gradient(self.expand(point))
        else:
            assert self.box.value is not None
            value = self.box.value(self.expand(point))
        self.evaluations += 1
        if value < self.best_value:
            self.best_value, self.best_point = value, point.copy()
        return value if value == value else math.inf

    def gradient(self, point: Array) -> Array:
        """The given gradient at `point`, which must be the last one evaluated."""
        if self.box.gradient is None:
            return self._last_gradient[self.free]
        return self.box.gradient(self.expand(point))[self.free]

    def hessian(self, point: Array) -> Array:
        assert self.box.hessian is not None
        matrix = self.box.hessian(self.expand(point))[np.ix_(self.free, self.free)]
        return (matrix + matrix.T) / 2

    def relax(self, point: Array) -> tuple[Array, float]:
        """Run the black box's own local search."""
        assert self.box.relax is not None
        end, value, used = self.box.relax(self.expand(point), self.limit - self.evaluations)
        self.evaluations += used
        if value < self.best_value:
            self.best_value, self.best_point = value, end[self.free]
        return end[self.free], value
