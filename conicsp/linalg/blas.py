"""SciPy's BLAS, for use inside kernels. Numba's own `np.dot` needs reference counting.

The matrices are plain, with contiguous rows, so Fortran sees each of them transposed.
"""

import sys
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

for _name in "dgemm", "dtrsm":  # a name, unlike an address, can be cached with the kernel
    binding.add_symbol(f"conicsp_{_name}", get_cython_function_address("scipy.linalg.cython_blas", _name))

# BLAS takes its integers by reference, and a build has either 32 or 64 bits in them. Where the low half
# comes first in memory, as on every platform that Numba has wheels for, a 64-bit integer serves both.
_INTEGER = ir.IntType(64 if sys.byteorder == "little" else 32)
_ZERO, _ONE = ir.DoubleType()(0.0), ir.DoubleType()(1.0)


class _Matrix:
    """A matrix argument: its sizes, and `stored` for its address and leading dimension."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        array = context.make_array(kind)(context, builder, value)
        stride = builder.extract_value(array.strides, 0)
        sizes = *cgutils.unpack_tuple(builder, array.shape), builder.udiv(stride, stride.type(8))
        self.rows, self.columns, leading = (builder.trunc(size, _INTEGER) for size in sizes)
        self.stored = array.data, leading


def _call(builder: Any, name: str, flags: bytes, *values: Any) -> None:
    arguments = [
        value if value.type.is_pointer else cgutils.alloca_once_value(builder, value)
        for value in (*map(cgutils.int8_t, flags), *values)
    ]
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, f"conicsp_{name}"), arguments)


def _times_transposed(_: Any, a: Any, b: Any, out: Any) -> Any:
    """out = A Bᵀ."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        A, B, C = (_Matrix(context, builder, *pair) for pair in zip(call.args, args, strict=True))
        _call(
            builder, "dgemm", b"TN", B.rows, A.rows, A.columns, _ONE, *B.stored, *A.stored, _ZERO, *C.stored
        )

    return types.void(a, b, out), emit


def _solve_transposed(_: Any, triangle: Any, b: Any) -> Any:
    """Overwrite B with B L⁻ᵀ, where L is the lower triangle of a square."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        L, B = (_Matrix(context, builder, *pair) for pair in zip(call.args, args, strict=True))
        _call(builder, "dtrsm", b"LUTN", B.columns, B.rows, _ONE, *L.stored, *B.stored)

    return types.void(triangle, b), emit


times_transposed: Any = intrinsic(_times_transposed)
solve_transposed: Any = intrinsic(_solve_transposed)
