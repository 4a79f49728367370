"""How kernels are compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

# Kernels allocate nothing, so they go without reference counting, which compiles faster too.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _digest_of_helpers() -> str:
    package = Path(__file__).parent.parent
    sources = sorted([*package.glob("lanes/*.py"), *package.glob("cones/*.py"), package / "kkt/form.py"])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


_DIGEST = _digest_of_helpers()


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first load all that it needs to compile, which takes longer than a small solve."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on its first call from Python, and cache it on disk."""
    # Numba's cache watches only the kernel's own file. The name ties it to the helpers' files too.
    function.__qualname__ += f"_{_DIGEST}"
    dispatcher: Any = numba.njit(**_FLAGS)(function)
    with suppress(RuntimeError):  # if neither the package's folder nor the user's cache folder is writable
        dispatcher._cache = _Cache(function)
    return dispatcher


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_FLAGS)(function)


class _Notice(event.Listener):
    """Says once, on a terminal, why the first call is slow."""

    said = False

    def on_start(self, started: event.Event) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("conicsp.")
        if ours and not self.said and sys.stderr is not None and sys.stderr.isatty():
            self.said = True
            print("conicsp: compiling kernels for this processor (once; they are cached)", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
