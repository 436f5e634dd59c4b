"""Which box is cut next, and along which edge."""

import math

import numpy as np

from dcover.search.protocol import Array
from dcover.search.sampled.box import GRADIENT, LOWER, POINT, RADIUS, RATE, UPPER, Box
from dcover.search.sampled.objective import Objective, Sampling

#: No edge is cut while another is this many times longer. A score alone can starve an edge for
#: ever: the slope of x + y² along y is zero at every centre.
ASPECT = 10.0
T = dict(reach=4, aspect=2.0, minq=4, hull=1, rk=1.0)


def promising_depths(levels: list[tuple[int, float]], variables: int) -> list[int]:
    """The sizes whose best box has the least bound under some Lipschitz constant.

    This weighs all constants at once, as Jones, Perttunen and Stuckman's DIRECT does. The smallest
    boxes are left out, since a local search does their work with far fewer evaluations.
    """
    top = levels[0][0]
    hull: list[tuple[int, float, float]] = []
    for depth, level in levels:
        if depth > top + T["reach"] + T["rk"] * variables:
            break
        if hull and not level < hull[-1][2]:
            continue
        size = 3.0 ** ((top - depth) / variables)
        while len(hull) > 1 and T["hull"]:
            (_, far_size, far), (_, near_size, near) = hull[-2:]
            if (near - level) * (far_size - size) <= (far - level) * (near_size - size):
                break
            hull.pop()
        hull.append((depth, size, level))
    return [depth for depth, _, _ in hull]


def edge_scores(
    rule: str, box: Box, objective: Objective, scale: Array, constant: float | None
) -> Sampling[Array]:
    """A score for each edge; the highest is cut. Lengths are compared after dividing by `scale`."""
    data = box.data
    lengths = (data[UPPER] - data[LOWER]) / scale
    has_gradient = len(data) > GRADIENT
    aspect = ASPECT
    if rule == "longest" or box.value == math.inf:
        return lengths
    if rule == "auto" and constant is None:
        scores, aspect = data[RATE] * data[RADIUS], T["aspect"]
    elif rule == "auto" and not has_gradient:
        return lengths
    elif rule == "auto":
        scores = np.abs(data[GRADIENT]) * lengths
        if constant is not None:
            scores += constant * lengths * lengths / 4
    elif rule == "gradient" and has_gradient:
        scores = np.abs(data[GRADIENT]) * data[RADIUS]
    elif rule == "gradient" and objective.has_gradient:
        yield data[POINT]
        scores = np.abs(objective.gradient(data[POINT])) * data[RADIUS]
    else:
        scores = yield from _face_differences(box, lengths * aspect > lengths.max())
    scores *= lengths * aspect > lengths[lengths.argmax()]
    return scores if 0 < scores[scores.argmax()] < math.inf else lengths


def _face_differences(box: Box, wanted: np.ndarray) -> Sampling[Array]:
    """(31): how much the function differs between the centres of opposite faces."""
    differences = np.zeros(wanted.size)
    for edge in np.flatnonzero(wanted):
        low, high = box.data[POINT].copy(), box.data[POINT].copy()
        low[edge], high[edge] = box.data[LOWER, edge], box.data[UPPER, edge]
        differences[edge] = abs((yield high) - (yield low))
    return differences
