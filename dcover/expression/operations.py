"""The operations a graph is made of."""

import enum


class Op(enum.IntEnum):
    """Truth values are the numbers 0 and 1."""

    CONSTANT = 0
    VARIABLE = enum.auto()

    ADD = enum.auto()
    SUBTRACT = enum.auto()
    MULTIPLY = enum.auto()
    NEGATE = enum.auto()
    RECIPROCAL = enum.auto()
    SQUARE = enum.auto()
    #: A power whose exponent is a constant integer of at least 3.
    INTEGER_POWER = enum.auto()
    #: A power of a base >= 0, whose exponent is a constant.
    REAL_POWER = enum.auto()
    ABS = enum.auto()
    MINIMUM = enum.auto()
    MAXIMUM = enum.auto()

    SQRT = enum.auto()
    EXP = enum.auto()
    EXPM1 = enum.auto()
    LOG = enum.auto()
    LOG1P = enum.auto()
    #: x log x, with its limit 0 at 0.
    XLOGX = enum.auto()
    SIN = enum.auto()
    COS = enum.auto()
    TAN = enum.auto()
    ARCSIN = enum.auto()
    ARCCOS = enum.auto()
    ARCTAN = enum.auto()
    SINH = enum.auto()
    COSH = enum.auto()
    TANH = enum.auto()
    ARCSINH = enum.auto()
    ARCCOSH = enum.auto()
    ARCTANH = enum.auto()
    ERF = enum.auto()
    ERFC = enum.auto()

    FLOOR = enum.auto()
    #: Whether the operand is above zero.
    POSITIVE = enum.auto()
    NOT = enum.auto()
    BOTH = enum.auto()
    WHERE = enum.auto()
    #: The first operand, left undefined wherever the second is false.
    RESTRICT = enum.auto()

    #: The slope of ABS, with [-1, 1] at the kink.
    SLOPE_OF_ABS = enum.auto()
    #: The slope of a step function: zero if its operand is constant, and otherwise anything.
    IMPULSE = enum.auto()

    # The rest act on enclosures, not on numbers. They build tighter bounds and have no derivative.
    LOWER_END = enum.auto()
    UPPER_END = enum.auto()
    MIDDLE = enum.auto()
    HULL = enum.auto()
    #: The common part of two enclosures of one quantity.
    INTERSECT = enum.auto()
    #: The first operand, widened by the turning points of a curve that the second one passes.
    #: The third is a constant: the range of rows in `Graph.turns`.
    TURNS = enum.auto()


TRUTHS = frozenset({Op.POSITIVE, Op.NOT, Op.BOTH})
#: Operations that are constant but for jumps.
STEPS = TRUTHS | {Op.FLOOR, Op.SLOPE_OF_ABS, Op.IMPULSE}
#: Operations that are undefined for some real operands.
PARTIAL = frozenset(
    {
        *(Op.RECIPROCAL, Op.REAL_POWER, Op.SQRT, Op.LOG, Op.LOG1P, Op.XLOGX, Op.TAN),
        *(Op.ARCSIN, Op.ARCCOS, Op.ARCCOSH, Op.ARCTANH, Op.RESTRICT),
    }
)
