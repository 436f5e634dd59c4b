"""Checks a trace against the real function, on a few points."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcover.expression.graph import Graph, Node
from dcover.expression.tracing.errors import definition_place, explain
from dcover.expression.tracing.session import CHANGING, USE_SUPPORTED
from dcover.expression.tracing.tally import Tally
from dcover.expression.tracing.tracer import as_reals

Array = NDArray[np.float64]

_POINTS = 4
#: The real function rounds in its own order, so it may stray this far from the enclosure.
_WIDTHS, _RELATIVE, _ABSOLUTE = 64, 1e-12, 1e-300


def verify(
    graph: Graph,
    outputs: Sequence[Node],
    fun: Callable[..., Any],
    args: Sequence[Any],
    lower: Array,
    upper: Array,
    tally: Tally | None = None,
) -> int:
    """Raise `Untraceable` unless `fun` repeats itself and agrees with `outputs`.

    Returns the number of calls made. An error of `fun` passes through, unless it comes from
    arithmetic at a point where the graph is undefined too.
    """
    from dcover.expression.evaluation import enclose

    shares = _shares(len(lower))
    points = np.clip((1 - shares) * lower + shares * upper, lower, upper)
    low, high = enclose(graph, [*outputs, *map(graph.defined, outputs)], points, points)
    count, values, tally = len(outputs), [], tally or Tally()
    with np.errstate(all="ignore"):
        for row in (*range(_POINTS), 0):
            ends = low[row].tolist(), high[row].tolist()
            claims = list(
                zip(*(end[:count] for end in ends), *(end[count:] for end in ends), strict=True)
            )
            try:
                with tally.call():
                    values.append(as_reals(fun(points[row].copy(), *args)).tolist())
            except (ValueError, ArithmeticError):
                if not any(_agrees(math.nan, *claim) for claim in claims):
                    raise
                values.append([])
                continue
            if len(values[-1]) != count or not all(
                map(_agrees, values[-1], *zip(*claims, strict=True))
            ):
                reason = (
                    f"at x = {points[row].tolist()} it returns {_show(values[-1])}, but its trace"
                    f" gives {_show(ends[0][:count])}; it may be noisy, read changing state or"
                    " work in less than double precision"
                )
                raise explain(definition_place(fun), reason, f"{CHANGING[1]}, or {USE_SUPPORTED}")
    if repr(values[0]) != repr(values[-1]):
        raise explain(definition_place(fun), *CHANGING)
    return len(values)


@functools.lru_cache(maxsize=8)
def _shares(size: int) -> Array:
    """A Latin hypercube, so that every variable is tried in every quarter of its range."""
    rng = np.random.default_rng(2009)
    strata = rng.permuted(np.tile(np.arange(_POINTS)[:, None], size), axis=0)
    return (strata + rng.random(strata.shape)) / _POINTS


def _agrees(value: float, low: float, high: float, surely: float, possibly: float) -> bool:
    """`surely` and `possibly` enclose the truth of "the output is defined here"."""
    if not math.isfinite(value):
        # Doubles overflow on the way to values that real numbers reach, but then so do intervals.
        return surely < 1 or not (abs(low) < 1e300 and abs(high) < 1e300)
    if possibly <= 0:
        return False
    slack = _WIDTHS * (high - low) + _RELATIVE * abs(value) + _ABSOLUTE
    return not (value < low - slack or value > high + slack) and not low > high


def _show(values: list[float]) -> str:
    return repr(values[0] if len(values) == 1 else values[:8])
