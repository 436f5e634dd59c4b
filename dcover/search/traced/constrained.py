"""Local search under constraints: SciPy's SLSQP on the tape's values and gradients."""

import math
import warnings

import numpy as np
from scipy import optimize

from dcover.bounds.workspace import ROUNDING_ALLOWANCE
from dcover.expression.derivatives import differentiate
from dcover.expression.evaluation import Evaluator
from dcover.expression.graph import ZERO
from dcover.search.protocol import Array
from dcover.search.traced.bench import Bench

#: What one evaluation from Python costs, in interval additions.
_CALL_EFFORT = 3e5
_MOST_ITERATIONS, _PROJECTIONS = 100, 4


class _Exhausted(Exception):
    """The allowance of evaluations is used up."""


class ConstrainedDescent:
    """Offers what `Descent` does. Integer variables stay where they are."""

    #: Larger, because the centres of boxes are seldom feasible and near a constraint.
    share = 0.3

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.evaluations, self.effort = 0, 0.0
        model = bench.model
        jets = differentiate(model.graph, model.functions, model.size)
        slopes = [jet.gradient.get(index, ZERO) for jet in jets for index in range(model.size)]
        self._evaluator = Evaluator(
            model.graph, [*model.functions, model.defined, *slopes], model.size
        )
        self._lower, self._upper = model.limits.T
        self._limit = math.inf
        self._last = b""
        self._best: tuple[float, Array] = math.inf, np.empty(0)

    def improve(self, start: Array, box: Array, evaluations: float) -> tuple[float, Array]:
        """A feasible point of `box` and an upper bound on its value, which is inf without one."""
        self._limit = self.evaluations + evaluations
        self._best = math.inf, start
        free = ~self.bench.model.integer & (box[:, 0] < box[:, 1])
        self.effort += _CALL_EFFORT
        try:
            self._evaluate(start)
            if free.any() and self.bench.settings.method.local_search != "none":
                with warnings.catch_warnings(), np.errstate(all="ignore"):
                    warnings.simplefilter("ignore")
                    final = self._project(self._descend(start, box, free), box, free)
                # An earlier point may be lower only because it leans on the tolerance.
                if self._value - self._best[0] <= 1e-7 * abs(self._best[0]) < math.inf:
                    return self._value, final
        except _Exhausted:
            pass
        return self._best

    def multipliers(self, point: Array) -> Array:
        """Rows of (multiplier, limit) that come closest to making the Lagrangian stationary."""
        self._limit, self._last = math.inf, b""
        values, slopes = self._evaluate(point)
        # The search has already counted this point.
        self.evaluations -= 1
        model = self.bench.model
        widths = np.where(model.integer, 0.0, model.box[:, 1] - model.box[:, 0])
        normals = np.vstack([slopes[1:] * widths, np.eye(model.size)])
        sizes = np.abs(normals).sum(axis=1) + 1e-300
        levels, limits = np.r_[values[1:], point], np.vstack([model.limits, model.box])
        near = 1e-7 * np.r_[sizes[: len(model.limits)], widths]
        rows, sides = np.nonzero(np.abs(levels[:, None] - limits) <= near[:, None])
        table = np.zeros((len(limits), 2))
        if len(rows):
            signs = (2 * sides - 1) / sizes[rows]
            matrix = (normals[rows] * signs[:, None]).T
            try:
                np.add.at(table[:, 0], rows, signs * optimize.nnls(matrix, -slopes[0] * widths)[0])
            except (RuntimeError, ValueError):
                table[:] = 0.0
        table[~np.isfinite(table[:, 0])] = 0.0
        table[:, 1] = np.where(
            table[:, 0] > 0, limits[:, 1], np.where(table[:, 0] < 0, limits[:, 0], 0)
        )
        return table[: len(model.limits)]

    def _evaluate(self, point: Array) -> tuple[Array, Array]:
        """The functions and their Jacobian. Every feasible point that passes is a candidate."""
        if point.tobytes() != self._last:
            if self.evaluations + 1 > self._limit:
                raise _Exhausted
            self.evaluations += 1
            self.effort += _CALL_EFFORT + 8 * self.bench.gradient_cost
            (low,), (high,) = self._evaluator(point[None], point[None])
            count = len(self._lower) + 1
            middle = 0.5 * np.maximum(low, -1e100) + 0.5 * np.minimum(high, 1e100)
            middle = np.clip(middle, -1e100, 1e100)
            self._last = point.tobytes()
            self._known = middle[:count], middle[count + 1 :].reshape(count, -1)
            self._excess = np.maximum(self._lower - middle[1:count], middle[1:count] - self._upper)
            noise = np.minimum(high[1:count] - low[1:count], ROUNDING_ALLOWANCE)
            outside = np.maximum(self._lower - low[1:count], high[1:count] - self._upper) - noise
            feasible = low[count] > 0 and outside.max() <= self.bench.settings.method.violation
            self._value = float(high[0]) if feasible else math.inf
        if self._value < self._best[0]:
            self._best = self._value, point.copy()
        return self._known

    def _descend(self, start: Array, box: Array, free: Array) -> Array:
        """SLSQP is sensitive to scale, so edges and rows are scaled to about one."""
        lower, width = box[free, 0], box[free, 1] - box[free, 0]
        scales = 1 / np.maximum(np.abs(self._evaluate(start)[1][:, free] * width).sum(axis=1), 1e-8)

        def place(shares: Array) -> Array:
            point = start.copy()
            point[free] = np.clip(lower + np.nan_to_num(shares) * width, lower, box[free, 1])
            return point

        def rows(functions: Array, signs: Array, limits: Array) -> dict[str, object]:
            factors = signs * scales[functions]
            return {
                "fun": lambda at: factors * (self._evaluate(place(at))[0][functions] - limits),
                "jac": lambda at: (
                    factors[:, None] * self._evaluate(place(at))[1][functions][:, free] * width
                ),
            }

        limits, equal = self.bench.model.limits, self._lower == self._upper
        bounded, sides = np.nonzero(np.isfinite(limits) & ~equal[:, None])
        groups = {
            "eq": rows(1 + np.flatnonzero(equal), np.ones(equal.sum()), self._lower[equal]),
            "ineq": rows(1 + bounded, 1.0 - 2 * sides, limits[bounded, sides]),
        }
        # SLSQP refuses more equalities than variables; the projection copes with them.
        if equal.sum() > free.sum():
            return start
        result = optimize.minimize(
            lambda at: 10 * scales[0] * self._evaluate(place(at))[0][0],
            (start[free] - lower) / width,
            jac=lambda at: 10 * scales[0] * self._evaluate(place(at))[1][0, free] * width,
            method="SLSQP",
            bounds=optimize.Bounds(np.zeros(len(width)), np.ones(len(width))),
            constraints=[{"type": kind} | group for kind, group in groups.items()],
            options={"maxiter": _MOST_ITERATIONS, "ftol": 1e-15},
        )
        return place(result.x)

    def _project(self, point: Array, box: Array, free: Array) -> Array:
        """Newton steps onto the constraints that are violated or nearly so."""
        width = box[:, 1] - box[:, 0]
        for _ in range(_PROJECTIONS):
            values, slopes = self._evaluate(point)
            if self._excess.max() <= 0:
                break
            movable = free & (box[:, 0] < point) & (point < box[:, 1])
            matrix = slopes[1:] * np.where(movable, width, 0.0)
            sizes = np.abs(matrix).sum(axis=1) + 1e-100
            active = self._excess > -1e-9 * sizes
            wanted = (np.clip(values[1:], self._lower, self._upper) - values[1:]) / sizes
            step = np.linalg.lstsq((matrix / sizes[:, None])[active], wanted[active])[0]
            point = np.clip(point + np.nan_to_num(step * width) * movable, box[:, 0], box[:, 1])
        self._evaluate(point)
        return point
