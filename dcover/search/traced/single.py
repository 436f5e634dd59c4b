"""What the searches with one pool share: a Pareto front's and a minimax's."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from dcover.search.protocol import Array, Incumbent, Report, Search
from dcover.search.traced.explorer import Explorer


class SinglePoolSearch(Search):
    def __init__(self, explorer: Explorer) -> None:
        self.explorer = explorer

    @abstractmethod
    def incumbent(self) -> Incumbent: ...

    def take(self, boxes: Array) -> None:
        self.explorer.pool.add(boxes)

    def give(self, count: int) -> Array:
        return self.explorer.pool.remove(count)

    def snapshot(self) -> Iterator[Array]:
        return self.explorer.pool.snapshot()

    def report(self) -> Report:
        explorer = self.explorer
        least, floor = np.array([explorer.pool.least()]), np.array([explorer.floor])
        return Report(len(explorer.pool), least, floor, self.incumbent(), explorer.counts)
