"""A kernel's call as a row of words, which native code can make again without Python.

A stored call is the address of a function that makes it, the number of its arguments, and those arguments as
the kernel's machine code receives them. It borrows their arrays.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

HEADER = 2  # words before the arguments
MOST_WORDS = 1024  # of one call
_WORD = ir.IntType(64)
_REPLAY = ir.FunctionType(ir.VoidType(), [_WORD.as_pointer()])
_RESULT_WORDS = 64  # for what a kernel returns, which a replay drops


def _word(builder: Any, words: Any, index: int, kind: Any = _WORD) -> Any:
    return builder.bitcast(builder.gep(words, [_WORD(index)]), kind.as_pointer())


def _replay_of(function: Any, arguments: Any) -> Any:
    """A function of the stored arguments that calls `function`, with 0 for the first so that it runs."""
    replay = ir.Function(function.module, _REPLAY, f"{function.name}.replay")
    replay.linkage = "internal"
    builder = ir.IRBuilder(replay.append_basic_block())
    # Numba's own leading arguments point to the room for a result and for an exception.
    leading = function.args[: len(function.args) - len(arguments)]
    values = [builder.bitcast(builder.alloca(_WORD, _RESULT_WORDS), each.type) for each in leading]
    values += [builder.load(_word(builder, replay.args[0], k, each.type)) for k, each in enumerate(arguments)]
    values[len(leading)] = _WORD(0)
    builder.call(function, values, attrs=("noinline",))
    builder.ret_void()
    return replay


def _store_call(_: Any, address: Any) -> Any:
    """Write the running kernel's own call at the address, which must be that kernel's first argument."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> None:
        function, words = builder.function, builder.inttoptr(args[0], _WORD.as_pointer())
        arguments = context.call_conv.get_arguments(function)
        assert HEADER + len(arguments) <= MOST_WORDS
        header = builder.ptrtoint(_replay_of(function, arguments), _WORD), _WORD(len(arguments))
        for k, value in enumerate([*header, *arguments]):
            builder.store(value, _word(builder, words, k, value.type))

    return types.void(types.int64), emit


def _make_call(_: Any, address: Any) -> Any:
    """Make the call that is stored at the address, and return the address after it."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        first = builder.inttoptr(args[0], _WORD.as_pointer())
        replay = builder.inttoptr(builder.load(first), _REPLAY.as_pointer())
        builder.call(replay, [builder.gep(first, [_WORD(HEADER)])])
        length = builder.add(builder.load(_word(builder, first, 1)), _WORD(HEADER))
        return builder.ptrtoint(builder.gep(first, [length]), _WORD)

    return types.int64(types.int64), emit


store_call: Any = intrinsic(_store_call)
make_call: Any = intrinsic(_make_call)
