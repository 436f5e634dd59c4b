"""Trials needed on the eight GKLS classes, beside `scipy.optimize.direct`.

    python -m benchmarks.gkls [--solvers values gradients direct direct-l] [--classes 1 2 ...]

A hit is a trial within Δ^(1/n)(b - a) of the minimiser in every coordinate. Every call counts,
finite differences too. A miss counts as the trials made until the cap or until the solver gave up,
and the mean is then marked with ">".
"""

import argparse
import math

import numpy as np
from scipy.optimize import direct

import dcover
from benchmarks.gkls_functions import CLASSES, generate

CAP = 10**6


class Hit(Exception):
    pass


def covering(fun, bounds, **options):
    method = dcover.Covering(trace=False)
    dcover.minimize(fun, bounds, maxfun=CAP, progress=False, method=method, **options)


def divided_rectangles(fun, bounds, **options):
    direct(fun, bounds, maxfun=CAP, maxiter=CAP, vol_tol=0, len_tol=0, **options)


SOLVERS = {
    "values": covering,
    "gradients": lambda fun, bounds: covering(fun, bounds, jac=True),
    "direct": lambda fun, bounds: divided_rectangles(fun, bounds, locally_biased=False),
    "direct-l": lambda fun, bounds: divided_rectangles(fun, bounds, locally_biased=True),
}


def trials(solver, function, accuracy):
    """How many trials were made, and whether the last one hit."""
    minimiser = function.wells[0][0]
    reach = 2 * accuracy ** (1 / len(minimiser))
    evaluate = function.value_and_gradient if solver == "gradients" else function.value
    count = 0

    def fun(x):
        nonlocal count
        count += 1
        if abs(x[0] - minimiser[0]) <= reach and np.abs(x - minimiser).max() <= reach:
            raise Hit
        return evaluate(x)

    try:
        SOLVERS[solver](fun, [(-1.0, 1.0)] * len(minimiser))
    except Hit:
        return min(count, CAP), count <= CAP
    return min(count, CAP), False


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS)[:3])
    parser.add_argument("--classes", nargs="+", type=int, choices=CLASSES, default=list(CLASSES))
    parser.add_argument("--functions", type=int, default=100, help="the first so many of a class")
    options = parser.parse_args()
    print(f"{'class':>5} {'solver':>10} {'solved':>6} {'mean':>8} {'most':>8}")
    for number in options.classes:
        functions = [generate(number, index + 1) for index in range(options.functions)]
        for solver in options.solvers:
            found = [trials(solver, function, CLASSES[number][2]) for function in functions]
            counts, hits = zip(*found, strict=True)
            mean = f"{'>' * (not all(hits))}{math.fsum(counts) / len(counts):.0f}"
            print(f"{number:5} {solver:>10} {sum(hits):6} {mean:>8} {max(counts):8}", flush=True)


if __name__ == "__main__":
    main()
