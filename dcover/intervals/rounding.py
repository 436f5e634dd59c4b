"""Outward rounding of results that the processor rounded to nearest.

Zero stays zero wherever that is sound. A sum of squares then has a lower end of exactly 0, and
its square root or reciprocal is not mistaken for leaving its domain.
"""

import sys

from dcover.intervals.lanes import Lanes, Mask, maximum, minimum, multiply_add, where

LARGEST = sys.float_info.max
#: The least normal double. It exceeds the error of any underflow.
TINY = sys.float_info.min
#: At least the spacing of doubles, relative to any normal double: twice the unit roundoff u.
SPACING = 2.0**-52


def check_processor() -> None:
    """Refuse to bound anything in a thread whose arithmetic is not what these rules assume."""
    keeps_subnormals = TINY / 2 * 2 == TINY
    rounds_to_nearest = 1 + 0.75 * SPACING > 1 and 1 + 0.25 * SPACING == 1
    if not (keeps_subnormals and rounds_to_nearest):
        raise RuntimeError(
            "the processor flushes subnormal numbers to zero or does not round to nearest, so no "
            "proof is possible; a library built with -ffast-math may have switched it"
        )


def down(value: Lanes, error: float = SPACING) -> Lanes:
    """Below the exact result of a sum, difference or square root.

    Subtracting |value| * SPACING reaches at least the previous double. Such results are exact when
    subnormal. An overflow to +inf stands for some real number, so it becomes the largest double.
    """
    value = minimum(value, LARGEST)
    return multiply_add(abs(value), -error, value)


def up(value: Lanes, error: float = SPACING) -> Lanes:
    """The mirror image of `down`."""
    value = maximum(value, -LARGEST)
    return multiply_add(abs(value), error, value)


def down_product(value: Lanes, may_be_negative: Mask, error: float = SPACING) -> Lanes:
    """Below the exact result of an operation that can underflow."""
    lowered = down(value, error) - TINY
    return where(may_be_negative, lowered, maximum(lowered, 0.0))


def up_product(value: Lanes, may_be_positive: Mask, error: float = SPACING) -> Lanes:
    """The mirror image of `down_product`."""
    raised = up(value, error) + TINY
    return where(may_be_positive, raised, minimum(raised, 0.0))
