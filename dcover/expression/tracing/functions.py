"""NumPy's other functions on symbols. Whatever is not listed here is refused."""

import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from dcover.expression.graph import Graph
from dcover.expression.tracing import rules, ufuncs
from dcover.expression.tracing.session import Session
from dcover.expression.tracing.values import (
    BOOLEAN,
    FLOAT,
    Scalar,
    Tensor,
    cast,
    checked,
    decided,
    elementwise,
    lift,
    objects,
    plain,
    session_of,
    wrap,
)

#: Takes the session, then the arguments of the function that it stands for.
Handler = Callable[..., Any]
HANDLERS: dict[Any, Handler] = {}


def handles(names: str) -> Callable[[Handler], Handler]:
    """Register a handler for NumPy's functions of these names. It gets the function as well."""

    def register(handler: Handler) -> Handler:
        for name in names.split():
            function = functools.reduce(
                lambda at, part: getattr(at, part, None), name.split("."), np
            )  # type: ignore[arg-type, return-value]
            if function is not None:
                HANDLERS[function] = functools.partial(handler, function)
        return handler

    return register


def dispatch(session: Session, function: Any, args: Any, options: Any) -> Any:
    handler = HANDLERS.get(function)
    if handler is not None:
        return handler(session, *args, **options)
    if isinstance(function, np.ufunc) and function.__name__ in _KNOWN_UFUNCS:
        return ufuncs.call(session, function, *args, **options)

    def numbers(value: Any) -> Any:
        if session_of(value) is None:
            return value
        if type(value) in (list, tuple):
            return type(value)(map(numbers, value))
        array = plain(lift(session, value))
        if array is None:
            session.refuse(f"the function {function.__name__} is not supported")
        return array if type(value) is not Scalar else array[()]

    return function(*numbers(args), **{name: numbers(one) for name, one in options.items()})


_KNOWN_UFUNCS = rules.NUMERIC.keys() | rules.LOGICAL.keys()


def index_of(session: Session, key: Any) -> Any:
    """An index with every symbol replaced by its value on the current path."""
    if type(key) is tuple:
        return tuple(index_of(session, part) for part in key)
    if session_of(key) is None:
        return key
    array = lift(session, key)
    if array.dtype.kind == "f":
        raise IndexError("arrays used as indices must be of integer or boolean type")
    return decided(array)[()]


# Functions that only move entries about run on the nodes. A zero that they add is the node ZERO.


@handles(
    "reshape ravel transpose swapaxes moveaxis squeeze expand_dims flip fliplr flipud roll rot90"
    " tile repeat take delete diag diagonal diagflat tril triu broadcast_to copy resize compress"
    " split array_split hsplit vsplit unstack take_along_axis matrix_transpose"
    " lib.stride_tricks.sliding_window_view"
)
def _rearrange(function: Any, session: Session, value: Any, *args: Any, **options: Any) -> Any:
    if function is np.compress:
        return _rearrange(np.take, session, args[0], np.flatnonzero(value), *args[1:], **options)
    if "out" in options:
        session.refuse(f"{function.__name__} with `out=` is not supported")
    array = lift(session, value)
    options = {name: index_of(session, one) for name, one in options.items()}
    return rewrap(array, function(array.nodes, *index_of(session, args), **options))


def rewrap(like: Tensor, nodes: Any) -> Any:
    if isinstance(nodes, list | tuple):
        return type(nodes)(rewrap(like, part) for part in nodes)
    if type(nodes) is np.ndarray:
        return Tensor(like.session, nodes, like.dtype)
    return Scalar(like.session, int(nodes), like.dtype.type)


@handles("atleast_1d atleast_2d atleast_3d broadcast_arrays meshgrid")
def _rearrange_each(function: Any, session: Session, *values: Any, **options: Any) -> Any:
    arrays = [lift(session, value) for value in values]
    results = function(*[array.nodes for array in arrays], **options)
    if type(results) is np.ndarray:
        return rewrap(arrays[0], results)
    return tuple(map(rewrap, arrays, results))


