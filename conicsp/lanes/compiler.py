"""How kernels are compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Kernels allocate nothing, so they go without reference counting, which compiles faster too.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _digest_of_helpers() -> str:
    package = Path(__file__).parent.parent
    sources = sorted([*package.glob("lanes/*.py"), *package.glob("cones/*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


_DIGEST = _digest_of_helpers()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on its first call from Python, and cache it on disk."""
    # Numba's cache watches only the kernel's own file. The name ties it to the helpers' files too.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, **_FLAGS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache folder is writable
        return numba.njit(**_FLAGS)(function)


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
