"""The search of one model: it runs the compiled loop, and tends it between runs.

Everything here goes by counts and never by the clock, so a run can be repeated exactly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dcover.expression.model import Model
from dcover.search.protocol import Array, Budget, Counts
from dcover.search.traced import loop
from dcover.search.traced.bench import Bench
from dcover.search.traced.local import Descent
from dcover.search.traced.pool import FIRST_END, Pool
from dcover.search.traced.settings import LARGEST_VALUE, Settings

#: Effort between two looks at the budget: some 10 ms.
_LONGEST_RUN = 3e7
#: The share of all effort that goes to local searches from boxes that showed no better point.
_LOCAL_SHARE = 0.05
#: After this many boxes too small to split have spoilt the proof, only a coarse search goes on.
_MOST_STUCK, _COARSE_SHARE = 1000, 2.0**-18
#: An edge is cut off its middle, where symmetric problems have their minimisers and kinks.
_OFF_CENTRE = 0.48


class Best(NamedTuple):
    value: float
    point: Array


class Explorer:
    def __init__(self, model: Model, settings: Settings, part: int = 0, memory: int = 0) -> None:
        self.settings = settings
        method = settings.method
        self.pool = Pool(model.size, method.select, memory or method.memory)
        self.best = Best(math.inf, np.full(model.size, np.nan))
        #: Boxes that may hold a minimiser and need no more splitting, when those are collected.
        self.collected: list[Array] = []
        #: The user's starting point, until it has been tried.
        self.start: Array | None = None
        self._controls = np.zeros(1, loop.CONTROL)
        self._control = self._controls[0]
        self._control["part"] = part
        self._control["cut"] = _OFF_CENTRE if method.split == "auto" else 0.5
        self._control["resolved_bound"] = math.inf
        self._collection = np.empty((0, FIRST_END + 2 * model.size))
        self._picks = settings.seed % 1009
        self.bench = Bench(model, settings)
        self.local = Descent(self.bench)

    @property
    def floor(self) -> float:
        return float(self.bench.state["floor"])

    @property
    def counts(self) -> Counts:
        control = self._control
        boxes = int(control["boxes"])
        evaluations = boxes + self.local.evaluations
        return Counts(int(control["iterations"]), boxes, evaluations, float(control["covered"]))

    def offer(self, value: float, point: Array) -> bool:
        better = value < min(self.best.value, LARGEST_VALUE)
        if better:
            self.best = Best(value, point.copy())
            self.bench.incumbent[:] = point
        return better

    def work(self, iterations: int, cutoff_for: Callable[[float], float], budget: Budget) -> None:
        """`cutoff_for(R)` is the bound at which a box is covered while the incumbent is R."""
        control, state = self._control, self.bench.state
        control["iteration_limit"] = control["iterations"] + iterations
        limit = self.counts.evaluations + budget.evaluations
        known = math.nan
        if self.start is not None:
            self.polish(self.start, limit)
            self.start = None
        while len(self.pool) and self.counts.evaluations < limit:
            if self.best.value != known:
                known = self.best.value
                self._set_cutoff(cutoff_for(known) if known < math.inf else LARGEST_VALUE)
            self._run_loop(limit - self.counts.evaluations)
            if state["sampled"] < control["notable"]:
                self.offer(float(state["sampled"]), self.bench.sample)
                self.polish(self.bench.sample, limit)
            else:
                self._explore(limit)
            if control["iterations"] >= control["iteration_limit"] or budget.expired():
                break

    def polish(self, start: Array, limit: float = math.inf) -> None:
        box = self.bench.model.box
        self.offer(*self.local.improve(start, box, limit - self.counts.evaluations))

    def _set_cutoff(self, cutoff: float) -> None:
        control, value = self._control, min(self.best.value, LARGEST_VALUE)
        control["notable"] = value - 0.1 * (value - cutoff)
        self.bench.state["cutoff"] = cutoff

    def _run_loop(self, evaluations: float) -> None:
        control, bench = self._control, self.bench
        effort = float(control["effort"])
        bench.upgrade(effort)
        width = bench.space.batch.shape[1]
        # Narrow batches at first: they keep close to best-first order while the tree is small.
        growing = max(4, int(control["iterations"]) // 128 * 4)
        control["batch"] = self.settings.method.batch or min(width // 2, growing)
        control["box_limit"] = control["boxes"] + min(evaluations, 2**40)
        control["effort_limit"] = min(effort + min(effort + 1e5, _LONGEST_RUN), bench.next_due)
        if control["stuck"] > _MOST_STUCK and self.floor < bench.state["cutoff"]:
            control["least_share"] = _COARSE_SHARE
        if len(self._collection) < width:
            self._collection = np.empty((4 * width, self._collection.shape[1]))
        self.pool.reserve(2 * width)
        bench.state["sampled"] = math.inf
        loop.work(self.pool.store, bench.space, self._controls, self._collection)
        if control["collected"]:
            self.collected.append(self._collection[: control["collected"]].copy())
            control["collected"] = 0

    def _explore(self, limit: float) -> None:
        """Search locally from the best recent sample, then from boxes spread through the pool."""
        bench = self.bench
        starts = [bench.sample] if bench.state["sampled"] < math.inf else []
        self.offer(float(bench.state["sampled"]), bench.sample)
        while len(self.pool) and self.local.effort < _LOCAL_SHARE * self._control["effort"]:
            spent = self.local.effort
            self.polish(starts.pop() if starts else self._next_centre(), limit)
            if self.local.effort == spent:
                break

    def _next_centre(self) -> Array:
        self._picks += 1
        # Golden-ratio steps spread the picks evenly, and the cube favours the least bounds.
        row = self.pool.pick((self._picks * 0.6180339887498949 % 1) ** 3)
        return centre_of(row[FIRST_END:].reshape(-1, 2), self.bench.model.integer)


def centre_of(box: Array, integer: Array) -> Array:
    centre = np.clip(0.5 * box[:, 0] + 0.5 * box[:, 1], box[:, 0], box[:, 1])
    return np.where(integer, np.floor(centre), centre)