@handles("concatenate stack hstack vstack dstack column_stack")
def _join(function: Any, session: Session, parts: Any, *args: Any, **options: Any) -> Any:
    arrays = [lift(session, part) for part in parts]
    dtype = options.pop("dtype", None) or np.result_type(*{array.dtype for array in arrays})
    out = options.pop("out", None)
    nodes = function([cast(array, dtype).nodes for array in arrays], *args[:1], **options)
    return ufuncs.store(session, Tensor(session, nodes, np.dtype(dtype)), args[1:] or out)


@handles("append")
def _append(_: Any, session: Session, arr: Any, values: Any, axis: Any = None) -> Any:
    return _join(np.concatenate, session, (arr, values), axis)


@handles("insert")
def _insert(_: Any, session: Session, arr: Any, obj: Any, values: Any, axis: Any = None) -> Any:
    array = lift(session, arr)
    new = cast(lift(session, values), array.dtype)
    return rewrap(array, np.insert(array.nodes, index_of(session, obj), new.nodes, axis))


@handles("pad")
def _pad(
    _: Any, session: Session, array: Any, pad_width: Any, mode: Any = "constant", **options: Any
) -> Any:
    array = lift(session, array)
    if (
        mode not in ("constant", "edge", "wrap", "reflect", "symmetric")
        or "reflect_type" in options
    ):
        session.refuse(f"np.pad with mode {mode!r} is not supported")
    fills = {name: cast(lift(session, one), array.dtype).nodes for name, one in options.items()}
    return rewrap(array, np.pad(array.nodes, pad_width, mode, **fills))  # type: ignore[call-overload]


@handles("fill_diagonal")
def _fill_diagonal(_: Any, session: Session, a: Any, val: Any, wrap: bool = False) -> None:
    if type(a) is not Tensor:
        session.refuse(*ufuncs.STORING)
    np.fill_diagonal(a.nodes, cast(lift(session, val), a.dtype).nodes, wrap)


@handles("shape ndim size iscomplexobj isrealobj triu_indices_from tril_indices_from")
def _describe(function: Any, session: Session, value: Any, *args: Any, **options: Any) -> Any:
    return function(lift(session, value).nodes, *args, **options)


@handles("isscalar iterable")
def _inspect(function: Any, session: Session, value: Any) -> Any:
    return function(value)


# Making arrays


@handles("array asarray asanyarray ascontiguousarray asarray_chkfinite astype")
def _array(
    function: Any,
    session: Session,
    value: Any,
    dtype: Any = None,
    *,
    ndmin: int = 0,
    **options: Any,
) -> Any:
    array = lift(session, value)
    copy = options.pop("copy", function.__name__ in ("array", "astype"))
    if dtype is not None and np.dtype(dtype) not in (array.dtype, np.dtype(object)):
        array, copy = cast(array, dtype), True
    if type(value) is np.ndarray and not copy:
        # An array of scalar symbols, from a method such as `data.dot(x)`. It must stay an alias.
        return value
    if function is np.ascontiguousarray:
        options["order"], ndmin = "C", 1
    nodes = np.array(array.nodes, copy=copy or None, ndmin=ndmin, **options)
    return array if nodes is array.nodes else rewrap(array, nodes)


@handles("fromiter")
def _from_iterable(_: Any, session: Session, items: Any, dtype: Any, count: int = -1) -> Any:
    return _array(np.array, session, list(items)[: None if count < 0 else count], dtype)


