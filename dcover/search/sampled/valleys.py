"""Which samples deserve a local search: those lower than all their neighbours."""

import heapq
import math

import numpy as np
from scipy.spatial import KDTree

from dcover.search.protocol import Array
from dcover.search.sampled.objective import Objective

#: Samples beyond this many numbers are forgotten, the older half first.
CAPACITY = 2**20
T = dict(k0=2, k1=2, grow=0.1, near=1.0)


class Valleys:
    """Törn's topographical test, run on each batch of new samples."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._points = np.empty((0, objective.size))
        self._values = np.empty(0)
        self._new_points: list[Array] = []
        self._new_values: list[float] = []
        self._starts: list[tuple[float, float, list[float]]] = []
        self._minima = np.empty((0, objective.size))
        self._minimum_values = np.empty(0)

    def add_sample(self, point: Array, value: float) -> None:
        self._new_points.append(point)
        self._new_values.append(value)

    def add_minimum(self, point: Array, value: float) -> None:
        """Record where a local search ended. Only the latest are remembered."""
        self.add_sample(point, value)
        self._minima = np.vstack([self._minima[-255:], point / self._objective.span])
        self._minimum_values = np.append(self._minimum_values[-255:], value)

    def is_known(self, point: Array, value: float, distance: float) -> bool:
        """Whether a local search has already ended lower, within this relative distance."""
        offsets = self._minima - point / self._objective.span
        near = np.einsum("ij,ij->i", offsets, offsets) < (T["near"] * distance) ** 2
        return bool((self._minimum_values[near] <= value).any())

    def next_start(self) -> tuple[Array, float, float] | None:
        """The lowest sample that is worth a search, its value, and the distance to a neighbour."""
        if len(self._new_values) > T["grow"] * self._values.size + 2 * self._objective.size:
            self._survey()
        while self._starts:
            value, distance, place = heapq.heappop(self._starts)
            if not self.is_known(point := np.array(place), value, distance):
                return point, value, distance
        return None

    def _survey(self) -> None:
        span = self._objective.span
        points, values = np.array(self._new_points), np.array(self._new_values)
        self._new_points, self._new_values = [], []
        kept = slice(self._values.size // 2 if self._points.size > CAPACITY else 0, None)
        self._points = np.vstack([self._points[kept], points / span])
        self._values = np.append(self._values[kept], values)
        # In many dimensions a tree is no better than a scan, so only the lowest are tested.
        tested = np.argsort(values, kind="stable")[: 4096 if span.size < 8 else 64]
        tested = tested[values[tested] < math.inf]
        count = min(T["k0"] + int(T["k1"] * span.size), self._values.size)
        tree = KDTree(self._points, balanced_tree=False, compact_nodes=False)
        distances, neighbours = tree.query(points[tested] / span, range(1, count + 1))
        around, own = self._values[neighbours], values[tested, None]
        lowest = (around >= own).all(axis=1) & (around > own).any(axis=1)
        for index, distance in zip(tested[lowest], distances[lowest, count // 2], strict=True):
            if distance > 0:
                self._starts.append((values.item(index), float(distance), points[index].tolist()))
        self._starts = heapq.nsmallest(256, self._starts)
