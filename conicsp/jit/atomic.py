"""Words that threads share without a lock, for use inside compiled functions."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _address(context: Any, builder: Any, call: Any, args: Any) -> Any:
    return builder.gep(context.make_array(call.args[0])(context, builder, args[0]).data, [args[1]])


def _read(_: Any, words: Any, index: Any) -> Any:
    """What another thread wrote before it wrote this word is seen too."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.load_atomic(_address(context, builder, call, args), "acquire", 8)

    return types.int64(words, types.intp), emit


def _replace(_: Any, words: Any, index: Any, old: Any, new: Any) -> Any:
    """Write `new` if the word is `old`, and say whether it was."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        found = builder.cmpxchg(_address(context, builder, call, args), args[2], args[3], "seq_cst")
        return builder.extract_value(found, 1)

    return types.boolean(words, types.intp, types.int64, types.int64), emit


def _pause(_: Any) -> Any:
    """Tell an x86 processor that this thread is only waiting, so that the core's other thread runs freely."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> None:
        if binding.get_process_triple().startswith("x86_64"):
            kind = ir.FunctionType(ir.VoidType(), [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause"), [])

    return types.void(), emit


read: Any = intrinsic(_read)
replace: Any = intrinsic(_replace)
pause: Any = intrinsic(_pause)
