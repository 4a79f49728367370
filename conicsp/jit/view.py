"""Arrays of registers, as kernels see their float arrays.

A view is a pointer and a shape. It takes integer indices, and slices along its first axis. Unlike Numba's
arrays, it has no negative indices, whose test would cost as much as the arithmetic of an inner loop.
It borrows its array, which must therefore be an argument of the kernel.
"""

import operator
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, make_attribute_wrapper, models, register_model

from conicsp.jit.vector import LANES, STRIP, TILE_OF_LANES, WIDTH, Registers

_ALIGNMENT = 8  # costs nothing on aligned data, and lets a kernel take any NumPy array


class View(types.Type):
    def __init__(self, element: Registers, ndim: int) -> None:
        self.element, self.ndim = element, ndim
        super().__init__(f"View{ndim}of{element}")

    def at(self, index: types.Type) -> types.Type:
        if isinstance(index, types.SliceType):
            return self
        left = self.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
        return View(self.element, left) if left else self.element


@register_model(View)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: View) -> None:
        fields = [("data", types.CPointer(kind.element)), ("shape", types.UniTuple(types.intp, kind.ndim))]
        super().__init__(manager, kind, fields)


make_attribute_wrapper(View, "shape", "shape")


def _index_type(index: types.Type) -> types.Type:
    if isinstance(index, types.BaseTuple):
        return types.UniTuple(types.intp, len(index))
    return types.slice2_type if isinstance(index, types.SliceType) else types.intp


def _typed(function: Any, call: Any) -> None:
    class Typing(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            return call(*args) if args and isinstance(args[0], View) else None

    infer_global(function)(Typing)


_typed(len, lambda view: signature(types.intp, view))
_typed(operator.getitem, lambda view, index: signature(view.at(index), view, _index_type(index)))
_typed(operator.setitem, lambda view, index, _: signature(types.none, view, _index_type(index), view.element))


def _parts(builder: Any, view: Any) -> tuple[Any, list[Any]]:
    return builder.extract_value(view, 0), cgutils.unpack_tuple(builder, builder.extract_value(view, 1))


def _made(context: Any, builder: Any, kind: View, data: Any, shape: list[Any]) -> Any:
    pointer = builder.bitcast(data, context.get_value_type(types.CPointer(kind.element)))
    return cgutils.make_anonymous_struct(builder, [pointer, cgutils.pack_array(builder, shape)])


def _address(builder: Any, view: Any, index_type: types.Type, index: Any) -> tuple[Any, list[Any]]:
    """Where the indexed part starts, and its shape."""
    data, shape = _parts(builder, view)
    indices = cgutils.unpack_tuple(builder, index) if isinstance(index_type, types.BaseTuple) else [index]
    for axis, position in enumerate(indices):
        data = builder.gep(data, [reduce(builder.mul, shape[axis + 1 :], position)], inbounds=True)
    return data, shape[len(indices) :]


@lower_builtin(len, View)
def _length(context: Any, builder: Any, call: Any, args: Any) -> Any:
    return _parts(builder, args[0])[1][0]


@lower_builtin(operator.getitem, View, types.Integer)
@lower_builtin(operator.getitem, View, types.UniTuple)
def _get(context: Any, builder: Any, call: Any, args: Any) -> Any:
    data, shape = _address(builder, args[0], call.args[1], args[1])
    if shape:
        return _made(context, builder, call.return_type, data, shape)
    return builder.load(data, align=_ALIGNMENT)


@lower_builtin(operator.getitem, View, types.SliceType)
def _slice(context: Any, builder: Any, call: Any, args: Any) -> Any:
    ends, length = context.make_helper(builder, call.args[1], args[1]), _parts(builder, args[0])[1][0]
    data, shape = _address(builder, args[0], types.intp, ends.start)
    stop = builder.select(builder.icmp_signed("<", ends.stop, length), ends.stop, length)
    return _made(context, builder, call.return_type, data, [builder.sub(stop, ends.start), *shape])


@lower_builtin(operator.setitem, View, types.Integer, Registers)
@lower_builtin(operator.setitem, View, types.UniTuple, Registers)
def _set(context: Any, builder: Any, call: Any, args: Any) -> Any:
    builder.store(args[2], _address(builder, args[0], call.args[1], args[1])[0], align=_ALIGNMENT)
    return context.get_dummy_value()


def _viewer(element: Registers) -> Any:
    def view(_: Any, array: Any) -> Any:
        if array.layout != "C":
            return None
        result = View(element, array.ndim)

        def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
            source = context.make_array(array)(context, builder, args[0])
            *shape, last = cgutils.unpack_tuple(builder, source.shape)
            shape.append(builder.udiv(last, last.type(WIDTH * element.count)))
            return _made(context, builder, result, source.data, shape)

        return result(array), emit

    return intrinsic(view)


def _block_of(_: Any, array: Any, block: Any) -> Any:
    """One block of a `(blocks, rows, WIDTH)` array as a vector of lanes. A single block stands for all."""
    if array.layout != "C" or array.ndim != 3:
        return None
    result = View(LANES, 1)

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        source = context.make_array(array)(context, builder, args[0])
        blocks, rows, _ = cgutils.unpack_tuple(builder, source.shape)
        index = builder.select(builder.icmp_signed(">", blocks, rows.type(1)), args[1], rows.type(0))
        data = builder.gep(source.data, [builder.mul(builder.mul(index, rows), rows.type(WIDTH))])
        return _made(context, builder, result, data, [rows])

    return result(array, types.intp), emit


def _prefetch(_: Any, vector: Any, index: Any) -> Any:
    """Start to load an entry into the cache. It may lie beyond the vector, and even beyond its array."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> None:
        address = builder.bitcast(builder.gep(_parts(builder, args[0])[0], [args[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        to_read, into_every_level, as_data = map(cgutils.int32_t, (0, 3, 1))
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, to_read, into_every_level, as_data])

    return types.void(vector, types.intp), emit


def _one_lane(_: Any, vector: Any, lane: Any) -> Any:
    """One node's numbers in a vector of lanes, as a plain array."""
    result = types.Array(types.float64, 1, "A")

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        (data, shape), out = _parts(builder, args[0]), context.make_array(result)(context, builder)
        out.data = builder.gep(builder.bitcast(data, out.data.type), [args[1]])
        out.nitems, out.itemsize = shape[0], cgutils.intp_t(8)
        out.shape = cgutils.pack_array(builder, shape)
        out.strides = cgutils.pack_array(builder, [cgutils.intp_t(8 * WIDTH)])
        return out._getvalue()  # part of the extension API, despite its name

    return result(vector, types.intp), emit


def _cells_of(_: Any, value: Any) -> Any:
    """A strip's or a tile's registers as a vector of lanes, which lasts until this call is next reached."""
    result = View(LANES, 1)

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        copy = cgutils.alloca_once_value(builder, args[0])
        return _made(context, builder, result, copy, [cgutils.intp_t(value.count)])

    return result(value), emit


cells_of: Any = intrinsic(_cells_of)
block_of: Any = intrinsic(_block_of)
prefetch: Any = intrinsic(_prefetch)
one_lane: Any = intrinsic(_one_lane)

# Each views a C-contiguous float array with its last axis cut into values of one type.
in_lanes, in_strips, in_tiles = _viewer(LANES), _viewer(STRIP), _viewer(TILE_OF_LANES)
