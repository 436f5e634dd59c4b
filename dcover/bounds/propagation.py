"""Narrow each box to the points where f <= cutoff and the constraints can hold."""

import math
from dataclasses import replace

from dcover.bounds.workspace import (
    BOUND,
    KEPT,
    Step,
    Workspace,
    first_output,
    load_boxes,
    run_tape,
)
from dcover.expression.interpreter import EMPTIED
from dcover.expression.model import Model
from dcover.expression.tape import FIRST_VARIABLE, propagation_tapes
from dcover.expression.turning import tighten
from dcover.intervals.arithmetic import Interval, choose, intersect
from dcover.intervals.binding import load, spread, store
from dcover.intervals.lanes import WIDTH, any_lane, ceil, floor, maximum, minimum, where


def propagation_step(model: Model) -> Step:
    tapes = propagation_tapes(model.graph, [*model.functions, model.defined], first_output(model))
    return Step(propagate, tapes, overhead=10 + 6 * model.size)


def tight_propagation_step(model: Model) -> Step | None:
    """The same, with exact ranges for the sub-expressions of one inner quantity."""
    functions = tighten(model, model.functions) if model.size > 1 else None
    return (
        None if functions is None else propagation_step(replace(model, functions=tuple(functions)))
    )


def propagate(space: Workspace, number: int, count: int) -> None:
    state, memory, batch, boxes = space.state[0], space.machine.memory, space.batch, space.boxes
    objective, constraints = state.first_output, len(space.limits)
    load_boxes(boxes, memory, count)
    run_tape(space, number, 0, count)
    for lane in range(0, count, WIDTH):
        possible = load(memory, objective + constraints + 1, lane).upper > 0
        for constraint in range(constraints):
            row, limits = objective + 1 + constraint, space.limits[constraint]
            allowed = intersect(load(memory, row, lane), Interval(limits[0], limits[1]))
            possible = possible & (allowed.lower <= allowed.upper)
            store(memory, row, lane, allowed)
        value = load(memory, objective, lane)
        bound = where(possible, maximum(value.lower, load(batch, BOUND, lane)), math.inf)
        store(batch, BOUND, lane, bound)
        store(memory, objective, lane, Interval(value.lower, minimum(value.upper, state.cutoff)))
        store(memory, EMPTIED, lane, Interval(0.0, 0.0))
    run_tape(space, number, 1, count)
    for lane in range(0, count, WIDTH):
        bound = load(batch, BOUND, lane)
        alive = bound < state.cutoff
        emptied = load(memory, EMPTIED, lane).upper > 0
        changed = emptied
        kept = spread(1.0)
        for variable in range(len(boxes)):
            old, new = load(boxes, variable, lane), load(memory, FIRST_VARIABLE + variable, lane)
            if space.domain[variable, 2]:
                new = Interval(ceil(new.lower), floor(new.upper))
            emptied = emptied | (new.lower > new.upper)
            narrowed = (new.lower > old.lower) | (new.upper < old.upper)
            changed = changed | narrowed
            kept = where(narrowed, kept * (new.upper - new.lower) / (old.upper - old.lower), kept)
            store(boxes, variable, lane, choose(emptied, old, new))
        store(batch, BOUND, lane, where(alive & emptied, math.inf, bound))
        store(batch, KEPT, lane, load(batch, KEPT, lane) * maximum(kept, 0.0))
        # All that is known of the points cut away is that they are infeasible or above the cutoff.
        if any_lane(alive & changed):
            state.floor = min(state.floor, state.cutoff)
