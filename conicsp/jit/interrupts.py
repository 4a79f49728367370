"""Holds Ctrl-C back while Numba compiles or loads code.

LLVM calls back into Python, and an exception that a signal handler raises in such a callback is dropped.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType


@dataclass
class _Holder:
    """Stands in for a signal handler."""

    handler: Callable[[int, FrameType | None], object]
    pressed: bool = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.pressed = True

    def deliver(self) -> None:
        if self.pressed:
            self.pressed = False
            self.handler(signal.SIGINT, None)


@contextmanager
def holding_ctrl_c() -> Iterator[None]:
    """Until this block ends, or one inside it does: a long compilation stops after its current helper."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield  # no Python handler runs in this thread
    elif isinstance(handler, _Holder):
        yield
        # Numba would take another handler's exception for a fault of the function that it compiles.
        if handler.handler is signal.default_int_handler:
            handler.deliver()
    else:
        holder = _Holder(handler)
        signal.signal(signal.SIGINT, holder)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)
            holder.deliver()
