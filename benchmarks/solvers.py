"""dcover on a benchmark problem, called as a user would call it."""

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


def quickest(attempt, seconds=0.5):
    """The best of as many attempts as fit in `seconds`. Noise only ever adds time."""
    attempts = [attempt()]
    while sum(one.seconds for one in attempts) < seconds and len(attempts) < 100:
        attempts.append(attempt())
    return min(attempts, key=lambda one: one.seconds)


def attempt_dcover(problem, cap, seconds=0.5):
    """The whole call, tracing included."""

    def once():
        result, seconds = timed(lambda: solve_dcover(problem, cap))
        return Attempt(result.success, seconds, result.nboxes, result.lower_bound, list(result.x))

    return quickest(once, seconds)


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
