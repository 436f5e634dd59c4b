"""Search a black box, fenced in by its constraints if it has any."""

import math
from dataclasses import dataclass, replace

from dcover.api.black_box import minimize_black_box
from dcover.api.problem import Problem, as_number
from dcover.api.result import Result
from dcover.api.running import Run
from dcover.search.covering import Covering
from dcover.search.protocol import Array, Status

#: Evaluations of the constraints alone, for each variable, in the search for a feasible start.
_START_BUDGET = 1000


@dataclass(frozen=True)
class _Fenced:
    """A black box that is undefined outside its constraints, and is never called there."""

    problem: Problem
    tolerance: float

    def violation(self, x: Array) -> float:
        return max(constraint.violation(x) for constraint in self.problem.constraints)

    def __call__(self, x: Array) -> float:
        if self.violation(x) > self.tolerance:
            return math.nan
        result = self.problem.fun(x, *self.problem.args)
        return as_number(result[0] if self.problem.jac is True else result)


def search_black_box(problem: Problem, method: Covering, run: Run) -> Result:
    if not problem.constraints:
        return minimize_black_box(problem, method, run)
    if method.constant is not None or any(
        (one.lower == one.upper).any() for one in problem.constraints
    ):
        raise ValueError(
            "a black box can have only inequality constraints, and then no Lipschitz constant"
        )
    fenced = _Fenced(problem, method.violation)
    problem = replace(problem, x0=_feasible_start(fenced))
    result = minimize_black_box(
        replace(problem, fun=fenced, args=(), jac=None, hess=None), method, run
    )
    result["maxcv"] = fenced.violation(result["x"])
    if result["status"] == Status.UNDEFINED:
        result["message"] = "No feasible point was found. That does not prove that there is none."
    return result


def _feasible_start(fenced: _Fenced) -> Array:
    """A small feasible region would be missed by sampling, so first minimise the violation."""

    def stop(intermediate_result: Result) -> None:
        if intermediate_result["fun"] <= fenced.tolerance:
            raise StopIteration

    problem = replace(fenced.problem, fun=fenced.violation, args=(), jac=None, hess=None)
    run = Run(maxfun=_START_BUDGET * problem.lower.size, callback=stop, progress=False, unit=10)
    return minimize_black_box(problem, Covering(), run)["x"]
