"""Problems that no longer close at the first box: tilted by a linear term, or given noisy data.

Their minima are not published, so the solvers are checked against each other's points.
"""

import math
from dataclasses import replace

import numpy as np

from benchmarks.problems import PROBLEMS, Problem, least_squares, neighbours, saturation


def _tilted(problem, rng):
    slopes = (rng.uniform(0.005, 0.02, problem.n) * rng.choice([-1, 1], problem.n)).tolist()

    def f(x, m):
        return problem.f(x, m) + sum(slope * x[index] for index, slope in enumerate(slopes))

    return replace(problem, name=f"{problem.name}_tilted", f=f, fstar=math.nan, xstar=[])


def _noisy_rosenbrock(size, rng):
    noise = rng.normal(0, 0.1, (size - 1, 2)).tolist()

    def f(x, m):
        pairs = zip(neighbours(x), noise, strict=True)
        return sum(100 * (b - a**2 - u) ** 2 + (a - 1 - v) ** 2 for (a, b), (u, v) in pairs)

    return Problem(f"rosenbrock{size}_noisy", f, [(-5.0, 10.0)] * size, math.nan, [])


def _noisy_powell(rng):
    """Each of Powell's four terms is measured twice."""
    noise = rng.normal(0, 0.1, (2, 4)).tolist()

    def f(x, m):
        residuals = [x[0] + 10 * x[1], x[2] - x[3], (x[1] - 2 * x[2]) ** 2, (x[0] - x[3]) ** 2]
        terms = (zip((1, 5, 1, 10), residuals, errors, strict=True) for errors in noise)
        return sum(weight * (value - error) ** 2 for row in terms for weight, value, error in row)

    return Problem("powell4_noisy", f, [(-4.0, 5.0)] * 4, math.nan, [])


#: Models of a time t, with their true parameters and their boxes.
MODELS = {
    "saturation": (saturation, [5, 0.6], [(0.0, 20.0), (0.01, 5.0)]),
    "peak": (
        lambda x, t, m: x[0] * m.exp(-(((t - x[1]) / x[2]) ** 2)),
        [3, 4, 1],
        [(0.0, 10.0), (0.0, 10.0), (0.1, 5.0)],
    ),
    "two_decays": (
        lambda x, t, m: x[0] * m.exp(-t * x[1]) + x[2] * m.exp(-t * x[3]),
        [3, 0.3, 2, 2],
        [(0.0, 10.0), (0.0, 5.0)] * 2,
    ),
    "damped_wave": (
        lambda x, t, m: x[0] * m.exp(-t * x[1]) * m.cos(t * x[2] + x[3]),
        [2, 0.3, 2, 0.5],
        [(0.0, 10.0), (0.0, 2.0), (0.0, 10.0), (-3.2, 3.2)],
    ),
}


def noisy_data(name, count, rng):
    """Times and measurements, with noise of 5% of the signal's spread."""
    model, truth, _ = MODELS[name]
    times = np.linspace(0.1, 10, count)
    signal = model(truth, times, np)
    return times, signal + rng.normal(0, 0.05 * signal.std(), count)


def _noisy_fit(name, rng):
    model, _, bounds = MODELS[name]
    times, data = noisy_data(name, 30, rng)
    f = least_squares(model, times.tolist(), data.tolist())
    return Problem(f"{name}_noisy", f, bounds, math.nan, [])


def _perturbed():
    rng = np.random.default_rng(2009)
    tilted = [_tilted(problem, rng) for problem in PROBLEMS if problem.fstar == 0]
    noisy = [_noisy_powell(rng), _noisy_rosenbrock(5, rng), _noisy_rosenbrock(20, rng)]
    return tilted + noisy + [_noisy_fit(name, rng) for name in MODELS]


PERTURBED_PROBLEMS = _perturbed()
