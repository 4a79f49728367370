"""Numba types whose values are SIMD registers, so that a kernel reads as scalar code.

A `lanes` value is one number in each of WIDTH nodes. A `strip` is TILE such values and a `tile` is
TILE strips: the register blocks of the dense kernels. A smaller operand stands for itself in every
position of a larger one.
"""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model


def _processor_features() -> str:
    """Those that Numba compiles for."""
    if numba.config.CPU_FEATURES is not None:
        return numba.config.CPU_FEATURES
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        return ""


PROCESSOR_FEATURES = _processor_features()
WIDTH = 8 if "+avx512f" in PROCESSOR_FEATURES else 4
TILE = 4 if WIDTH == 8 else 3  # a tile and its operands must fit in 32 or 16 registers
_VECTOR, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_BIAS = 1023  # of a double's exponent


class Registers(types.Type):
    """Numba's type for `count` vector registers."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.llvm = _VECTOR if count == 1 else ir.ArrayType(_VECTOR, count)
        super().__init__(f"Registers{count}x{WIDTH}")

    def unify(self, context: Any, other: types.Type) -> types.Type | None:
        return self if isinstance(other, types.Float) else None

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        return Conversion.safe if isinstance(other, types.Number) else None


LANES, STRIP, TILE_OF_LANES = Registers(1), Registers(TILE), Registers(TILE * TILE)
register_model(Registers)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


def _split(context: Any, builder: Any, kind: Any, value: Any, count: int) -> list[Any]:
    """The `count` registers that a value stands for."""
    if isinstance(kind, types.Number):
        number = context.cast(builder, value, kind, types.float64)
        first = builder.insert_element(_VECTOR(None), number, cgutils.int32_t(0))
        return [builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, WIDTH)(None))] * count
    return [value] * count if kind.count == 1 else cgutils.unpack_tuple(builder, value, count)


def _join(builder: Any, registers: list[Any]) -> Any:
    return registers[0] if len(registers) == 1 else cgutils.pack_array(builder, registers)


@lower_cast(types.Number, Registers)
def _broadcast(context: Any, builder: Any, source: Any, target: Registers, value: Any) -> Any:
    return _join(builder, _split(context, builder, source, value, target.count))


def _elementwise(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        count = call.return_type.count
        operands = [_split(context, builder, *pair, count) for pair in zip(call.args, args, strict=True)]
        return _join(builder, [emit(builder, *registers) for registers in zip(*operands, strict=True)])

    return lower


def _define(function: Any, arity: int, emit: Callable[..., Any]) -> None:
    """Give a Python operator or function its meaning on registers."""

    class Typing(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            wide = [kind for kind in args if isinstance(kind, Registers)]
            if not wide or len(args) != arity:
                return None
            operands = (kind if isinstance(kind, Registers) else LANES for kind in args)
            return signature(max(wide, key=lambda kind: kind.count), *operands)

    infer_global(function)(Typing)
    lower_builtin(function, *[Registers] * arity)(_elementwise(emit))


def _instruction(name: str) -> Callable[..., Any]:
    return lambda builder, *args: getattr(builder, name)(*args, flags=["contract"])


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, args)

    return emit


def _select(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    """Keeps a NaN, so a breakdown cannot pass for a small error."""
    return builder.select(builder.fcmp_unordered("uno", a, a), a, _select(builder, a, b, a, b))


for _name, _code in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    _define(getattr(operator, _name), 2, _instruction(_code))
    _define(getattr(operator, "i" + _name), 2, _instruction(_code))
_define(operator.neg, 1, _instruction("fneg"))
_define(math.sqrt, 1, _llvm("sqrt"))
_define(abs, 1, _llvm("fabs"))
_define(math.copysign, 2, _llvm("copysign"))
_define(max, 2, _larger)
_define(min, 2, lambda builder, a, b: _select(builder, a, b, b, a))


def _where_greater(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a > b, `otherwise` in the rest and where either is NaN."""
    return LANES(a, b, then, otherwise), _elementwise(_select)


def _exponent(builder: Any, x: Any) -> Any:
    """The exponent's bits become the last ones of the fraction of 2⁵², which spares a slow conversion."""
    biased = builder.lshr(builder.bitcast(x, _BITS), _BITS(52))
    number = builder.bitcast(builder.or_(biased, _BITS((_BIAS + 52) << 52)), _VECTOR)
    return builder.fsub(number, _VECTOR(2.0**52 + _BIAS))


def _power(builder: Any, k: Any) -> Any:
    biased = builder.bitcast(builder.fadd(k, _VECTOR(2.0**52 + _BIAS)), _BITS)
    return builder.bitcast(builder.shl(biased, _BITS(52)), _VECTOR)


def _exponent_of(_: Any, x: Any) -> Any:
    """⌊log₂ x⌋ of a positive normal number."""
    return LANES(LANES), _elementwise(_exponent)


def _power_of_two(_: Any, k: Any) -> Any:
    """2ᵏ for a whole k from -1022 to 1023."""
    return LANES(LANES), _elementwise(_power)


def _any_greater(_: Any, a: Any, b: Any) -> Any:
    """Whether a > b in some lane."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(LANES, LANES), emit


def _across(combine: Callable[..., Any]) -> Any:
    def fold(_: Any, a: Any) -> Any:
        def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
            numbers = (builder.extract_element(args[0], cgutils.int32_t(lane)) for lane in range(WIDTH))
            return reduce(partial(combine, builder), numbers)

        return types.float64(LANES), emit

    return intrinsic(fold)


def _outer(_: Any, a: Any, b: Any) -> Any:
    """The tile whose strip j is a · b[j]."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        first, second = (cgutils.unpack_tuple(builder, strip, TILE) for strip in args)
        return _join(builder, [builder.fmul(x, y, flags=["contract"]) for y in second for x in first])

    return TILE_OF_LANES(STRIP, STRIP), emit


def _inner(_: Any, a: Any, b: Any) -> Any:
    """Σ a[j] · b[j] over two strips."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        products = map(
            partial(_instruction("fmul"), builder), *(cgutils.unpack_tuple(builder, x) for x in args)
        )
        return reduce(partial(_instruction("fadd"), builder), products)

    return LANES(STRIP, STRIP), emit


def _tile_of(_: Any, numbers: Any) -> Any:
    """The tile that has each of TILE² consecutive numbers in all the lanes of a register."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        data = context.make_array(numbers)(context, builder, args[0]).data
        loaded = (builder.load(cgutils.gep(builder, data, k)) for k in range(TILE * TILE))
        return _join(builder, [_split(context, builder, types.float64, x, 1)[0] for x in loaded])

    return TILE_OF_LANES(numbers), emit


where_greater: Any = intrinsic(_where_greater)
any_greater: Any = intrinsic(_any_greater)
exponent_of: Any = intrinsic(_exponent_of)
power_of_two: Any = intrinsic(_power_of_two)
outer: Any = intrinsic(_outer)
inner: Any = intrinsic(_inner)
tile_of: Any = intrinsic(_tile_of)
sum_of_lanes, max_of_lanes = _across(ir.IRBuilder.fadd), _across(_larger)
