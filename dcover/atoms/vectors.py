"""512-bit vectors for numba: 16 singles or 8 doubles, whichever an array holds.

One kernel written with these serves both precisions. LLVM splits the vectors on processors with
narrower registers. Rounding is loose here, so nothing in a proof may use this module.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

#: Rows are padded to a multiple of this many entries, a whole vector in either precision.
PADDING = 16
#: The vectors in a bundle. A long formula on one vector waits for each of its own steps; on a
#: bundle the processor overlaps them.
BUNDLE = 4

_LOOSE = ("contract", "arcp", "afn", "nsz")
_INT32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, registers: int = 1) -> None:
        self.dtype = dtype
        self.count = registers * 512 // dtype.bitwidth
        element = ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType()
        self.llvm = ir.VectorType(element, self.count)
        super().__init__(f"Vector({dtype}, {self.count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


class _Emitter:
    """Writes LLVM instructions on vectors of one type."""

    def __init__(self, context: Any, builder: Any, vector: Vector) -> None:
        self.context, self.builder, self.vector = context, builder, vector

    def argument(self, value: Any, kind: Any) -> Any:
        """Integers stay indices; an array becomes its address; a float fills a vector."""
        if isinstance(kind, types.Array):
            return self.context.make_array(kind)(self.context, self.builder, value).data
        if not isinstance(kind, types.Float):
            return value
        scalar = self.context.cast(self.builder, value, kind, self.vector.dtype)
        first = self.builder.insert_element(self.constant(0.0), scalar, _INT32(0))
        zeros = ir.VectorType(_INT32, self.vector.count)(None)
        return self.builder.shuffle_vector(first, first, zeros)

    def constant(self, value: float) -> Any:
        return self.vector.llvm([value] * self.vector.count)

    def address(self, data: Any, index: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(data, [index]), self.vector.llvm.as_pointer())

    def call(self, name: str, value: Any) -> Any:
        bits = 32 if isinstance(value.type.element, ir.FloatType) else 64
        function = cgutils.get_or_insert_function(
            self.builder.module,
            ir.FunctionType(value.type, [value.type]),
            f"llvm.{name}.v{value.type.count}f{bits}",
        )
        return self.builder.call(function, [value], fastmath=_LOOSE)

    def add(self, first: Any, second: Any) -> Any:
        return self.builder.fadd(first, second, flags=_LOOSE)

    def subtract(self, first: Any, second: Any) -> Any:
        return self.builder.fsub(first, second, flags=_LOOSE)

    def multiply(self, first: Any, second: Any) -> Any:
        return self.builder.fmul(first, second, flags=_LOOSE)

    def if_less(self, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered("<", left, right), then, otherwise)

    def minimum(self, first: Any, second: Any) -> Any:
        return self.if_less(first, second, first, second)

    def maximum(self, first: Any, second: Any) -> Any:
        return self.if_less(second, first, first, second)

    def fold(self, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
        while (half := value.type.count // 2) > 0:
            halves = (ir.VectorType(_INT32, half)(list(range(at, at + half))) for at in (0, half))
            value = combine(*(self.builder.shuffle_vector(value, value, part) for part in halves))
        return self.builder.extract_element(value, _INT32(0))

    def polynomial(self, value: Any, coefficients: Any) -> Any:
        result = self.constant(float(coefficients[-1]))
        for coefficient in coefficients[-2::-1]:
            result = self.add(self.multiply(result, value), self.constant(float(coefficient)))
        return result

    def exp2(self, value: Any) -> Any:
        """2**value, for results in the normal range."""
        bits = self.vector.dtype.bitwidth
        mantissa, degree = (23, 5) if bits == 32 else (52, 11)
        # Adding this constant leaves the nearest integer in the low bits.
        shift = self.constant(1.5 * 2.0**mantissa)
        shifted = self.builder.fadd(value, shift)
        fraction = self.subtract(value, self.builder.fsub(shifted, shift))
        taylor = [math.log(2) ** power / math.factorial(power) for power in range(20)]
        series = np.polynomial.Polynomial(taylor).convert([-0.5, 0.5], np.polynomial.Chebyshev)
        power = self.polynomial(
            fraction, series.cutdeg(degree).convert(kind=np.polynomial.Polynomial).coef
        )
        integers = ir.VectorType(ir.IntType(bits), self.vector.count)
        exponent = self.builder.shl(
            self.builder.bitcast(shifted, integers), integers([mantissa] * self.vector.count)
        )
        scaled = self.builder.add(self.builder.bitcast(power, integers), exponent)
        return self.builder.bitcast(scaled, self.vector.llvm)

    def inverse_root(self, value: Any) -> Any:
        """1 / sqrt(value), for values in the range of a single."""
        singles = ir.VectorType(ir.FloatType(), self.vector.count)
        single = value if value.type == singles else self.builder.fptrunc(value, singles)
        ones = singles([1.0] * self.vector.count)
        root = self.builder.fdiv(ones, self.call("sqrt", single), flags=_LOOSE)
        if value.type == singles:
            return root
        # One third-order step from the single's 22 bits is far quicker than a double's division.
        root = self.builder.fpext(root, self.vector.llvm)
        error = self.subtract(self.constant(1.0), self.multiply(self.multiply(value, root), root))
        return self.multiply(root, self.polynomial(error, (1.0, 0.5, 0.375)))


def _vector_among(kinds: Any) -> Vector:
    for kind in kinds:
        if isinstance(kind, Vector):
            return kind
    return Vector(kinds[0].dtype)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emitter = _Emitter(
            context, builder, _vector_among((*signature.args, signature.return_type))
        )
        return emit(emitter, *map(emitter.argument, values, signature.args))

    return lower


def _define(emit: Callable[..., Any], returns: Callable[[Vector], Any] = lambda same: same) -> Any:
    """A function for compiled code. Its first vector, or else its array, sets the precision."""

    def function(*arguments: Any) -> Any:
        raise TypeError("vector operations exist only in compiled code")

    def result(first: Any, second: Any = None, third: Any = None, fourth: Any = None) -> Any:
        return returns(_vector_among((first, second, third, fourth)))

    type_callable(function)(lambda _: result)
    lower_builtin(function, types.VarArg(types.Any))(_lowering(emit))
    return function


def _define_operator(function: Any, emit: Callable[..., Any]) -> None:
    def result(left: Any, right: Any) -> Any:
        return next((kind for kind in (left, right) if isinstance(kind, Vector)), None)

    type_callable(function)(lambda _: result)
    for kinds in ((Vector, Vector), (Vector, types.Float), (types.Float, Vector)):
        lower_builtin(function, *kinds)(_lowering(emit))


for _name, _emit in (("add", _Emitter.add), ("sub", _Emitter.subtract), ("mul", _Emitter.multiply)):
    _define_operator(getattr(operator, _name), _emit)
    _define_operator(getattr(operator, f"i{_name}"), _emit)


def _load(emitter: _Emitter, data: Any, index: Any) -> Any:
    return emitter.builder.load(emitter.address(data, index), align=4)


def _store(emitter: _Emitter, data: Any, index: Any, value: Any) -> Any:
    emitter.builder.store(value, emitter.address(data, index), align=4)
    return emitter.context.get_dummy_value()


#: load(array, index) and store(array, index, vector) index a contiguous array as if it were flat.
load = _define(_load)
load_bundle = _define(_load, lambda vector: Vector(vector.dtype, BUNDLE))
store = _define(_store, lambda _: types.none)
#: width(array) entries make a vector; counting(array) is 0, 1, 2, ...; filled(array, x) is all x.
width = _define(lambda self, _: ir.IntType(64)(self.vector.count), lambda _: types.int64)
counting = _define(lambda self, _: self.vector.llvm([float(i) for i in range(self.vector.count)]))
filled = _define(lambda self, _, value: value)
if_less = _define(_Emitter.if_less)
minimum = _define(_Emitter.minimum)
maximum = _define(_Emitter.maximum)
exp2 = _define(_Emitter.exp2)
inverse_root = _define(_Emitter.inverse_root)
total = _define(lambda self, value: self.fold(value, self.add), lambda vector: vector.dtype)
least = _define(lambda self, value: self.fold(value, self.minimum), lambda vector: vector.dtype)


def padded(count: int) -> int:
    return -(-count // PADDING) * PADDING


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Any:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + PADDING, dtype)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + size].reshape(shape)
