"""Makes symbols behave as the numbers and arrays that they stand for.

Importing this module gives `Scalar` and `Tensor` their operators and methods. Any other attribute
of a real array refuses the trace, so that not even `hasattr` can pick a different branch.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dcover.expression.graph import Graph
from dcover.expression.tracing import guards, piecewise, reductions, rules, ufuncs  # noqa: F401
from dcover.expression.tracing.functions import dispatch, index_of, rewrap
from dcover.expression.tracing.session import MAX_NODES
from dcover.expression.tracing.values import (
    BOOLEAN,
    FLOAT,
    PLAIN_NUMBERS,
    Scalar,
    Tensor,
    cast,
    decided,
    elementwise,
    lift,
    number,
    objects,
    plain,
)

_PYTHON_KINDS = {np.float64: float, np.int64: int, np.bool_: bool}
_FLOAT64 = np.float64
_RAISING: dict[np.ufunc, Any] = {np.power: None} | dict.fromkeys(
    (np.divide, np.floor_divide, np.remainder), ZeroDivisionError
)


def _extends(*targets: type) -> Callable[[type], type]:
    def install(methods: type) -> type:
        for name, member in vars(methods).items():
            if callable(member) or isinstance(member, property):
                for target in targets:
                    setattr(target, name, member)
        return methods

    return install


# Operators


def _operate(session: Any, ufunc: np.ufunc, *operands: Any) -> Any:
    kinds = [one.kind if type(one) is Scalar else type(one) for one in operands]
    if not all(kind in (float, int, bool) for kind in kinds):
        return dispatch(session, ufunc, operands, {})
    # Python's own numbers: a bool is an integer, and a division by zero raises.
    logical = ufunc in (np.bitwise_and, np.bitwise_or, np.bitwise_xor)
    dtype = float if float in kinds else bool if logical and int not in kinds else int
    if ufunc is np.power and not (type(operands[1]) is int and operands[1] >= 0):
        dtype = float
    result = ufuncs.call(session, ufunc, *operands, dtype=dtype)
    if session.guarded and ufunc in _RAISING:
        nodes = [lift(session, operand).nodes.item() for operand in operands]
        guards.imitate_errors(session, nodes, result.node, _RAISING[ufunc], ufunc is np.power)
    return Scalar(session, result.node, _PYTHON_KINDS[result.kind])


def _binary(ufunc: np.ufunc, reflected: bool) -> Callable[[Any, Any], Any]:
    def general(self: Any, other: Any) -> Any:
        if other is None or type(other) is str:
            return NotImplemented
        return _operate(self.session, ufunc, *((other, self) if reflected else (self, other)))

    return general


def _scalar_arithmetic(ufunc: np.ufunc, reflected: bool) -> Callable[[Any, Any], Any]:
    """Nearly all of a trace is spent here, so doubles skip NumPy's rules of promotion."""
    rule, general = rules.NUMERIC[ufunc.__name__], _binary(ufunc, reflected)

    def method(self: Any, other: Any) -> Any:
        session, kind = self.session, type(other)
        graph = session.graph
        if kind is Scalar and other.session is session:
            node, kind = other.node, other.kind
        elif kind in PLAIN_NUMBERS:
            node = graph.constant(float(other))
        else:
            return general(self, other)
        if self.kind is _FLOAT64 or kind is _FLOAT64:
            kind = _FLOAT64
        elif self.kind is float and kind in (float, int):
            kind = float
        else:
            return general(self, other)
        if session.guarded:
            return general(self, other)
        node = rule(graph, node, self.node) if reflected else rule(graph, self.node, node)
        if node > MAX_NODES:
            session.check_size()
        return Scalar(session, node, kind)

    return method


def _in_place(ufunc: np.ufunc) -> Callable[[Any, Any], Any]:
    return lambda self, other: dispatch(self.session, ufunc, (self, other), {"out": self})


def _unary(ufunc: np.ufunc) -> Callable[[Any], Any]:
    rule = rules.NUMERIC.get(ufunc.__name__)

    def method(self: Any) -> Any:
        session = self.session
        if rule and type(self) is Scalar and self.kind is _FLOAT64 and not session.guarded:
            return Scalar(session, rule(session.graph, self.node))
        return _operate(session, ufunc, self)

    return method


