"""How kernels are compiled, and how their code gets to and from the cache.

Every use of Numba's private names is in this file, and guarded. If a release drops one, kernels still run:
with reference counting, or compiled anew in each process, with a warning.
"""

import gc
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any

import numba
from llvmlite import binding

from conicsp.jit import cache as files
from conicsp.jit.fingerprint import fingerprint
from conicsp.jit.interrupts import holding_ctrl_c
from conicsp.jit.workers import wait_or_claim

_NOTEBOOKS = "ipykernel", "marimo"
_RUNTIME_PREFIX = b"NRT_"  # of the symbols of Numba's runtime, which counts references


class CompilerDisabledError(RuntimeError, OSError):
    """An OSError too, as the cause is in the environment: the command reports those without a traceback."""


class UncachedWarning(RuntimeWarning):
    """A kernel could not be stored in the cache, or loaded from it."""


def cached(function: Callable[..., Any]) -> Any:
    """Compile a function on its first call, and cache it on disk. Only Python can call it."""
    if numba.config.DISABLE_JIT:
        return wraps(function)(lambda *args, **keywords: _refuse_to_interpret())
    dispatcher = _jit(function)
    dispatcher.get_call_template = _refuse_to_link
    if hasattr(dispatcher, "_cache"):
        dispatcher._cache = _Cache(dispatcher, dispatcher._cache)
    else:
        _warn_uncached(f"Numba {numba.__version__} has no place for the cache")
    return dispatcher


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return function if numba.config.DISABLE_JIT else _jit(function, no_cpython_wrapper=True)


def small_helper(function: Callable[..., Any]) -> Any:
    """A helper whose machine code is copied into its callers. On a node of a few rows, passing the tables to
    it would take longer than its work.
    """
    return function if numba.config.DISABLE_JIT else _jit(function, no_cpython_wrapper=True, forceinline=True)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function as a part of its one caller."""
    return (
        function if numba.config.DISABLE_JIT else numba.njit(inline="always", error_model="numpy")(function)
    )


def _refuse_to_interpret() -> None:
    raise CompilerDisabledError(
        "conicsp's kernels work on SIMD registers and run only when compiled, "
        "but NUMBA_DISABLE_JIT switches Numba's compiler off: unset it"
    )


def _refuse_to_link(*_: object) -> None:
    raise TypeError("a cached function keeps no code to link into its callers: make it a `helper`")


def _jit(function: Callable[..., Any], **savings: bool) -> Any:
    # Kernels allocate nothing, so they go without reference counting (NRT), which compiles faster too.
    savings |= {"_nrt": False, "no_cfunc_wrapper": True}
    known = {name: value for name, value in savings.items() if _is_option(name)}
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **known)(function)
    compile_for, name = dispatcher.compile, function.__qualname__

    def compile_safely(signature: Any) -> Any:
        with holding_ctrl_c(), _without_garbage_collection():
            # Numba's symbols tell two functions of one name apart by a counter, which another process
            # repeats. The linker would then take one's cached code for the other's.
            function.__qualname__ = f"{name}_{fingerprint(dispatcher, signature)[:16]}"
            return compile_for(signature)

    dispatcher.compile = compile_safely
    return dispatcher


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Compiling makes so many objects that the collector would scan the whole heap again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
def _is_option(name: str) -> bool:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, name)


class _Cache:
    """What a dispatcher asks before it compiles for a signature, and tells afterwards.

    Numba's own cache numbers its files without a lock, so two first runs at once can mix up signatures.
    """

    def __init__(self, dispatcher: Any, no_cache: Any) -> None:
        self._dispatcher, self._no_cache = dispatcher, no_cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._no_cache, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        key = fingerprint(self._dispatcher, signature)
        if (contents := files.read(key)) is None:
            _announce()
            wait_or_claim(key)
            contents = files.read(key)
        if contents is not None:
            try:
                return _loaded(contents, context)
            except Exception as error:
                _warn_uncached(f"Numba {numba.__version__} could not load one ({error!r})")
        _announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            if compiled.library.has_dynamic_globals:
                raise ValueError("the code holds addresses of this process")
            files.write(fingerprint(self._dispatcher, signature), _serialised(compiled))
        except OSError as error:
            _warn_uncached(f"no folder takes them ({error}); set NUMBA_CACHE_DIR to one that does")
        except Exception as error:
            _warn_uncached(f"Numba {numba.__version__} could not store one ({error!r})")


def _serialised(compiled: Any) -> bytes:
    """Numba's own record, without the two parts that take longest to load and that a call does not need.

    One is the annotated source. The other is the bitcode, for linking into compiled callers. Numba looks up
    only symbols that the bitcode defines, so a stand-in defines the one by which Python enters.
    """
    library, function, environment, signature, object_mode, lifted, _annotation, *rest = compiled._reduce()
    name, kind, (machine_code, _bitcode) = library
    stand_in = binding.parse_assembly(f'define void @"{function.llvm_cpython_wrapper_name}"() {{ ret void }}')
    library = name, kind, (machine_code, stand_in.as_bitcode())
    return pickle.dumps((library, function, environment, signature, object_mode, lifted, "", *rest))


def _loaded(contents: bytes, context: Any) -> Any:
    """Numba's own loader would first set up its whole compiler, which takes longer than a small solve."""
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    if _RUNTIME_PREFIX in contents:
        rtsys.initialize(context)
    return CompileResult._rebuild(context, *pickle.loads(contents))


@cache
def _announce() -> None:
    """Say once why the first call is slow, if a person is waiting for it."""
    if sys.stderr is not None and (sys.stderr.isatty() or any(name in sys.modules for name in _NOTEBOOKS)):
        notice = "conicsp: compiling kernels for this processor (once; they are cached)"
        print(notice, file=sys.stderr, flush=True)


@cache
def _warn_uncached(why: str) -> None:
    warnings.warn(f"conicsp must compile its kernels in every run: {why}", UncachedWarning, stacklevel=1)
