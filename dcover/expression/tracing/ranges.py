"""Rough ranges of nodes over the user's box, to tell which branches can be taken at all.

The solver's intervals always round outward, so they cannot show that x > 1 is false on [0, 1].
These round only when a result is inexact, and know only the operations common in conditions.
"""

import math

from dcover.expression import constants
from dcover.expression.constants import Constant
from dcover.expression.graph import Graph, Node
from dcover.expression.operations import Op

#: The lower and upper corners.
Box = tuple[list[float], list[float]]

_ANYTHING = (-math.inf, math.inf)
_FIXED = {
    **dict.fromkeys((Op.SIN, Op.COS, Op.TANH, Op.ERF), (-1.0, 1.0)),
    **dict.fromkeys((Op.REAL_POWER, Op.COSH, Op.ERFC, Op.ARCCOS, Op.ARCCOSH), (0.0, math.inf)),
}
_INCREASING = {Op.SQRT: math.sqrt, Op.EXP: math.exp, Op.LOG: math.log}


def over_box(graph: Graph, node: Node, box: Box | None, known: dict[Node, Constant]) -> Constant:
    """Holds wherever `node` is defined. `known` keeps the work for later calls."""
    pending = [node]
    while pending:
        top = pending.pop()
        if top in known:
            continue
        if top in graph.constants:
            known[top] = graph.constants[top]
        elif top in graph.variables:
            index = graph.variables[top]
            known[top] = _ANYTHING if box is None else (box[0][index], box[1][index])
        else:
            op, *operands = graph.nodes[top]
            missing = [one for one in operands if one not in known]
            if missing:
                pending += [top, *missing]
            else:
                low, high = _apply(op, *(known[one] for one in operands))
                known[top] = (low, high) if low <= high else _ANYTHING
    return known[node]


def _apply(op: Op, first: Constant, second: Constant, third: Constant) -> Constant:
    low, high = first
    match op:
        case Op.ADD:
            return constants.add(first, second)
        case Op.SUBTRACT:
            return constants.add(first, constants.negate(second))
        case Op.NEGATE:
            return constants.negate(first)
        case Op.MULTIPLY:
            return constants.multiply(first, second)
        case Op.RECIPROCAL if low > 0 or high < 0:
            return constants.reciprocal(first)
        case Op.ABS | Op.SQUARE:
            size = max(low, -high, 0.0), max(high, -low)
            return size if op is Op.ABS else constants.multiply(size, size)
        case Op.MINIMUM | Op.BOTH:
            return min(low, second[0]), min(high, second[1])
        case Op.MAXIMUM:
            return max(low, second[0]), max(high, second[1])
        case Op.FLOOR if math.isfinite(high - low):
            return float(math.floor(low)), float(math.floor(high))
        case Op.POSITIVE:
            return float(low > 0), float(high > 0)
        case Op.NOT:
            return 1 - high, 1 - low
        case Op.WHERE if low == high:
            return second if low else third
        case Op.WHERE:
            return min(second[0], third[0]), max(second[1], third[1])
        case Op.RESTRICT:
            return first
        case Op.SQRT | Op.EXP | Op.LOG:
            return _increasing(op, low, high)
    return _FIXED.get(op, _ANYTHING)


def _increasing(op: Op, low: float, high: float) -> Constant:
    least = -math.inf if op is Op.LOG else 0.0

    def end(point: float, side: int, otherwise: float) -> float:
        try:
            value = _INCREASING[op](point)
        except (ValueError, OverflowError):
            return otherwise
        # Thousands of times the error of any maths library.
        return value + side * (1e-12 * abs(value) + 1e-300)

    return max(least, end(low, -1, least)), end(high, 1, math.inf)