_ARITHMETIC = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide},
    **{"pow": np.power, "floordiv": np.floor_divide, "mod": np.remainder},
}
_OTHER = {"matmul": np.matmul, "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor}
_COMPARISONS = {
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal},
}
_UNARY = {"neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert}


def _install_operators() -> None:
    for name, ufunc in (_ARITHMETIC | _OTHER).items():
        scalar = _scalar_arithmetic if name in _ARITHMETIC else _binary
        for prefix in ("", "r"):
            setattr(Scalar, f"__{prefix}{name}__", scalar(ufunc, bool(prefix)))
            setattr(Tensor, f"__{prefix}{name}__", _binary(ufunc, bool(prefix)))
        setattr(Tensor, f"__i{name}__", _in_place(ufunc))
    for target in (Scalar, Tensor):
        for name, ufunc in _COMPARISONS.items():
            setattr(target, f"__{name}__", _binary(ufunc, False))
        for name, ufunc in _UNARY.items():
            setattr(target, f"__{name}__", _unary(ufunc))


# Methods


@_extends(Scalar, Tensor)
class _Shared:
    def __array_ufunc__(self: Any, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__":
            return dispatch(self.session, ufunc, inputs, options)
        return ufuncs.apply(self.session, ufunc, method, inputs, options)

    def __array_function__(self: Any, function: Any, _: Any, args: Any, options: Any) -> Any:
        return dispatch(self.session, function, args, options)

    def __bool__(self: Any) -> bool:
        return bool(decided(cast(lift(self.session, self), BOOLEAN)))

    def __float__(self: Any) -> float:
        value = number(self.session.graph, self.nodes.item())
        return self.session.refuse_number() if value is None else value

    def __int__(self: Any) -> int:
        return int(decided(cast(lift(self.session, self), int)))

    def __complex__(self: Any) -> complex:
        return self.session.refuse("it uses complex numbers", "compute with real numbers")

    def __hash__(self: Any) -> int:
        return self.session.refuse("it looks x up in a dict, set or cache", "leave the cache out")

    def __reduce_ex__(self: Any, _: Any) -> Any:
        self.session.refuse("it sends x to another process or a file", "compute in this process")

    def __divmod__(self: Any, other: Any) -> Any:
        return self // other, self % other

    def __rdivmod__(self: Any, other: Any) -> Any:
        return other // self, other % self

    def __repr__(self: Any) -> str:
        if self.session.launches and not self.session.closed:
            self.session.refuse("it writes x out for another program", "compute with NumPy")
        return "<traced>"

    def __format__(self: Any, _: str) -> str:
        return repr(self)

    def __copy__(self: Any) -> Any:
        return self.copy()

    def __deepcopy__(self: Any, _: Any) -> Any:
        return self.copy()

    shape = property(lambda self: self.nodes.shape)
    ndim = property(lambda self: self.nodes.ndim)
    size = property(lambda self: self.nodes.size)
    real = property(lambda self: self)
    imag = property(lambda self: _like(self, np.zeros_like(self.nodes)))
    T = property(lambda self: _like(self, self.nodes.T))

    def copy(self: Any, order: Any = "C") -> Any:
        return _like(self, self.nodes.copy(order))

    def astype(self: Any, dtype: Any, copy: bool = True) -> Any:
        result = dispatch(self.session, np.array, (self, dtype), {"copy": copy})
        return result[()] if type(self) is Scalar else result

    def item(self: Any, *index: Any) -> Any:
        return Scalar(self.session, self.nodes.item(*index), _PYTHON_KINDS[self.dtype.type])

    def tolist(self: Any) -> Any:
        return [part.tolist() for part in self] if self.ndim else self.item()


def _like(value: Any, nodes: Any) -> Any:
    return value if type(value) is Scalar and nodes == value.node else rewrap(value, nodes)


def _whole(value: Scalar, rounding: np.ufunc) -> Scalar:
    session, node = value.session, value.node
    if session.guarded:
        guards.imitate_errors(session, [], node, ValueError)
    if value.dtype == FLOAT:
        node = rules.NUMERIC[rounding.__name__](session.graph, node)
    return Scalar(session, node, int)


@_extends(Scalar)
class _Scalar:
    def __index__(self: Any) -> int:
        if self.dtype.kind != "i":
            self.session.refuse("it uses a value that depends on x as an index", "wrap it in int()")
        return self.session.choose_integer(self.node)

    def __round__(self: Any, digits: int | None = None) -> Any:
        if digits is None:
            return _whole(self, np.rint)
        return Scalar(self.session, np.round(self, digits).node, self.kind)

    def __floor__(self: Any) -> Any:
        return _whole(self, np.floor)

    def __ceil__(self: Any) -> Any:
        return _whole(self, np.ceil)

    def __trunc__(self: Any) -> Any:
        return _whole(self, np.trunc)

    def is_integer(self: Any) -> Any:
        return Scalar(self.session, (np.floor(self) == self).node, bool)


@_extends(Tensor)
class _Tensor:
    def __len__(self: Any) -> int:
        return len(self.nodes)

    def __iter__(self: Any) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self.nodes)))

    def __contains__(self: Any, value: Any) -> bool:
        return bool((self == value).any())

    def __getitem__(self: Any, key: Any) -> Any:
        if type(key) is int and self.nodes.ndim == 1:
            return Scalar(self.session, self.nodes.item(key), self.dtype.type)
        return rewrap(self, self.nodes[index_of(self.session, key)])

    def __setitem__(self: Any, key: Any, value: Any) -> None:
        session = self.session
        new = cast(lift(session, value), self.dtype).nodes
        masked = type(key) is Tensor and key.dtype == BOOLEAN and key.nodes.shape == self.shape
        if masked and new.ndim == 0:
            self.nodes[...] = elementwise(session, Graph.where, key.nodes, new, self.nodes)
        else:
            self.nodes[index_of(session, key)] = new

    def __array__(self: Any, dtype: Any = None, copy: bool | None = None) -> Any:
        """For code that bypasses NumPy's dispatch, such as `data.dot(x)` or `data[mask]`."""
        array = decided(self) if self.dtype != FLOAT else plain(self)
        if array is None:
            if dtype is not None and np.dtype(dtype).kind != "O":
                self.session.refuse_number()
            # Arrays of objects are clumsy. If this trace fails, the next can do without many.
            self.session.needs_work_arrays = True
            array = objects(self)
        array = array.copy()
        # A write that is meant for this array would be lost in the copy.
        array.flags.writeable = bool(copy)
        return array

    flat = property(lambda self: _read_only(self.flatten()))

    def fill(self: Any, value: Any) -> None:
        self[...] = value

    def sort(self: Any, axis: int = -1) -> None:
        self[...] = np.sort(self, axis)


