"""Run a function in a forked process, so that its peak memory is its own and it can be cut short."""

import os
import pickle
import signal
import sys
import tempfile
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")
_RSS_BYTES = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Ending(Generic[T]):
    value: T | None  # None if the function did not return
    failure: str
    is_late: bool
    megabytes: float

    def returned(self) -> T:
        if self.value is None:
            raise RuntimeError(self.failure)
        return self.value


def isolated(function: Callable[[], T], seconds: float = 0) -> Ending[T]:
    """The process is killed after `seconds`, unless that is 0."""
    with tempfile.TemporaryFile() as answer:
        sys.stdout.flush()
        if (child := os.fork()) == 0:
            try:
                # The default action works inside compiled code too, where a handler would have to wait.
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.setitimer(signal.ITIMER_REAL, seconds)
                os.dup2(2, 1)  # what a solver prints stays out of the tables
                pickle.dump(function(), answer)
                answer.flush()
                os._exit(0)
            except BaseException:  # a panic in a solver written in Rust is not an Exception
                traceback.print_exc()
            finally:
                os._exit(1)
        _, status, usage = os.wait4(child, 0)
        code = os.waitstatus_to_exitcode(status)
        answer.seek(0)
        value = None if code else pickle.load(answer)
    return Ending(value, f"exit code {code}", code == -signal.SIGALRM, usage.ru_maxrss * _RSS_BYTES / 1e6)
