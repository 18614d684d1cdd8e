"""Sixteen complex numbers as one SIMD value, for compiled code. Each is a *lane* of it.

The kernel's loops are only a vector or two long, too short for an auto-vectoriser to pay off. With
this type they are written as scalar mathematics (`total + conj(v[n]) * h[n]`) and compile to
straight vector instructions on whatever processor runs them.

In memory, lanes are the elements of an array of dtype `SINGLE` or `DOUBLE`. In compiled code `+`,
`-` and `*` take such elements, lanes in registers, and scalars, which apply to every lane. A result
has the precision of its widest lanes.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from aerocell.numerics.packing import DOUBLE, SINGLE, WIDTH

_Pair: TypeAlias = tuple[Any, Any]  # LLVM vectors: real parts, imaginary parts

_FAST = ("fast",)
_RECORD_BITS = {from_dtype(SINGLE): 32, from_dtype(DOUBLE): 64}
_INT32 = ir.IntType(32)


def _vector(bits: int) -> Any:
    return ir.VectorType(ir.FloatType() if bits == 32 else ir.DoubleType(), WIDTH)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(name=f"Lanes{bits}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.LiteralStructType([_vector(kind.bits)] * 2))


def _bits(kind: Any) -> int:
    """The precision of a Numba type that holds lanes, and 0 for any other type."""
    return kind.bits if isinstance(kind, _Lanes) else _RECORD_BITS.get(kind, 0)


def _halves(builder: Any, element: Any, bits: int) -> _Pair:
    real = builder.bitcast(element, _vector(bits).as_pointer())
    return real, builder.gep(real, [_INT32(1)])


def _read(context: Any, builder: Any, kind: Any, value: Any, bits: int) -> _Pair:
    """Any operand as a pair of vectors of the given precision."""
    vector, own_bits = _vector(bits), _bits(kind)
    if isinstance(kind, _Lanes):
        parts = [builder.extract_value(value, i) for i in (0, 1)]
    elif own_bits:
        parts = [builder.load(half, align=4) for half in _halves(builder, value, own_bits)]
    else:
        scalar = context.cast(builder, value, kind, getattr(types, f"complex{2 * bits}"))
        everywhere = ir.Constant(ir.VectorType(_INT32, WIDTH), None)
        firsts = [
            builder.insert_element(vector(None), builder.extract_value(scalar, i), _INT32(0))
            for i in (0, 1)
        ]
        parts = [builder.shuffle_vector(first, first, everywhere) for first in firsts]
    if own_bits not in (0, bits):
        convert = builder.fpext if bits > own_bits else builder.fptrunc
        parts = [convert(part, vector) for part in parts]
    return parts[0], parts[1]


def _lanewise(formula: Callable[..., _Pair], *kinds: Any, bits: int = 0) -> tuple[Any, Any]:
    """The signature and code of an operation whose result is lanes."""
    result = _Lanes(bits or max(map(_bits, kinds)))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            _read(context, builder, kind, value, result.bits)
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return cgutils.make_anonymous_struct(builder, formula(builder, *operands))

    return result(*kinds), generate


def _sum(builder: Any, a: _Pair, b: _Pair) -> _Pair:
    return builder.fadd(a[0], b[0], flags=_FAST), builder.fadd(a[1], b[1], flags=_FAST)


def _difference(builder: Any, a: _Pair, b: _Pair) -> _Pair:
    return builder.fsub(a[0], b[0], flags=_FAST), builder.fsub(a[1], b[1], flags=_FAST)


def _product(builder: Any, a: _Pair, b: _Pair) -> _Pair:
    rr, ii, ri, ir_ = (
        builder.fmul(a[i], b[j], flags=_FAST) for i, j in ((0, 0), (1, 1), (0, 1), (1, 0))
    )
    return builder.fsub(rr, ii, flags=_FAST), builder.fadd(ri, ir_, flags=_FAST)


def _define_operator(symbol: Callable[..., Any], formula: Callable[..., _Pair]) -> None:
    """Its code is written in place. An `overload` would compile a function for each two types."""

    @type_callable(symbol)  # type: ignore[untyped-decorator]
    def _(context: Any) -> Any:
        return lambda a, b: _lanewise(formula, a, b)[0] if _bits(a) or _bits(b) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lanewise(formula, *signature.args)[1](context, builder, signature, values)

    for pair in itertools.product((_Lanes, types.Record, types.Number), repeat=2):
        if set(pair) != {types.Number}:
            lower_builtin(symbol, *pair)(generate)


_define_operator(operator.add, _sum)
_define_operator(operator.sub, _difference)
_define_operator(operator.mul, _product)


def _operation(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Declare a function of compiled code. Callers leave out the first argument."""
    declared: Callable[..., Any] = intrinsic(definition)
    return declared


