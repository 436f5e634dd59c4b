"""Black boxes of several kinds, turned and shifted at random. Each has minimum 0 on [-5, 5]^n."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Case:
    """A solver sees `fun`, and has succeeded at a point where `truth` is at most `target`."""

    name: str
    fun: Any
    bounds: list
    target: float
    truth: Any = None


def ellipsoid(z):
    return (z * z) @ np.logspace(0, 4, z.size)


def valley(z):
    z = z / 2 + 1
    return 100 * np.sum((z[1:] - z[:-1] ** 2) ** 2) + np.sum((z - 1) ** 2)


def ripples(z):
    return z @ z + 3 * np.sum(1 - np.cos(2 * np.pi * z))


def absolute(z):
    return np.abs(z) @ np.arange(1, z.size + 1)


def largest(z):
    return np.abs(z).max()


def terraces(z):
    return np.sum(np.floor(np.abs(4 * z) + 0.5) ** 2)


def wells(rng, size):
    """The lowest of twenty Gaussian wells, of which only the one at the origin reaches 0."""
    centres = np.vstack([np.zeros(size), rng.uniform(-4, 4, (19, size))])
    depths = np.append(10, rng.uniform(1, 9, 19))
    widths = 10 ** rng.uniform(-0.5, 0.7, (20, size)) / size
    return lambda z: 10 - (depths * np.exp(-(widths * (z - centres) ** 2).sum(axis=1))).max()


def cases(size, seed):
    """One of each kind in `size` variables."""
    rng = np.random.default_rng([seed, size])
    bounds = [(-5.0, 5.0)] * size

    def moved(function):
        shift, turn = rng.uniform(-3, 3, size), np.linalg.qr(rng.normal(size=(size, size)))[0]
        return lambda x: float(function(turn @ (x - shift)))

    for function in (ellipsoid, valley, ripples, absolute, largest, terraces):
        yield Case(function.__name__, moved(function), bounds, 1e-4)
    yield Case("wells", moved(wells(rng, size)), bounds, 1e-4)
    bowl = moved(lambda z: z @ z)
    yield Case("noisy", lambda x: bowl(x) + rng.normal(0, 0.01), bounds, 1e-3 * size, bowl)
