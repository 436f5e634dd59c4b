"""dcover on a benchmark problem, called as a user would call it."""

import statistics
import time
from typing import NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint

import dcover
from benchmarks.problems import nothing


class Attempt(NamedTuple):
    proved: bool
    #: CPU seconds.
    seconds: float
    nodes: int
    bound: float
    x: list | None


def timed(call):
    start = time.process_time()
    result = call()
    return result, time.process_time() - start


def attempt_dcover(problem, cap):
    """The whole call, tracing included. A quick one is repeated, and its median taken."""
    result, seconds = timed(lambda: solve_dcover(problem, cap))
    if seconds < 0.5:
        seconds = statistics.median(timed(lambda: solve_dcover(problem, cap))[1] for _ in range(7))
    return Attempt(result.success, seconds, result.nboxes, result.lower_bound, result.x.tolist())


def solve_dcover(problem, cap=None, **options):
    kinds = (problem.inequalities, -np.inf), (problem.equalities, 0)
    return dcover.minimize(
        lambda x: problem.f(x, np),
        problem.bounds,
        eps=problem.eps,
        rtol=problem.rtol,
        constraints=[
            NonlinearConstraint(lambda x, rows=rows: rows(x, np), lower, 0)
            for rows, lower in kinds
            if rows is not nothing
        ],
        integrality=[index in problem.integers for index in range(problem.n)],
        time_limit=cap,
        progress=False,
        **options,
    )