@_operation
def single(typing: Any, x: Any) -> Any:
    """`x` as float32 lanes."""
    return _lanewise(lambda _, a: a, x, bits=32)


@_operation
def double(typing: Any, x: Any) -> Any:
    """`x` as float64 lanes."""
    return _lanewise(lambda _, a: a, x, bits=64)


@_operation
def conj(typing: Any, x: Any) -> Any:
    return _lanewise(lambda builder, a: (a[0], builder.fneg(a[1], flags=_FAST)), x)


@_operation
def real(typing: Any, x: Any) -> Any:
    """The real part. The compiler then drops all work on the imaginary part."""
    return _lanewise(lambda _, a: (a[0], a[0].type(None)), x)


@_operation
def inverse_sqrt(typing: Any, x: Any, least: Any) -> Any:
    """1 / sqrt(max(x, least)) of the real part."""

    def formula(builder: Any, a: _Pair, bound: _Pair) -> _Pair:
        vector = a[0].type
        name = f"llvm.sqrt.v{WIDTH}{vector.element.intrinsic_name}"
        sqrt = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector]), name
        )
        bounded = builder.select(builder.fcmp_ordered(">", a[0], bound[0]), a[0], bound[0])
        return builder.fdiv(vector([1.0] * WIDTH), builder.call(sqrt, [bounded])), vector(None)

    return _lanewise(formula, x, least)


@_operation
def lane_sum(typing: Any, x: Any) -> Any:
    """The sum of all lanes, as a complex scalar."""
    bits = _bits(x)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = []
        for part in _read(context, builder, x, values[0], bits):
            for step in (8, 4, 2, 1):
                partner = ir.VectorType(_INT32, WIDTH)([i ^ step for i in range(WIDTH)])
                part = builder.fadd(part, builder.shuffle_vector(part, part, partner))
            sums.append(builder.extract_element(part, _INT32(0)))
        return cgutils.make_anonymous_struct(builder, sums)

    return getattr(types, f"complex{2 * bits}")(x), generate


@_operation
def store(typing: Any, element: Any, x: Any) -> Any:
    """Write lanes, or a scalar to every lane, into an array element."""
    bits = _bits(element)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        parts = _read(context, builder, signature.args[1], values[1], bits)
        for part, half in zip(parts, _halves(builder, values[0], bits), strict=True):
            builder.store(part, half, align=4)

    return types.void(element, x), generate


@_operation
def store_real(typing: Any, row: Any, start: Any, x: Any) -> Any:
    """Write the real parts of lanes into a contiguous float32 row, from index `start`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(row)(context, builder, values[0]).data
        target = builder.bitcast(builder.gep(data, [values[1]]), _vector(32).as_pointer())
        builder.store(_read(context, builder, x, values[2], 32)[0], target, align=4)

    return types.void(row, types.intp, x), generate


@_operation
def load_real(typing: Any, row: Any, start: Any) -> Any:
    """Lanes whose real parts are those of a contiguous float32 row, from index `start`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(row)(context, builder, values[0]).data
        source = builder.bitcast(builder.gep(data, [values[1]]), _vector(32).as_pointer())
        return cgutils.make_anonymous_struct(
            builder, [builder.load(source, align=4), _vector(32)(None)]
        )

    return _Lanes(32)(row, types.intp), generate


def _lane_pointers(builder: Any, element: Any, index: Any, bits: int) -> list[Any]:
    scalar = _vector(bits).element.as_pointer()
    halves = _halves(builder, element, bits)
    return [builder.gep(builder.bitcast(half, scalar), [index]) for half in halves]


@_operation
def lane(typing: Any, element: Any, index: Any) -> Any:
    """One lane of an array element, as a complex scalar."""
    bits = _bits(element)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _lane_pointers(builder, values[0], values[1], bits)
        return cgutils.make_anonymous_struct(builder, [builder.load(p) for p in pointers])

    return getattr(types, f"complex{2 * bits}")(element, types.intp), generate


@_operation
def set_lane(typing: Any, element: Any, index: Any, x: Any) -> Any:
    """Write a scalar into one lane of an array element."""
    bits = _bits(element)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for i, pointer in enumerate(_lane_pointers(builder, values[0], values[1], bits)):
            builder.store(builder.extract_value(values[2], i), pointer)

    return types.void(element, types.intp, getattr(types, f"complex{2 * bits}")), generate
