"""Flatten part of a graph into instructions for the interpreter.

Memory starts with the row of emptied flags, then a row for each variable.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcover.expression import constants
from dcover.expression.constants import Constant
from dcover.expression.graph import Graph, Node
from dcover.expression.interpreter import CODES, Machine
from dcover.expression.operations import Op
from dcover.intervals.binding import allocate

FIRST_VARIABLE = 1
_NOTHING = (0.0, 0.0)

_RENAMED = {Op.BOTH: "minimum", Op.RESTRICT: "copy", Op.INTEGER_POWER: "even_power"}
_RULES = {op: _RENAMED.get(op, op.name.lower()) for op in Op}
_OPERANDS = dict.fromkeys(Op, 1) | {Op.WHERE: 3}
_OPERANDS |= dict.fromkeys((Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.MINIMUM, Op.MAXIMUM), 2)
_OPERANDS |= dict.fromkeys((Op.BOTH, Op.HULL, Op.INTERSECT, Op.TURNS), 2)

#: Rough time for one box, in units of an addition. It decides which steps are worth running.
_SLOW_RULES = {
    3: "multiply even_power odd_power undo_add undo_shift undo_scale undo_scale_negated",
    6: "reciprocal sqrt exp undo_square undo_exp undo_log",
    10: "log sin cos tanh turns undo_multiply undo_reciprocal undo_sin undo_cos",
    20: "real_power xlogx undo_even_power undo_odd_power undo_real_power",
    80: "expm1 log1p erf erfc tan arcsin arccos arctan sinh cosh arcsinh arccosh arctanh",
}
_COSTS = np.ones(len(CODES))
for _cost, _names in _SLOW_RULES.items():
    _COSTS[[CODES[name] for name in _names.split()]] = _cost


class Tape(NamedTuple):
    instructions: NDArray[np.int32]
    constants: NDArray[np.float64]
    #: How many rows of memory it needs.
    rows: int

    @property
    def cost(self) -> float:
        return float(_COSTS[self.instructions[:, 0]].sum())


EMPTY_TAPE = Tape(np.empty((0, 5), np.int32), np.empty((0, 2)), 0)


def assemble(tapes: Sequence[Tape], graph: Graph, width: int, rows: int = 0) -> Machine:
    """One machine that holds `tapes` end to end, with memory for `width` boxes."""
    return Machine(
        np.concatenate([tape.instructions for tape in tapes]),
        np.concatenate([tape.constants for tape in tapes]),
        np.array(graph.turns, dtype=float).reshape(-1, 4),
        allocate(max(rows, *(tape.rows for tape in tapes)), 2, width),
    )


def forward_tape(graph: Graph, outputs: Sequence[Node], first_output: int) -> Tape:
    """Enclose `outputs` in the rows from `first_output` on. The rows after them are scratch."""
    writer = _Writer(graph, outputs, first_output)
    writer.write_backward(reuse_rows=True)
    return writer.tape()


def propagation_tapes(
    graph: Graph, outputs: Sequence[Node], first_output: int
) -> tuple[Tape, Tape]:
    """A forward tape, and one that then narrows the variables to what the output rows allow.

    Only nodes that the outputs always need are narrowed. The branches of a `where` and the
    operands of a comparison may be undefined at a valid point, so narrowing stops at them.
    """
    writer = _Writer(graph, outputs, first_output)
    writer.write_backward(reuse_rows=False)
    rows, needed = writer.rows, set(outputs)
    code: list[tuple[int, ...]] = []
    pairs: list[Constant] = []
    for row, node in enumerate(outputs, first_output):
        if rows[node] != row:
            code.append((CODES["undo_copy"], rows[node], row, 0, 0))
            pairs.append(_NOTHING)
    for node, rule, operands, constant in writer.written:
        if node in needed:
            for name, target, other, pair in _inverses(rule, operands, constant):
                if target not in graph.constants:
                    needed.add(target)
                    code.append((CODES[name], rows[target], rows[node], rows[other], 0))
                    pairs.append(pair)
    return writer.tape(), _pack(code, pairs, writer.size)


def _inverses(
    rule: str, operands: tuple[Node, ...], constant: Constant
) -> list[tuple[str, Node, Node, Constant]]:
    """For each operand that can be narrowed: the rule, that operand, the other, a constant."""
    if not operands:
        return []
    first, last = operands[0], operands[-1]
    if rule == "subtract":
        return [("undo_minuend", first, last, constant), ("undo_subtrahend", last, first, constant)]
    name = "undo_copy" if rule == "intersect" else f"undo_{rule}"
    if name not in CODES:
        return []
    if rule.startswith("scale") or rule.endswith("power"):
        constant = constants.reciprocal(constant)
    if len(operands) == 1 or rule == "intersect":
        return [(name, first, first, constant)]
    return [(name, first, last, constant), (name, last, first, constant)]


class _Writer:
    """Walks from the outputs to the variables, which finds what is needed and when it dies."""

    def __init__(self, graph: Graph, outputs: Sequence[Node], first_output: int) -> None:
        self.graph = graph
        self.rows = {node: FIRST_VARIABLE + index for node, index in graph.variables.items()}
        self.size = self.first_scratch = first_output + len(outputs)
        self.last = max(outputs)
        self.code: list[tuple[int, ...]] = []
        self.pairs: list[Constant] = []
        self.written: list[tuple[Node, str, tuple[Node, ...], Constant]] = []
        for row, node in enumerate(outputs, first_output):
            if self.rows.setdefault(node, row) != row:
                self.code.append((CODES["copy"], row, self.rows[node], 0, 0))
                self.pairs.append(_NOTHING)

    def write_backward(self, reuse_rows: bool) -> None:
        rows, variables = self.rows, self.graph.variables
        free: list[int] = []
        for node in range(self.last, -1, -1):
            target = rows.get(node)
            if target is None or node in variables:
                continue
            rule, operands, constant = self._select(node)
            if not reuse_rows:
                self.written.append((node, rule, operands, constant))
            elif target >= self.first_scratch:
                free.append(target)
            instruction = [CODES[rule], target, 0, 0, 0]
            for place, operand in enumerate(operands, 2):
                row = rows.get(operand)
                if row is None:
                    if not free:
                        free.append(self.size)
                        self.size += 1
                    row = rows[operand] = free.pop()
                instruction[place] = row
            self.code.append(tuple(instruction))
            self.pairs.append(constant)

    def _select(self, node: Node) -> tuple[str, tuple[Node, ...], Constant]:
        """The rule for a node, the nodes that it reads and its constant."""
        known = self.graph.constants
        entry = self.graph.nodes[node]
        op, first, second, third = entry
        if op is Op.CONSTANT:
            return "constant", (), known[node]
        if op is Op.ADD and second in known:
            return "shift", (first,), known[second]
        if op is Op.MULTIPLY and second in known:
            lower, upper = known[second]
            if lower > 1e-300 and upper < math.inf:
                return "scale", (first,), (lower, upper)
            if upper < -1e-300 and lower > -math.inf:
                return "scale_negated", (first,), (-upper, -lower)
        elif op is Op.INTEGER_POWER:
            return "odd_power" if known[second][0] % 2 else "even_power", (first,), known[second]
        elif op is Op.REAL_POWER:
            return "real_power", (first,), known[second]
        elif op is Op.TURNS:
            return "turns", (first, second), known[third]
        return _RULES[op], entry[1 : 1 + _OPERANDS[op]], _NOTHING

    def tape(self) -> Tape:
        return _pack(self.code[::-1], self.pairs[::-1], self.size)


def _pack(code: list[tuple[int, ...]], pairs: list[Constant], rows: int) -> Tape:
    flat = itertools.chain.from_iterable
    instructions = np.fromiter(flat(code), np.int32, 5 * len(code)).reshape(-1, 5)
    return Tape(instructions, np.fromiter(flat(pairs), float, 2 * len(pairs)).reshape(-1, 2), rows)