def _read_only(array: Tensor) -> Tensor:
    array.nodes.flags.writeable = False
    return array


def _on_nodes(name: str) -> Callable[..., Any]:
    return lambda self, *args, **options: rewrap(self, getattr(self.nodes, name)(*args, **options))


def _as_function(function: Any) -> Callable[..., Any]:
    return lambda self, *args, **options: dispatch(self.session, function, (self, *args), options)


def _unsupported(name: str) -> property:
    return property(lambda self: self.session.refuse(f"`.{name}` is not supported"))


def _install_methods() -> None:
    functions = (
        "sum prod mean var std min max any all cumsum cumprod argmin argmax dot clip round trace"
        " take repeat diagonal nonzero conj conjugate"
    )
    for target, real in ((Scalar, np.float64), (Tensor, np.ndarray)):
        for name in ("reshape", "ravel", "flatten", "transpose", "squeeze", "swapaxes"):
            setattr(target, name, _on_nodes(name))
        for name in functions.split():
            setattr(target, name, _as_function(getattr(np, name)))
        for name in dir(real):
            if not name.startswith("_") and not hasattr(target, name):
                setattr(target, name, _unsupported(name))
    # On arrays of objects, NumPy's np.sin(a) calls each entry's `sin` method.
    for name in rules.NUMERIC:
        if hasattr(np, name) and not hasattr(Scalar, name):
            setattr(Scalar, name, _as_function(getattr(np, name)))


_install_operators()
_install_methods()