@handles("full")
def _full(_: Any, session: Session, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    fill = lift(session, fill_value)
    fill = cast(fill, fill.dtype if dtype is None else dtype)
    return rewrap(fill, np.full(index_of(session, shape), fill.nodes))


@handles("full_like")
def _full_like(
    _: Any, session: Session, a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None
) -> Any:
    like = lift(session, a)
    fill = cast(lift(session, fill_value), like.dtype if dtype is None else dtype)
    return rewrap(fill, np.full_like(like.nodes, fill.nodes, shape=shape))


@handles("zeros_like ones_like empty_like")
def _filled_like(function: Any, session: Session, a: Any, *args: Any, **options: Any) -> Any:
    return _full_like(None, session, a, function is np.ones_like, *args, **options)


@handles("linspace")
def _linspace(
    _: Any, session: Session, start: Any, stop: Any, num: int = 50, endpoint: bool = True
) -> Any:
    first: Any = lift(session, start)
    span = lift(session, stop) - first
    return first + np.multiply.outer(np.arange(num), span) / max(num - endpoint, 1)


# Functions that only add and multiply run NumPy's own code, on arrays of scalar symbols.


@handles(
    "dot vdot inner outer matmul tensordot einsum kron cross trace convolve correlate vecdot matvec"
    " polyval vander linalg.multi_dot linalg.matrix_power trapezoid trapz"
)
def _algebraic(function: Any, session: Session, *args: Any, **options: Any) -> Any:
    def convert(value: Any) -> Any:
        if session_of(value) is None and type(value) is not np.ndarray:
            return value
        if function is np.linalg.multi_dot and type(value) in (list, tuple):
            return [convert(part) for part in value]
        array = lift(session, value)
        arrays.append(array)
        return objects(cast(array, FLOAT))

    arrays: list[Tensor] = []
    out = options.pop("out", None)
    options.pop("optimize", None)
    args = tuple(map(convert, args))
    options = {name: convert(value) for name, value in options.items()}
    dtype = checked(session, np.result_type(*{array.dtype for array in arrays}))
    if dtype != FLOAT:
        session.refuse(f"{function.__name__} of {dtype} arrays", "convert one with .astype(float)")
    result = cast(lift(session, function(*args, **options)), FLOAT)
    return ufuncs.store(session, wrap(session, result.nodes), out)


@handles("diff ediff1d")
def _diff(function: Any, session: Session, a: Any, n: int = 1, axis: int = -1, **ends: Any) -> Any:
    array: Any = lift(session, a)
    if function is np.ediff1d:
        if n != 1 or ends or np.ndim(n):
            session.refuse("np.ediff1d with more than one argument is not supported")
        array = array.ravel()
    for name in ends if n else ():
        end: Any = lift(session, ends[name])
        if end.ndim == 0:
            end = np.broadcast_to(end, np.take(array.nodes, [0], axis).shape)
        array = np.concatenate({"prepend": (end, array), "append": (array, end)}[name], axis)
    array = np.moveaxis(array, axis, 0)
    for _ in range(n):
        array = array[1:] != array[:-1] if array.dtype == BOOLEAN else array[1:] - array[:-1]
    return np.moveaxis(array, 0, axis)


# Choosing


@handles("where")
def _where(_: Any, session: Session, condition: Any, *branches: Any) -> Any:
    mask = cast(lift(session, condition), BOOLEAN)
    if not branches:
        return np.nonzero(decided(mask))
    chosen, otherwise = (lift(session, branch) for branch in branches)
    dtype = checked(session, np.result_type(*map(_weak, branches, (chosen, otherwise))))
    nodes = elementwise(session, Graph.where, mask.nodes, chosen.nodes, otherwise.nodes)
    return Tensor(session, nodes, dtype)


def _weak(value: Any, lifted: Tensor) -> Any:
    kind = value.kind if type(value) is Scalar else type(value)
    return kind(0) if kind in (int, float) else lifted.dtype


@handles("select")
def _select(_: Any, session: Session, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(None, session, condition, choice, default)
    return default


@handles("piecewise")
def _piecewise(_: Any, session: Session, x: Any, condlist: Any, funclist: Any, *args: Any) -> Any:
    x = lift(session, x)
    masks = cast(lift(session, condlist), BOOLEAN).nodes.reshape(-1, *x.nodes.shape)
    conditions: list[Any] = [Tensor(session, np.asarray(mask), BOOLEAN) for mask in masks]
    if len(funclist) == len(conditions) + 1:
        conditions.append(~np.any(Tensor(session, masks, BOOLEAN), axis=0))  # type: ignore[call-overload]
    result = np.zeros_like(x)
    for condition, piece in zip(conditions, funclist, strict=True):
        value = _pointwise(x, piece, args) if callable(piece) else piece
        result = _where(None, session, condition, cast(lift(session, value), x.dtype), result)
    return result


def _pointwise(x: Any, piece: Any, args: Any) -> Any:
    """NumPy hands a piece only the entries that it governs, so it must treat each one alone."""
    session, entries = x.session, x.flatten()
    whole = np.broadcast_to(lift(session, piece(entries.copy(), *args)).nodes, entries.shape)
    alone = [lift(session, piece(entry, *args)).nodes.item() for entry in entries.reshape(-1, 1)]
    if whole.tolist() != alone:
        session.refuse("a piece of np.piecewise mixes its entries", "use np.where")
    return Tensor(session, whole.reshape(x.shape), FLOAT)


@handles("clip")
def _clip(
    _: Any,
    session: Session,
    a: Any,
    a_min: Any = None,
    a_max: Any = None,
    out: Any = None,
    **ends: Any,
) -> Any:
    result = lift(session, a)
    for ufunc, end in ((np.maximum, ends.pop("min", a_min)), (np.minimum, ends.pop("max", a_max))):
        if end is not None and not (
            isinstance(end, float) and session_of(end) is None and end == _OPEN[ufunc]
        ):
            result = ufuncs.call(session, ufunc, result, end, **ends)
    return ufuncs.store(session, wrap(session, result.nodes.copy(), result.dtype), out)


_OPEN = {np.maximum: -math.inf, np.minimum: math.inf}


@handles("nan_to_num")
def _nan_to_num(
    _: Any,
    session: Session,
    x: Any,
    copy: bool = True,
    nan: Any = 0.0,
    posinf: Any = None,
    neginf: Any = None,
) -> Any:
    largest = sys.float_info.max
    array: Any = lift(session, x)
    ends = np.where(
        array > 0, largest if posinf is None else posinf, -largest if neginf is None else neginf
    )
    result: Any = np.where(np.isnan(array), nan, np.where(np.isinf(array), ends, array))
    return ufuncs.store(session, result[()], None if copy or type(x) is Scalar else x)


@handles("isclose allclose")
def _isclose(
    function: Any, session: Session, a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8
) -> Any:
    other: Any = lift(session, b)
    close = abs(a - other) <= atol + rtol * abs(other)
    return close if function is np.isclose else bool(np.all(close))


@handles("interp")
def _interp(
    _: Any, session: Session, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None
) -> Any:
    knots = plain(lift(session, xp))
    if knots is None or not (np.diff(knots) > 0).all():
        session.refuse("np.interp needs fixed, increasing knots")
    heights: Any = cast(lift(session, fp), FLOAT)
    points: Any = lift(session, x)
    ends: Any = lift(session, knots)
    slopes = np.diff(heights) / np.diff(ends)

    def between(first: int, last: int) -> Any:
        if last - first == 1:
            return heights[first] + slopes[first] * (points - ends[first])
        middle = (first + last) // 2
        return np.where(points < ends[middle], between(first, middle), between(middle, last))

    inside = np.where(
        points > ends[-1], heights[-1] if right is None else right, between(0, len(knots) - 1)
    )
    return np.where(points < ends[0], heights[0] if left is None else left, inside)[()]


# Elementwise functions that are not ufuncs


@handles("round around")
def _round(_: Any, session: Session, a: Any, decimals: int = 0, out: Any = None) -> Any:
    array: Any = lift(session, a)
    scale = 10.0 ** abs(decimals)
    if decimals < 0:
        result = np.rint(array / scale) * scale
    else:
        result = np.rint(array * scale) / scale if array.dtype == FLOAT else +array
    return ufuncs.store(session, wrap(session, result.nodes, array.dtype), out)


@handles("fix")
def _fix(_: Any, session: Session, x: Any) -> Any:
    return ufuncs.call(session, np.trunc, x)


@handles("real real_if_close")
def _real(_: Any, session: Session, val: Any) -> Any:
    return val if type(val) is Scalar else lift(session, val)


@handles("sinc")
def _sinc(_: Any, session: Session, x: Any) -> Any:
    array: Any = lift(session, x)
    angle = np.pi * array
    return np.where(array == 0, 1.0, np.sin(angle) / angle)[()]


@handles("divmod")
def _divmod(_: Any, session: Session, x: Any, y: Any) -> Any:
    return ufuncs.call(session, np.floor_divide, x, y), ufuncs.call(session, np.remainder, x, y)


@handles("apply_along_axis")
def _apply_along_axis(
    _: Any, session: Session, func1d: Any, axis: int, arr: Any, *args: Any, **options: Any
) -> Any:
    array, dtypes = lift(session, arr), []

    def on_nodes(row: Any) -> Any:
        result = lift(session, func1d(rewrap(array, row), *args, **options))
        dtypes.append(result.dtype)
        return cast(result, dtypes[0]).nodes

    return Tensor(session, np.apply_along_axis(on_nodes, axis, array.nodes), dtypes[0])
