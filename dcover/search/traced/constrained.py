"""Local search under constraints: SciPy's SLSQP on the tape's values and gradients."""

import contextlib
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from dcover.bounds.workspace import Workspace, is_feasible, run_tape
from dcover.compiling import kernel
from dcover.expression.tape import FIRST_VARIABLE
from dcover.intervals.lanes import WIDTH
from dcover.search.protocol import Array
from dcover.search.traced.bench import Bench

#: What one evaluation from Python costs, in interval additions.
_CALL_EFFORT = 2e5
_MOST_ITERATIONS, _PROJECTIONS = 100, 4
#: SLSQP needs finite numbers.
_HUGE = 1e100

Mask = NDArray[np.bool_]


class _Exhausted(Exception):
    """The allowance of evaluations is used up."""


class _Trial(NamedTuple):
    point: Array
    #: An upper bound on the objective, or inf if the point is not feasible.
    value: float
    functions: Array
    jacobian: Array


class ConstrainedDescent:
    """Offers what `Descent` does. Integer variables stay where they are."""

    #: Larger, because the centres of boxes are seldom both feasible and on a constraint.
    share = 0.4

    def __init__(self, bench: Bench) -> None:
        self.bench, self.limits = bench, bench.model.limits
        self.evaluations, self.effort = 0, 0.0
        self._allowed = math.inf
        self._best: tuple[float, Array] = math.inf, np.empty(0)

    def improve(self, start: Array, box: Array, evaluations: float) -> tuple[float, Array]:
        """A feasible point of `box` and an upper bound on its value, which is inf without one."""
        self._allowed, self._best = self.evaluations + evaluations, (math.inf, start)
        free = ~self.bench.model.integer & (box[:, 0] < box[:, 1])
        try:
            first = self._try(start.copy())
            if not free.any() or self.bench.settings.method.local_search == "none":
                return self._best
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                final = self._project(self._descend(first, box, free), box, free)
        except _Exhausted:
            return self._best
        # An earlier point may be lower only because it leans on the tolerance.
        as_good = final.value - self._best[0] <= 1e-7 * abs(final.value) < math.inf
        return (final.value, final.point) if as_good else self._best

    def multipliers(self, point: Array) -> Array:
        """Rows of (multiplier, limit) that come closest to making the Lagrangian stationary."""
        trial, model, count = self._measure(point), self.bench.model, len(self.limits)
        widths = np.where(model.integer, 0.0, model.box[:, 1] - model.box[:, 0])
        normals = np.vstack([trial.jacobian[1:] * widths, np.eye(model.size)])
        sizes = np.abs(normals).sum(axis=1) + 1e-100
        levels = np.concatenate([trial.functions[1:], point])
        near = 1e-7 * np.concatenate([sizes[:count], widths])
        active = np.abs(levels[:, None] - np.vstack([self.limits, model.box])) <= near[:, None]
        rows, sides = np.nonzero(active)
        multipliers, signs = np.zeros(len(levels)), (2 * sides - 1) / sizes[rows]
        if len(rows):
            with contextlib.suppress(RuntimeError, ValueError):
                weights, _ = optimize.nnls(normals[rows].T * signs, -trial.jacobian[0] * widths)
                np.add.at(multipliers, rows, signs * weights)
        # Any finite multipliers are sound, so long as each goes with the limit on its own side.
        multipliers = multipliers[:count]
        table = np.column_stack([multipliers, np.where(multipliers > 0, *self.limits.T[::-1])])
        table[~np.isfinite(table).all(axis=1)] = 0.0
        return table

    def _measure(self, point: Array) -> _Trial:
        bench, count = self.bench, len(self.limits) + 1
        middles = np.empty(count * (len(point) + 1) + 1)
        value = measure(bench.space, bench.first_order, point, middles)
        return _Trial(point, value, middles[:count], middles[count + 1 :].reshape(count, -1))

    def _try(self, point: Array) -> _Trial:
        """Every feasible point that passes through here is a candidate."""
        if self.evaluations + 1 > self._allowed:
            raise _Exhausted
        self.evaluations += 1
        self.effort += _CALL_EFFORT + WIDTH * self.bench.gradient_cost
        trial = self._measure(point)
        if trial.value < self._best[0]:
            self._best = trial.value, point
        return trial

    def _descend(self, start: _Trial, box: Array, free: Mask) -> _Trial:
        """SLSQP is sensitive to scale, so edges and rows are scaled to about one."""
        equal = self.limits[:, 0] == self.limits[:, 1]
        if equal.sum() > free.sum():
            # SLSQP refuses these, but the projection copes.
            return start
        lower, upper = box[free].T
        width = upper - lower
        scales = 1 / np.maximum(np.abs(start.jacobian[:, free] * width).sum(axis=1), 1e-8)
        origin = (start.point[free] - lower) / width
        trials = {origin.tobytes(): start}

        def at(shares: Array) -> _Trial:
            if shares.tobytes() not in trials:
                point = start.point.copy()
                point[free] = np.fmin(np.fmax(lower + shares * width, lower), upper)
                trials.clear()
                trials[shares.tobytes()] = self._try(point)
            return trials[shares.tobytes()]

        def rows(kind: str, chosen: Any, signs: Any, limits: Any) -> dict[str, Any]:
            factors = signs * scales[chosen]
            columns = np.multiply.outer(factors, width)
            return {
                "type": kind,
                "fun": lambda shares: factors * (at(shares).functions[chosen] - limits),
                "jac": lambda shares: columns * at(shares).jacobian[chosen][..., free],
            }

        bounded, sides = np.nonzero(np.isfinite(self.limits) & ~equal[:, None])
        groups = [rows("eq", 1 + np.flatnonzero(equal), 1, self.limits[equal, 0])] * int(
            equal.any()
        )
        groups += [rows("ineq", 1 + bounded, 1 - 2 * sides, self.limits[bounded, sides])] * (
            len(sides) > 0
        )
        objective = rows("objective", 0, 10, 0.0)
        result = optimize.minimize(
            objective["fun"],
            origin,
            jac=objective["jac"],
            method="SLSQP",
            bounds=[(0, 1)] * len(width),
            constraints=groups,
            options={"maxiter": _MOST_ITERATIONS, "ftol": 1e-13},
        )
        return at(result.x)

    def _project(self, trial: _Trial, box: Array, free: Mask) -> _Trial:
        """Newton steps onto the constraints that are violated or nearly so."""
        (lower, upper), (least, most) = box.T, self.limits.T
        for _ in range(_PROJECTIONS):
            values = trial.functions[1:]
            excess = np.maximum(least - values, values - most)
            if (excess <= 1e-15 * (1 + np.abs(values))).all():
                break
            widths = np.where(
                free & (lower < trial.point) & (trial.point < upper), upper - lower, 0
            )
            matrix = np.nan_to_num(trial.jacobian[1:] * widths, posinf=0.0, neginf=0.0)
            sizes = np.abs(matrix).sum(axis=1) + 1e-100
            active = excess > -1e-9 * sizes
            wanted = (np.clip(values, least, most) - values) / sizes
            step = np.linalg.lstsq((matrix / sizes[:, None])[active], wanted[active])[0]
            trial = self._try(np.fmin(np.fmax(trial.point + step * widths, lower), upper))
        return trial


@kernel(_nrt=False)
def measure(space: Workspace, number: int, point: Array, middles: Array) -> float:
    """Run the first-order step's gradient tape at a point, and give its outputs' middles."""
    memory, first = space.machine.memory, space.state[0].first_output
    for variable in range(len(point)):
        for lane in range(WIDTH):
            memory[FIRST_VARIABLE + variable, 0, lane] = point[variable]
            memory[FIRST_VARIABLE + variable, 1, lane] = point[variable]
    run_tape(space, number, 0, WIDTH)
    for output in range(len(middles)):
        lower, upper = memory[first + output, 0, 0], memory[first + output, 1, 0]
        middles[output] = 0.5 * (min(max(lower, -_HUGE), _HUGE) + min(max(upper, -_HUGE), _HUGE))
    feasible = is_feasible(space.state[0], memory, space.limits, first, 0)
    return memory[first, 1, 0] if feasible else math.inf
