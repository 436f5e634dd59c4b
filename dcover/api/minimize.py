"""`minimize` and `maximize`: check the input, then prove or search."""

import math
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from dcover.api.call import check_call
from dcover.api.mirror import MirroredRun, negated
from dcover.api.problem import Problem, as_number
from dcover.api.proof import prove
from dcover.api.result import Result
from dcover.api.running import Run
from dcover.api.traced import Traced, only_output
from dcover.expression.graph import Graph, Node
from dcover.expression.tracing import Untraceable
from dcover.search.covering import Covering
from dcover.search.protocol import Array, Status
from dcover.search.traced.settings import Settings


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    args: Any = (),
    *,
    eps: float = 1e-6,
    rtol: float = 0.0,
    time_limit: float | None = None,
    maxfun: int | None = None,
    x0: Any = None,
    rng: Any = 0,
    callback: Callable[..., Any] | None = None,
    progress: bool | None = None,
    workers: int = 1,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    jac: Any = None,
    hess: Any = None,
    constraints: Any = (),
    integrality: Any = None,
    all_minimizers: bool = False,
    method: Covering | None = None,
) -> Result:
    """Find the global minimum of `fun(x, *args)` on a box, with a proof where one is possible.

    Parameters
    ----------
    fun
        An ordinary NumPy function. One that cannot be traced is searched as a black box, with a
        warning, and its result is not proved.
    bounds
        A finite (lower, upper) pair for each variable, or `scipy.optimize.Bounds`.
    eps, rtol
        The run ends when `fun` is within max(eps, rtol * |fun|) of the lower bound.
    time_limit, maxfun
        Seconds of search, and points evaluated. The bound is valid however the run ends.
    x0, rng
        A point to try first, and the seed of any random choice.
    callback
        Called after each unit of work with `x`, or with a result if its one parameter is named
        `intermediate_result`. It may raise StopIteration.
    progress
        Whether to show progress. By default only long runs do.
    workers, client
        Start this many local Dask workers, or use those of an existing client.
    checkpoint
        A file in which the run is saved. The same call resumes from it.
    jac, hess
        As in SciPy. Only a black box needs them.
    constraints, integrality
        As in `scipy.optimize.differential_evolution`; SciPy's constraint dicts work too.
    all_minimizers
        Also return `minimizers`, and `minimizer_boxes` that hold every global minimiser.
    method
        A `Covering` with the algorithm's settings.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With `x`, `fun`, `lower_bound`, `gap`, and a `guarantee` of "proved", "conditional" or
        "heuristic". `success` says that the covering was completed, and `status` why it stopped.
    """
    return _optimize(1.0, **locals())


def maximize(fun: Callable[..., Any], bounds: Any, args: Any = (), **options: Any) -> Result:
    """Find the global maximum. It takes the options of `minimize`.

    The result has `upper_bound` in place of `lower_bound`, and `all_minimizers=True` gives it
    `maximizers` and `maximizer_boxes`.
    """
    return _optimize(-1.0, fun, bounds, args, **options)


def _optimize(
    sign: float,
    fun: Callable[..., Any],
    bounds: Any,
    args: Any,
    all_minimizers: bool = False,
    **options: Any,
) -> Result:
    """Minimise `sign` times the function."""
    problem, method, run = check_call(fun, bounds, args, options, Run if sign > 0 else MirroredRun)
    settings = Settings(method, seed=problem.seed, collect=bool(all_minimizers))

    if settings.collect and problem.constraints:
        raise ValueError("all_minimizers works only without constraints")

    def objective(graph: Graph, outputs: list[Node]) -> list[Node]:
        return [graph.multiply(only_output(outputs), graph.constant(sign))]

    if method.trace and method.constant is None:
        paired = replace(problem, fun=_first_of_pair, args=(problem.fun, *problem.args))
        plain = paired if problem.jac is True else problem
        try:
            traced = Traced(plain, objective)
        except Untraceable as error:
            warnings.warn(f"searching without a proof: {error}", stacklevel=3)
        else:
            return prove(traced, settings, run, sign)
    if settings.collect:
        raise ValueError("all_minimizers needs a function that can be traced")
    return search_black_box(problem if sign > 0 else negated(problem), method, run)


def _first_of_pair(x: Array, fun: Callable[..., Any], *args: Any) -> Any:
    returned = fun(x, *args)
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise TypeError("with jac=True the function must return (value, gradient)")
    return returned[0]


def search_black_box(problem: Problem, method: Covering, run: Run) -> Result:
    from dcover.api.black_box import minimize_black_box

    if not problem.constraints:
        return minimize_black_box(problem, method, run)
    if method.constant is not None or any(
        (one.lower == one.upper).any() for one in problem.constraints
    ):
        raise ValueError(
            "a black box can have only inequality constraints, and then no Lipschitz constant"
        )
    fenced = _Fenced(problem, method.violation)
    result = minimize_black_box(
        replace(problem, fun=fenced, args=(), jac=None, hess=None), method, run
    )
    result["maxcv"] = fenced.violation(result["x"])
    if result["status"] == Status.UNDEFINED:
        result["message"] = "No feasible point was found. That does not prove that there is none."
    return result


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
