"""Compile or load a proof's kernels before its clock starts."""

import functools

import numpy as np

from dcover.bounds.propagation import propagate, propagation_step
from dcover.bounds.relaxation import relax
from dcover.bounds.second_order import bound_by_quadratic
from dcover.bounds.stationarity import narrow_to_stationary
from dcover.compiling import address
from dcover.expression.graph import TRUE, Graph
from dcover.expression.model import Model
from dcover.search.protocol import Budget
from dcover.search.traced.explorer import Explorer
from dcover.search.traced.pool import rows_of
from dcover.search.traced.settings import Settings


@functools.cache
def load_kernels(constrained: bool) -> None:
    """Minimising x on [0, 1] calls the kernels that every proof needs. The rest are named."""
    graph = Graph()
    model = Model(graph, (graph.variable(0),), TRUE, np.array([[0.0, 1.0]]), np.zeros(1, bool))
    explorer = Explorer(model, Settings())
    explorer.pool.add(rows_of(model.box[None]))
    explorer.work(1, lambda value: value, Budget())
    propagation_step(model)
    space = explorer.bench.space
    for routine in (propagate, bound_by_quadratic, relax if constrained else narrow_to_stationary):
        address(routine, space, 0, 0)
    explorer.bench.measure(np.zeros(1))
