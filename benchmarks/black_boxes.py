"""Evaluations to reach the minimum of a black box, beside `scipy.optimize.dual_annealing`.

    python -m benchmarks.black_boxes [problems | families | overhead]

`problems` are the 31 shared ones, to within 1e-4. `families` are turned and shifted at random, in
1 to 20 variables. `overhead` is the solver's own processor time for each evaluation.
"""

import argparse
import math
import time
from types import SimpleNamespace

import numpy as np
from scipy.optimize import dual_annealing

import dcover
from benchmarks import families
from benchmarks.problems import PROBLEMS

BUDGETS = (500, 2000, 5000, 20_000)
SEEDS = (11, 12, 13)
SCALARS = SimpleNamespace(**vars(math), abs=abs)


class Finished(Exception):
    pass


def covering(fun, bounds, seed):
    method = dcover.Covering(trace=False)
    dcover.minimize(fun, bounds, maxfun=BUDGETS[-1], rng=seed, progress=False, method=method)


def annealing(fun, bounds, seed):
    dual_annealing(fun, bounds, maxfun=BUDGETS[-1], maxiter=10**6, seed=seed)


def evaluations(solver, case, seed):
    """The number of the evaluation that reaches the target, or inf."""
    count = 0

    def fun(x):
        nonlocal count
        count += 1
        value = case.fun(x)
        if count > BUDGETS[-1] or (case.truth(x) if case.truth else value) <= case.target:
            raise Finished
        return value

    try:
        solver(fun, case.bounds, seed)
    except Finished:
        return count if count <= BUDGETS[-1] else math.inf
    return math.inf


def shared_problems(seed):
    for problem in PROBLEMS:

        def fun(x, problem=problem):
            return problem.f(x.tolist(), SCALARS)

        yield families.Case(problem.name, fun, problem.bounds, problem.fstar + 1e-4)


def random_families(seed):
    for size in (1, 2, 5, 10, 20):
        yield from families.cases(size, seed)


def compare(cases):
    columns = []
    for solver in (covering, annealing):
        counts = np.array(
            [[evaluations(solver, case, seed) for case in cases(seed)] for seed in SEEDS]
        )
        columns.append(np.median(counts, axis=0))
        solved = [f"{(counts <= budget).sum() / len(SEEDS):.1f} by {budget}" for budget in BUDGETS]
        print(f"{solver.__name__:10} solved, of {counts.shape[1]}: {', '.join(solved)}")
    print(f"\n{'median evaluations':20} {'n':>3} {'covering':>10} {'annealing':>10}")
    for case, ours, theirs in zip(cases(0), *columns, strict=True):
        print(f"{case.name:20} {len(case.bounds):3} {ours:10.0f} {theirs:10.0f}")


def overhead():
    def fun(x):
        return sum(math.sin(9 * value) + value for value in x.tolist())

    for size in (2, 5, 20):
        for name, solver in (("covering", covering), ("annealing", annealing)):
            points = []
            started = time.process_time()
            solver(lambda x, points=points: points.append(x) or fun(x), [(-3, 2)] * size, 0)
            middle = time.process_time()
            for point in points:
                fun(point)
            own = 2 * middle - started - time.process_time()
            print(f"{size:3} variables {name:10} {own / len(points) * 1e6:5.0f} µs")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    choices = ("problems", "families", "overhead")
    parser.add_argument("suite", nargs="?", choices=choices, default="problems")
    suite = parser.parse_args().suite
    if suite == "overhead":
        covering(sum, [(0, 1)], 0)
        overhead()
    else:
        compare(shared_problems if suite == "problems" else random_families)


if __name__ == "__main__":
    main()
