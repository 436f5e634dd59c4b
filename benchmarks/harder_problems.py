"""Problems that are too hard for a small search, for weighing the techniques."""

import math

import numpy as np

from benchmarks.problems import Problem, eggholder, least_squares, neighbours, product


def rana(x, m):
    total = 0
    for a, b in neighbours(x):
        plus, minus = m.sqrt(m.abs(b + a + 1)), m.sqrt(m.abs(b - a + 1))
        total = total + a * m.cos(plus) * m.sin(minus) + (1 + b) * m.sin(plus) * m.cos(minus)
    return total


def paviani(x, m):
    return sum(m.log(v - 2) ** 2 + m.log(10 - v) ** 2 for v in x) - product(x) ** 0.2


def eggholder_blocks(x, m):
    return sum((1 + start / 10) * eggholder(x[start : start + 3], m) for start in (0, 3, 6, 9))


def _logistic_regression(rng):
    features = rng.normal(size=(60, 12))
    labels = np.sign(features.sum(axis=1) + 4 * rng.normal(size=60))
    rows = (-labels[:, None] * features).tolist()
    return lambda x, m: sum(
        m.log(1 + m.exp(sum(a * v for a, v in zip(row, x, strict=True)))) for row in rows
    )


def _ill_conditioned_fit(rng):
    """The model of NIST's Bennett5, on generated data."""

    def model(x, t, m):
        return x[0] * m.exp(-m.log(x[1] + t) / x[2])

    times = np.linspace(7, 12, 50)
    data = model([-2523, 46.7, 0.932], times, np) + rng.normal(0, 0.002, 50)
    return least_squares(model, times.tolist(), data.tolist())


def _harder():
    rng = np.random.default_rng(2009)
    table = [
        ("rana3", rana, [(-512, 512)] * 3),
        ("paviani10", paviani, [(2.001, 9.999)] * 10),
        ("eggholder7", eggholder, [(-512, 512)] * 7),
        ("eggholder_blocks", eggholder_blocks, [(-512, 512)] * 12),
        ("logistic12", _logistic_regression(rng), [(-5, 5)] * 12),
        ("bennett5", _ill_conditioned_fit(rng), [(-3000, -1000), (30, 60), (0.5, 1.5)]),
    ]
    return [Problem(name, f, bounds, math.nan, []) for name, f, bounds in table]


HARDER_PROBLEMS = _harder()
