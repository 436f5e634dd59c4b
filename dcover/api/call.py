"""Sort a solver's options into the problem, the method and the run."""

from collections.abc import Callable, Collection
from dataclasses import fields
from typing import Any

from dcover.api.problem import Problem, check_problem
from dcover.api.running import Run
from dcover.search.covering import Covering

RUN_OPTIONS = frozenset(field.name for field in fields(Run)) - {"unit"}
PROBLEM_OPTIONS = frozenset(
    {"eps", "rtol", "x0", "rng", "constraints", "integrality", "jac", "hess"}
)


def check_call(
    fun: Callable[..., Any],
    bounds: Any,
    args: Any,
    options: dict[str, Any],
    run_class: type[Run] = Run,
    unsupported: Collection[str] = (),
) -> tuple[Problem, Covering, Run]:
    known = (RUN_OPTIONS | PROBLEM_OPTIONS | {"method"}) - set(unsupported)
    for name in sorted(options.keys() - known):
        raise TypeError(f"unknown option {name!r}; the options are {', '.join(sorted(known))}")
    method = options.get("method") or Covering()
    if not isinstance(method, Covering):
        raise TypeError(f"method must be a dcover.Covering, not {method!r}")
    running, stating = (
        {name: value for name, value in options.items() if name in group}
        for group in (RUN_OPTIONS, PROBLEM_OPTIONS)
    )
    problem = check_problem(fun, bounds, args, method, **stating)
    return problem, method, run_class(unit=method.unit, **running)
